model <- small_lorenz()
data <- small_truth(model, 6000)$observations
method <- smc_enkf_ekf(8, 200, "shared")
whole <- quiet_fit(data, model, method, seed = 1)

# Saves after every chunk. Once it has saved, the run waits to be stopped, so no test races it.
start_run <- function(path) {
  process <- callr::r_bg(function(data, model, method, path) {
    library(nestedsmoother)
    suppressMessages(trace("next_count", quote({
      if (count > 50) {
        file.create(Sys.getenv("WAITING"))
        Sys.sleep(60)
      }
    }), where = asNamespace("nestedsmoother"), print = FALSE))
    tryCatch(
      nested_smoother(data, model, method, seed = 1, checkpoint = path, checkpoint_seconds = 0),
      interrupt = function(condition) unfinished_fit()
    )
  }, list(data, model, method, path), env = c(callr::rcmd_safe_env(),
  WAITING = paste0(path, ".waiting")))
  while (process$is_alive() && !file.exists(paste0(path, ".waiting"))) Sys.sleep(0.05)
  process
}

test_that("a killed run resumes from its checkpoint to the same result", {
  path <- file.path(withr::local_tempdir(), "a run; $é.rds")
  start_run(path)$kill()
  expect_lt(glance(readRDS(path))$rows, nrow(data))
  expect_identical(suppressWarnings(resume(path, data)), whole)
  expect_identical(readRDS(path), whole)
})

test_that("an interrupted run is kept, and resumes to the same result", {
  skip_on_os("windows")
  path <- file.path(withr::local_tempdir(), "run.rds")
  process <- start_run(path)
  process$interrupt()
  process$wait()
  stopped <- process$get_result()
  expect_identical(readRDS(path), stopped)
  expect_identical(suppressWarnings(resume(stopped, data)), whole)
})

test_that("an interrupt stops the engine in the middle of a row, and loses only that row", {
  skip_on_os("windows")
  path <- file.path(withr::local_tempdir(), "run.rds")
  endless <- data[1:2, ]
  endless$time[2] <- 2e5
  process <- callr::r_bg(function(data, model, method, path) {
    tryCatch(
      nestedsmoother::nested_smoother(
        data, model, method, c(F = 8, H = 0.75, C = 10, B = 15), seed = 1, checkpoint = path,
        checkpoint_seconds = 0
      ),
      interrupt = function(condition) nestedsmoother::unfinished_fit()
    )
  }, list(endless, model, nested_layers(slow = enkf_layer(500), fast = sampled_layer()), path))
  while (process$is_alive() && !file.exists(path)) Sys.sleep(0.05)
  Sys.sleep(0.3)
  process$interrupt()
  process$wait()
  stopped <- process$get_result()
  prior <- c(F = 8, H = 0.75, C = 10, B = 15)
  expect_identical(
    stopped$state,
    quiet_fit(
      data[1, ], model, nested_layers(slow = enkf_layer(500), fast = sampled_layer()), prior,
      seed = 1
    )$state
  )
})

test_that("after a total failure, the work so far continues on corrected data", {
  forced <- walk_model(slow = list(x ~ exp(push)), inputs = "push")
  good <- data.frame(time = 1:6, y = 1:6, push = 0)
  bad <- transform(good, push = c(0, 0, 0, 1000, 0, 0))
  path <- withr::local_tempfile()
  error <- expect_refusal(
    nested_smoother(bad, forced, seed = 1, checkpoint = path), "time 5", "filter"
  )
  expect_identical(readRDS(path), error$fit)
  expect_identical(unfinished_fit(), error$fit)
  mended <- rbind(data.frame(time = 4, y = NA, push = 0), good[5:6, ])
  expect_equal(
    state_estimates(update(error$fit, mended)),
    state_estimates(nested_smoother(good, forced, seed = 1))
  )
})

test_that("a checkpoint that cannot be written or read is refused before any work", {
  expect_refusal(
    nested_smoother(data, model, checkpoint = file.path(tempfile(), "a")), "checkpoint"
  )
  path <- withr::local_tempfile()
  expect_refusal(resume(path, data), "no checkpoint")
  saveRDS(whole, path)
  writeBin(readBin(path, "raw", 500), path)
  expect_refusal(resume(path, data), "damaged", "format")
})

