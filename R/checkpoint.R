#' Recover and continue a run that stopped
#'
#' A run that stops early loses at most its last half second of work, or its last row:
#' * after Ctrl-C or an error, `unfinished_fit()` gives the fit up to then;
#' * after the process is killed, the `checkpoint` file of [nested_smoother()] or
#'   [update()][update.nestedsmoother_fit] holds the fit as of the last save.
#'
#' `resume()` continues such a fit with the rows that it has not seen, and gives exactly the result
#' of a run that never stopped. A checkpoint is an ordinary fit for `readRDS()`. It is written
#' under another name and then renamed, so it is never half written.
#'
#' @param fit A fit, or the path of a checkpoint file, which then goes on being written.
#' @param data The data of the run that stopped. Rows up to the fit's last time are skipped.
#' @inheritParams nested_smoother
#' @return A fit.
#' @examples
#' model <- lorenz96_model(n_slow = 4, fast_per_slow = 2)
#' data <- simulate(model, seed = 1, times = seq(0.001, 0.2, by = 0.001))$observations
#' path <- tempfile(fileext = ".rds")
#' stopped <- nested_smoother(data[1:120, ], model, seed = 1, checkpoint = path)
#' resume(path, data)
#' @export
resume <- function(fit, data, threads = NULL, progress = interactive(),
                   checkpoint = if (is.character(fit)) fit, checkpoint_seconds = 60) {
  if (missing(fit)) bad_argument("fit", "given", NULL)
  if (missing(data)) bad_argument("data", "given", NULL)
  force(checkpoint)
  fit <- check_fit(if (is.character(fit)) read_checkpoint(check_string(fit)) else fit, "fit")
  table <- read_data(data, fit$model, fit$time_column)
  check_time_kind(table$time, fit$clock)
  unseen <- as.double(table$time) > (fit$position$stamp %||% -Inf)
  table <- list(
    time = table$time[unseen], values = table$values[, unseen, drop = FALSE],
    inputs = table$inputs[, unseen, drop = FALSE]
  )
  continue_fit(fit, table, threads, progress, new_checkpoint(checkpoint, checkpoint_seconds))
}

#' @rdname resume
#' @export
unfinished_fit <- function() {
  the$unfinished %||% fail("argument", "No run has stopped early since the package was loaded.")
}

keep_unfinished <- function(fit, checkpoint) {
  the$unfinished <- fit
  suspendInterrupts(write_checkpoint(fit, checkpoint))
}

new_checkpoint <- function(checkpoint, checkpoint_seconds) {
  seconds <- check_number(checkpoint_seconds, lower = 0)
  if (is.null(checkpoint)) {
    return(list(path = NULL, seconds = Inf))
  }
  path <- path.expand(check_string(checkpoint))
  if (dir.exists(path) || !dir.exists(dirname(path)) || file.access(dirname(path), 2) != 0) {
    bad_argument(
      "checkpoint", "the path of a file in a folder that exists and can be written", path
    )
  }
  list(path = path, seconds = seconds)
}

# The work is still in memory, so a failure here only warns.
write_checkpoint <- function(fit, checkpoint) {
  path <- checkpoint$path
  # A run that stops at once must not replace an earlier run's work with nothing.
  if (!is.null(path) && !is.null(fit$position) && !save_atomically(fit, path)) {
    caution("checkpoint", "Could not write the checkpoint {.file {path}}: is the disk full?")
  }
  fit
}

save_atomically <- function(object, path) {
  draft <- tempfile(".draft-", dirname(path))
  on.exit(unlink(draft, expand = FALSE))
  tryCatch(
    {
      saveRDS(object, draft, compress = FALSE)
      file.rename(draft, path)
    },
    error = function(error) FALSE,
    warning = function(warning) FALSE
  )
}

read_checkpoint <- function(path) {
  if (!file.exists(path)) fail("argument", "There is no checkpoint at {.file {path}}.")
  tryCatch(suppressWarnings(readRDS(path)), error = function(error) {
    refuse_damaged("checkpoint", conditionMessage(error))
  })
}
