data <- level_data(1:15)
fit <- nested_smoother(data, level_model(), nested_layers(smc_layer(8000, "replay")), seed = 1)
times <- c(16, 17.5, 30)
exact <- exact_forecast(data, times)

test_that("paths have the exact joint distribution, with the parameter's uncertainty", {
  paths <- simulate(fit, 40000, seed = 1, times = times)
  expect_named(paths, c(".draw", "time", "x", "y"))
  expect_equal(paths$.draw, rep(1:40000, each = 3))
  expect_equal(paths$time, rep(times, 40000))
  values <- matrix(paths$y, ncol = 3, byrow = TRUE)
  expect_lt(max(abs(colMeans(values) - exact$mean) / exact$sd), 0.03)
  expect_lt(max(abs(cov(values) - exact$covariance) / outer(exact$sd, exact$sd)), 0.03)
  expect_equal(sd(paths$y - paths$x), 0.5, tolerance = 0.01)
})

test_that("intervals have the level that was asked for", {
  for (level in c(0.5, 0.8, 0.99)) {
    forecast <- subset(predict(fit, times, n = 1e5, level = level), variable == "y")
    reach <- qnorm((1 + level) / 2) * exact$sd
    expect_lt(max(abs(forecast$lower - (exact$mean - reach)) / exact$sd), 0.06)
    expect_lt(max(abs(forecast$upper - (exact$mean + reach)) / exact$sd), 0.06)
  }
  expect_identical(predict(fit, times), predict(fit, times, level = 0.95))
  expect_refusal(predict(fit, times, level = 95), "`level` must be")
  expect_caution(predict(fit, times, level = 0.9999), "Too few paths", "simulation")
})

test_that("paths repeat with their seed, on any threads, and start from posterior_samples()", {
  paths <- simulate(fit, 20, seed = 3, times = c(15, 16), threads = 1)
  expect_identical(simulate(fit, 20, seed = 3, times = c(15, 16), threads = 2), paths)
  expect_false(identical(simulate(fit, 20, seed = 4, times = c(15, 16)), paths))
  expect_equal(paths$x[paths$time == 15], posterior_samples(fit, 20, "states", seed = 3)$x)
  expect_identical(nrow(simulate(fit, times = 16)), 1L)
  expect_refusal(simulate(fit, 10), "`times` must be given")
  expect_refusal(simulate(fit, 0, times = 16), "`nsim`")
  expect_refusal(simulate(fit, times = 3), "before the fit's last time", "data")
})

test_that("a state and a series of one name both get a column", {
  model <- walk_model(observe = list(x ~ x + 10), observation_sd = list(x ~ 0.01))
  paths <- simulate(nested_smoother(data.frame(time = 1, x = 10), model), 5, seed = 1, times = 2)
  expect_named(paths, c(".draw", "time", "x_state", "x"))
  expect_equal(paths$x, paths$x_state + 10, tolerance = 0.01)
})

test_that("paths that overflow are left out, with a warning", {
  model <- walk_model(slow = x ~ pmax(x - 1, 0)^3, noise = x ~ 0.1, solver = "euler")
  start <- nested_smoother(data.frame(time = 1, y = 0), model, large_ensemble(1000), seed = 1)
  paths <- expect_caution(simulate(start, 500, 1, c(2, 30)), "overflowed", "simulation")
  expect_true(all(is.finite(paths$x)))
  expect_identical(sum(paths$time == 2), 500L)
  expect_lt(sum(paths$time == 30), 500)
})

test_that("groups' paths share parameters, and have noise of their own", {
  grouped <- nested_smoother(panel_data(3), panel_model(), group = "site", seed = 1)
  paths <- simulate(grouped, 4000, seed = 1, times = 100, groups = c(3, 1))
  expect_identical(unique(paths$group), c(3L, 1L))
  errors <- split(paths$y - paths$x, paths$group)
  expect_lt(abs(cor(errors[[1]], errors[[2]])), 0.06)
  forecast <- subset(predict(grouped, 100, groups = 3, level = 0.5), variable == "y")
  own <- paths$y[paths$group == 3]
  expect_equal(mean(own > forecast$lower & own < forecast$upper), 0.5, tolerance = 0.08)
})

test_that("newdata gives the times and the inputs of a forecast", {
  model <- walk_model(slow = x ~ push, noise = NULL, initial = list(x = 0), inputs = "push")
  fit <- nested_smoother(data.frame(day = 0, y = 0, push = 1), model, time = "day", seed = 1)
  rows <- data.frame(Day = c(4, 1, 2), push = c(0, 10, 100), y = 99)
  expect_caution(predict(fit, cbind(rows, pushes = 1)), "Ignoring column \"pushes\"")
  forecast <- expect_silent(predict(fit, newdata = rows))
  expect_equal(forecast$mean[forecast$variable == "x"], c(1, 11, 211))
  expect_identical(forecast, predict(fit, c(1, 2, 4), list(push = c(10, 100, 0))))
  expect_identical(predict(fit, rows), forecast)
  steady <- list(push = 2)
  expect_identical(predict(fit, rows["Day"], steady), predict(fit, c(1, 2, 4), steady))
  expect_refusal(predict(fit), "`times` or `newdata`")
  expect_refusal(predict(fit, 1, newdata = rows), "not both")
  expect_refusal(predict(fit, newdata = 1:3), "`newdata` must be a data frame")
  expect_refusal(predict(fit, rows["push"]), "no column \"day\"", "data")
  expect_refusal(predict(fit, rows, list(push = 2)), "not in both")
})

test_that("newdata may give each group its own times", {
  grouped <- quiet_fit(panel_data(3), panel_model(), group = "site", seed = 1)
  rows <- data.frame(site = c(3, 1, 3), time = c(102, 101, 100))
  expect_equal(
    predict(grouped, newdata = rows),
    rbind(predict(grouped, c(100, 102), groups = 3), predict(grouped, 101, groups = 1))
  )
  expect_identical(predict(grouped, rows, groups = 1), predict(grouped, 101, groups = 1))
  expect_identical(predict(grouped, rows["time"]), predict(grouped, 100:102 + 0))
})
