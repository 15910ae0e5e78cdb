pair <- walk_model(observe = list(y[j] ~ x), size = c(y = 2))
clean <- data.frame(time = 1:4 + 0, y1 = c(1, NA, 3, 2), y2 = c(0, 2, NA, 1))
small_fit <- function(data, model = pair, ...) {
  all_results(quiet_fit(data, model, large_ensemble(20), seed = 1, ...))
}
expected <- small_fit(clean)
refuses <- function(data, pattern, ...) expect_refusal(small_fit(data, ...), pattern, "data")
read_text <- function(..., reader = utils::read.csv) {
  reader(withr::local_tempfile(lines = c(...)))
}

test_that("a missing series drops out of a correlated pair, and an empty row only predicts", {
  correlation <- matrix(c(1, 0.5, 0.5, 1), 2, dimnames = rep(list(c("y1", "y2")), 2))
  model <- walk_model(
    observe = list(y[j] ~ x), size = c(y = 2), observation_correlation = correlation
  )
  fit <- nested_smoother(
    data.frame(time = 0:1, y1 = c(1, NA), y2 = NA), model, large_ensemble(), seed = 1
  )
  expect_equal(state_estimates(fit)$mean, c(0.5, 0.5), tolerance = 0.04)
  expect_equal(state_estimates(fit)$sd^2, c(0.5, 1.5), tolerance = 0.03)
  expect_equal(filter_diagnostics(fit)$log_likelihood[1], -1.515512, tolerance = 0.01)
  expect_identical(filter_diagnostics(fit)$log_likelihood[2], 0)
})

test_that("correlated noise and errors match the exact Kalman filter", {
  system <- coupled
  system$correlation <- diag(5)
  system$correlation[cbind(c(1, 2, 3, 5), c(2, 1, 5, 3))] <- c(0.8, 0.8, -0.7, -0.7)
  system$observation_correlation <- 0.8^abs(outer(1:3, 1:3, "-"))
  named <- function(x, names) structure(x, dimnames = list(names, names))
  model <- coupled_model(
    noise_correlation = named(system$correlation, c("x1", "x2", "z1", "z2", "z3")),
    observation_correlation = named(system$observation_correlation, c("y1", "y2", "y3"))
  )
  data <- coupled_data(model)
  exact <- exact_kalman(system, data$matrix)
  for (method in list(smc_enkf_ekf(1, 4000), smc_smc_ukf(1, 4000, "shared"))) {
    fit <- nested_smoother(data$table, model, method, seed = 1)
    expect_close_to_gaussian(state_estimates(fit), exact, 0.04, data$kept)
  }
  indefinite <- named(matrix(c(1, 2, 2, 1), 2), c("x1", "x2"))
  expect_refusal(
    coupled_model(noise_correlation = indefinite), "`noise_correlation`.*semi-definite"
  )
})

test_that("dates count in the model's unit, and come back as dates", {
  dates <- as.Date(c("2023-02-15", "2023-03-01", "2023-04-01"))
  model <- walk_model(time_unit = "days")
  data <- data.frame(time = dates, y = NA)
  estimates <- state_estimates(nested_smoother(data, model, large_ensemble(), seed = 1))
  expect_identical(estimates$time, dates)
  expect_equal(diff(estimates$sd^2), c(14, 31), tolerance = 0.03)
  expect_identical(small_fit(transform(data, time = format(time)), model), small_fit(data, model))
  refuses(data, "`time_unit`", model = walk_model())
  stamps <- data.frame(time = c("2023-03-26T01:30:00+01:00", "2023-03-26 03:30+02:00"), y = 0)
  expect_equal(diff(as.double(small_fit(stamps, model)[[2]]$time)), 3600)
})

test_that("a gap is split into the fewest steps, to rounding", {
  model <- walk_model(slow = x ~ x, noise = NULL, initial = list(x = 1), dt = 0.1, start = 0)
  end <- function(time) simulate(model, times = time)$states$x
  expect_equal(c(end(0.3), end(0.1 + 0.2), end(0.31)), c(1.1^3, 1.1^3, (1 + 0.31 / 4)^4))
})

test_that("several rows at one time are all used, and the state moves once", {
  fit <- nested_smoother(
    data.frame(time = 1, y = c(1, 2, 3)), walk_model(start = 0), large_ensemble(), seed = 1
  )
  expect_equal(
    unlist(state_estimates(fit)[c("mean", "sd")]), c(mean = 12 / 7, sd = sqrt(2 / 7)),
    tolerance = 0.01
  )
  expect_identical(filter_diagnostics(fit)$observed, 3L)
})

test_that("one row, one state and one parameter work", {
  model <- walk_model(observe = y ~ x + shift, prior = list(shift = prior_normal(0, 1)))
  fit <- quiet_fit(
    data.frame(time = 0, y = 3), model, nested_layers(smc_layer(4000), enkf_layer(200)), seed = 1
  )
  expect_equal(coef(fit), c(shift = 1), tolerance = 0.1)
})

