# Each rate gives code that this session has not compiled yet.
run_rate <- function(rate) {
  simulate(walk_model(slow = call("~", quote(x), rate), noise = NULL), seed = 1, times = 0:1)
}

test_that("compiled models are kept in the user's cache, but not during a check", {
  home <- withr::local_tempdir()
  model <- walk_model()
  expected <- simulate(model, seed = 1, times = 1:3)
  run <- function(checked, ...) {
    env <- c(R_USER_CACHE_DIR = home, "_R_CHECK_PACKAGE_NAME_" = checked, ...)
    result_of(simulate_elsewhere(model, NULL, env))
  }
  expect_identical(run("another"), expected)
  expect_length(list.files(home), 0)
  expect_identical(run(""), expected)
  expect_length(list.files(file.path(home, "R", "nestedsmoother")), 1)
  expect_identical(run("", without_compiler), expected)
})

test_that("a cache that cannot be written does not stop a model", {
  blocked <- withr::local_tempfile(lines = "a file, in which no folder can be made")
  withr::local_envvar(R_USER_CACHE_DIR = blocked, "_R_CHECK_PACKAGE_NAME_" = NA)
  expect_equal(diff(expect_silent(run_rate(0.7101))$states$x), 0.7101)
  withr::local_options(nestedsmoother.cache = file.path(blocked, "cache"))
  path <- expect_caution(run_rate(0.7102), "Cannot write", "compile")$states$x
  expect_equal(diff(path), 0.7102)
})

test_that("the models unused for longest go first, and other files stay", {
  cache <- withr::local_tempdir()
  withr::local_options(nestedsmoother.cache = cache)
  others <- file.path(cache, c("model_mine.so", "notes.txt"))
  for (path in others) writeBin(raw(1e6), path)
  Sys.setFileTime(others, Sys.time() - 9000)
  add <- function(rate) {
    before <- list.files(cache, full.names = TRUE)
    run_rate(rate)
    setdiff(list.files(cache, full.names = TRUE), before)
  }
  first <- add(0.7201)
  second <- add(0.7202)
  Sys.setFileTime(first, Sys.time() - 2000)
  Sys.setFileTime(second, Sys.time() - 1000)
  result_of(simulate_elsewhere(walk_model(slow = x ~ 0.7201, noise = NULL), cache))
  withr::local_options(nestedsmoother.max_cache = 2.5 * file.size(first))
  third <- add(0.7203)
  expect_setequal(list.files(cache, full.names = TRUE), c(others, first, third))
  unlink(cache, recursive = TRUE)
  expect_equal(diff(run_rate(0.7203)$states$x), 0.7203)
})
