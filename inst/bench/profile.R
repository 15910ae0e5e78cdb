# The parts of a whole call of nested_smoother(), by R's profiler.

# A sample goes to the first part that has a function on its stack.
fit_parts <- list(
  "correcting" = "correct",
  "choosing and testing the method" =
    c("new_review", "starting_method", "judge_method", "review_model"),
  "storing the results" = c("catch_up", "with_state"), "filtering" = "engine_run",
  "reading the data" = c("read_data", "schedule_rows")
)

shares_of_time <- function(job) {
  job()
  path <- tempfile()
  utils::Rprof(path, interval = 0.01)
  started <- Sys.time()
  while (difftime(Sys.time(), started, units = "secs") < 8) job()
  utils::Rprof(NULL)
  stacks <- strsplit(gsub("\"", "", readLines(path)[-1]), " ")
  parts <- vapply(stacks, FUN.VALUE = 1L, function(stack) {
    match(TRUE, c(vapply(fit_parts, function(names) any(names %in% stack), NA), TRUE))
  })
  names <- c(names(fit_parts), "the rest")
  stats::setNames(100 * tabulate(parts, length(names)) / length(parts), names)
}

bench_profile <- function() {
  cases <- released_cases()
  jobs <- list(
    "Reference model, 1,000 rows" = do.call(own_job, cases[["reference model, 1,000 rows"]]),
    "FitzHugh-Nagumo" = do.call(own_job, cases[["FitzHugh-Nagumo"]]),
    "The neuron with 20 sub-steps" = do.call(own_job, neuron_case()),
    "The paper's experiment" = fit_job(NULL, 20000)
  )
  do.call(rbind, unname(Map(function(job, name) {
    shares <- Filter(identity, shares_of_time(job))
    figure(paste0(name, ": ", names(shares)), shares, "%")
  }, jobs, names(jobs))))
}
