#' Recover and continue a run that stopped
#'
#' If a run stops early, you can recover the fit so far. You lose at most the last half second of
#' work, or the last row or group, along with any trial of another method that was under way. There
#' are two ways to recover it:
#' * after Ctrl-C or an error, `unfinished_fit()` gives the fit up to then. If the run was
#'   correcting, that is the fit before the correction, and `print()` marks it as uncorrected;
#' * after the process is killed, the `checkpoint` file of [nested_smoother()] or
#'   [update()][update.nestedsmoother_fit] holds the fit as of the last save.
#'
#' `resume()` continues such a fit with the rows that it has not seen, and gives exactly the result
#' of a run that never stopped.
#'
#' A checkpoint is an ordinary fit for `readRDS()`. It also holds a checksum, which `readRDS()`
#' ignores: given the path, `resume()` refuses a file that has been damaged. A checkpoint is written
#' under another name and then renamed, so it is never half written. A file that exists is
#' replaced only by a continuation of the fit in it, so a job that may be restarted should call
#' `resume()` if the file exists, and `nested_smoother()` if not.
#'
#' @param fit A fit, or the path of a checkpoint file, which then goes on being written.
#' @param data The data of the run that stopped. Rows up to the fit's last time are skipped,
#'   and refused if they are not those that the fit has seen.
#' @inheritParams update.nestedsmoother_fit
#' @return A fit.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' data <- simulate(model, seed = 1, times = 1:200 / 2)$observations
#' path <- tempfile(fileext = ".rds")
#' stopped <- nested_smoother(data[1:120, ], model, seed = 1, checkpoint = path)
#' resume(path, data)
#' @export
resume <- function(fit, data, threads = NULL, progress = interactive(),
                   checkpoint = if (is.character(fit)) fit, checkpoint_seconds = 60,
                   inputs = NULL, workers = FALSE) {
  if (missing(fit)) bad_argument("fit", "given", NULL)
  if (missing(data)) bad_argument("data", "given", NULL)
  force(checkpoint)
  fit <- open_fit(if (is.character(fit)) read_checkpoint(check_string(fit)) else fit, "fit")
  local_crew(workers, threads)
  checkpoint <- new_checkpoint(checkpoint, checkpoint_seconds, fit)
  if (is_grouped(fit)) {
    grown <- read_groups(fit, data, inputs, "data", skips_seen = TRUE)
    return(add_groups(fit, grown, threads, check_flag(progress), checkpoint))
  }
  table <- read_data(data, fit$model, fit$time_column, fit$clock)
  table <- unseen_rows(join_inputs(table, inputs, fit$model, fit$time_column, fit$position), fit)
  continue_fit(fit, table, threads, progress, checkpoint)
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

# `fit` is the one that is being continued, if any.
new_checkpoint <- function(checkpoint, checkpoint_seconds, fit = NULL) {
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
  if (isTRUE(file.size(path) > 0)) check_replaceable(path, fit)
  list(path = path, seconds = seconds)
}

# A script that is run again must not wipe out what its first run saved.
check_replaceable <- function(path, fit) {
  saved <- tryCatch(open_fit(read_sealed(path)), error = function(error) NULL)
  is_fit <- !is.null(saved)
  run <- function(fit) list(fit[c("seed", "prior", "lag")], fit$review$asked)
  superseded <- is_fit && !is.null(fit) && identical(run(saved), run(fit)) &&
    rows_seen(saved) <= rows_seen(fit)
  if (!superseded) {
    held <- "a damaged fit, or something other than a fit"
    if (is_fit) held <- "the work of another or a longer run"
    fail("argument", c(
      "The {.arg checkpoint} file {.file {path}} already holds {held}.",
      i = if (is_fit) "To continue that run, use {.code resume(path, data)}.",
      i = "To start afresh, delete the file or name another."
    ))
  }
}

# The work is still in memory, so a failure here only warns.
write_checkpoint <- function(fit, checkpoint) {
  path <- checkpoint$path
  # A run that stops at once must not replace an earlier run's work with nothing.
  if (!is.null(path) && rows_seen(fit) > 0 && !save_sealed(fit, path)) {
    caution("checkpoint", "Could not write the checkpoint {.file {path}}: is the disk full?")
  }
  fit
}

read_checkpoint <- function(path) {
  if (!file.exists(path)) fail("argument", "There is no checkpoint at {.file {path}}.")
  tryCatch(read_sealed(path), error = function(error) {
    refuse_damaged("checkpoint", conditionMessage(error))
  })
}
