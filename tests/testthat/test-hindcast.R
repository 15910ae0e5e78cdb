data <- level_data(c(1:8, 9.5, 10, 12, 13:18, 21, 22))
data$y[12] <- NA
early <- data[1:5, ]
late <- data[-(1:5), ]
fit <- nested_smoother(early, level_model(), nested_layers(smc_layer(8000, "replay")), seed = 1)
forecasts <- hindcast(fit, late, leads = c(3, 1), level = 0.8, n = 40000)

test_that("each forecast and its CRPS are the exact ones, given the data up to the origin", {
  expect_named(forecasts, c(
    "origin", "time", "lead", "variable", "index", "observed", "mean", "sd", "lower", "upper",
    "crps", "persistence", "climatology"
  ))
  wanted <- expand.grid(lead = c(1, 3), row = 5:18)
  wanted <- wanted[!is.na(data$y[wanted$row + wanted$lead]), ]
  expect_equal(forecasts$origin, data$time[wanted$row])
  expect_equal(forecasts$lead, wanted$lead)
  expect_equal(forecasts$time, data$time[wanted$row + wanted$lead])
  expect_equal(forecasts$observed, data$y[wanted$row + wanted$lead])
  exact <- Map(function(row, time) exact_forecast(data[1:row, ], time), wanted$row, forecasts$time)
  mean <- vapply(exact, `[[`, 1, "mean")
  sd <- vapply(exact, `[[`, 1, "sd")
  expect_lt(max(abs(forecasts$mean - mean) / sd), 0.04)
  expect_lt(max(abs(forecasts$sd / sd - 1)), 0.02)
  expect_lt(max(abs(forecasts$upper - qnorm(0.9, mean, sd)) / sd), 0.06)
  expect_lt(max(abs(forecasts$crps - normal_crps(forecasts$observed, mean, sd)) / sd), 0.03)
  known <- lapply(wanted$row, function(row) na.omit(data$y[1:row]))
  expect_equal(forecasts$persistence, vapply(known, tail, 1, 1))
  expect_equal(forecasts$climatology, vapply(known, base::mean, 1))
})

test_that("the CRPS of few draws is unbiased", {
  withr::local_seed(1)
  scores <- replicate(4000, crps_of_draws(rnorm(4), 0.7))
  expect_equal(mean(scores), normal_crps(0.7, 0, 1), tolerance = 0.04)
})

test_that("later data change no forecast, even where the method is reviewed on the way", {
  flows <- data.frame(time = 1:30, flow = as.vector(Nile)[1:30])
  start <- quiet_fit(flows[1:6, ], nile_model(), seed = 1)
  roll <- function(table) suppressWarnings(hindcast(start, table[-(1:6), ], 1:2, n = 200))
  plain <- roll(flows)
  for (cut in c(6, 13, 20)) {
    other <- roll(transform(flows, flow = flow + 300 * (time > cut)))
    made <- c("mean", "sd", "lower", "upper", "persistence", "climatology")
    expect_identical(other[other$origin <= cut, made], plain[plain$origin <= cut, made])
    direct <- predict(quiet_fit(flows[1:cut, ], nile_model(), seed = 1), cut + 1:2, n = 200)
    expect_identical(plain$mean[plain$origin == cut], direct$mean[direct$variable == "flow"])
  }
})

test_that("the summary scores by lead", {
  skill <- summary(forecasts)
  own <- forecasts[forecasts$lead == 3, ]
  error <- function(values) mean((values - own$observed)^2)
  expect_equal(as.list(skill[2, ]), list(
    variable = "y", lead = 3L, n = 11L, rmse = sqrt(error(own$mean)), crps = mean(own$crps),
    correlation = cor(own$mean, own$observed),
    skill_persistence = 1 - error(own$mean) / error(own$persistence),
    skill_climatology = 1 - error(own$mean) / error(own$climatology),
    coverage = mean(own$observed >= own$lower & own$observed <= own$upper)
  ))
  expect_equal(summary(own), skill[2, ])
  expect_refusal(summary(forecasts[1:4]), "lacks the columns")
})

test_that("the plots show the skill, and the forecasts at one lead", {
  expect_setequal(autoplot(forecasts)$data$value, unlist(summary(forecasts)[7:9]))
  picture <- autoplot(forecasts, "forecast", lead = 3)
  expect_equal(ggplot2::layer_data(picture, 3)$y, forecasts$mean[forecasts$lead == 3])
  expect_identical(picture$labels$y, "Mean and 80% interval")
  expect_refusal(autoplot(forecasts, "forecast", lead = 2), "one of 1, 3")
})

test_that("rows of one time count as one, and those at the fit's last time are taken in first", {
  rows <- data.frame(time = c(5, 6, 6, 7), y = c(3, 1, 2, 0))
  repeated <- expect_caution(hindcast(fit, rows, 1:2, n = 40000), "count as further data")
  expect_equal(repeated$origin, c(5, 5, 5, 6))
  expect_equal(repeated$lead, c(1, 1, 2, 1))
  exact <- exact_forecast(rbind(early, rows[1, ]), 6)
  expect_lt(abs(repeated$mean[1] - exact$mean), 0.04 * exact$sd)
})

