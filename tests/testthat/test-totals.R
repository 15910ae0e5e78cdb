counted_model <- function(observe, ...) {
  walk_model(
    slow = list(x ~ 0), noise = NULL, observe = observe, observation_sd = NULL, dt = NULL,
    initial = list(x = 0), prior = list(r = prior_uniform(1, 100)), start = 0, ...
  )
}
weekly <- data.frame(time = 1:28, y = c(rep(NA, 6), 70), warmth = sin(1:28))

# x is the time, so that its total from a to b is (b^2 - a^2) / 2.
clock_model <- function(..., start = 0, inputs = NULL, dt = NULL) {
  observe <- list(...)
  walk_model(
    slow = list(x ~ 1), noise = NULL, initial = list(x = 0), observe = observe, dt = dt,
    observation_sd = stats::setNames(rep(1, length(observe)), defined_names(observe)),
    start = start, inputs = inputs, solver = if (!is.null(dt)) "rk4"
  )
}
area <- function(ends, spans) (ends^2 - (ends - spans)^2) / 2

test_that("a weekly count beside daily rows has its week, or is refused as ambiguous", {
  model <- counted_model(y ~ dpois(total(r, over = 7)), inputs = "warmth")
  # The posterior is a gamma law, with shape 281 and rate 28.
  found <- tidy(quiet_fit(weekly, model, seed = 1))
  expect_lt(abs(found$estimate - 281 / 28), 0.25 * sqrt(281) / 28)
  expect_equal(found$std.error, sqrt(281) / 28, tolerance = 0.2)

  plain <- counted_model(y ~ dpois(total(r)), inputs = "warmth")
  expect_refusal(nested_smoother(weekly, plain), "\"y\".*ambiguous.*over = 7.*over = 1", "data")
  expect_refusal(nested_smoother(cbind(weekly, id = 1), plain, group = "id"), "ambiguous", "data")
  first <- expect_caution(quiet_fit(weekly[1:14, ], plain, seed = 1), "ambiguous")
  expect_refusal(update(first, weekly[15:21, ]), "ambiguous", "data")
  apart <- quiet_fit(na.omit(weekly)[1:2], plain, inputs = weekly[-2], seed = 1)
  expect_equal(coef(apart)[["r"]], 10, tolerance = 0.03)
})

test_that("a missing report ends a plain total, and a row between reports is refused", {
  model <- clock_model(y ~ total(x))
  data <- data.frame(time = 1:6, y = c(0, 0, NA, 0, 0, 0))
  expect_equal(fitted(expect_silent(quiet_fit(data, model))), area(c(1, 2, 4, 5, 6), 1))
  expect_refusal(nested_smoother(rbind(data, c(4.5, NA)), model), "time 5.*ambiguous", "data")
})

test_that("each total has its own window", {
  data <- data.frame(time = 1:35, a = 0, b = c(rep(NA, 6), 0), c = rep(c(NA, 0), c(2, 33)))
  data$b[14] <- NA
  for (dt in list(NULL, 0.4)) {
    model <- clock_model(a ~ total(x), b ~ total(x, over = 7), c ~ total(x, over = 2.5), dt = dt)
    found <- augment(quiet_fit(data, model))
    expect_equal(found$.fitted, area(found$time, unname(c(a = 1, b = 7, c = 2.5)[found$variable])))
  }
})

test_that("windows may overlap, leave gaps, or vary, however the rows are split", {
  withr::local_seed(7)
  model <- clock_model(y ~ total(x, over = span), z ~ total(x, over = 3), inputs = "span")
  for (trial in 1:4) {
    time <- 4 + cumsum(sample(c(0.5, 1, 4), 8, TRUE))
    data <- data.frame(time, y = sample(c(0, 0, NA), 8, TRUE), z = 0, span = runif(8, 0.1, 4))
    whole <- quiet_fit(data, model, seed = 1)
    found <- augment(whole)
    spans <- ifelse(found$variable == "y", data$span[match(found$time, time)], 3)
    expect_equal(found$.fitted, area(found$time, spans))
    first <- quiet_fit(data[1, ], model, seed = 1)
    expect_identical(Reduce(function(fit, row) quiet_update(fit, data[row, ]), 2:8, first), whole)
  }
})

