#' Check a fit by making it again
#'
#' Checks the computation behind a fit, and not whether the model suits the data. It fits the same
#' data again in three ways, and measures how far each estimate moves.
#' * `"seed"` uses other random numbers. If the estimates move, give the [layers] a larger `size`.
#' * `"step"` halves the length of the solver's steps, or divides its `tolerance` by 16. If the
#'   estimates move, use a smaller `dt`. For a model that names `solver = "euler"`, this check is
#'   made only if you ask for it in `checks`. It is never made for a model with `maps`.
#' * `"filter"` uses a more exact method. If the estimates move, fit with that method, which is in
#'   the result's attribute `method`. A Gaussian or ensemble filter of the states is replaced by a
#'   guided particle filter or, with over 48 states, by a large ensemble. A particle filter gets
#'   four times the members, and an exact Kalman filter stays as it is. The parameters get replay if
#'   that takes under about two minutes, or twice the particles if they have replay already.
#'
#' A fit that has averaged out fast states gets a fourth check, `"averaging"`. It simulates from one
#' draw of the posterior both ways: averaged, and with every fast step resolved. The paths go as far
#' as the rows lie apart, but over at most 5,000 fast time scales. Its `shift` is in standard
#' deviations (sds) of the resolved paths. If that is large, use a smaller `tolerance` or
#' `solver = "rk4"`.
#'
#' This takes several times as long as the fit did, and a particle filter can take minutes. Each new
#' fit has Monte Carlo error too, so a shift that is no larger than the seed's may be only chance.
#'
#' @inheritParams parameter_estimates
#' @param data All the data of the fit, with that of any updates.
#' @param checks Strings: which of the checks to make.
#' @inheritParams nested_smoother
#' @return A tibble with a row for each `check` and `term`, which is an unknown parameter or a state
#'   at the last time. A group's own terms are named like `ka[3]`. `shift` is the move of its mean,
#'   in the fit's posterior sds. `ok` says that this is under a half, and that its sd has changed by
#'   a factor under 1.4. Where the new fit fails, `shift` is `NA`, with a warning.
#' @examples
#' model <- multiscale_model(
#'   slow = list(x ~ -rate * x), noise = list(x ~ 1), observe = list(y ~ x),
#'   observation_sd = list(y ~ 0.3), initial = list(x = prior_normal(0, 1)),
#'   prior = list(rate = prior_lognormal(-1, 1)), dt = 0.1
#' )
#' data <- simulate(model, seed = 1, times = 1:100, parameters = c(rate = 0.5))$observations
#' check_fit(nested_smoother(data, model, seed = 1), data)
#' @export
check_fit <- function(fit, data, inputs = NULL, threads = NULL, progress = interactive(),
                      checks = c("seed", "step", "filter", "averaging")) {
  fit <- check_has_rows(open_fit(fit))
  if (missing(data)) bad_argument("data", "given", NULL)
  progress <- check_flag(progress)
  known <- c("seed", "step", "filter", "averaging")
  if (!is.character(checks) || length(checks) == 0 || !all(checks %in% known)) {
    bad_argument("checks", "some of \"seed\", \"step\", \"filter\" and \"averaging\"", checks)
  }
  if (missing(checks) && identical(fit$model[["solver"]], "euler")) checks <- c("seed", "filter")
  # A map with another step would be another model.
  if (has_maps(fit$model)) checks <- setdiff(checks, "step")
  if (length(checks) == 0) fail("argument", "A model with {.arg maps} has no step to check.")
  groups <- rows_of_fit(fit, data, inputs)
  base <- fit
  base[c("lag", "kept")] <- list(0, resolve_history(FALSE, fit$model))
  exact <- more_exact_method(fit, groups)
  own <- last_moments(fit)
  tables <- lapply(intersect(known, checks), function(check) {
    if (check == "averaging") {
      return(check_averaging(fit, groups, threads))
    }
    changed <- switch(check,
      seed = replace(base, "seed", other_seed(fit)),
      step = with_less_tolerance(base),
      filter = replace(base, "method", list(exact))
    )
    if (check == "step" && !is.null(fit$model$dt)) groups <- lapply(groups, halve_steps)
    other <- catch_failure(fit_again(changed, groups, threads, progress))
    if (has_failed(other)) caution("fit", "The fit failed under the check {.val {check}}.")
    compare_moments(check, if (!has_failed(other)) last_moments(other), own)
  })
  structure(do.call(rbind, tables), method = exact)
}