test_that("inputs, jumps and dates are followed", {
  model <- walk_model(
    noise = x ~ 0.01, jumps = list(x ~ x + dose), inputs = "dose", observation_sd = y ~ 0.01,
    time_unit = "days"
  )
  days <- as.Date("2020-01-01") + 0:4
  doses <- data.frame(time = days[c(2, 4)], dose = c(5, 7))
  levels <- data.frame(time = days, y = c(0, 0, 5, 5, 12))
  start <- nested_smoother(levels[1, ], model, inputs = doses, seed = 1)
  dosed <- suppressWarnings(hindcast(start, levels[-1, ], 1:3))
  expect_s3_class(dosed$origin, "Date")
  expect_lt(max(abs(dosed$mean - dosed$observed)), 0.01)
})

test_that("censored values are scored at their limit, and angles on their nearest turn", {
  roll <- function(observe, values) {
    model <- walk_model(observe = observe, observation_sd = NULL, noise = x ~ 0.1)
    start <- quiet_fit(data.frame(time = 1:2, y = c(0.2, 0.1)), model, seed = 1)
    suppressWarnings(hindcast(start, data.frame(time = 3:4, y = values)))[c("observed", "crps")]
  }
  limited <- y ~ censored(dnorm(x, 0.3), lower = 0)
  expect_equal(roll(limited, c(-99, 0.4)), roll(limited, c(0, 0.4)))
  turning <- y ~ dvonmises(x, 20)
  expect_equal(roll(turning, c(2 * pi - 0.1, 0.2)), roll(turning, c(-0.1, 0.2)))
})

test_that("neither the code of a censored value nor the turns of an angle pass for skill", {
  roll <- function(observe, values) {
    model <- walk_model(slow = x ~ 3, observe = observe, observation_sd = NULL)
    start <- quiet_fit(data.frame(time = 1:2, y = values), model, seed = 1)
    suppressWarnings(hindcast(start, data.frame(time = 3:6, y = c(1, 2, 1, 3))))
  }
  limited <- roll(y ~ censored(dnorm(x, 3), lower = 0), c(4, -99))
  expect_equal(c(limited$persistence[1], limited$climatology[1]), c(0, 2))
  moving <- roll(y ~ censored(dnorm(x, 3), lower = time / 10), c(4, -99))
  expect_equal(moving$persistence, c(NA, 1, 2, 1))
  expect_identical(summary(roll(y ~ dvonmises(x, 5), c(0, 3)))$correlation, NA_real_)
})

test_that("a fit that has not kept all its rows has no climatology", {
  for (every in c(2, Inf)) {
    brief <- nested_smoother(early, level_model(), history = keep_history(every), seed = 1)
    skill <- summary(hindcast(brief, late, n = 200))
    expect_identical(skill$skill_climatology, NA_real_)
    expect_true(is.finite(skill$skill_persistence))
  }
})

test_that("elements at different levels add nothing to the correlation", {
  raised <- forecasts
  raised$index <- 2L
  raised[c("mean", "observed")] <- forecasts[c("mean", "observed")] + 100
  both <- rbind(forecasts, raised)
  expect_equal(summary(both)$correlation, summary(forecasts)$correlation)
  expect_equal(autoplot(both, variables = "y1")$data, autoplot(forecasts)$data)
})

test_that("each group is forecast from its own rows", {
  panel <- panel_data(3, rows = 8)
  is_early <- rep(1:8 <= 5, 3)
  grouped <- nested_smoother(panel[is_early, ], panel_model(), group = "site", seed = 1)
  rolled <- hindcast(grouped, panel[!is_early & panel$site > 1, ], 1:2)
  expect_equal(rolled$group, rep(2:3, each = 5))
  direct <- predict(grouped, rolled$time[1:2], n = 2000, groups = 2)
  expect_equal(rolled$mean[1:2], direct$mean[direct$variable == "y"], tolerance = 0.05)
  known <- quiet_fit(panel[is_early, ], level_model(0), group = "site", seed = 1)
  last <- tail(hindcast(known, panel[!is_early, ], n = 40000), 1)
  exact <- exact_forecast(panel[17:23, ], panel$time[24], level_sd = 0)
  expect_lt(abs(last$mean - exact$mean), 0.03 * exact$sd)
  expect_identical(nlevels(autoplot(rolled, "forecast")$data$name), 2L)
})

test_that("a hindcast that cannot be made says why", {
  expect_refusal(hindcast(fit), "`new_data` must be given")
  expect_refusal(hindcast(fit, late, leads = 0.5), "whole numbers of rows")
  expect_refusal(hindcast(fit, late, leads = 0), "`leads`")
  expect_refusal(hindcast(fit, data), "before the fit's last time", "data")
  expect_refusal(hindcast(fit, late[0, ]), "no rows", "data")
  expect_refusal(hindcast(fit, early[5, ]), "no rows after", "data")
  expect_refusal(hindcast(fit, late[1:2, ], leads = 3), "no value to score at lead 3", "data")
  expect_caution(hindcast(fit, late[1:2, ], leads = 2:4), "at leads 3 and 4")
})
