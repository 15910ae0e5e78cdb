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