test_that("a checkpoint replaces only an earlier stage of its own run", {
  model <- small_lorenz()
  data <- small_truth(model)$observations
  path <- withr::local_tempfile(lines = "time,x1")
  run <- function(rows, ...) quiet_fit(data[rows, ], model, seed = 1, ...)
  expect_refusal(run(1:5, checkpoint = path), "other than a fit")
  expect_identical(readLines(path), "time,x1")
  unlink(path)
  first <- run(1:10, checkpoint = path)
  expect_refusal(run(1:3, checkpoint = path), "resume")
  second <- update(first, data[11:20, ], checkpoint = path)
  expect_refusal(update(first, data[11:12, ], checkpoint = path), "longer run")
  expect_identical(readRDS(path), second)
})

test_that("resuming with other data is refused", {
  model <- small_lorenz()
  data <- small_truth(model)$observations
  fit <- quiet_fit(data[1:10, ], model, seed = 1, history = FALSE)
  expect_refusal(resume(fit, transform(data, x1 = x1 * 1.1)), "differs", "data")
  expect_refusal(resume(fit, transform(data, time = time / 100)), "differs", "data")
  expect_identical(resume(fit, data), resume(fit, data[11:30, ]))
})

test_that("an earlier row that was changed, added or removed is refused, whatever was kept", {
  model <- walk_model(slow = x ~ push, inputs = "push")
  data <- data.frame(time = 1:12, y = sin(1:12), push = cos(1:12) / 5)
  altered <- list(
    within(data, y[3] <- y[3] + 1e-6), within(data, y[2] <- NA), within(data, push[4] <- 0),
    within(data, time[3] <- 3.5), within(data, y[1:2] <- y[2:1]), data[-5, ],
    rbind(data, data.frame(time = 2.5, y = 0, push = 0)), data[c(1:4, 4:12), ],
    rbind(data.frame(time = 0, y = 0, push = 0), data)
  )
  for (history in list(TRUE, FALSE, keep_history(3, "x"))) {
    fit <- nested_smoother(data[1:8, ], model, seed = 1, history = history)
    for (other in altered) expect_refusal(resume(fit, other), "differs", "data")
    whole <- nested_smoother(data, model, seed = 1, history = history)
    expect_identical(resume(fit, data), whole)
    expect_identical(resume(fit, data[6:12, ]), whole)
    expect_equal(findings(resume(fit, signif(data, 15))), findings(whole))
  }
  fit <- nested_smoother(data[1:8, ], model, seed = 1)
  expect_refusal(resume(fit, altered[[1]][-1, ]), "differs at time 3", "data")
})

test_that("a monthly ts that has grown is resumed at every length", {
  model <- ar_model(dt = 1 / 12)
  values <- sin(1:60)
  monthly <- function(count) ts(values[seq_len(count)], start = c(1950, 2), frequency = 12)
  whole <- findings(quiet_fit(monthly(60), model, seed = 1))
  for (count in 1:59) {
    expect_equal(findings(resume(quiet_fit(monthly(count), model, seed = 1), monthly(60))), whole)
  }
})

test_that("a checkpoint with any one bit changed is refused", {
  path <- withr::local_tempfile()
  data <- data.frame(time = 1:4, y = sin(1:4))
  fit <- nested_smoother(data[1:2, ], walk_model(), seed = 1, checkpoint = path)
  bytes <- readBin(path, "raw", file.size(path))
  withr::local_seed(1)
  is_refused <- vapply(c(1:20, sample(length(bytes), 200), length(bytes) - 0:70), function(at) {
    writeBin(flip_bit(bytes, at, sample(0:7, 1)), path)
    inherits(try(read_sealed(path), silent = TRUE), "try-error")
  }, NA)
  expect_true(all(is_refused))
  expect_refusal(resume(path, data), "damaged.*checksum", "format")
  expect_refusal(update(fit, data[3:4, ], checkpoint = path), "damaged")
  saveRDS(fit, path)
  expect_identical(resume(path, data), resume(fit, data))
})

test_that("the checksum covers every block of a large file", {
  path <- withr::local_tempfile()
  expect_true(save_sealed(raw(2^24 + 100), path))
  expect_length(read_sealed(path), 2^24 + 100)
  writeBin(flip_bit(readBin(path, "raw", 2^25), 2^24 + 50, 0), path)
  expect_error(read_sealed(path), "checksum")
})