# A list with those of each group, or of the one series.
rows_of_fit <- function(fit, data, inputs) {
  groups <- read_all_rows(data, fit$model, fit$time_column, inputs, fit$group_column)$rows
  count <- sum(count_rows(groups))
  is_seen <- function() {
    if (is_grouped(fit)) {
      return(rows_seen(read_groups(fit, data, inputs, "data", skips_seen = TRUE)) == count)
    }
    table <- read_data(data, fit$model, fit$time_column, fit$clock)
    table <- join_inputs(table, inputs, fit$model, fit$time_column, position = NULL)
    length(unseen_rows(table, fit)$time) == 0
  }
  if (count != rows_seen(fit) || !suppressWarnings(is_seen())) {
    fail("data", c(
      "{.arg data} has {count} row{?s}, but the fit has seen {rows_seen(fit)}.",
      i = "Give all the data that it has seen, and no more."
    ))
  }
  if (is_grouped(fit)) held_rows(fit) else groups
}

# With the method as it stands, and no review.
fit_again <- function(fit, groups, threads, progress) {
  fit$review <- new_review(fit$method)
  if (!is_grouped(fit)) {
    shown <- new_progress(progress, 0, length(groups[[1]]$steps))
    return(run_rows(blank_fit(fit), groups[[1]], threads, shown))
  }
  fit[c("sample", "progression")] <- list(NULL, list())
  fit <- sample_groups(fit, groups, integer(), seq_along(groups), threads)
  replace(fit, "results", list(filter_groups(fit, groups, threads)))
}

with_less_tolerance <- function(fit) {
  if (has_tolerance(fit$model)) {
    fit$model$tolerance <- (fit$model[["tolerance"]] %||% default_tolerance) / 16
  }
  fit
}

more_exact_method <- function(fit, groups) {
  rows <- groups[[which.max(count_rows(groups))]]
  method <- fit$method
  method$as_printed <- FALSE
  method$centre <- NULL
  method$linear <- all(probe_model(stand_in(fit$model), fit$prior, rows)$linear)
  method$chosen <- intersect(c("parameters", "slow", "fast"), names(Filter(length, method)))
  fit$method <- method
  replay <- if (parameter_scheme(method) == "replay") {
    smc_layer(2 * method$parameters$size, "replay")
  } else if (!is.null(method$parameters)) {
    sampler_layer(fit$prior)
  }
  affordable <- function(...) {
    methods <- Filter(length, list(...))
    is_quick <- function(one) expected_seconds(fit, one, rows, sum(count_rows(groups))) < 120
    Find(is_quick, methods) %||% methods[[length(methods)]]
  }
  if (method$slow$kind == "smc") {
    method$slow <- enlarged(method$slow)
  } else if (may_correct(method, fit$model)) {
    members <- if (is.null(replay)) 16384 else 64
    method <- affordable(guided_method(fit, members), guided_method(fit, members / 4))
  } else if (!is_exact(method, fit$model)) {
    method <- rival_ensemble(fit) %||% method
    if (method$slow$kind == "enkf" && !is_local(method)) {
      method$slow$size <- max(method$slow$size, 400L)
    }
  }
  method <- affordable(with_layers(method, parameters = replay), method)
  replace(method, "chosen", list(character()))
}

# Of the unknown parameters and of all the states, whatever history the fit keeps.
last_moments <- function(fit) {
  if (is_grouped(fit)) {
    return(last_moments_of_groups(fit))
  }
  unknown <- unknown_parameters(fit$prior)
  parameters <- summarise_parameters(fit)
  description <- engine_model(fit$model)
  states <- reading("fit", engine_state_moments(description, fit$state, state_shape(fit)))
  shown <- state_order(fit$model)
  list(
    term = c(parameter_names(fit)[unknown], state_names(fit$model)),
    mean = c(parameters$mean[unknown], states$mean[shown]),
    sd = c(parameters$sd[unknown], sqrt(states$variance[shown]))
  )
}

# The shared parameters, and then each group's own and its states, named like `ka[3]`.
last_moments_of_groups <- function(fit) {
  shared <- parameter_names(fit)[!is_varying(fit$model)]
  table <- by_group(fit, function(own, label) tibble::as_tibble(last_moments(own)))
  is_shared <- table$term %in% shared
  table$term[!is_shared] <- paste0(table$term, "[", group_keys(table$group), "]")[!is_shared]
  table[!duplicated(table$term), ]
}

compare_moments <- function(check, other, own) {
  # A state that is known exactly may still move by the solver's error.
  least <- 1e-3 * abs(own$mean) * (own$sd == 0) + 1e-12 * abs(own$mean) + 1e-300
  shift <- ((other$mean %||% NA) - own$mean) / (own$sd + least)
  stretch <- log(((other$sd %||% NA) + least) / (own$sd + least))
  ok <- abs(shift) < 0.5 & abs(stretch) < log(1.4)
  tibble::tibble(check, term = own$term, shift, ok = ok & !is.na(ok))
}
