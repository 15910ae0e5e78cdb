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
  progress <- check_flag(progress)
  local_crew(workers, threads)
  checkpoint <- new_checkpoint(checkpoint, checkpoint_seconds)
  problem <- read_problem(data, model, method, prior, time, lag, seed, history, inputs, group)
  solve_problem(problem, threads, progress, checkpoint)
}

# Its arguments after the first two, as other functions take them in their dots, with its defaults.
smoother_arguments <- function(...) {
  given <- list(...)
  check_named(given, "...")
  defaults <- lapply(formals(nested_smoother)[-(1:2)], eval)
  unknown <- setdiff(names(given), names(defaults))
  if (length(unknown) > 0) {
    fail(
      "argument", "{.arg ...} names {.val {unknown}}, which {.fn nested_smoother} does not take."
    )
  }
  replace(defaults, names(given), given)
}

# What was asked, checked, and the data as rows. With groups it is a fit that has yet to take in its
# `series`, and otherwise it has the `rows` and their `clock`.
read_problem <- function(data, model, method, prior, time, lag, seed, history, inputs, group) {
  model <- check_model(model)
  check_not_varying(names(prior), model, "prior")
  prior <- model_prior(model, prior)
  model <- with_delays(model, prior)
  lag <- check_lag(lag)
  method <- check_method(method %||% nested_layers())
  if (!is.null(group) || any(is_varying(model))) {
    kept <- resolve_history(history, model)
    blank <- new_grouped_fit(model, prior, method, time, group, lag, seed, kept)
    return(read_groups(blank, data, inputs, "data"))
  }
  series <- read_series(data, model, time, inputs)
  c(series, list(
    prior = prior, method = method, time_column = time, lag = lag, seed = resolve_seed(seed),
    kept = resolve_history(history, series$model)
  ))
}

# The `model`, with any windows that its totals need, and a list of the `rows` of each group.
rows_of_problem <- function(problem) {
  if (is_grouped(problem)) with_windows(problem$model, rows_of_groups(problem)) else problem
}

solve_problem <- function(problem, threads, progress, checkpoint) {
  if (is_grouped(problem)) {
    blank <- replace(problem, c("labels", "series"), list(NULL, list()))
    return(add_groups(blank, problem, threads, progress, checkpoint))
  }
  rows <- problem$rows[[1]]
  review <- plan_review(problem$method, problem$model, problem$prior, rows, problem$kept)
  fit <- new_fit(
    problem$model, problem$prior, review$start, problem$time_column, problem$clock, problem$lag,
    problem$seed, problem$kept, review
  )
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
