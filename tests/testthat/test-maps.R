test_that("the default is right for the Ricker map, for regimes and for jumps", {
  for (name in c("ricker_map", "two_regimes", "jumps_in_map", "jump_diffusion")) {
    expect_default_right(name)
  }
})

test_that("all maps read the values from before the step", {
  model <- multiscale_model(
    maps = list(a ~ b, b ~ a + b), observe = list(y ~ dnorm(a, 1)), initial = list(a = 0, b = 1),
    dt = 0.5, start = 0
  )
  expect_equal(simulate(model, seed = 1, times = 1:4)$states$a, c(1, 3, 8, 21))
})

test_that("a named draw is made once a step, and each element has its own", {
  model <- multiscale_model(
    maps = list(X ~ X + shock - shock + shock, u[i = 1:2] ~ dpois(3), gap ~ u[1] - u[2]),
    where = list(shock ~ dexp(2)), observe = list(y ~ dnorm(X, 1)),
    initial = list(X = 0, u = c(0, 0), gap = 0), dt = 1, start = 0
  )
  expect_moments(path_ends(model, 4), 2, 1, kurtosis = 4.5)
  expect_moments(path_ends(model, 4, variable = "gap"), 0, sqrt(6))
})

test_that("regimes have the likelihood and the smoothed chances of the forward-backward sums", {
  model <- regime_model(list(stay_low = 0.9, stay_high = 0.7, low = -1, high = 1, error = 1))
  y <- withr::with_seed(1, rnorm(30, rep(c(-1, 1, -1), each = 10)))
  moves <- rbind(c(0.9, 0.1), c(0.3, 0.7))
  densities <- cbind(dnorm(y, -1), dnorm(y, 1))
  forward <- densities / 2
  backward <- 1 + 0 * densities
  for (k in 2:30) forward[k, ] <- forward[k - 1, ] %*% moves * densities[k, ]
  for (k in 29:1) backward[k, ] <- moves %*% (densities[k + 1, ] * backward[k + 1, ])
  fit <- expect_silent(nested_smoother(data.frame(time = 1:30, y), model, lag = Inf))
  expect_equal(logLik(fit)[1], log(sum(forward[30, ])))
  # These come from 1,000 drawn paths.
  errors <- state_estimates(fit, "smoothed")$mean - prop.table(forward * backward, 1)[, 2]
  expect_lt(max(abs(errors)), 0.06)
})

test_that("times must be whole steps apart, but may have been rounded", {
  model <- multiscale_model(
    maps = list(x ~ dnorm(0.8 * x, 1)), observe = list(y ~ dnorm(x, 1)), initial = list(x = 0),
    dt = 1 / 12, start = 0
  )
  fit_at <- \(time) logLik(nested_smoother(data.frame(time, y = sin(1:12)), model))
  expect_equal(fit_at(round(1:12 / 12, 3)), fit_at(1:12 / 12))
  expect_refusal(fit_at(1:12 / 8), "whole number of steps", "data")
  expect_refusal(
    multiscale_model(maps = list(x ~ x), observe = list(y ~ dnorm(x, 1)), initial = list(x = 0)),
    "need a `dt`", "model"
  )
})

test_that("volatility with leverage and jumps matches a grid on the DAX, and forecasts by itself", {
  returns <- 100 * diff(log(as.vector(EuStockMarkets[1:201, "DAX"])))
  model <- jump_volatility_model(
    list(level = -0.3, memory = 0.95, s = 0.2, leverage = -0.5, chance = 0.02)
  )
  h <- seq(-5, 4, by = 0.04)
  chances <- dnorm(h, -0.3, 0.2 / sqrt(1 - 0.95^2)) * 0.04
  for (value in returns) {
    density <- \(variance) dnorm(value, 0.06, sqrt(variance))
    chances <- chances * (0.98 * density(exp(h)) + 0.02 * density(exp(h) + 16))
    total <- sum(chances)
    means <- -0.3 + 0.95 * (h + 0.3) - 0.4 * tanh((value - 0.06) * exp(-h / 2) / 4)
    chances <- c(outer(h, means, dnorm, 0.2 * sqrt(0.75)) %*% chances) * 0.04
  }
  fit <- quiet_fit(data.frame(time = 1:200, returns), model, seed = 1)
  expect_lt(abs(logLik(fit) - log(total)), 0.3)
  ahead <- predict(fit, times = c(201, 400), n = 20000, seed = 1)
  ahead <- ahead[ahead$variable == "h", ]
  expect_lt(abs(ahead$mean[1] - weighted.mean(h, chances)), 0.05)
  # Without its own returns, a forecast would lose the leverage's quarter of the variance.
  expect_gt(ahead$sd[2], 0.96 * 0.2 / sqrt(1 - 0.95^2))
})

test_that("check_fit() leaves the step of a map alone", {
  model <- multiscale_model(
    maps = list(N ~ r * N), observe = list(y ~ dnorm(N, 0.1)), initial = list(N = 1),
    prior = list(r ~ dunif(0.9, 1.3)), dt = 1, start = 0
  )
  data <- data.frame(time = 1:10, y = 1.1^(1:10))
  fit <- nested_smoother(data, model, seed = 1)
  expect_true(all(check_fit(fit, data)$ok))
  expect_refusal(check_fit(fit, data, checks = "step"), "no step to check")
})
