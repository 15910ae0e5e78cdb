walk <- simulate(walk_model(), seed = 1, times = 1:200)$observations

test_that("a sound fit has no concerns", {
  fit <- expect_silent(nested_smoother(walk, walk_model(), seed = 1))
  expect_output(print(summary(fit)), "No concerns")
  expect_equal(summary(fit)$innovation, 1, tolerance = 0.25)
})

test_that("an outlier gives a finite log-likelihood, and a warning that names its time", {
  model <- walk_model(observation_sd = list(y ~ 0.1))
  for (method in list(NULL, large_ensemble(100), nested_layers(slow = smc_layer(100)))) {
    fit <- expect_concern(
      nested_smoother(data.frame(time = 17, y = 1000), model, method, seed = 1), "outliers",
      "time 17\\."
    )
    expect_true(is.finite(logLik(fit)))
  }
  walk$y[120] <- 40
  fit <- expect_concern(
    nested_smoother(walk[1:150, ], walk_model(), seed = 1), "outliers", "time 120\\."
  )
  expect_silent(update(fit, walk[151:200, ]))
})

test_that("a filter that has lost the truth says so once, whatever history it keeps", {
  model <- walk_model(noise = NULL, initial = list(x = prior_normal(0, 1e-6)))
  data <- data.frame(time = 1:30, y = 5 + sin(1:30))
  fit <- expect_concern(
    nested_smoother(data, model, history = FALSE, seed = 1), "innovations",
    "innovations.*wider `initial`"
  )
  expect_output(print(fit), "may not be trustworthy")
})

test_that("too much spread, too few members, collapse and degenerate paths are reported", {
  vague <- walk_model(observation_sd = list(y ~ 30))
  expect_concern(nested_smoother(walk, vague, seed = 1), "spread", "too wide")
  sharp <- walk_model(observation_sd = list(y ~ 0.01))
  particles <- nested_layers(slow = smc_layer(100))
  expect_concern(nested_smoother(walk, sharp, particles, seed = 1), "members", "ESS")
  expect_concern(
    nested_smoother(walk, walk_model(), particles, lag = Inf, seed = 1), "paths", "degenerate"
  )
  drifting <- walk_model(slow = list(x ~ a), prior = list(a = prior_normal(0, 20)))
  frozen <- nested_layers(smc_layer(10, jitter_sd = 0))
  expect_concern(nested_smoother(walk, drifting, frozen, seed = 1), "collapse", "collapsed")
})

test_that("members that keep overflowing are reported", {
  model <- walk_model(slow = list(x ~ -x + ifelse(x > 0.3, exp(1e4), 0)))
  data <- data.frame(time = 1:40, y = sin(1:40))
  expect_concern(
    nested_smoother(data, model, large_ensemble(100), seed = 1), "failures", "overflow"
  )
})

test_that("under jitter, an early outlier is reported but an early collapse is not", {
  flow <- replace(Nile, 5, -9999)
  expect_concern(nested_smoother(flow, nile_model(), smc_enkf_ekf(), seed = 1), "outliers", "1875")
  model <- lorenz96_model()
  for (seed in 1:4) {
    data <- small_truth(model, 12, seed)$observations
    fit <- quiet_fit(data, model, smc_enkf_ekf(covariance = "shared"), seed = seed)
    expect_false("outliers" %in% names(summary(fit)$concerns))
  }
})
