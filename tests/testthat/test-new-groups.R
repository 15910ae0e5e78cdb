model <- panel_model()
data <- panel_data(10)
exact <- exact_panel(data)
fit <- nested_smoother(data, model, group = "site", seed = 1)

test_that("a new group is a draw from the population, from the model's start", {
  forecast <- predict(fit, times = c(0, 200), groups = "north", n = 20000)
  states <- forecast[forecast$variable == "x", ]
  shared <- posterior_samples(fit, 500, seed = 1)
  spread <- sqrt(exact$shared$sd[1]^2 + mean(shared$tau^2 + 0.5^2 / 2 / shared$rate))
  expected <- data.frame(mean = c(0, exact$shared$mean[1]), sd = c(1, spread))
  expect_close_to_gaussian(states, expected, 0.06)
  both <- predict(fit, times = 200, groups = c(7, 11))
  expect_identical(both$group, c(7, 7, 11, 11))
  expect_identical(both$mean[1:2], predict(fit, times = 200, groups = 7)$mean)
  expect_identical(predict(fit, data.frame(site = c(7, 11), time = 200))$mean, both$mean)
  expect_s3_class(autoplot(fit, "forecast", times = 1:9, groups = 11), "ggplot")
  expect_refusal(autoplot(fit, "states", groups = 11), "no group \"11\"")
})

test_that("the paths of new groups share only the shared parameters", {
  paths <- simulate(fit, 4000, 1, times = c(100, 200), groups = c("a", "b"))
  ends <- split(paths$x, paths[c("time", "group")])
  shared <- posterior_samples(fit, 500, seed = 1)
  expect_lt(abs(stats::cov(ends$`100.a`, ends$`200.b`) - exact$shared$sd[1]^2), 0.04)
  expect_lt(
    abs(stats::cov(ends$`100.a`, ends$`200.a`) - exact$shared$sd[1]^2 - mean(shared$tau^2)), 0.08
  )
})

test_that("a new group has its own doses, covariates and calendar", {
  dosed <- multiscale_model(
    slow = list(x ~ -rate * x), jumps = list(x ~ x + dose), inputs = c("dose", "weight"),
    observe = list(y ~ x), observation_sd = list(y ~ 1), initial = list(x = 0),
    varying = list(rate ~ dlnorm(log(weight), 1e-6)), time_unit = "days"
  )
  day <- as.Date("2020-01-01")
  old <- data.frame(id = "old", time = day + 0:1, y = c(NA, 1), dose = c(2, NA), weight = 0.5)
  lone <- quiet_fit(old, dosed, group = "id", seed = 1)
  found <- update(lone, transform(old, id = "later", time = time + 5))
  plan <- data.frame(id = "new", time = day - 400 + 0:2, dose = c(3, 1, NA), weight = 0.1)
  expected <- 3 * exp(-0.2) + exp(-0.1)
  expect_equal(predict(found, plan)$mean[5], expected, tolerance = 1e-4)
  forecast <- predict(found, plan$time[c(1, 3)], plan, groups = "new")
  expect_equal(forecast$mean[3], expected, tolerance = 1e-4)
  expect_caution(
    predict(found, day + 0:1, list(dose = 0, weight = 1), groups = "OLD"), "differ only in case"
  )
  expect_caution(
    predict(lone, day + 1, list(dose = 0, weight = 1), groups = "new"), "all start at", "simulation"
  )
})

test_that("a hindcast goes on learning each group's parameters and the shared ones", {
  # The last group has one early row, and then new ones join it.
  later <- data$site >= 9 & data$time > min(data$time[data$site == 9]) | data$site == 10
  early <- nested_smoother(data[!later, ], model, group = "site", seed = 1)
  rolled <- hindcast(early, data[later, ], n = 20000)
  expect_identical(rolled$group, data$site[later])
  expect_identical(is.na(rolled$origin), !duplicated(data$site)[later])
  for (row in c(4, 11)) {
    known <- data[!later | data$time <= rolled$origin[row], ]
    whole <- nested_smoother(known, model, group = "site", seed = 2)
    direct <- predict(whole, rolled$time[row], n = 20000, groups = rolled$group[row])
    expect_close_to_gaussian(rolled[row, ], direct[2, ], 0.06)
  }
})

test_that("the predictive check holds the data of the right model, and not those of a wrong one", {
  many <- panel_data(60)
  inside <- function(...) {
    best <- suppressWarnings(maximum_likelihood(many, model, group = "site", seed = 1, ...))
    table <- autoplot(best, "check")$data
    mean(table$lower <= table$value & table$value <= table$upper)
  }
  expect_gt(inside(), 0.85)
  expect_lt(inside(prior = list(mu = 1, tau = 2)), 0.7)
  table <- autoplot(fit, "check", times = c(0, 1))$data
  expect_equal(table$value[table$quantile == "50%"], stats::median(data$y[data$time <= 1]))
  level <- autoplot(quiet_fit(Nile, nile_model(), seed = 1), "check")$data
  expect_identical(nrow(level), 24L)
})
