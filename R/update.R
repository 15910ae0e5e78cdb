#' Add new data to a fit
#'
#' Takes a fit through further rows. The result is `identical()` to that of one run on all the data
#' with the same method, on any number of threads, and also after `saveRDS()` and `readRDS()`; only
#' another [instruction set][instruction_set] changes the rounding.
#'
#' The cost of a row does not grow with the rows before it, with these exceptions. Replay goes
#' through all the data again, at ever rarer rows (see [layers]). Gaussian and EnKF parameter layers
#' do so too, within the first 1,024 rows. A guided particle filter stops replaying at row 16,384,
#' and then takes the parameters' posterior to be Gaussian and keeps only 256 rows.
#' With `lag = Inf`, each row also revises the whole path.
#' If the span of a `total()` reaches back to a time that the spacing so far gave no reason to
#' expect, the fit goes through its earlier rows again.
#'
#' A fit also reviews its method and its step, four times each time that its rows double, up to row
#' 1,024. It goes on as far as row 16,384 if it keeps all its history and chose an approximate
#' filter of the states itself, or if its last review called for replay. If it began with replay, it
#' goes on until it has outgrown that. A large model stops at two million values. A review that
#' corrects the fit or changes the method starts again from the first row, so earlier estimates
#' change too. Row by row, a corrected stream thus costs about six times as much as one run. After
#' the last review the method stays, and signs of misfit then draw a warning that says so.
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
