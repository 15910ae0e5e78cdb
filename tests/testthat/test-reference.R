# Loose observations and a narrow prior keep many particles and members in play.
reference_model <- function() {
  small_lorenz(
    observation_sd = c(x = 0.3, z = 0.2), noise = c(x = 0.5, z = 0.4), dt = 0.005,
    initial = list(x = prior_normal(c(5, -2, 1, 7), 0.2), z = prior_normal(sin(1:8) / 2, 0.2)),
    prior = list(F = prior_uniform(7.9, 8.1), H = prior_uniform(0.5, 3), C = prior_uniform(8, 12))
  )
}

expect_matches_reference <- function(method, steps = 1) {
  model <- reference_model()
  data <- simulate(model, seed = 3, times = (1:5) * 0.005 * steps)$observations
  expected <- reference_smoother(data, model, method, seed = 7, steps)
  for_each_instruction_set(function() {
    fit <- quiet_fit(data, model, method, seed = 7)
    expect_equal(parameter_estimates(fit)$mean, expected$parameters, tolerance = 1e-9)
    expect_equal(state_estimates(fit)$mean, expected$states, tolerance = 1e-9)
    expect_equal(filter_diagnostics(fit)$log_likelihood, expected$log_likelihood, tolerance = 1e-9)
  })
}

test_that("both smoothers follow a plain-R reference draw for draw, in both variants", {
  for (preset in list(smc_enkf_ekf, smc_smc_ukf)) {
    for (as_printed in c(FALSE, TRUE)) {
      expect_matches_reference(preset(4, 9, as_printed = as_printed))
    }
  }
})

test_that("the mixed pairs follow the reference, also across gaps of several steps", {
  outer <- smc_enkf_ekf(3)$parameters
  expect_matches_reference(nested_layers(outer, smc_layer(5, ess_threshold = 1), ekf_layer()), 2)
  expect_matches_reference(nested_layers(outer, enkf_layer(14), ukf_layer()), 2)
})

test_that("shared covariance stays close to a covariance for each member", {
  model <- reference_model()
  data <- simulate(model, seed = 3, times = (1:3) * 0.005)$observations
  for (preset in list(smc_enkf_ekf, smc_smc_ukf)) {
    for (as_printed in c(FALSE, TRUE)) {
      estimates <- lapply(c("member", "shared"), function(covariance) {
        method <- preset(1, 20, covariance, as_printed)
        state_estimates(quiet_fit(data, model, method, model$typical, seed = 1))
      })
      expect_lt(max(abs(estimates[[1]]$mean - estimates[[2]]$mean) / estimates[[1]]$sd), 0.05)
    }
  }
})
