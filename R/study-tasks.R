# The fits of a study, as futures.

# Runs on a worker. An interrupt comes back as a value, since future would make an error of it.
run_task <- function(setting, task, threads, set) {
  if (set %in% available_instruction_sets()) {
    previous <- use_instruction_set(set)
    on.exit(use_instruction_set(previous))
  }
  tryCatch(fit_simulation(setting, task, threads), interrupt = identity)
}

fit_simulation <- function(setting, task, threads) {
  model <- setting$model
  truth <- simulate(
    model, seed = task$seed, times = setting$times, parameters = setting$parameters,
    inputs = setting$inputs
  )
  given <- intersect(model$inputs, names(truth$observations))
  data <- truth$observations[c("time", setting$series, given)]
  listed <- if (length(given) == 0) setting$inputs
  started <- now()
  fit <- suppressWarnings(
    nested_smoother(
      data, model, task$method, setting$prior, seed = task$seed, threads = threads,
      progress = FALSE, inputs = listed
    ),
    classes = "nestedsmoother_fit_warning"
  )
  seconds <- now() - started
  errors <- nmse(fit, truth)
  list(
    format_version = format_versions[["study"]], package_version = package_version_text(),
    nmse = c(tapply(errors$nmse, errors$target, mean, na.rm = TRUE)), seconds = seconds,
    concerns = paste(fit_concerns(fit), collapse = " ")
  )
}

start_task <- function(setting, task, threads) {
  future::future(
    quote(run_task(setting, task, threads, set)),
    substitute = FALSE,
    globals = list(
      run_task = run_task, setting = setting, task = task, threads = threads,
      set = instruction_set()
    ),
    packages = "nestedsmoother", seed = NULL
  )
}

# Gives a result or an error for each task. No more are started than there are workers, so that
# each result is saved as soon as it arrives. After Ctrl-C, the tasks that are left have neither.
complete_tasks <- function(results, start, files, progress) {
  waiting <- which(vapply(results, is.null, NA))
  running <- list()
  polls <- 0
  if (progress) cli::cli_progress_bar("Fitting", total = length(waiting))
  frame <- environment()
  on.exit(cancel_jobs(running), add = TRUE)
  tryCatch(
    while (length(waiting) + length(running) > 0) {
      if (length(waiting) > 0 && length(running) < future::nbrOfWorkers()) {
        running[[as.character(waiting[1])]] <- tryCatch(start(waiting[1]), error = identity)
        waiting <- waiting[-1]
      } else {
        Sys.sleep(polling_pause(polls))
        polls <- polls + 1
      }
      for (name in names(Filter(has_ended, running))) {
        result <- job_result(running[[name]])
        if (inherits(result, "interrupt")) signalCondition(result)
        results[[as.integer(name)]] <- result
        running[[name]] <- NULL
        polls <- 0
        save_result(result, files[as.integer(name)])
        if (progress) cli::cli_progress_update(.envir = frame)
      }
    },
    interrupt = function(condition) NULL
  )
  results
}

# Without a directory, the results so far would go with the call. They get one.
stop_study <- function(results, files, setting, tasks) {
  done <- !vapply(results, function(result) is.null(result) || inherits(result, "error"), NA)
  if (anyNA(files) && any(done)) {
    files <- study_files(tempfile("study-"), setting, tasks)
    Map(save_result, results[done], files[done])
  }
  if (any(done)) {
    cli::cli_inform(c(
      "The study stopped after {sum(done)} of {length(done)} fits.",
      i = "To go on, call it again with {.code directory = {deparse(dirname(files[1]))}}."
    ))
  }
  rlang::interrupt()
}
