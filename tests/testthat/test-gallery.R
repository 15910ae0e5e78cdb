gallery <- list(
  neuron = list(model = fitzhugh_nagumo_model(), times = 1:600 / 2),
  oscillator = list(model = recharge_oscillator_model(), times = 1:1000 / 12),
  volatility = list(model = volatility_model(), times = 1:2000),
  "exact volatility" = list(model = volatility_model(exact = TRUE), times = 1:1500),
  epidemic = list(model = epidemic_model(list(recovery = 0.25, size = 20)), times = 1:40),
  "three-level" = list(model = three_level_lorenz96_model(), times = 1:60 / 50),
  outbreak = list(model = outbreak_model(list(population = 300)), times = 1:14),
  telegraph = list(model = telegraph_model(list(switching = 1000, decay = 1)), times = 1:15),
  Ricker = list(model = ricker_model(), times = 1:80),
  regime = list(model = regime_model(), times = 1:300),
  conductance = list(model = morris_lecar_model(), times = 1:300),
  compartment = list(
    model = compartment_model(), times = 1:48 / 2, inputs = data.frame(time = c(0, 12), dose = 100)
  )
)

for (name in names(gallery)) {
  test_that(paste("the", name, "model recovers its parameters"), {
    model <- gallery[[name]]$model
    inputs <- gallery[[name]]$inputs
    truth <- simulate(model, 1, 1, gallery[[name]]$times, initial = "draw", inputs = inputs)
    fit <- expect_silent(nested_smoother(truth$observations, model, seed = 1, inputs = inputs))
    estimates <- tidy(fit, 0.999)
    unknown <- unknown_parameters(model$prior)
    expect_true(
      all(estimates$conf.low <= truth$parameters & truth$parameters <= estimates$conf.high)
    )
    learnt <- estimates$std.error / marginal_field(marginals(model$prior), "sd")
    expect_lt(max(learnt[unknown]), 0.5)
  })
}

test_that("with fixed parameters, the volatility of the DAX matches an exact Kalman filter", {
  returns <- 100 * diff(log(as.vector(EuStockMarkets[, "DAX"])))
  y <- log((returns - mean(returns))^2)
  system <- list(
    a = matrix(-1 / 100), g = matrix(0), b = matrix(0), c = matrix(-1 / 2), h = matrix(1, 1, 2),
    noise = c(0.7 * sqrt(2 / 100), 1), observation_sd = pi / sqrt(2), mean = c(0, 0), sd = c(1, 1),
    dt = 1, substeps = 4
  )
  exact <- exact_kalman(system, matrix(y + 0.3 + 1.27))
  model <- volatility_model(list(level = -0.3, trend_sd = 0.7, burst_sd = 1))
  data <- data.frame(time = 0:length(y), log_square = c(NA, y))
  fit <- quiet_fit(data, model, smc_enkf_ekf(1, 4000, "shared"), seed = 1)
  expect_close_to_gaussian(state_estimates(fit)[-(1:2), ], exact, 0.04)
  expect_lt(abs(logLik(fit) - exact$log_likelihood), 1)
})

test_that("the oscillator's options add their terms, and vanish with their parameters", {
  data <- simulate(recharge_oscillator_model(), seed = 1, times = 1:60 / 12)$observations
  run <- function(model, ...) {
    fixed <- utils::modifyList(model$typical, list(...))
    findings(quiet_fit(data, model, nested_layers(slow = gaussian_layer()), fixed, seed = 1))
  }
  both <- recharge_oscillator_model(seasonal = TRUE, state_noise = TRUE)
  plain <- run(recharge_oscillator_model())
  expect_equal(run(both, growth_cos = 0, growth_sin = 0, feedback = 0), plain)
  expect_gt(abs(run(both, feedback = 0)$logLik - plain$logLik), 0.01)
  expect_gt(abs(run(both, growth_cos = 0, growth_sin = 0)$logLik - plain$logLik), 0.01)
})

test_that("a level before the first dose is named as the cause of the failure", {
  data <- data.frame(time = 0:1, concentration = c(0.74, 3), dose = c(300, NA))
  expect_refusal(nested_smoother(data, compartment_model()), "`concentration = 0.74`", "filter")
})
