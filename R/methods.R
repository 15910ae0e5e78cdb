#' Combine layers into a method
#'
#' A method has three [layers]: a filter for the parameters, one for the slow states and one for the
#' fast states. `nested_layers()` lets you name any of them, and leaves the rest to the default.
#' Pass the result as the `method` of [nested_smoother()]. `vignette("choosing-layers")` gives
#' advice.
#'
#' `smc_enkf_ekf()` and `smc_smc_ukf()` are the two smoothers of "the paper", by Pérez-Vieites,
#' Molina-Bulla and Míguez (\doi{10.3934/fods.2025002}). They resample at every observation, and
#' jitter every parameter with variance `0.05 / particles^1.5`, whatever its units.
#'
#' By default, some approximations in the paper's algorithms are removed: a member's weight is the
#' marginal density of the observation, its fast Gaussian is conditioned on its slow draw, the EnKF
#' allows for the fast uncertainty and moves the fast means too, and jitter stays inside the prior's
#' support. `as_printed = TRUE` keeps the paper's approximations instead, with multinomial
#' resampling. Its log-likelihood is then not that of the data. Misprints are corrected either way.
#'
#' @param parameters,slow,fast A layer, or `NULL` for the default. A layer that the model does not
#'   need is ignored. For a model with several fast scales, `fast` is one layer for them all, or a
#'   list with one for each, the slowest first. Sampled scales must be slower than Gaussian ones.
#'   Those share one Gaussian, which takes sigma points, or a covariance for each member, if any of
#'   their layers does. A sampled scale above them is drawn once in each slow step.
#' @param particles Whole number: parameter particles, the paper's N.
#' @param members Whole number: slow members for each particle, the paper's J.
#' @param as_printed `TRUE` or `FALSE`: whether to keep the paper's approximations.
#' @inheritParams layers
#' @return An object of class `nestedsmoother_method`, for [nested_smoother()].
#' @examples
#' smc_enkf_ekf(covariance = "shared")
#' nested_layers(slow = smc_layer(100), fast = ekf_layer())
#' @export
nested_layers <- function(parameters = NULL, slow = NULL, fast = NULL, as_printed = FALSE) {
  method <- list(
    parameters = check_layer(parameters, c("smc", "enkf", "gaussian")),
    slow = check_layer(slow, c("smc", "enkf", "gaussian")),
    fast = merge_fast_layers(fast), as_printed = check_flag(as_printed)
  )
  fast <- method$fast
  check_radius(method)
  check_guided(method)
  check_filter(method)
  if (identical(slow$move, "replay") || !is.null(slow$jitter_sd)) {
    fail(
      "argument", "{.arg slow} cannot have a {.arg move} or {.arg jitter_sd}: only parameters do."
    )
  }
  if (identical(parameters$inflation, "adaptive")) {
    fail(
      "argument", "{.arg parameters} adapts by itself: its {.arg inflation} can only be a number."
    )
  }
  if (identical(slow$kind, "gaussian") && samples_fast_states(fast)) {
    fail("argument", "A Gaussian {.arg slow} layer needs an EKF or a UKF as its {.arg fast} layer.")
  }
  if (identical(slow$rule, "unscented") && identical(fast$kind, "ekf")) {
    fail("argument", "An unscented {.arg slow} layer needs a UKF as its {.arg fast} layer.")
  }
  if (!is.null(parameters$rule)) {
    fail("argument", "Only the {.arg slow} layer can have the {.arg rule} {.val unscented}.")
  }
  kinds <- c(parameters$move %||% parameters$kind, fast$kind, setdiff(slow$kind, "enkf"))
  if (as_printed && any(kinds %in% c("replay", "enkf", "gaussian", "sampled"))) {
    fail("argument", "{.arg as_printed} applies only to the layers that the paper has.")
  }
  structure(method, class = "nestedsmoother_method")
}

#' @rdname nested_layers
#' @export
smc_enkf_ekf <- function(particles = 20, members = 50, covariance = c("member", "shared"),
                         as_printed = FALSE) {
  slow <- enkf_layer(check_count(members, lower = 2))
  nested_layers(paper_parameter_layer(particles), slow, ekf_layer(covariance), as_printed)
}

#' @rdname nested_layers
#' @export
smc_smc_ukf <- function(particles = 20, members = 50, covariance = c("member", "shared"),
                        as_printed = FALSE) {
  slow <- smc_layer(check_count(members), ess_threshold = 1)
  nested_layers(paper_parameter_layer(particles), slow, ukf_layer(covariance), as_printed)
}

paper_parameter_layer <- function(particles) {
  particles <- check_count(particles)
  smc_layer(particles, jitter_sd = sqrt(0.05 / particles^1.5), ess_threshold = 1)
}

check_guided <- function(method) {
  if (isTRUE(method$parameters$guided)) {
    fail("argument", "Only the {.arg slow} layer can be {.arg guided}.")
  }
  if (!is_guided(method)) {
    return()
  }
  if (method$as_printed) {
    fail("argument", "{.arg as_printed} applies only to the layers that the paper has.")
  }
  if (!is.null(method$fast) && method$fast$kind != "sampled") {
    fail("argument", "A guided layer needs {.fn sampled_layer} for the {.arg fast} states.")
  }
  if (!is.null(method$parameters) && method$parameters$kind != "smc") {
    fail("argument", "A guided layer needs {.fn smc_layer} for the {.arg parameters}.")
  }
}

check_layer <- function(layer, kinds, arg = rlang::caller_arg(layer)) {
  if (!is.null(layer) && (!inherits(layer, "nestedsmoother_layer") || !layer$kind %in% kinds)) {
    makers <- paste0(kinds, "_layer()")
    fail("argument", "{.arg {arg}} must be NULL or come from one of {.code {makers}}.")
  }
  layer
}

#' @export
format.nestedsmoother_method <- function(x, ...) {
  describe_layer <- function(layer) if (is.null(layer)) "default" else format(layer)
  shown <- vapply(x[intersect(c("parameters", "slow", "fast"), names(x))], describe_layer, "")
  if (!is.null(x$parameters$move)) shown[1] <- paste0(shown[1], ", ", x$parameters$move)
  if (is_path(x)) shown[names(shown) != "parameters"] <- "a path, as there is no noise"
  shown[x$chosen] <- paste(shown[x$chosen], "(chosen)")
  c(
    sprintf("  %-11s %s", paste0(names(shown), ":"), shown), if (x$as_printed) "  as printed",
    if (isTRUE(x$narrowing < 1)) {
      sprintf(
        "  initial fast sds divided by %g: the solver overflows from wider ones", 1 / x$narrowing
      )
    },
    if (!is.null(x$start_sds)) sprintf("  initial sds at most %.2g, still vague", max(x$start_sds))
  )
}

#' @export
print.nestedsmoother_method <- function(x, ...) {
  check_no_dots(...)
  cat("<nested layers>", format(x), sep = "\n")
  invisible(x)
}