test_that("every form of the same table gives the same fit", {
  withr::local_seed(1)
  long <- na.omit(
    data.frame(
      time = clean$time, variable = rep(c("y1", "y2"), each = 4), value = unlist(clean[-1])
    )
  )
  forms <- list(
    long[sample(nrow(long)), ], transform(long, variable = factor(variable)),
    clean[c(3, 1, 4, 2), 3:1],
    rbind(clean, NA), tibble::as_tibble(clean), as.matrix(clean), ts(clean[-1]),
    data.frame(lapply(clean, as.integer)), structure(clean, class = c("data.table", "data.frame"))
  )
  for (data in forms) expect_identical(small_fit(data), expected)
  expect_identical(small_fit(transform(clean, y2 = NA)), small_fit(clean[1:2]))
  expect_identical(small_fit(setNames(clean, c("day", "y1", "y2")), time = "day"), expected)
})

test_that("names are matched as files leave them, and nothing is dropped in silence", {
  spellings <- list(
    c("Time", "Y1", "y.2"), c("\ufefftime", "y_1", "y[2]"), c(" time ", "y.1.", " y2")
  )
  for (garbled in c("X.U.FEFF.time", "\u00ef..time")) {
    refuses(setNames(clean, c(garbled, "y1", "y2")), "UTF-8-BOM")
  }
  for (names in spellings) expect_identical(small_fit(setNames(clean, names)), expected)
  expect_warning(
    extra <- small_fit(cbind(clean, note = "a")), "note", class = "nestedsmoother_data_warning"
  )
  expect_identical(extra, expected)
  refuses(setNames(clean, c("time", "y.1", "y_1")), "\"y.1\" and \"y_1\" could each be \"y1\"")
  alike <- walk_model(observe = list(ab ~ x, AB ~ x), observation_sd = c(ab = 1, AB = 1))
  refuses(data.frame(time = 1, Ab = 1), "any of \"ab\" and \"AB\"", model = alike)
  refuses(data.frame(time = 1, u = 1), "none of the model's series")
})

test_that("misread files name the column, the row and the cause", {
  readers <- list(utils::read.csv, function(file) utils::read.csv(file, stringsAsFactors = TRUE))
  if (requireNamespace("readr", quietly = TRUE)) {
    readers$readr <- function(file) suppressWarnings(suppressMessages(readr::read_csv(file)))
  }
  for (reader in readers) {
    read <- function(...) read_text(..., reader = reader)
    expect_identical(
      small_fit(read("Time, y[1], y[2]", "1,1,0", "2,,2", "3,3,NA", "4,2,1", ",,")), expected
    )
    refuses(read("time,y1", "1,2", "2,n/a"), "\"y1\" has \"n/a\" in row 2.*na.strings")
    refuses(read("time,y1", "1,\"0,5\""), "\"y1\" has \"0,5\" in row 1.*decimal comma")
    refuses(read("time;y1", "1;2"), "separator")
    refuses(read("My data,,", "time,y1,y2", "1,2,3"), "header seems to be in row 1")
    refuses(read("time,y1", "03/04/2023,2"), "\"time\" has \"03/04/2023\" in row 1.*never guessed")
    refuses(read("time,y1", "1,2", "2,Inf"), "\"y1\" has Inf in row 2.*finite")
    refuses(read("time,y1", "1,2", ",3"), "row 2.*needs a time")
  }
  refuses(read_text("time;y1", "1;2,5", "2;3,5"), "separator")
  refuses(data.frame(), "empty")
  refuses(transform(clean, y1 = factor(y1)), "text or a factor")
})

test_that("an input holds until the next row that gives it", {
  model <- walk_model(slow = x ~ push, noise = NULL, initial = list(x = 0), inputs = "push")
  data <- data.frame(time = c(0, 2, 3, 5), y = 0, push = c(1, 10, NA, 100))
  expect_equal(small_fit(data, model)[[2]]$mean, c(0, 2, 12, 32))
  refuses(data[1:2], "lacks the input \"push\"", model = model)
})

test_that("data that would be misread in silence is refused or flagged", {
  model <- walk_model()
  fit <- function(data) nested_smoother(data, model, seed = 1)
  expect_refusal(fit(read.csv(text = "time,y\n1,5,\n2,6,")), "shifted", "data")
  expect_warning(fit(ts(1:3, frequency = 12)), "0.0833 apart", class = "nestedsmoother_warning")
  expect_refusal(fit(data.frame(time = .difftime(1:2, "days"), y = 1)), "durations", "data")
  expect_refusal(fit(data.frame(time = c("2020-01", "2020-02"), y = 1)), "whole date", "data")
  expect_refusal(fit(data.frame(time = 1, variable = "yy", value = 1)), "\"yy\"", "data")
  spelt <- data.frame(time = 1:3, variable = c("y", "y ", "Y"), value = 1:3)
  expect_identical(all_results(fit(spelt)), all_results(fit(data.frame(time = 1:3, y = 1:3))))
})

test_that("inputs go with their times", {
  model <- walk_model(slow = list(x ~ u), inputs = "u", noise = NULL, initial = list(x = 0))
  stacked <- data.frame(time = c(1, 1, 2), y = c(1, NA, 1), u = c(NA, 3, 1))
  expect_equal(state_estimates(nested_smoother(stacked, model, seed = 1))$mean, c(0, 3))
  inputs <- data.frame(time = 1:3, u = 1:3)
  expect_equal(simulate(model, times = 1:3, inputs = inputs)$states$x, c(0, 1, 3))
  expect_equal(simulate(model, times = 1:3, inputs = inputs[3:1, ])$states$x, c(0, 1, 3))
})
