test_that("the Gaussian layer is the exact Kalman filter of a linear model", {
  model <- coupled_model()
  data <- coupled_data(model)
  exact <- exact_kalman(coupled, data$matrix)
  for (fast in list(NULL, ukf_layer())) {
    fit <- nested_smoother(data$table, model, nested_layers(fast = fast), seed = 1)
    expect_close_to_gaussian(state_estimates(fit), exact, 1e-10, data$kept)
    expect_equal(as.vector(logLik(fit)), exact$log_likelihood)
  }
})

test_that("sampled fast states match the Kalman filter under both slow layers", {
  model <- coupled_model()
  data <- coupled_data(model)
  exact <- exact_kalman(coupled, data$matrix)
  for (slow in list(enkf_layer(10000), smc_layer(50000))) {
    fit <- nested_smoother(
      data$table, model, nested_layers(slow = slow, fast = sampled_layer()), seed = 1
    )
    expect_close_to_gaussian(state_estimates(fit), exact, 0.05, data$kept)
    expect_lt(abs(logLik(fit) - exact$log_likelihood), 0.3)
  }
})

test_that("the Gaussian layer's mean follows a quadratic drift to second order", {
  model <- walk_model(slow = list(x ~ x^2), initial = list(x = prior_normal(2, 0.05)), dt = 0.1)
  data <- data.frame(time = c(0, 0.1), y = NA_real_)
  estimates <- state_estimates(nested_smoother(data, model, nested_layers(slow = gaussian_layer())))
  expect_equal((estimates$mean[2] - 2.4) / 0.1, 0.05^2, tolerance = 1e-3)
})

test_that("adaptive inflation rescues an ensemble whose model has too little noise", {
  truth <- simulate(walk_model(noise = list(x ~ 0.5)), seed = 1, times = 1:500)
  error <- function(inflation) {
    method <- nested_layers(slow = enkf_layer(50, inflation))
    fit <- quiet_fit(truth$observations, walk_model(noise = list(x ~ 0.02)), method, seed = 1)
    mean((state_estimates(fit)$mean - truth$states$x)^2)
  }
  expect_lt(error("adaptive"), error(NULL) / 3)
  expect_lt(error(1.2), error(NULL) / 3)
})

test_that("covariances stay positive without noise, under very exact observations", {
  model <- multiscale_model(
    slow = list(x ~ -0.1 * z), fast = list(z ~ x), observe = list(y ~ x + z),
    observation_sd = list(y ~ 1e-6), initial = list(x = prior_normal(1, 1), z = prior_normal(0, 1)),
    dt = 0.01, substeps = 2
  )
  truth <- simulate(model, seed = 1, times = 1:10000 / 100, initial = "draw")
  for (method in list(NULL, nested_layers(fast = ukf_layer()), smc_enkf_ekf(1, 8))) {
    fit <- quiet_fit(truth$observations, model, method, seed = 1)
    estimates <- state_estimates(fit)
    expect_true(all(estimates$sd >= 0))
    expect_lt(max(abs(tail(estimates$mean, 2) - unlist(truth$states[10000, -1]))), 1e-5)
    expect_true(all(is.finite(posterior_samples(fit, 10, "states")$z)))
  }
})

test_that("other units give the same answer, rescaled", {
  fit_in <- function(unit, method) {
    model <- multiscale_model(
      slow = list(x ~ a - x + z), fast = list(z ~ -2 * z - z^3 / unit^2),
      noise = list(x ~ unit, z ~ unit),
      observe = list(y ~ x, w ~ z), observation_sd = list(y ~ unit / 2, w ~ unit),
      constants = list(unit = unit),
      initial = list(x = prior_normal(0, unit), z = prior_normal(0, unit / 4)),
      prior = list(a = prior_uniform(-unit, 3 * unit)), dt = 0.2, substeps = 4
    )
    data <- data.frame(time = 1:15 / 5, y = unit * sin(1:15), w = unit * cos(1:15))
    fit <- quiet_fit(data, model, method, lag = 2, seed = 1)
    c(unlist(tidy(fit)[-1]), unlist(state_estimates(fit, "smoothed")[c("mean", "sd")])) / unit
  }
  methods <- list(NULL, nested_layers(enkf_layer(6), enkf_layer(20, "adaptive"), ekf_layer()))
  for (method in methods) {
    for (unit in c(1e-30, 1e30)) {
      expect_equal(fit_in(unit, method), fit_in(1, method), tolerance = 1e-6)
    }
  }
})
