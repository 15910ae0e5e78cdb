#' Print and summarise a fit
#'
#' `print()` shows the method and the solver that were used, the log marginal likelihood and the
#' estimates of the parameters. `summary()` adds the states at the last time, and any reasons not to
#' trust the fit. `vignette("nestedsmoother")` explains the printout.
#'
#' @inheritParams tidy.nestedsmoother_fit
#' @param digits Whole number: significant digits of the parameters.
#' @return `summary()` gives a list of class `nestedsmoother_summary`, with the `method` and the
#'   `solver` that ran, any `averaging` of fast states, what the `review` of that method found, an
#'   `overview` as from
#'   [glance()][tidy.nestedsmoother_fit], the `parameters` and `states` at the last time, a line on
#'   the answer's `exactness` if the filter is not Kalman's, and the
#'   `concerns`: reasons not to trust the fit, with advice. They are of these kinds:
#'   * **The model and the data:** outliers and spikes; prediction errors (innovations) that are too
#'     large or too small; residuals that are correlated from row to row.
#'   * **The priors:** a posterior against a bound; parameters that the data cannot tell apart; a
#'     start that had to be narrowed.
#'   * **The solver:** a step that is too long; a slow drift that sees only the mean of fast states
#'     in which it is not linear; frequent overflows.
#'   * **The layers:** a Gaussian that does not hold, for states or for parameters; chaos without
#'     noise; too few members; a noisy or biased likelihood; collapsed particles; noise that a
#'     layer cannot learn; degenerate paths.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' summary(nested_smoother(truth$observations, model, smc_enkf_ekf(10, 20), seed = 1))
#' @export
summary.nestedsmoother_fit <- function(object, ...) {
  check_no_dots(...)
  fit <- open_fit(object)
  result <- list(
    method = fit$method, review = fit$review$notes, solver = describe_solver_use(fit),
    averaging = fit$review$averaging, overview = glance(fit),
    parameters = tidy(fit), states = last_states(fit),
    innovation = fit$health$total[["misfit"]] / fit$health$total[["rows"]],
    concerns = fit_concerns(fit), evidence = fit_evidence(fit), exactness = describe_exactness(fit)
  )
  structure(result, class = "nestedsmoother_summary")
}

last_states <- function(fit) {
  fit$history <- utils::tail(fit$history, 1)
  utils::tail(state_estimates(fit), length(fit$kept$states))
}

#' @rdname summary.nestedsmoother_fit
#' @export
print.nestedsmoother_fit <- function(x, ..., digits = 5) {
  check_no_dots(...)
  fit <- open_fit(x)
  solver <- if (is_grouped(fit)) describe_solver(fit$model) else describe_solver_use(fit)
  averaging <- if (is_grouped(fit)) describe_averaging_of_groups(fit) else fit$review$averaging
  print_overview(
    glance(fit), fit$method, fit$review$notes, solver, averaging, tidy(fit), fit_evidence(fit),
    digits
  )
  writeLines(c(character(), describe_exactness(fit)))
  if (length(fit_concerns(fit)) > 0) cat("This fit may not be trustworthy: see summary().\n")
  invisible(x)
}

#' @export
print.nestedsmoother_summary <- function(x, ..., digits = 5) {
  check_no_dots(...)
  print_overview(
    x$overview, x$method, x$review, x$solver, x$averaging, x$parameters, x$evidence, digits
  )
  writeLines(c(x$exactness, "States at the last time:"))
  print(x$states[names(x$states) != "time"], n = 12)
  if (is.finite(x$innovation)) {
    cat(
      "Mean squared standardised innovation (about 1 if sound): ", signif(x$innovation, 3), "\n",
      sep = ""
    )
  }
  print_concerns(x$concerns)
  invisible(x)
}

print_overview <- function(overview, method, review, solver, averaging, parameters, evidence,
                           digits) {
  digits <- check_count(digits, upper = 22)
  writeLines(c(
    sprintf(
      "<nested smoother> %s values in %s rows%s, up to time %s",
      format_count(overview$nobs), format_count(overview$rows),
      if ("groups" %in% names(overview)) cli::pluralize(" of {overview$groups} group{?s}") else "",
      format(overview$time)
    ),
    format(method), sprintf("  %-11s %s", "review:", review),
    sprintf("  %-11s %s", "solver:", solver), sprintf("  %-11s %s", "averaged:", averaging),
    paste0(
      "Log-likelihood: ", format(overview$logLik),
      if (is.na(overview$logLik)) paste(", as", evidence$reason),
      if (isTRUE(evidence$std.error > 0)) sprintf(" (error %.2g)", evidence$std.error),
      if (overview$failed > 0) sprintf(" (failed particles: %s)", format_count(overview$failed))
    )
  ))
  print_estimates(parameters, digits)
  if (identical(method$parameters$move, "jitter")) {
    cat("Jitter sets the spread of these parameters: their intervals are not calibrated.\n")
  }
}

print_estimates <- function(table, digits) {
  is_number <- vapply(table, is.numeric, NA)
  if (nrow(table) > 0) {
    # Row by row, so that one large parameter does not put all the others in powers of ten.
    numbers <- t(apply(as.matrix(table[is_number]), 1, format, digits = digits))
    print(data.frame(table[!is_number], numbers)[names(table)], row.names = FALSE)
  }
}

print_concerns <- function(concerns) {
  cat(if (length(concerns) == 0) "No concerns.\n" else "Concerns:\n")
  for (concern in concerns) cat(strwrap(concern, initial = "* ", prefix = "  "), sep = "\n")
}
