#' Summaries of a maximum of the likelihood
#'
#' @param x,object A result of [maximum_likelihood()].
#' @param conf.level Number between 0 and 1: the probability of the interval.
#' @param conf.int `TRUE` or `FALSE`: whether to add the intervals of
#'   [confint()][profile.nestedsmoother_maximum], which take further climbs.
#' @param digits Whole number: how many significant digits to print.
#' @param complete,use.fallback Accepted as other methods accept them, with no effect.
#' @param ... Must be empty.
#' @return
#' * `tidy()`: a tibble with a row for each parameter: `term`, `estimate`, `std.error`, `conf.low`,
#'   `conf.high` and `status`, which [maximum_likelihood()] explains.
#' * `glance()`: a tibble of one row: `logLik` (the maximum), `logLik.std.error`, `AIC`, `BIC`, `df`
#'   (unknown parameters), `nobs` (values observed), `rows`, `groups`, `climbs` (in the search) and
#'   `maxima` (that it found, up to ten). The error is that of the particle filters. It is 0 for an
#'   exact likelihood, and `NA` for an approximate one.
#' * `coef()` and `vcov()`: the estimates, named, and their covariance matrix.
#' * `logLik()`: the maximum, with that error as its attribute `std.error`.
#' * `summary()`: what `print()` shows, with the other maxima, and every concern. It also filters
#'   the data at the estimate, and adds any concerns about the residuals or the solver's step.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' data <- simulate(model, seed = 1, times = 1:100 / 2)$observations
#' best <- maximum_likelihood(data, model, seed = 1)
#' tidy(best, conf.int = FALSE)
#' glance(best)
#' @export
tidy.nestedsmoother_maximum <- function(x, conf.level = 0.95, ..., # nolint: object_name_linter.
                                        conf.int = TRUE) { # nolint: object_name_linter.
  check_no_dots(...)
  maximum <- open_maximum(x)
  level <- check_number(conf.level, 0, 1)
  limits <- if (check_flag(conf.int)) unname(confint(maximum, level = level))
  tibble::tibble(
    term = as.character(names(maximum$estimates)), estimate = unname(maximum$estimates),
    std.error = sqrt(unname(diag(maximum$covariance))), conf.low = limits[, 1],
    conf.high = limits[, 2], status = maximum$status
  )
}

#' @rdname tidy.nestedsmoother_maximum
#' @export
glance.nestedsmoother_maximum <- function(x, ...) {
  highest <- logLik(x, ...)
  groups <- x$landscape$groups
  tibble::tibble(
    logLik = c(highest), logLik.std.error = x$std.error, AIC = AIC(highest), BIC = BIC(highest),
    df = attr(highest, "df"), nobs = attr(highest, "nobs"), rows = sum(count_rows(groups)),
    groups = length(groups), climbs = x$climbs, maxima = nrow(x$maxima)
  )
}

#' @rdname tidy.nestedsmoother_maximum
#' @export
coef.nestedsmoother_maximum <- function(object, ..., complete = TRUE) {
  check_no_dots(...)
  open_maximum(object)$estimates
}

#' @rdname tidy.nestedsmoother_maximum
#' @export
vcov.nestedsmoother_maximum <- function(object, ..., complete = TRUE) {
  check_no_dots(...)
  open_maximum(object)$covariance
}

#' @rdname tidy.nestedsmoother_maximum
#' @export
logLik.nestedsmoother_maximum <- function(object, ...) {
  count <- nobs(object, ...)
  structure(
    object$maxima$logLik[1],
    df = sum(object$status != "fixed"), nobs = count, std.error = object$std.error, class = "logLik"
  )
}

#' @rdname tidy.nestedsmoother_maximum
#' @export
nobs.nestedsmoother_maximum <- function(object, ...,
                                        use.fallback = FALSE) { # nolint: object_name_linter.
  check_no_dots(...)
  sum(vapply(open_maximum(object)$landscape$groups, function(rows) sum(!is.na(rows$values)), 1))
}

