model <- relaxing_model()
methods <- list(kalman = nested_layers(enkf_layer(6)), paper = smc_enkf_ekf(5, 10))
times <- 1:20 / 5
study <- run_study(model, methods, times, runs = 3, seed = 7)
errors <- function(study) as.list(study)[c("method", "run", "target", "nmse")]

with_plan <- function(code, ...) {
  previous <- future::plan(...)
  on.exit(future::plan(previous))
  code
}

test_that("a run is the fit that its documented seed gives by hand", {
  expect_named(study, c("method", "run", "target", "nmse", "seconds", "concerns"))
  truth <- simulate(model, seed = 7000002, times = times)
  for (name in names(methods)) {
    by_hand <- nmse(quiet_fit(truth$observations, model, methods[[name]], seed = 7000002), truth)
    expect_equal(
      study$nmse[study$method == name & study$run == 2], rowMeans(matrix(by_hand$nmse, 3))
    )
  }
})

test_that("a cluster and a batch scheduler give the sequential errors", {
  again <- function() errors(run_study(model, methods, times, runs = 3, seed = 7))
  expect_identical(with_plan(again(), future::cluster, workers = 2), errors(study))
  skip_if_not_installed("future.batchtools")
  withr::local_dir(withr::local_tempdir())
  batch <- with_plan(
    run_study(model, methods, times, runs = 1, seed = 7), future.batchtools::batchtools_local
  )
  expect_identical(errors(batch), errors(study[study$run == 1, ]))
})

test_that("the variables that R functions read reach a worker, and the file names", {
  assign("study_decay", 0.5, globalenv())
  withr::defer(rm("study_decay", envir = globalenv()))
  drift <- function(x) list(x = -study_decay * x)
  environment(drift) <- globalenv()
  directory <- withr::local_tempdir()
  run <- function(...) {
    run_study(walk_model(slow = drift), list(default = NULL), 1:5, 1, 1, ...)$nmse
  }
  first <- run(directory)
  expect_identical(with_plan(run(), future::cluster, workers = 1), first)
  assign("study_decay", 0.9, globalenv())
  expect_false(run(directory) == first)
})

test_that("a killed study resumes with only what is missing", {
  directory <- file.path(withr::local_tempdir(), "a study")
  process <- callr::r_bg(
    function(...) nestedsmoother::run_study(...), list(model, methods, times, 5000, 7, directory)
  )
  saved <- function() list.files(directory, full.names = TRUE)
  while (process$is_alive() && length(saved()) < 3) Sys.sleep(0.01)
  process$kill()
  before <- lapply(stats::setNames(nm = saved()), readRDS)
  runs <- length(before) %/% 2 + 3
  resumed <- run_study(model, methods, times, runs, 7, directory)
  expect_identical(errors(resumed[resumed$run <= 3, ]), errors(study))
  expect_identical(lapply(stats::setNames(nm = names(before)), readRDS), before)
  expect_length(saved(), 2 * runs)
})

test_that("other settings and damaged files are never mixed in", {
  directory <- withr::local_tempdir()
  run_study(model, methods, times, 1, 7, directory, observed = "u")
  run_study(model, list(kalman = smc_enkf_ekf(3, 4)), times, 1, 7, directory)
  run_study(model, methods, times / 2, 1, 7, directory)
  expect_identical(errors(run_study(model, methods, times, 3, 7, directory)), errors(study))
  # One bit of an error changes, which only a checksum can show.
  for (file in list.files(directory, full.names = TRUE)) {
    bytes <- readBin(file, "raw", file.size(file))
    number <- writeBin(readRDS(file)$nmse[[1]], raw(), endian = "big")
    writeBin(flip_bit(bytes, grepRaw(number, bytes, fixed = TRUE) + 3, 0), file)
  }
  expect_identical(errors(run_study(model, methods, times, 3, 7, directory)), errors(study))
  for (file in list.files(directory, full.names = TRUE)) writeLines("damaged", file)
  expect_identical(errors(run_study(model, methods, times, 3, 7, directory)), errors(study))
})

test_that("a failed fit is reported, and loses no other", {
  mixed <- c(methods, list(small = nested_layers(enkf_layer(2))))
  expect_warning(
    result <- run_study(model, mixed, times, 3, 7), "3 of 9", class = "nestedsmoother_study_warning"
  )
  expect_identical(errors(result[result$method != "small", ]), errors(study))
  expect_true(all(is.na(result$nmse[result$method == "small"])))
  expect_match(attr(result, "failures")$message, "at least 4")
  expect_equal(nrow(ggplot2::layer_data(autoplot(result))), 6)
  expect_refusal(run_study(model, smc_enkf_ekf(), times, 1, 1), "named list")
})

test_that("Ctrl-C stops a study, and what is done is kept", {
  skip_on_os("windows")
  started <- withr::local_tempfile()
  process <- callr::r_bg(function(model, times, started) {
    library(nestedsmoother)
    # The third fit never ends, so the interrupt comes inside a future.
    wait <- bquote(if (task$seed == 7000003) {
      file.create(.(started))
      Sys.sleep(60)
    })
    suppressMessages(
      trace("fit_simulation", wait, where = asNamespace("nestedsmoother"), print = FALSE)
    )
    said <- NULL
    stopped <- tryCatch(
      withCallingHandlers(
        run_study(model, list(default = NULL), times, 5, 7),
        message = function(message) said <<- conditionMessage(message)
      ),
      interrupt = function(condition) TRUE
    )
    list(stopped, said, length(Sys.glob(file.path(tempdir(), "study-*", "*.rds"))))
  }, list(model, times, started))
  while (process$is_alive() && !file.exists(started)) Sys.sleep(0.05)
  process$interrupt()
  process$wait()
  result <- process$get_result()
  expect_true(result[[1]])
  expect_match(result[[2]], "stopped after 2 of 5")
  expect_identical(result[[3]], 2L)
})

test_that("the instruction set reaches the workers", {
  previous <- use_instruction_set("128")
  withr::defer(use_instruction_set(previous))
  run <- function() errors(run_study(small_lorenz(), methods[2], 1:30 / 1000, 1, 7))
  expect_identical(with_plan(run(), future::cluster, workers = 1), run())
})

test_that("a study passes a table of inputs to its fits", {
  model <- compartment_model()
  doses <- data.frame(time = 0, dose = 100)
  study <- run_study(model, list(default = NULL), runs = 1, times = 1:12, inputs = doses, seed = 1)
  expect_lt(study$nmse[study$target == "slow"], 0.1)
})

test_that("a warning about trust is in the results, also when they are read again", {
  model <- walk_model(noise = list(x ~ q), prior = list(q = prior_uniform(0, 3)))
  directory <- withr::local_tempdir()
  run <- function(end) {
    run_study(
      model, list(default = NULL), 1:200, 1, 1, directory, list(q = prior_uniform(0, end)), c(q = 1)
    )
  }
  doubtful <- expect_silent(run(0.3))
  expect_match(doubtful$concerns, "bound.*q at 0.3")
  expect_identical(run(0.3), doubtful)
  expect_identical(run(3)$concerns, c("", ""))
})

test_that("a scheduler is polled at future's pace", {
  expect_equal(polling_pause(0), 0.01)
  withr::with_options(list(future.wait.interval = 5, future.wait.alpha = 2), {
    expect_equal(polling_pause(3), 40)
  })
  skip_if_not_installed("future.batchtools")
  withr::local_dir(withr::local_tempdir())
  expect_equal(with_plan(polling_pause(0), future.batchtools::batchtools_local), 1)
})
