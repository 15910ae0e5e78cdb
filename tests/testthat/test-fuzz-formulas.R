test_that("a random model, sound or mutated, is translated or clearly refused", {
  expect_no_faults(fuzz("fuzz_translation", fuzz_seeds(120)))
})

test_that("a random model compiles, simulates and is fitted, or is clearly refused", {
  expect_no_faults(fuzz("fuzz_running", fuzz_seeds(6, share = 0.05)))
})

test_that("functions of odd numbers have R's values", {
  expect_no_faults(fuzz("fuzz_values", fuzz_seeds(3, share = 0.01)))
})

test_that("a zero keeps its sign", {
  model <- walk_model(slow = x ~ atan2(x, -0) + 2 * atan2(x, 0))
  expect_equal(c(evaluate_model(model, "slow", 0)), pi)
})

test_that("a parameter is not read as the grid of a series with its name", {
  expect_refusal(
    walk_model(
      slow = x ~ -y[2, 2] * x, observe = y[i, j] ~ x, size = list(y = c(3, 3)), prior = list(y = 1)
    ),
    "Index 5 is out of range", "model"
  )
})

test_that("sums without terms, huge constants and odd calls draw no error or warning of R's", {
  model <- expect_silent(walk_model(
    slow = x ~ sum(0 * delayed(x, 1)) + O %*% delayed(y, 1), observe = y ~ x + 1e308,
    constants = list(O = matrix(0))
  ))
  expect_equal(c(evaluate_model(model, "slow", 1)), 0)
  expect_refusal(walk_model(slow = call("~", quote(x), call("(", 1, quote(x)))), "takes 1", "model")
})
