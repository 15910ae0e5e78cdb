#' Estimate parameters, slow states and fast states
#'
#' Runs a three-layer nested smoother through the data, one observation time after another.
#'
#' @param data A data frame, wide (a time column and a column for each series) or long (time,
#'   `variable` and `value`); a `ts`; or a matrix with column names. The elements of a vector `x`
#'   are named `x1`, `x2` and so on. `NA`, or a series that is absent, means unobserved.
#' @param model A model from [multiscale_model()] or [lorenz96_model()].
#' @param method A method from [nested_layers()], or `NULL` for [smc_enkf_ekf()].
#' @param prior `NULL`, or a named list of [priors] that replace the model's. A plain number fixes
#'   a parameter; with all of them fixed, this is a state filter.
#' @param time String: the name of the time column.
#' @param lag Must be 0: estimates use the data up to their own time.
#' @param seed Whole number, or `NULL` to take one from R's generator. A given seed leaves R's
#'   generator alone.
#' @param threads Whole number, or `NULL` for as many as the machine has and the problem can use.
#'   It never changes a result. Models written as R functions, and forked processes, use one.
#' @param progress `TRUE` or `FALSE`: whether to show a progress bar.
#' @return An object of class `nestedsmoother_fit`. See [parameter_estimates()],
#'   [posterior_samples()], [tidy()][tidy.nestedsmoother_fit] and
#'   [plot()][plot.nestedsmoother_fit].
#'
#'   A particle that overflows is dropped, and counted in [filter_diagnostics()]. If all do, the
#'   error has class `nestedsmoother_filter_error`, and its `$fit` holds the work up to then.
#' @examples
#' model <- lorenz96_model()
#' truth <- simulate(model, seed = 1, times = seq(0.001, 0.3, by = 0.001))
#' method <- smc_enkf_ekf(covariance = "shared")
#' fit <- nested_smoother(truth$observations, model, method, seed = 1)
#' fit
#' @export
nested_smoother <- function(data, model, method = NULL, prior = NULL, time = "time", lag = 0,
                            seed = NULL, threads = NULL, progress = interactive()) {
  if (missing(data)) bad_argument("data", "given", NULL)
  if (missing(model)) bad_argument("model", "given", NULL)
  model <- check_model(model)
  prior <- override_priors(model$prior, prior, "prior")
  lag <- check_count(lag, lower = 0, upper = 0)
  progress <- check_flag(progress)
  table <- read_data(data, model, check_string(time))
  if (length(table$time) == 0) fail("data", "{.arg data} has no rows.")
  clock <- new_clock(table$time, model)
  rows <- schedule_rows(table, model, clock, position = NULL)
  fit <- new_fit(model, prior, resolve_method(method, model, prior), time, clock, lag, seed)
  run_rows(fit, rows, threads, progress)
}
