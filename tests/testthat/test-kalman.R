test_that("all four pairs match the exact Kalman filter on a strongly coupled model", {
  model <- coupled_model()
  data <- coupled_data(model)
  exact <- exact_kalman(coupled, data$matrix)
  for (slow in list(smc_layer(2000), enkf_layer(2000))) {
    fits <- lapply(list(ekf_layer("shared"), ukf_layer("shared")), function(fast) {
      nested_smoother(data$table, model, nested_layers(slow = slow, fast = fast), seed = 1)
    })
    for (fit in fits) {
      expect_close_to_gaussian(state_estimates(fit), exact, 0.06, data$kept)
      expect_lt(abs(logLik(fit) - exact$log_likelihood), 0.4)
    }
    expect_equal(all_results(fits[[1]]), all_results(fits[[2]]), tolerance = 1e-7)
  }
})

test_that("on a linear model, a covariance for each member equals a shared one", {
  model <- coupled_model()
  data <- coupled_data(model)$table
  for (slow in list(smc_layer(11), enkf_layer(11))) {
    run <- function(fast) {
      all_results(quiet_fit(data, model, nested_layers(slow = slow, fast = fast), seed = 1))
    }
    shared <- run(ekf_layer("shared"))
    expect_equal(run(ekf_layer("member")), shared, tolerance = 1e-7)
    expect_equal(run(ukf_layer("member")), shared, tolerance = 1e-7)
  }
})

test_that("the printed approximations fail where the corrected filter is exact", {
  model <- coupled_model()
  data <- coupled_data(model)
  exact <- exact_kalman(coupled, data$matrix)
  fit <- quiet_fit(data$table, model, smc_enkf_ekf(1, 300, "shared", as_printed = TRUE), seed = 1)
  errors <- (state_estimates(fit)$mean - exact$mean[data$kept]) / exact$sd[data$kept]
  expect_gt(sqrt(mean(errors^2)), 0.2)
})

test_that("a local level model of the Nile matches stats::KalmanRun()", {
  exact <- stats::KalmanRun(Nile, list(
    T = matrix(1), Z = 1, h = 123^2, V = matrix(38^2), a = 1000, P = matrix(0), Pn = matrix(500^2)
  ), update = TRUE)
  fit_quality <- exact$values
  log_likelihood <- -50 * (log(2 * pi) + 2 * fit_quality[["Lik"]] - log(fit_quality[["s2"]]) +
    fit_quality[["s2"]])
  steady_sd <- sqrt(drop(attr(exact, "mod")$P))
  for (slow in list(smc_layer(2000), enkf_layer(2000))) {
    fit <- nested_smoother(
      Nile, nile_model(), nested_layers(slow = slow), c(q = 38, r = 123), seed = 1
    )
    estimates <- state_estimates(fit)
    expect_equal(estimates$time, 1871:1970)
    expect_lt(sqrt(mean((estimates$mean - exact$states)^2)) / steady_sd, 0.07)
    expect_equal(mean(estimates$sd[20:100]), steady_sd, tolerance = 0.02)
    expect_lt(abs(logLik(fit) - log_likelihood), 0.7)
  }
})
