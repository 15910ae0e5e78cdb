skip_if_not_installed("zoo")
skip_if_not_installed("xts")

pair_model <- function(...) ar_model(observe = list(y[j] ~ x), size = c(y = 2), ...)

through_file <- function(data) {
  path <- withr::local_tempfile()
  write.csv(data, path, row.names = FALSE, na = sample(c("", "NA"), 1))
  read.csv(path)
}

as_long <- function(data) {
  long <- data.frame(
    time = rep(data$time, 2), variable = rep(c("y1", "y2"), each = nrow(data)),
    value = c(data$y1, data$y2)
  )
  long[sample(nrow(long)), ]
}

# Each takes the rows of a series to one way of writing them.
writers_of <- function(values, units, dates, instants) {
  table <- function(times) function(at) data.frame(time = times[at], values[at, , drop = FALSE])
  texts <- list(
    format(dates), format(dates, "%Y/%m/%d"), as.integer(format(dates, "%Y%m%d")),
    format(instants, "%F %T"), units
  )
  wide <- lapply(list(units, dates, instants), table)
  filed <- lapply(texts, function(text) function(at) through_file(table(text)(at)))
  indexed <- function(make, times) function(at) make(values[at, , drop = FALSE], times[at])
  c(
    wide, filed, lapply(c(wide, filed), function(write) function(at) as_long(write(at))),
    lapply(list(units, dates, instants), indexed, make = zoo::zoo),
    lapply(list(dates, instants), indexed, make = xts::xts),
    function(at) {
      regular <- matrix(NA, diff(range(units[at])) + 1, 2, dimnames = dimnames(values))
      regular[units[at] - units[at[1]] + 1, ] <- values[at, ]
      ts(regular, start = units[at[1]])
    }
  )
}

test_that("one series gives one answer in every form, whole and in pieces", {
  withr::local_seed(12)
  for (unit in c("days", "weeks", "months", "years")) {
    count <- 14
    units <- cumsum(sample(1:3, count, TRUE))
    first <- as.Date("2023-02-01") + sample(0:27, 1)
    dates <- seq(first, by = unit, length.out = max(units))[units]
    zone <- sample(c("America/New_York", "Europe/Lisbon", "Australia/Sydney"), 1)
    instants <- as.POSIXct(paste(dates, "09:30"), zone)
    values <- matrix(round(rnorm(2 * count), 6), count, dimnames = list(NULL, c("y1", "y2")))
    values[cbind(sample(count, 4), 1:2)] <- NA
    model <- pair_model(time_unit = unit)
    answer <- function(fit) c(augment(fit)[c(".fitted", ".sd")], logLik = logLik(fit)[1])
    writers <- writers_of(values, units, dates, instants)
    expected <- answer(quiet_fit(writers[[1]](1:count), model, seed = 1))
    for (write in writers) {
      expect_equal(answer(quiet_fit(write(1:count), model, seed = 1)), expected)
      cut <- sample(2:(count - 2), 1)
      fit <- quiet_fit(write(1:cut), model, seed = 1)
      expect_equal(answer(update(fit, write((cut + 1):count))), expected)
      expect_equal(answer(resume(fit, write(1:count))), expected)
    }
  }
})

test_that("months, quarters, durations and tsibbles are read", {
  y <- sin(1:14)
  found <- function(data, ...) findings(quiet_fit(data, ar_model(...), seed = 1))
  expected <- found(data.frame(time = 1:14, y))
  months <- zoo::as.yearmon(2023 + 0:13 / 12)
  expect_equal(found(data.frame(time = months, y), time_unit = "months"), expected)
  expect_equal(found(zoo::zoo(y, months), time_unit = "months"), expected)
  expect_equal(found(xts::xts(y, months), time_unit = "months"), expected)
  expect_caution(found(zoo::zoo(y, months)), "0.0833 apart")
  quarters <- zoo::zoo(y, zoo::as.yearqtr(2023 + 0:13 / 4))
  in_quarters <- found(data.frame(time = 1:14 / 4, y), dt = 1 / 4)
  expect_equal(found(quarters, dt = 1 / 4), in_quarters)
  expect_equal(found(quarters, dt = 1 / 4, time_unit = "years"), in_quarters)
  hours <- data.frame(time = as.difftime(24 * 1:14, units = "hours"), y)
  expect_equal(found(hours, time_unit = "days"), expected)
  # As tsibble builds it: a month is the date of its first day.
  month <- structure(as.double(zoo::as.Date(months)), class = c("yearmonth", "vctrs_vctr"))
  tsibble <- tibble::new_tibble(list(month = month, y = y), index = "month", class = "tbl_ts")
  expect_equal(found(tsibble, time_unit = "months"), expected)
})

test_that("in long data each value keeps its own standard error, in any order", {
  model <- walk_model(
    observe = list(a ~ x, b ~ x), observation_sd = list(a ~ se, b ~ se), inputs = "se",
    initial = list(x = prior_normal(0, 10))
  )
  expect_exact <- function(data) {
    precision <- 1 / 100 + sum(1 / data$se^2)
    for (order in list(seq_len(nrow(data)), rev(seq_len(nrow(data))))) {
      estimate <- state_estimates(quiet_fit(data[order, ], model, seed = 1))
      expect_equal(estimate$mean, sum(data$value / data$se^2) / precision)
      expect_equal(estimate$sd, 1 / sqrt(precision))
    }
  }
  expect_exact(data.frame(time = 1, variable = c("a", "b"), value = c(1, 9), se = c(0.1, 5)))
  expect_exact(data.frame(time = 1, variable = c("a", "a", "b"), value = 1:3, se = c(2, 1, 2)))
  expect_exact(data.frame(time = 1, variable = c("a", "b"), value = 1:2, se = 3))
})

test_that("several series in one table draw a warning", {
  fit <- function(data) quiet_fit(data, walk_model(), seed = 1)
  data <- data.frame(time = rep(1:4, 2), y = 0)
  for (name in c("id", "Subject", "reactor")) {
    panel <- cbind(data, stats::setNames(data.frame(rep(c("a", "b"), each = 4)), name))
    expect_caution(fit(panel), paste0("several series.*", name))
  }
  expect_caution(fit(transform(data, time = time + 1:8 / 10, id = rep(1:2, each = 4))), "several")
  expect_caution(fit(transform(data, id = 1:8)), "Ignoring column")
})

test_that("readr's guesses draw a warning where they may mislead", {
  skip_if_not_installed("readr")
  read <- function(...) readr::read_csv(I(c(...)), show_col_types = FALSE)
  commas <- read("time,y", "1,\"1,5\"", "2,\"2,5\"")
  expect_caution(quiet_fit(commas, walk_model(), seed = 1), "1,5 may have become 15")
  expect_silent(quiet_fit(as.data.frame(commas[]), walk_model(), seed = 1))
  first <- data.frame(time = as.POSIXct("2023-07-01 10:00", "Europe/London"), y = 0)
  fit <- nested_smoother(first, ar_model(time_unit = "hours"), seed = 1)
  expect_caution(update(fit, read("time,y", "2023-07-01 11:00:00,1")), "zone is Europe/London")
})
