model <- relaxing_model()
data <- simulate(model, seed = 1, times = c(1:4, 4, 6:9, 12) / 5)$observations
data$u[3] <- data$u[7] <- data$v[7] <- NA
methods <- every_method()

fit_rows <- function(rows, method, ...) {
  quiet_fit(data[rows, ], model, method, lag = 2, seed = 1, ...)
}
quiet_update <- function(...) suppressWarnings(update(...), "nestedsmoother_fit_warning")
whole <- lapply(methods, fit_rows, rows = 1:10, threads = 1)

test_that("every method gives one fit, in chunks or single rows, on one thread or two", {
  for (name in names(methods)) {
    expect_identical(fit_rows(1:10, methods[[name]], threads = 2), whole[[name]], label = name)
    fit <- fit_rows(1, methods[[name]])
    for (row in 2:10) fit <- quiet_update(fit, data[row, ], threads = 1 + row %% 2)
    expect_identical(fit, whole[[name]], label = name)
    expect_true(
      all(is.finite(c(state_estimates(fit, "smoothed")$sd, window_estimates(fit, 20)$sd)))
    )
  }
})

test_that("every method continues identically in a fork, and in a fresh process on TinyThread", {
  begun <- lapply(methods, fit_rows, rows = 1:4)
  finish <- function(fits, rest) {
    loadNamespace("nestedsmoother")
    lapply(fits, function(fit) suppressWarnings(update(fit, rest, threads = 2)))
  }
  environment(finish) <- globalenv()
  variables <- c(callr::rcmd_safe_env(), RCPP_PARALLEL_BACKEND = "tinythread")
  expect_identical(callr::r(finish, list(begun, data[5:10, ]), env = variables), whole)
  skip_on_os("windows")
  forked <- parallel::mclapply(begun, quiet_update, data[5:10, ], threads = 2, mc.cores = 2)
  expect_identical(forked, whole)
})

test_that("the Kalman layer refits its start identically in a stream, then drops the data", {
  lorenz <- small_lorenz()
  rows <- simulate(lorenz, seed = 1, times = 1:1030 / 1000)$observations
  fit <- quiet_fit(rows[1, ], lorenz, nested_layers(gaussian_layer()), seed = 1)
  for (chunk in c(2:9, list(10:600, 601:1023, 1024, 1025:1030))) {
    fit <- quiet_update(fit, rows[chunk, ])
  }
  expect_identical(fit, quiet_fit(rows, lorenz, nested_layers(gaussian_layer()), seed = 1))
  expect_null(fit$past)
})

test_that("no rows change nothing, and earlier rows are refused", {
  fit <- whole[[1]]
  expect_identical(update(fit, data[0, ]), fit)
  expect_refusal(update(fit, data[9, ]), "before the fit's last time, 2.4", "data")
  expect_refusal(predict(fit, 1), "before the fit's last time", "data")
  expect_refusal(update(fit, data[10, ], lag = 3), "lag")
})

test_that("thinned history is a subset of the whole, with the last time", {
  method <- methods[["enkf enkf ekf_shared"]]
  full <- whole[["enkf enkf ekf_shared"]]
  kept <- keep_history(every = 2, variables = c("x", "v"))
  fit <- fit_rows(1, method, history = kept)
  for (row in 2:10) fit <- quiet_update(fit, data[row, ])
  times <- unique(data$time)[c(2, 4, 6, 8, 9)]
  subset_of <- function(table, names) table[table$time %in% times & table$variable %in% names, ]
  for (type in c("filtered", "smoothed")) {
    expect_equal(state_estimates(fit, type), subset_of(state_estimates(full, type), "x"))
  }
  expect_identical(augment(fit), subset_of(augment(full), "v"))
  expect_identical(logLik(fit), logLik(full))
  expect_named(posterior_samples(fit, 1, "paths"), c(".draw", "time", "x"))
  expect_refusal(fit_rows(1, method, history = keep_history(variables = "w")), "\"w\"")
})

test_that("without history a fit does not grow after its last review", {
  walk <- simulate(walk_model(), seed = 1, times = 1:3000)$observations
  short <- nested_smoother(walk[1:1100, ], walk_model(), lag = 5, history = FALSE, seed = 1)
  long <- update(short, walk[-(1:1100), ])
  expect_identical(object.size(long), object.size(short))
  expect_equal(state_estimates(long, "smoothed")$time, 3000)
})

test_that("forecasts take future inputs, and dates", {
  forced <- walk_model(slow = list(x ~ rain), inputs = "rain", time_unit = "days")
  days <- as.Date("2023-03-01") + 0:4
  fit <- nested_smoother(data.frame(time = days[1], y = 0, rain = 10), forced, seed = 1)
  forecast <- predict(fit, days[c(2, 5)], inputs = list(rain = c(-1, 0)))
  expect_equal(forecast$time, rep(days[c(2, 5)], each = 2))
  expect_equal(forecast$mean, c(10, 10, 7, 7), tolerance = 0.02)
  expect_equal(forecast$sd^2, c(1.5, 2.5, 4.5, 5.5), tolerance = 0.06)
  expect_refusal(predict(fit, days[2]), "rain")
})

test_that("augment(), vcov() and as_draws() agree with the other results", {
  fit <- nested_smoother(data.frame(time = 1:3, y = c(0, NA, 3)), walk_model())
  expect_equal(augment(fit)$.std.resid, c(0, 3 / sqrt(3.5)))
  sampled <- quiet_fit(data, model, nested_layers(smc_layer(8000, "replay")), seed = 1)
  for (fit in list(sampled, whole[["enkf gaussian ekf"]])) {
    expect_equal(unname(sqrt(diag(vcov(fit)))), tidy(fit)$std.error)
    draws <- posterior_samples(fit, 20000, seed = 1)[-1]
    expect_lt(max(abs(cor(draws) - cov2cor(vcov(fit)))), 0.05)
  }
  skip_if_not_installed("posterior")
  expect_equal(posterior::as_draws(fit, n = 20000, seed = 1)$rate, draws$rate)
})
