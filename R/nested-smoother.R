#' Estimate parameters, slow states and fast states
#'
#' Fits a model to data. It gives the posterior distribution of the unknown parameters, and
#' estimates of the slow and fast states at each observation time. Usually you need to give only
#' `data`, `model` and a `seed`. `vignette("nestedsmoother")` makes a first fit, and
#' `vignette("ideas")` explains the method.
#'
#' The fit is an ordinary R object. You can save it with `saveRDS()`, add new data with
#' [update()][update.nestedsmoother_fit], and forecast with [predict()][predict.nestedsmoother_fit].
#'
#' @param data The observations. Usually this is a data frame with a column of times and a column
#'   for each series. The elements of a vector `x` have columns named `x1`, `x2` and so on. A value
#'   that is `NA`, or a series that has no column, counts as not observed. You may also give a
#'   tsibble, a `ts`, zoo or xts series, a matrix with column names, or a long table with a column
#'   of times and the columns `variable` and `value`. In a long table, an input that has a column of
#'   its own, such as a standard error, applies to the value on its line. [nestedsmoother-times]
#'   says what the times may be.
#' @param model A model from [multiscale_model()], or a ready-made one.
#' @param method `NULL` for the default, or a method from [nested_layers()]. For each layer that you
#'   do not name, the package takes the cheapest filter that suits the model. If the result is
#'   approximate, it corrects it with a particle filter where it can. Printing the fit shows what
#'   was chosen, and `vignette("choosing-layers")` gives the rules.
#' @param prior `NULL`, or a list of [priors], named or as formulas, that replace the model's. A
#'   plain number fixes a parameter. If all are fixed, only the states are estimated.
#' @param time String: the name of the time column.
#' @param lag Whole number or `Inf`: how many later observation times each smoothed estimate uses.
#'   With 0 there are only filtered estimates, which use the data up to their own time. Time and
#'   memory grow in proportion to `lag`, and [keep_history()] can reduce them. The filtered
#'   estimates do not depend on it, unless it takes so much memory that the fit cannot be corrected.
#' @param seed Whole number, or `NULL` to take one from R's generator. A given seed leaves R's
#'   generator alone.
#' @param threads Whole number, or `NULL` for as many as the problem can use and
#'   [parallelly::availableCores()] allows. The number of threads never changes a result. A model
#'   that is written as R functions uses one thread, and so does a forked process.
#' @param progress `TRUE` or `FALSE`: whether to show a progress bar, with the stage (filtering or
#'   correcting) and the time that is left in it.
#' @param history `TRUE` to keep the estimates at every time, `FALSE` for the last time only, or a
#'   choice from [keep_history()].
#' @param checkpoint `NULL`, or the path of a file in which the fit is saved as the run goes and
#'   when it stops. See [resume()].
#' @param checkpoint_seconds Number: the seconds between saves of the checkpoint.
#' @param inputs `NULL`, or a table of the model's inputs on times of their own, such as doses or
#'   covariates, in any form that `data` may have. Each input comes from here or from `data`. See
#'   [nestedsmoother-inputs].
#' @param group `NULL`, or a string: the name of the column that tells independent series apart,
#'   such as subjects or sites. They share their parameters. See [nestedsmoother-groups].
#' @param workers `TRUE` or `FALSE`: whether to spread the fit over the processes or machines of the
#'   current `future::plan()`. That changes no result if they are like this machine. See
#'   [nestedsmoother-workers].
#' @return An object of class `nestedsmoother_fit`. See [parameter_estimates()],
#'   [posterior_samples()], [tidy()][tidy.nestedsmoother_fit] and
#'   [plot()][plot.nestedsmoother_fit].
#'
#'   If the equations overflow for some particle (a candidate value of the parameters), that
#'   particle is dropped, and [filter_diagnostics()] counts it. If they overflow for all, you get an
#'   error of class `nestedsmoother_filter_error`, whose `$fit` holds the work up to then.
#'
#'   If there are signs that the fit cannot be trusted, you get one warning of class
#'   `nestedsmoother_fit_warning`, which [summary()][summary.nestedsmoother_fit] repeats.
#'   [check_fit()] makes further tests.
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
