test_that("the equation of Mackey and Glass matches dede(), and its delay is recovered", {
  skip_if_not_installed("deSolve")
  drift <- function(time, x, parameters) {
    past <- if (time < 17) 0.5 else deSolve::lagvalue(time - 17)
    list(0.2 * past / (1 + past^10) - 0.1 * x)
  }
  path <- deSolve::dede(0.5, 0:150, drift, NULL, rtol = 1e-10, atol = 1e-10)[-1, 2]
  model <- mackey_glass_model()
  expect_lt(max(abs(simulate(model, seed = 1, times = 1:150)$states$x - path)), 3e-3)
  data <- data.frame(time = 1:150, y = withr::with_seed(1, rnorm(150, path, 0.05)))
  delay <- tidy(expect_silent(nested_smoother(data, model, seed = 1)))[1, ]
  expect_lt(abs(delay$estimate - 17), 3 * delay$std.error)
  expect_lt(delay$std.error, 0.2)
})

test_that("an unknown delay has the posterior of the closed form", {
  expect_default_right("unknown_delay")
})

test_that("a model with no parameters may have a delay, with or without a step", {
  for (dt in list(NULL, 0.001)) {
    model <- multiscale_model(
      slow = list(x ~ -delayed(x, 1.2)), observe = list(y ~ dnorm(x, 1)), initial = list(x = 1),
      start = 0, dt = dt
    )
    path <- simulate(model, seed = 1, times = 1:6)$states$x
    expect_lt(max(abs(path - battery$delayed_decay(1:6, 1, 1.2))), 3e-3)
  }
})

autoregression <- multiscale_model(
  slow = list(x ~ 0), observe = list(y ~ dnorm(x + a * delayed(y, 1) + b * delayed(y, 2), 1)),
  initial = list(x = 0), prior = list(a = 0.5, b = 0.3)
)

test_that("a series reads its own past, and in a forecast its own draws", {
  y <- withr::with_seed(1, rnorm(30, 2))
  data <- data.frame(time = 1:30, y)
  fit <- update(quiet_fit(data[1:11, ], autoregression), data[12:30, ]) |> suppressWarnings()
  means <- 0.5 * c(0, y[-30]) + 0.3 * c(0, 0, y[1:28])
  expect_equal(logLik(fit)[1], sum(dnorm(y, means, log = TRUE)), tolerance = 1e-6)
  ahead <- predict(fit, times = 31:32, n = 10000, seed = 1)
  first <- 0.5 * y[30] + 0.3 * y[29]
  expect_moments(
    ahead[ahead$variable == "y", ], c(first, 0.5 * first + 0.3 * y[30]), sqrt(c(1, 1.25))
  )
})

test_that("a hindcast does not read the values that it forecasts", {
  data <- data.frame(time = 1:12, y = c(rep(0, 10), 100, 0))
  fit <- quiet_fit(data[1:10, ], autoregression)
  scores <- suppressWarnings(hindcast(fit, data[11:12, ], leads = 2, seed = 1))
  expect_lt(abs(scores$mean[scores$origin == 10]), 0.2)
})

test_that("an input is read as it was, in a stream too", {
  data <- withr::with_seed(1, data.frame(time = 1:20, u = rnorm(20), y = rnorm(20)))
  model <- multiscale_model(
    slow = list(x ~ 0), observe = list(y ~ dnorm(x + delayed(u, 3), 2)), inputs = "u",
    initial = list(x = 0)
  )
  fit <- suppressWarnings(update(nested_smoother(data[1:9, ], model), data[10:20, ]))
  expected <- sum(dnorm(data$y, data$u[pmax(1:20 - 3, 1)], 2, log = TRUE))
  expect_equal(logLik(fit)[1], expected, tolerance = 1e-6)
})

test_that("the unknown delay of a dose has the posterior of a grid", {
  model <- multiscale_model(
    slow = list(x ~ -0.3 * x), jumps = list(x ~ x + delayed(dose, lag)), inputs = "dose",
    observe = list(y ~ dnorm(x, 0.2)), initial = list(x = 0),
    prior = list(lag = prior_uniform(0, 2)),
    start = 0
  )
  time <- 0:20 / 2
  level <- \(lag) (time > lag) * 5 * exp(-0.3 * (time - lag))
  y <- withr::with_seed(1, rnorm(21, level(0.8), 0.2))
  fit <- nested_smoother(data.frame(time, dose = c(5, rep(NA, 20)), y), model, seed = 1)
  grid <- 1:999 / 500
  expect_grid_posterior(fit, "lag", grid, vapply(grid, \(lag) -sum((y - level(lag))^2) / 0.08, 1))
})

test_that("a delay that can be negative is refused", {
  expect_error(
    multiscale_model(
      slow = list(x ~ -delayed(x, lag)), observe = list(y ~ dnorm(x, 1)), initial = list(x = 1),
      prior = list(lag = prior_normal(0, 1))
    ),
    "can be negative", class = "nestedsmoother_error"
  )
})

test_that("a delay that only a series reads is as accurate as any other", {
  model <- multiscale_model(
    slow = list(x ~ 6 * v, v ~ -6 * x), observe = list(y ~ delayed(x, 3)),
    observation_sd = c(y = 1e-9), initial = list(x = 1, v = 0), start = 0
  )
  seen <- simulate(model, seed = 1, times = 8:20 / 2)$observations
  expect_lt(max(abs(seen$y - cos(6 * (seen$time - 3)))), 0.01)
})

test_that("the past of a state that jumps is kept by steps, or refused", {
  switching <- function(dt) {
    multiscale_model(
      reactions = list(c(on = 1) ~ 0.3 * (1 - on), c(on = -1) ~ 0.3 * on),
      observe = list(y ~ dnorm(delayed(on, 2) == 1, 1e-9)), initial = list(on = 0), start = 0,
      dt = dt, bounds = list(on = c(0, 1))
    )
  }
  truth <- simulate(switching(0.1), seed = 1, times = 1:40)
  expect_equal(round(truth$observations$y[3:40]), truth$states$on[1:38])
  expect_error(switching(NULL), "only by steps", class = "nestedsmoother_error")
})
