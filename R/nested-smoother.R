#' Estimate parameters, slow states and fast states
#'
#' Runs a three-layer nested smoother through the data, one observation time after another. The fit
#' is plain data: save it with `saveRDS()`, add rows with [update()][update.nestedsmoother_fit], and
#' forecast with [predict()][predict.nestedsmoother_fit].
#'
#' @param data A data frame or tsibble, wide (a time column and a column for each series) or long
#'   (time, `variable` and `value`); a `ts`, zoo or xts series; or a matrix with column names. The
#'   elements of a vector `x` are named `x1`, `x2` and so on. `NA`, or a series that is absent,
#'   means unobserved. In long data, an input in a column of its own, such as a standard error,
#'   goes with the value on its line. See [nestedsmoother-times] for the times.
#' @param model A model from [multiscale_model()], or a ready-made one.
#' @param method A method from [nested_layers()], or `NULL`. Layers that are left out start as the
#'   cheapest that suit the model. Where those are approximate, a guided particle filter corrects
#'   them. `print()` shows the outcome, and `vignette("choosing-layers")` the rules.
#' @param prior `NULL`, or a list of [priors], named or as formulas, that replace the model's. A
#'   plain number fixes a parameter; with all of them fixed, this is a state filter.
#' @param time String: the name of the time column.
#' @param lag Whole number or `Inf`: how many later observation times each smoothed estimate uses.
#'   With 0 there are only filtered estimates, which `lag` changes only if it leaves no room for
#'   a correction. Time and memory grow in proportion to it;
#'   see [keep_history()] for a cheaper way.
#' @param seed Whole number, or `NULL` to take one from R's generator. A given seed leaves R's
#'   generator alone.
#' @param threads Whole number, or `NULL` for as many as the problem can use and
#'   [parallelly::availableCores()] allows. It never changes a result. Models written as R
#'   functions, and forked processes, use one.
#' @param progress `TRUE` or `FALSE`: whether to show a progress bar, with the stage (filtering or
#'   correcting) and the time that is left in it.
#' @param history `TRUE` to keep the estimates at every time, `FALSE` for the last time only, or a
#'   choice from [keep_history()].
#' @param checkpoint `NULL`, or the path of a file in which the fit is saved as the run goes and
#'   when it stops. See [resume()].
#' @param checkpoint_seconds Number: the time between saves.
#' @param inputs `NULL`, or a table of the model's inputs on times of their own, such as doses or
#'   covariates, in any form that `data` may have. Each input comes from here or from `data`. See
#'   [nestedsmoother-inputs].
#' @param group `NULL`, or a string: the name of the column that tells independent series apart,
#'   such as subjects or sites. They share their parameters. See [nestedsmoother-groups].
#' @param workers `TRUE` or `FALSE`: whether to spread the fit over the `future::plan()`. It never
#'   changes a result. See [nestedsmoother-workers].
#' @return An object of class `nestedsmoother_fit`. See [parameter_estimates()],
#'   [posterior_samples()], [tidy()][tidy.nestedsmoother_fit] and
#'   [plot()][plot.nestedsmoother_fit].
#'
#'   A particle that overflows is dropped, and counted in [filter_diagnostics()]. If all do, the
#'   error has class `nestedsmoother_filter_error`, and its `$fit` holds the work up to then.
#'   Signs that the fit cannot be trusted give one warning of class `nestedsmoother_fit_warning`,
#'   which [summary()][summary.nestedsmoother_fit] repeats. [check_fit()] looks further.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' fit <- nested_smoother(truth$observations, model, seed = 1)
#' fit
#' @export
nested_smoother <- function(data, model, method = NULL, prior = NULL, time = "time", lag = 0,
                            seed = NULL, threads = NULL, progress = interactive(), history = TRUE,
                            checkpoint = NULL, checkpoint_seconds = 60, inputs = NULL, group = NULL,
                            workers = FALSE) {
  if (missing(data)) bad_argument("data", "given", NULL)
  if (missing(model)) bad_argument("model", "given", NULL)
  model <- check_model(model)
  check_not_varying(names(prior), model, "prior")
  prior <- model_prior(model, prior)
  model <- with_delays(model, prior)
  lag <- check_lag(lag)
  progress <- check_flag(progress)
  local_crew(workers, threads)
  checkpoint <- new_checkpoint(checkpoint, checkpoint_seconds)
  if (!is.null(group) || any(is_varying(model))) {
    kept <- resolve_history(history, model)
    fit <- new_grouped_fit(model, prior, method, time, group, lag, seed, kept)
    return(add_groups(fit, read_groups(fit, data, inputs, "data"), threads, progress, checkpoint))
  }
  series <- read_series(data, model, time, inputs)
  model <- series$model
  rows <- series$rows[[1]]
  kept <- resolve_history(history, model)
  review <- plan_review(method, model, prior, rows, kept)
  fit <- new_fit(model, prior, review$start, time, series$clock, lag, seed, kept, review)
  warn_of_concerns(run_reviewed(fit, rows, threads, progress, checkpoint))
}

# What with_windows() gives, and the `clock`.
read_series <- function(data, model, time, inputs) {
  table <- read_data(data, model, check_string(time))
  if (length(table$time) == 0) fail("data", "{.arg data} has no rows.")
  table <- join_inputs(table, inputs, model, time, position = NULL)
  rows <- schedule_rows(table, model, position = NULL)
  c(with_windows(model, list(rows)), list(clock = table$clock))
}
