values <- sin(1:26)

fit_at <- function(times, ...) {
  quiet_fit(data.frame(time = times, y = values[seq_along(times)]), ar_model(...), seed = 1)
}

# The scalar Kalman filter of the AR(1), which takes one step a row.
ar_findings <- function(count) {
  means <- sds <- numeric(count)
  mean <- total <- 0
  variance <- 1
  for (k in seq_len(count)) {
    total <- total + dnorm(values[k], mean, sqrt(variance + 1), log = TRUE)
    means[k] <- mean + variance / (variance + 1) * (values[k] - mean)
    sds[k] <- sqrt(variance / (variance + 1))
    mean <- 0.2 * means[k]
    variance <- 0.04 * sds[k]^2 + 1
  }
  list(mean = means, sd = sds, logLik = total)
}

# The model's time at each of these times.
elapsed <- function(times, unit, ...) {
  model <- walk_model(slow = x ~ 1, noise = NULL, initial = list(x = 0), time_unit = unit, ...)
  simulate(model, seed = 1, times = times)$states$x
}

months_from <- function(first, by = "month") seq(as.Date(first), by = by, length.out = 26)

test_that("like days of the month, and month ends, are whole months apart", {
  ends <- months_from("2023-02-01") - 1
  noon <- seq(as.POSIXct("2023-01-15 12:00", "Europe/Paris"), by = "month", length.out = 26)
  for (times in list(months_from("2023-01-01"), months_from("2023-01-28"), ends, noon)) {
    expect_equal(findings(fit_at(times, time_unit = "months")), ar_findings(26))
  }
  quarters <- months_from("2023-04-01", "quarter")
  for (times in list(quarters, quarters - 1)) {
    fit <- fit_at(times, time_unit = "years", dt = 1 / 4)
    expect_equal(findings(fit), findings(fit_at(0:25 / 4, dt = 1 / 4)))
  }
  years <- months_from("2019-03-01", "year")
  for (times in list(years, years - 1)) {
    expect_equal(findings(fit_at(times, time_unit = "years")), ar_findings(26))
  }
})

test_that("other gaps keep their meaning", {
  dates <- as.Date(c("2024-01-10", "2024-02-10", "2024-02-29", "2024-03-31", "2024-04-01"))
  expect_equal(diff(elapsed(dates, "months")), c(1, 19 / 30.4375, 1, 1 / 30.4375))
  expect_equal(diff(elapsed(dates, "days")), c(31, 19, 31, 1))
  expect_equal(diff(elapsed(dates[1] + 0:800, "years")), rep(1 / 365.25, 800))
})

test_that("like times of day are whole days apart, across any clock change", {
  zones <- c("America/New_York", "Europe/London", "Australia/Lord_Howe", "Asia/Kolkata")
  for (zone in zones) {
    for (first in c("2023-03-10 12:00", "2023-09-25 12:00", "2023-10-20 12:00")) {
      noon <- seq(as.POSIXct(first, zone), by = "DSTday", length.out = 26)
      expect_equal(findings(fit_at(noon, time_unit = "days")), ar_findings(26))
    }
  }
  withr::local_timezone("Europe/London")
  noon <- as.POSIXct(c("2023-10-28 12:00", "2023-10-29 12:00", "2023-10-29 18:00"))
  expect_equal(elapsed(noon, "days"), c(0, 1, 1.25))
  expect_equal(elapsed(noon, "weeks"), c(0, 1, 1.25) / 7)
  expect_equal(elapsed(noon, "hours"), c(0, 25, 31))
  expect_equal(elapsed(noon[1] + 3600 * 0:30, "days"), 0:30 / 24)
})

test_that("a fit keeps its zone when the session's changes", {
  withr::local_timezone("Europe/London")
  data <- data.frame(time = as.POSIXct(paste0("2023-10-", 26:31, " 12:00")), y = values[1:6])
  fit <- nested_smoother(data[1:2, ], ar_model(time_unit = "days"), seed = 1)
  withr::local_timezone("Asia/Tokyo")
  expect_equal(findings(update(fit, data[3:6, ])), ar_findings(6))
})

test_that("fractions of a second take one step each, at any rate", {
  first <- as.POSIXct("2024-05-01 10:00:00", "UTC")
  for (rate in c(10, 3, 30, 256, 1000, 44100)) {
    model <- walk_model(
      slow = x ~ -rate / 2 * x, noise = NULL, initial = list(x = 1024), prior = list(rate = rate),
      dt = 1 / rate, time_unit = "seconds"
    )
    end <- simulate(model, seed = 1, times = first + 0:10 / rate)$states$x[11]
    expect_equal(end, 1, tolerance = if (rate %in% c(10, 1000)) 1e-12 else 2e-6 * rate)
  }
})

test_that("a switch in time acts at the same step whenever the state is read", {
  total <- function(drift, times, ...) {
    model <- walk_model(slow = drift, noise = NULL, initial = list(x = 0), dt = 0.1, ...)
    vapply(times, function(time) simulate(model, seed = 1, times = time)$states$x, 1)
  }
  times <- 5:79 / 10
  expect_equal(total(x ~ ifelse(time < 0.5, 200, 0), times, start = 0), rep(100, 75))
  expect_equal(total(x ~ 200 * (time <= 0.4), times, start = 0), rep(100, 75))
  expect_equal(total(x ~ 1000 * (time == 0.3), times, start = -20), rep(100, 75))
  expect_equal(total(function(time) list(x = 200 * (time < 0.5)), times, start = 0), rep(100, 75))
  expect_equal(total(x ~ 500 * (time %% 8 < 0.2), 80 + times, start = 0), rep(1100, 75))
  expect_equal(total(x ~ 10 * (time %% 0.3 < 0.1), 3 * 1:20, start = 0), 10 * 1:20)
  expect_equal(total(x ~ 10 * floor(time / 0.1), 3, start = 0), sum(0:29))
  expect_equal(total(x ~ 200 * (time * 1e-20 < 5e-21), times, start = 0), rep(100, 75))
  beside_r <- total(x ~ 10 * (time %% 0.3 < 0.1), 30, start = 0, observe = function(x) list(y = x))
  expect_equal(beside_r, 100)
})

