resolve_threads <- function(threads, fit) {
  threads <- if (is.null(threads)) default_threads(fit) else check_count(threads, upper = 1024)
  limited <- threads > 2 && !tolower(Sys.getenv("_R_CHECK_LIMIT_CORES_")) %in% c("", "false")
  if (limited) threads <- 2L
  # The thread library's pool does not survive a fork, as under mclapply().
  if (Sys.getpid() != the$process) 1L else threads
}

default_threads <- function(fit) {
  wanted <- getOption("nestedsmoother.threads")
  if (!is.null(wanted)) {
    return(check_count(wanted, upper = 1024, arg = "options(nestedsmoother.threads)"))
  }
  allowed <- suppressWarnings(as.integer(Sys.getenv("RCPP_PARALLEL_NUM_THREADS")))
  if (is.na(allowed) || allowed < 1) allowed <- defaultNumThreads()
  shape <- state_shape(fit)
  numbers <- shape$members * sum(state_sizes(fit$model)) + shape$covariances * shape$gaussian^2
  tasks <- max(shape$particles, ceiling(shape$members / 8))
  # Handing over a loop costs more than a very small filter's share of it.
  as.integer(max(1, min(allowed, tasks, shape$particles * numbers / 500)))
}
