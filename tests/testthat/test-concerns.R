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
  sharp <- walk_model(observation_sd = list(y ~ r), prior = list(r = prior_uniform(0.009, 0.01)))
  plain <- nested_layers(smc_layer(1), smc_layer(100))
  expect_concern(nested_smoother(walk, sharp, plain, seed = 1), "members", "ESS")
  particles <- nested_layers(slow = smc_layer(100))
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

test_that("a posterior against a bound of its prior is reported", {
  model <- function(end) walk_model(noise = list(x ~ q), prior = list(q = prior_uniform(0, end)))
  expect_concern(nested_smoother(walk, model(0.3), seed = 1), "bound", "bound.*q at 0.3")
  expect_silent(nested_smoother(walk, model(3), seed = 1))
})

test_that("parameters that the data cannot tell apart are named", {
  model <- walk_model(
    observe = list(y ~ x + a + b), slow = list(x ~ -rate * x), dt = NULL,
    prior = list(a = prior_normal(0, 5), b = prior_normal(0, 5), rate = prior_lognormal(0, 1))
  )
  data <- simulate(model, seed = 1, times = 1:200, parameters = c(rate = 1))$observations
  expect_concern(nested_smoother(data, model, seed = 1), "confounding", "cannot tell a, b apart")
  expect_silent(nested_smoother(data, model, prior = list(b = 0), seed = 1))
})

test_that("correlated residuals are reported", {
  data <- data.frame(time = 1:300, y = withr::with_seed(1, rnorm(300, 1.4 * sin(1:300 / 3), 0.5)))
  model <- walk_model(noise = list(x ~ 0.05))
  expect_concern(nested_smoother(data, model, seed = 1), "correlation", "of y are correlated")
})

test_that("a step that is too long is reported, unless the discrete model is meant", {
  decay <- function(...) walk_model(slow = list(x ~ -rate * x), observation_sd = list(y ~ 0.1), ...)
  data <- simulate(decay(dt = NULL, prior = list(rate = 3)), seed = 1, times = 1:200)$observations
  prior <- list(rate = prior_uniform(0, 5))
  fit <- quiet_fit(data, decay(prior = prior), seed = 1)
  expect_match(summary(fit)$concerns[["step"]], "step is too long")
  fit <- quiet_fit(data, decay(prior = prior, solver = "euler"), seed = 1)
  expect_false("step" %in% names(summary(fit)$concerns))
  expect_silent(nested_smoother(data, decay(prior = prior, dt = 0.01), seed = 1))
  fit <- quiet_fit(data, decay(prior = list(rate = 3)), seed = 1)
  expect_match(summary(fit)$concerns[["step"]], "step is too long")
  expect_caution(predict(fit, times = 250), "step is too long", "simulation")
})

test_that("a slow drift that squares the mean of a fast state is reported", {
  model <- function(solver) {
    multiscale_model(
      slow = list(x ~ z^2), fast = list(z ~ -100 * z), noise = list(x ~ 0.01, z ~ sqrt(200)),
      observe = list(y ~ x), observation_sd = list(y ~ 1), dt = 1, substeps = 1000, start = 0,
      initial = list(x = 0, z = prior_normal(0, 1)), solver = solver
    )
  }
  data <- data.frame(time = 1:3, y = NA)
  expect_concern(nested_smoother(data, model(NULL), seed = 1), "averaging", "mean that is squared")
  states <- state_estimates(expect_silent(nested_smoother(data, model("rk4"), seed = 1)))
  expect_equal(states$mean[states$variable == "x"], 1:3, tolerance = 0.05)
})

test_that("spikes that the model misses are called that", {
  y <- withr::with_seed(1, rnorm(400, 0, 0.05))
  y[c(50, 120, 210, 290)] <- 48:51
  fit <- quiet_fit(data.frame(time = 1:400, y), walk_model(noise = list(x ~ 0.01)), seed = 1)
  concerns <- summary(fit)$concerns
  expect_match(concerns, "spikes", all = FALSE)
  expect_false(any(grepl("far too wide", concerns)))
})

test_that("a likelihood too noisy for replay is reported", {
  model <- walk_model(noise = list(x ~ q), prior = list(q = prior_uniform(0.5, 2)))
  method <- function(members) nested_layers(smc_layer(40, "replay"), smc_layer(members))
  concerns <- function(members) summary(quiet_fit(walk, model, method(members), seed = 1))$concerns
  expect_match(concerns(8)[["likelihood"]], "noisy.*Raise")
  expect_false("likelihood" %in% names(concerns(256)))
})

test_that("the advice for an outlier fits the laws of the series that were seen", {
  model <- law_model()
  advice <- function(...) {
    data <- data.frame(time = 1:12, ...)
    data[12, 2] <- 1e4
    method <- nested_layers(slow = gaussian_layer())
    summary(quiet_fit(data, model, method, seed = 1))$concerns[["outliers"]]
  }
  expect_match(advice(count = 2), "with `dnbinom\\(\\)` in place of `dpois\\(\\)`\\.")
  expect_match(advice(lognormal = 1), "with a larger `sdlog`\\.")
  expect_match(advice(count = 2, waiting = 1), "`shape`.* for waiting.*dpois\\(\\)` for count")
  model <- walk_model(observation_sd = list(y ~ 0.1 + 0.01 * abs(x)))
  expect_match(advice(y = 0), "with a larger sd or `dstudent\\(\\)`\\.")
})

test_that("action potentials that a model misses are not blamed on wrong values", {
  spike <- c(30, 90, 60, 20, -10, -5)
  advice <- function(starts) {
    y <- withr::with_seed(1, rnorm(400))
    for (start in starts) y[start + seq_along(spike)] <- spike
    fit <- quiet_fit(data.frame(time = 1:400, y), ar_model(), seed = 1)
    summary(fit)$concerns[["outliers"]]
  }
  expect_match(advice(100), "real event, such as a spike, the equations must")
  several <- advice(c(50, 150, 250, 350))
  expect_match(several, "spikes that the model misses")
  expect_false(grepl("NA|wrong", several))
})
