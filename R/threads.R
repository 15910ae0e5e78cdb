resolve_threads <- function(threads, fit, rows) {
  threads <- check_count(threads %||% default_threads(fit, rows), upper = 1024, arg = "threads")
  # The thread library's pool does not survive a fork, as under mclapply(). Under RStudio,
  # parallelly::isForkedChild() never reports one, so the process is known by its number.
  if (Sys.getpid() != the$process) 1L else threads
}

default_threads <- function(fit, rows) {
  wanted <- getOption("nestedsmoother.threads")
  if (!is.null(wanted)) {
    return(check_count(wanted, upper = 1024, arg = "options(nestedsmoother.threads)"))
  }
  shape <- state_shape(fit)
  numbers <- shape$members * sum(state_sizes(fit$model)) + shape$covariances * shape$gaussian^2
  # A group's effects take several runs of each filter, and chosen steps several tries.
  if (any(is_varying(fit$model)) || model_description(fit$model)$stepping$tolerance > 0) {
    numbers <- 8 * numbers
  }
  tasks <- max(shape$particles, ceiling(shape$members / 8))
  # Handing over a loop costs more than a very small filter's share of it.
  useful <- floor(min(tasks, shape$particles * numbers / 500))
  if (useful < 2) {
    return(1L)
  }
  # Counting takes longer than a few rows do, so a stream keeps to the last count.
  if (is.null(the$cores) || is.null(fit$position) || length(rows$steps) > 100) {
    the$cores <- parallelly::availableCores()
  }
  limit <- suppressWarnings(as.integer(Sys.getenv("RCPP_PARALLEL_NUM_THREADS")))
  as.integer(min(useful, the$cores, if (isTRUE(limit >= 1)) limit))
}
