# A fuzzer is a function that makes a random case: a list of its `text`, and a function `run` that
# gives a word for what happened, or throws. Cases run in another process, so that a crash, a hang
# or a runaway allocation is a failure like any other.

# NESTEDSMOOTHER_FUZZ_CASES asks for more cases, and NESTEDSMOOTHER_FUZZ_SEED names the first. A
# costly fuzzer takes only its `share` of them.
fuzz_seeds <- function(default, share = 1) {
  cases <- as.integer(Sys.getenv("NESTEDSMOOTHER_FUZZ_CASES", NA))
  first <- as.integer(Sys.getenv("NESTEDSMOOTHER_FUZZ_SEED", 1))
  first - 1 + seq_len(if (is.na(cases)) default else ceiling(share * cases))
}

one_of <- function(choices) choices[[sample.int(length(choices), 1)]]

by_chance <- function(probability) stats::runif(1) < probability

# A row for each seed, with its `outcome`. That of a "fault" comes with a `report`.
fuzz <- function(fuzzer, seeds, given = NULL, most_seconds = 60, most_bytes = 3e9) {
  folder <- withr::local_tempdir()
  files <- list(case = file.path(folder, "case"), results = file.path(folder, "results"))
  file.create(unlist(files))
  results <- function() {
    scan(files$results, list(outcome = "", report = ""), sep = ",", quote = "\"", quiet = TRUE)
  }
  helpers <- list.files(testthat::test_path(), "^helper-(setup|fuzz)", full.names = TRUE)
  while ((done <- length(results()$outcome)) < length(seeds)) {
    child <- callr::r_bg(
      run_cases, list(fuzzer, seeds[seq_along(seeds) > done], given, helpers, files),
      stdout = NULL, stderr = file.path(folder, "errors")
    )
    ending <- watch_cases(child, files$results, most_seconds, most_bytes)
    if (length(results()$outcome) == length(seeds)) break
    lines <- c(ending, readLines(files$case), utils::head(readLines(child$get_error_file()), 30))
    cat("fault,\"", gsub("\"", "\"\"", paste(lines, collapse = "\n")), "\"\n",
        sep = "", file = files$results, append = TRUE)
  }
  data.frame(seed = seeds, results())
}

run_cases <- function(fuzzer, seeds, given, helpers, files) {
  library(nestedsmoother)
  home <- new.env(parent = asNamespace("nestedsmoother"))
  for (helper in helpers) sys.source(helper, home)
  for (seed in seeds) {
    set.seed(seed)
    case <- home[[fuzzer]](given)
    writeLines(case$text, files$case)
    result <- tryCatch(c(suppressMessages(case$run()), ""), error = function(error) {
      place <- deparse(conditionCall(error), nlines = 1)
      c("fault", paste(c(conditionMessage(error), paste("in", place), case$text), collapse = "\n"))
    })
    cat(result[1], ",\"", gsub("\"", "\"\"", result[2]), "\"\n",
        sep = "", file = files$results, append = TRUE)
  }
}

# Waits for the process to end, or ends it. Its own CPU time counts, since the machine may be busy.
watch_cases <- function(child, results, most_seconds, most_bytes) {
  on.exit(child$kill_tree())
  size <- -1
  while (child$is_alive()) {
    used <- tryCatch(
      c(sum(child$get_cpu_times()[1:2]), child$get_memory_info()[["rss"]]),
      error = function(error) c(0, 0)
    )
    if (file.size(results) != size) started <- used[1]
    size <- file.size(results)
    if (used[1] - started > most_seconds) {
      return("It hung.")
    }
    if (used[2] > most_bytes) {
      return("It took too much memory.")
    }
    child$wait(200)
  }
  paste("It crashed with status", child$get_exit_status())
}

expect_no_faults <- function(results) {
  faults <- utils::head(results[results$outcome == "fault", ], 10)
  testthat::expect(nrow(faults) == 0, sprintf("Seed %d: %s", faults$seed, faults$report))
  invisible(results)
}