#' @rdname tidy.nestedsmoother_maximum
#' @export
print.nestedsmoother_maximum <- function(x, ..., digits = 5) {
  check_no_dots(...)
  print_maximum(x, digits)
  if (length(x$concerns) > 0) cat("This maximum needs care: see summary().\n")
  invisible(x)
}

print_maximum <- function(maximum, digits) {
  overview <- glance(maximum)
  digits <- check_count(digits, upper = 22)
  blur <- maximum$summits[[1]][["blur"]]
  writeLines(c(
    sprintf(
      "<maximum likelihood> %s values in %s rows%s", format_count(overview$nobs),
      format_count(overview$rows),
      if (overview$groups > 1) paste(" of", format_count(overview$groups), "groups") else ""
    ),
    paste("  likelihood:", describe_likelihood(maximum)),
    if (overview$climbs > 0) {
      cli::pluralize(
        "  search:     {overview$climbs} climb{?s} found {overview$maxima} maxim{?um/a}"
      )
    },
    sprintf("Log-likelihood: %s, AIC %s", format(overview$logLik), format(overview$AIC)),
    sprintf(
      "Monte Carlo error: %.2g in the log-likelihood, and %.2g standard errors in the estimates",
      overview$logLik.std.error, blur
    )
  ))
  print_estimates(tidy(maximum, conf.int = FALSE), digits)
}

describe_likelihood <- function(maximum) {
  landscape <- maximum$landscape
  paste0(
    if (is.na(maximum$std.error)) {
      paste("approximate, by", format(landscape$fit$method$slow))
    } else if (!is.null(landscape[["guided"]])) {
      slow <- landscape$guided$slow
      paste("unbiased, by", if (slow$kind == "smc") format(slow) else "importance sampling")
    } else {
      "exact"
    },
    if (any(is_varying(landscape$fit$model))) ", with the groups' own parameters integrated out"
  )
}

#' @rdname tidy.nestedsmoother_maximum
#' @export
summary.nestedsmoother_maximum <- function(object, ...) {
  check_no_dots(...)
  concerns <- c(open_maximum(object)$concerns, fit_concerns(fit_at_maximum(object)))
  structure(list(maximum = object, concerns = concerns), class = "nestedsmoother_maximum_summary")
}

#' @export
print.nestedsmoother_maximum_summary <- function(x, ..., digits = 5) {
  check_no_dots(...)
  print_maximum(x$maximum, digits)
  if (nrow(x$maximum$maxima) > 1) {
    cat("Maxima:\n")
    print(as.data.frame(x$maximum$maxima), digits = digits, row.names = FALSE)
  }
  print_concerns(x$concerns)
  invisible(x)
}

#' @export
update.nestedsmoother_maximum <- function(object, ...) {
  refuse_maximum(object, "To take in new rows, call {.fn maximum_likelihood} with all the data.")
}

# These open the maximum as a fit at its estimate.
#' @rawNamespace S3method(augment, nestedsmoother_maximum, augment.nestedsmoother_fit)
#' @rawNamespace S3method(fitted, nestedsmoother_maximum, fitted.nestedsmoother_fit)
#' @rawNamespace S3method(residuals, nestedsmoother_maximum, residuals.nestedsmoother_fit)
#' @rawNamespace S3method(predict, nestedsmoother_maximum, predict.nestedsmoother_fit)
#' @rawNamespace S3method(simulate, nestedsmoother_maximum, simulate.nestedsmoother_fit)
#' @rawNamespace S3method(plot, nestedsmoother_maximum, plot.nestedsmoother_fit)
#' @rawNamespace S3method(autoplot, nestedsmoother_maximum, autoplot.nestedsmoother_fit)
#' @rawNamespace S3method(AIC, nestedsmoother_maximum, AIC.nestedsmoother_fit)
#' @rawNamespace S3method(BIC, nestedsmoother_maximum, BIC.nestedsmoother_fit)
NULL
