test_that("drifts and Jacobians equal plain R at awkward sizes, on every instruction set", {
  withr::local_seed(1)
  theta <- c(F = 7, H = 1.3, C = 9, B = 11)
  for (shape in list(c(4, 1), c(5, 3), c(7, 2))) {
    forcing <- shape[2] != 3
    model <- lorenz96_model(
      shape[1], shape[2], fast_forcing = forcing, initial = list(x = 0, z = 0)
    )
    fast <- seq_len(prod(shape))
    equations <- list(
      slow = function(state) reference_slow_drift(state[-fast], state[fast], theta),
      fast = function(state) reference_fast_drift(state[-fast], state[fast], theta, forcing),
      observe = function(state) c(state[-fast], state[fast])
    )
    states <- matrix(rnorm(11 * (shape[1] + length(fast))), ncol = 11)
    for_each_instruction_set(function() {
      for (k in names(equations)) {
        evaluate <- function(jacobian) {
          engine_evaluate(engine_model(model), k, jacobian, states, theta, numeric(), 0)
        }
        expect_equal(evaluate(FALSE), apply(states, 2, equations[[k]]))
        expect_equal(evaluate(TRUE), apply(states, 2, quadratic_jacobian, f = equations[[k]]))
      }
    })
  }
})

test_that("the default start lies on the attractor, whatever the instruction set", {
  model <- lorenz96_model()
  expect_gt(sd(model$initial$x$arguments$mean), 1)
  expect_equal(model$initial$z$arguments$sd, rep(sqrt(10), 50))
  for_each_instruction_set(function() expect_identical(lorenz96_model(), model))
  expect_output(print(model), "sum(z[5 * (j - 1) + 1:5])", fixed = TRUE)
})

test_that("the paper's smoother beats the raw observations of the slow states", {
  model <- lorenz96_model()
  truth <- simulate(model, seed = 1, times = (1:300) / 1000)
  fit <- nested_smoother(truth$observations, model, smc_enkf_ekf(1, 50, "shared"), model$typical)
  errors <- nmse(fit, truth)
  slow <- 2:11
  raw <- rowSums((truth$observations[slow] - truth$states[slow])^2) / rowSums(truth$states[slow]^2)
  expect_lt(mean(errors$nmse[errors$target == "slow"]), mean(raw) / 3)
})

test_that("bad arguments are named", {
  expect_refusal(lorenz96_model(n_slow = 3), "`n_slow`")
  expect_refusal(lorenz96_model(dt = 0), "`dt`")
  expect_refusal(lorenz96_model(noise = c(1, 2)), "`noise`")
  expect_refusal(lorenz96_model(observation_sd = c(x = 0, z = 1)), "`observation_sd`")
  expect_refusal(lorenz96_model(prior = list(G = 1)), "`prior` names \"G\"")
  expect_refusal(lorenz96_model(initial = list(x = 1:3)), "`initial\\$x` has 3 elements")
  expect_refusal(lorenz96_model(5000, 5000), "25,005,000 states", "limit")
})
