# What studies and the pieces of a fit need of futures. A *job* is a future, or the error that kept
# it from starting.

job_result <- function(job) {
  if (inherits(job, "error")) job else tryCatch(future::value(job), error = identity)
}

has_ended <- function(job) {
  inherits(job, "error") || tryCatch(future::resolved(job), error = function(error) TRUE)
}

# Older versions of future cannot cancel, and a job that cannot be reached is left to end by itself.
cancel_jobs <- function(jobs) {
  if ("cancel" %in% getNamespaceExports("future")) {
    for (job in Filter(Negate(has_ended), jobs)) {
      try(getExportedValue("future", "cancel")(job), silent = TRUE)
    }
  }
}

# Any plan but these is taken to send its jobs through a scheduler's queue.
is_queued_plan <- function() !inherits(future::plan(), c("sequential", "cluster", "multicore"))

# The seconds to wait after so many polls in vain, by future's own options. Their defaults are those
# of future, and for a scheduler those of future.batchtools.
polling_pause <- function(polls) {
  first <- getOption("future.wait.interval", if (is_queued_plan()) 1 else 0.01)
  first * getOption("future.wait.alpha", 1.01)^polls
}
