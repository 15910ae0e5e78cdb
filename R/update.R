#' Add new data to a fit
#'
#' Continues a fit with further rows of data. The result is `identical()` to that of one run on all
#' the data with the same method, on any number of threads, and also after `saveRDS()` and
#' `readRDS()`; only another [instruction set][instruction_set] changes the rounding.
#'
#' # The cost of an update
#' A new row usually costs the same however many came before it. These are the exceptions:
#' * Replay filters all the data again, though ever less often (see [layers]). Over a guided
#'   particle filter it stops doing so at row 16,384. From then on it takes the parameters'
#'   posterior to be Gaussian, and keeps only 256 rows.
#' * Gaussian and EnKF layers for the parameters also go through the data again, within the first
#'   1,024 rows.
#' * With `lag = Inf`, each row revises the whole smoothed path.
#' * If the span of a `total()` begins at an earlier time that the fit could not foresee from the
#'   spacing of the data, the fit goes through its earlier rows again.
#'
#' # Reviews of the method
#' As the data grow, a fit tests whether its method and its time step still suit them. It makes four
#' such *reviews* each time that its rows double, up to row 1,024. The reviews go on as far as row
#' 16,384 if the fit keeps all its history and the default chose an approximate filter of the
#' states, or if the last review called for replay. If the fit began with replay, they go on until
#' replay has become too costly. For a large model they stop at two million observed values.
#'
#' A review that corrects the fit or changes the method starts again from the first row, so the
#' earlier estimates change too. A corrected fit that gets its rows one at a time therefore costs
#' about six times as much as one run on them all. After the last review the method is fixed. Signs
#' that it no longer suits the data then give a warning.
#'
#' @param object A fit from [nested_smoother()].
#' @param new_data Rows in any form that [nested_smoother()] takes, from the fit's last time on.
#'   Rows at that very time count as further observations. For a fit with
#'   [groups][nestedsmoother-groups], they may be of old groups and of new ones.
#' @param inputs `NULL`, or a table of inputs on their own times. It replaces what the fit knows of
#'   the time ahead, from its own first time on: see [nestedsmoother-inputs].
#' @inheritParams nested_smoother
#' @param ... Must be empty.
#' @return A new fit. It warns only of concerns that the old one did not have.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' data <- simulate(model, seed = 1, times = 1:200 / 2)$observations
#' fit <- nested_smoother(data[1:100, ], model, seed = 1)
#' update(fit, data[101:200, ])
#' @export
update.nestedsmoother_fit <- function(object, new_data, threads = NULL, progress = interactive(),
                                      checkpoint = NULL, checkpoint_seconds = 60, inputs = NULL,
                                      workers = FALSE, ...) {
  check_no_dots(...)
  fit <- open_fit(object)
  if (missing(new_data)) bad_argument("new_data", "given", NULL)
  local_crew(workers, threads)
  checkpoint <- new_checkpoint(checkpoint, checkpoint_seconds, fit)
  if (is_grouped(fit)) {
    grown <- read_groups(fit, new_data, inputs, "new_data")
    return(add_groups(fit, grown, threads, check_flag(progress), checkpoint))
  }
  table <- read_data(new_data, fit$model, fit$time_column, fit$clock, "new_data")
  table <- join_inputs(table, inputs, fit$model, fit$time_column, fit$position, "new_data")
  if (length(table$time) == 0 && length(table$listed$time) > 0) {
    fail("data", "{.arg new_data} has no rows. Pass {.arg inputs} along with the next ones.")
  }
  continue_fit(fit, table, threads, progress, checkpoint)
}

continue_fit <- function(fit, table, threads, progress, checkpoint) {
  progress <- check_flag(progress)
  rows <- if (length(table$time) > 0) schedule_rows(table, fit$model, fit$position)
  ready <- continue_windows(fit, rows, threads)
  continued <- run_reviewed(ready$fit, ready$rows, threads, progress, checkpoint)
  warn_of_concerns(continued, known = fit_concerns(fit))
}