test_that("a rolling total of a noisy state has the likelihood of the joint normal", {
  times <- 3:12
  y <- 2 * sin(times)
  # The covariance of the integrals of a random walk up to two times.
  joint <- function(a, b) {
    outer(a, b, function(s, t) pmin(s, t)^2 * (3 * pmax(s, t) - pmin(s, t)) / 6)
  }
  covariance <- joint(times, times) - joint(times, times - 3) - joint(times - 3, times) +
    joint(times - 3, times - 3) + diag(10)
  exact <- -(10 * log(2 * pi) + determinant(covariance)$modulus + y %*% solve(covariance, y)) / 2
  model <- walk_model(observe = y ~ total(x, over = 3), initial = list(x = 0), dt = NULL, start = 0)
  expect_equal(logLik(quiet_fit(data.frame(time = times, y), model))[1], exact[1])
})

test_that("simulations, forecasts and hindcasts have the same windows", {
  model <- clock_model(y ~ total(x, over = 7))
  model$definition$observation_sd <- list(quote(y ~ 1e-9))
  simulated <- expect_caution(
    simulate(model, seed = 1, times = 5:16), "NA at 2 times", "simulation"
  )
  expect_equal(simulated$observations$y, c(NA, NA, area(7:16, 7)))
  data <- data.frame(time = 1:28, y = ifelse(1:28 %% 7 == 0, area(1:28, 7), NA))
  fit <- quiet_fit(data[1:17, ], model, seed = 1)
  forecast <- expect_caution(predict(fit, 20:26, n = 8), "NA at 3 times", "simulation")
  right <- replace(area(20:26, 7), c(1, 3, 4), NA)
  expect_equal(forecast$mean, as.vector(rbind(20:26, right)))
  paths <- expect_caution(simulate(fit, 2, times = 20:26), "NA at 3 times", "simulation")
  expect_equal(paths[c("x", "y")], tibble::tibble(x = rep(20:26, 2), y = rep(right, 2)))
  scored <- suppressWarnings(hindcast(fit, data[18:28, ], leads = c(1, 4), n = 8))
  expect_equal(scored$mean, scored$observed)
})

test_that("a window that cannot be had is refused", {
  model <- clock_model(y ~ total(x, over = 7))
  expect_refusal(nested_smoother(data.frame(time = 5, y = 0), model), "before the model", "data")
  long <- quiet_fit(data.frame(time = 1:1100 * 7, y = 0), model)
  expect_equal(nobs(quiet_update(long, data.frame(time = 7714, y = 0))), 1101)
  expect_refusal(update(long, data.frame(time = 7703, y = 0)), "fit all the data again", "data")
  expect_refusal(clock_model(y ~ total(x, over = x)), "one positive number", "model")
  expect_refusal(walk_model(where = list(a ~ total(x, over = 2))), "No series reads", "model")
})

test_that("a plain total is doubted only where an empty row may have cut it short", {
  fit_to <- function(time, y = 0, ...) {
    model <- drug_model(observe = y ~ total(x), observation_sd = c(y = 1e3))
    quiet_fit(data.frame(time, y, ...), model, seed = 1)
  }
  expect_silent(fit_to(c(3, 10, 17, 24), dose = NA))
  expect_silent(fit_to(c(2, 6, 12, 24), dose = NA))
  expect_silent(fit_to(1:6, c(0, 0, NA, 0, 0, 0), dose = 1))
  y <- c(0, 0, 0, NA, 0)
  expect_caution(fit_to(c(4, 8, 12, 18, 24), y, dose = c(NA, NA, NA, 1, NA)), "time 24.*ambiguous")
  expect_caution(
    fit_to(c(4, 8, 12, 20, 24), y, dose = 1 * is.na(y), EVID = 1 * is.na(y)), "time 24.*ambiguous"
  )
  expect_caution(fit_to(1:28, c(numeric(7), rep(c(rep(NA, 6), 0), 3)), dose = NA), "over = 7")
})
