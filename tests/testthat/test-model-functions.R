decay_model <- function(slow = function(x, rate) list(x = -rate * x), ...) {
  arguments <- list(
    slow = slow, observe = function(x) list(y = x), observation_sd = c(y = 1),
    initial = list(x = 2), prior = list(rate = 0.5), dt = 0.1, start = 0
  )
  arguments[names(list(...))] <- list(...)
  do.call(multiscale_model, arguments)
}

test_that("functions get states, parameters, constants, inputs and time by name", {
  model <- decay_model(
    function(time, push, gain, rate, x) list(x = gain * push - rate * x + time),
    constants = list(gain = 3), inputs = "push"
  )
  path <- simulate(model, times = c(0.1, 0.2), inputs = data.frame(push = c(1, 9)))$states$x
  expect_equal(path, c(2.2, 2.2 + 0.1 * (3 - 1.1 + 0.1)))
  expect_output(print(model), "gain * push", fixed = TRUE)
})

test_that("faulty definitions are explained", {
  expect_refusal(decay_model(function(x, rat) list(x = 0)), "asks for \"rat\"", "model")
  expect_refusal(decay_model(function(x) -x), "named list", "model")
  expect_refusal(decay_model(function(x) list(x = 1:2)), "wrong length", "model")
  expect_refusal(decay_model(function(x) list(x = 0, w = 0)), "\"w\".*`initial`", "model")
  expect_refusal(decay_model(prior = list(x = 1)), "two meanings", "model")
  expect_refusal(decay_model(observation_sd = c(y = -1)), "not negative", "model")
  expect_refusal(multiscale_model(slow = identity), "`observe`.*must be given")
})

test_that("an error inside a function reaches the user", {
  model <- decay_model(function(x, time) if (time > 0.5) stop("too late") else list(x = 0))
  expect_refusal(nested_smoother(data.frame(time = 1, y = 0), model), "`slow`.*too late", "model")
})

test_that("a function keeps the workspace values that it had when the model was made", {
  drift <- function(x) list(x = decay_of(x))
  helper <- function(x) -decay_rate * x
  environment(drift) <- environment(helper) <- globalenv()
  model <- local({
    rlang::local_bindings(decay_rate = 0.5, decay_of = helper, .env = globalenv())
    walk_model(slow = drift, noise = NULL, initial = list(x = 1))
  })
  expect_equal(simulate(model, seed = 1, times = 0:2)$states$x, 0.5^(0:2))
})

decay_path <- function(model) simulate(model, seed = 1, times = 1:2 / 10)$states$x

test_that("a function keeps what it reads of any environment, however it gets there", {
  rate <- 1
  helper <- function(x, depth = 2) if (depth == 0) rate * x else helper(x, depth - 1)
  listed <- list(inner = list(f = function(x) rate * x))
  settings <- list2env(list(rate = 1))
  settings$self <- settings
  factory <- function(unused, ...) function(x) list(x = -prod(...) * rate * x, if (FALSE) unused)[1]
  curve <- stats::approxfun(c(0, 10), c(0, 10))
  each <- Vectorize(function(x) rate * x)
  drifts <- list(
    function(x) list(x = -rate * x), function(x) list(x = -helper(x)),
    function(x) list(x = -listed$inner$f(x)), function(x) list(x = -settings$self$rate * x),
    function(x, speed = rate) list(x = -speed * x), factory(, 2, 0.5),
    function(x) list(x = -curve(x)), function(x) list(x = -each(x)),
    function(x) list(x = -get("untouched") * x)
  )
  untouched <- 1
  models <- lapply(drifts, decay_model)
  rate <- settings$rate <- 5
  helper <- listed <- curve <- each <- NULL
  for (model in models) expect_equal(decay_path(model), 2 * 0.9^(1:2))
  expect_length(unique(vapply(models[-6], canonical_text, "")), length(models) - 1)
})

test_that("models that are made in a loop each keep their own value", {
  models <- list()
  for (speed in 1:3) models[[speed]] <- decay_model(function(x) list(x = -speed * x))
  expect_equal(vapply(models, function(model) decay_path(model)[1], 1), 2 - 0.2 * 1:3)
})

test_that("a saved model needs neither the workspace nor the attached packages that it read", {
  path <- withr::local_tempfile()
  make <- function(path) {
    library(tools)
    attach(list(attached_rate = 2))
    assign("global_rate", 0.25, globalenv())
    drift <- function(x) list(x = -gamma(3) * attached_rate * global_rate * nchar(file_ext("a.b")))
    model <- nestedsmoother::multiscale_model(
      drift, observe = function(x) list(y = x), observation_sd = c(y = 1), initial = list(x = 2),
      dt = 1, start = 0
    )
    saveRDS(model, path)
  }
  use <- function(path) {
    assign("gamma", function(x) 0, globalenv())
    loadNamespace("nestedsmoother")
    stats::simulate(readRDS(path), seed = 1, times = 1:2)$states$x
  }
  environment(make) <- environment(use) <- globalenv()
  callr::r(make, list(path))
  expect_equal(callr::r(use, list(path)), c(1, 0))
})

test_that("a variable is copied though an inner function's argument has its name", {
  k <- 1
  drift <- function(x) {
    twice <- function(k) 2 * k
    list(x = twice(k))
  }
  model <- walk_model(slow = drift, noise = NULL, initial = list(x = 0), start = 0)
  k <- 5
  expect_equal(simulate(model, seed = 1, times = 1)$states$x, 2)
})