test_that("text and dates take the zone of the fit", {
  zone <- "America/New_York"
  model <- ar_model(time_unit = "hours")
  for (first in c("2023-03-11 20:00", "2023-11-04 20:00", "2023-07-01 20:00")) {
    data <- data.frame(time = as.POSIXct(first, zone) + 3600 * 0:11, y = 1:12 / 8)
    fit <- nested_smoother(data[1:3, ], model, seed = 1)
    path <- withr::local_tempfile()
    write.csv(data[4:12, ], path, row.names = FALSE)
    expect_identical(update(fit, read.csv(path)), nested_smoother(data, model, seed = 1))
    expect_identical(predict(fit, format(data$time[5], "%F")), predict(fit, data$time[5]))
    expect_identical(predict(fit, as.Date(data$time[5], zone)), predict(fit, data$time[5]))
  }
  later <- function(time) update(fit, data.frame(time, y = 0))
  expect_refusal(later("2024-03-10 02:30"), "skip that time", "data")
  expect_refusal(later("2023-11-05 01:30"), "repeat that time", "data")
  expect_refusal(later(c("2023-11-06 01:30Z", "2023-11-06 02:30")), "all or none", "data")
})

test_that("a new fit on text says when the zone matters", {
  local <- as.POSIXct("2023-03-25 20:00", "Europe/Berlin") + 3600 * 0:11
  withr::local_timezone("UTC")
  expect_caution(fit_at(format(local), time_unit = "hours"), "clock change near 2023-03-26")
  expect_silent(fit_at(format(local[c(1, 12)]), time_unit = "hours"))
  withr::local_timezone("Europe/Berlin")
  expect_caution(fit_at(format(local[c(1, 12)]), time_unit = "hours"), "name no zone")
  expect_silent(fit_at(format(local + 86400 * 30), time_unit = "hours"))
  expect_silent(fit_at(c("2023-03-25 12:00", "2023-03-26 12:00"), time_unit = "days"))
  expect_equal(findings(fit_at(format(local, "%FT%R%z"), time_unit = "hours")), ar_findings(12))
})

test_that("a date beside date-times is local midnight", {
  for (zone in c("Asia/Tokyo", "America/Los_Angeles")) {
    times <- as.POSIXct("2024-01-10", zone) + 3600 * 0:71
    expect_equal(elapsed(times, "hours", start = as.Date("2024-01-10")), 0:71)
    expect_equal(elapsed(times, "hours", start = "2024-01-09 22:00"), 2:73)
    expect_equal(elapsed(as.Date("2024-01-10") + 0:1, "hours", start = times[1]), c(0, 24))
    fit <- quiet_fit(data.frame(time = times, y = NA), ar_model(time_unit = "hours"), seed = 1)
    shown <- autoplot(fit, times = as.Date(c("2024-01-11", "2024-01-12")))$data$time
    expect_identical(range(shown), times[c(25, 49)])
  }
})

test_that("forecasts and windows go by the same clock", {
  dates <- months_from("2023-01-01")
  forecast <- function(times, ...) predict(fit_at(times[1:12], ...), times[13:26])[-1]
  expect_equal(forecast(dates, time_unit = "months"), forecast(1:26))
  data <- data.frame(time = dates[1:8], u = 0, v = 1)
  model <- relaxing_model(time_unit = "months")
  model$start <- NULL
  window <- window_estimates(quiet_fit(data, model, NULL, c(push = 1, rate = 2), lag = 1, seed = 1))
  expect_equal(as.double(max(window$time)), 86400 * as.double(dates[8]))
})

test_that("dates as numbers are read as dates, or draw a warning", {
  packed <- c(20221230, 20221231, 20230101, 20230102)
  expect_equal(findings(fit_at(packed, time_unit = "days")), ar_findings(4))
  slashed <- c("2022/12/30", "2022/12/31", "2023/1/1", "2023/01/02")
  expect_identical(fit_at(slashed, time_unit = "days"), fit_at(packed, time_unit = "days"))
  expect_caution(fit_at(packed), "20221230 look like dates")
  expect_caution(fit_at(c(202211, 202212, 202301), time_unit = "months"), "look like dates")
  expect_caution(fit_at(c(2022123023, 2022123100), time_unit = "hours"), "look like dates")
  expect_silent(fit_at(20221228:20221235, time_unit = "days"))
})

test_that("a ts in another unit, and rounded times, draw a warning", {
  for (dt in c(1, 0.1, 0.01)) {
    model <- ar_model(time_unit = "months", dt = dt)
    expect_caution(quiet_fit(ts(values, frequency = 12), model, seed = 1), "count years")
  }
  expect_caution(fit_at(round(2000 + 0:25 / 12, 3), dt = 1 / 12), "seem rounded")
})
