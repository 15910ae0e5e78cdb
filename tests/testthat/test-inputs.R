dosed_model <- function(jumps = gut ~ gut + dose, inputs = "dose") {
  walk_model(
    slow = list(gut ~ -2 * gut, x ~ 2 * gut - 0.3 * x), noise = NULL, inputs = inputs, dt = NULL,
    jumps = jumps, initial = list(gut = 0, x = 0), start = 0
  )
}
doses <- data.frame(time = c(0, 1.5, 4, 4), dose = c(10, 20, 5, 7))
bateman <- function(times, doses) {
  since <- pmax(outer(times, doses$time, `-`), 0)
  drop((exp(-0.3 * since) - exp(-2 * since)) %*% doses$dose) * 2 / 1.7
}

test_that("doses act after their time's observations, from a table or from the data", {
  times <- c(1, 2, 4, 6)
  for (steps in list(list(NULL), list(0.01, "rk4"), list(NULL, "stiff", 1e-9), list(1e-5))) {
    model <- do.call(with_steps, c(list(dosed_model()), steps))
    states <- simulate(model, seed = 1, times = times, inputs = doses)$states
    expect_equal(states$x, bateman(times, doses), tolerance = if (is_euler(model)) 1e-4 else 1e-7)
    expect_lt(states$gut[3], 1)
  }
  data <- data.frame(time = times, y = bateman(times, doses))
  listed <- quiet_fit(data, dosed_model(), inputs = doses, seed = 1)
  expect_equal(state_estimates(listed)$mean[c(FALSE, TRUE)], data$y)
  stacked <- rbind(cbind(data, dose = NA), cbind(doses, y = NA))
  expect_equal(augment(quiet_fit(stacked, dosed_model(), seed = 1)), augment(listed))

  later <- data.frame(time = c(6, 7), dose = 3)
  forecast <- function(fit, ...) predict(fit, 9, n = 8, ...)$mean[2]
  expect_equal(forecast(listed), bateman(9, doses))
  expect_equal(forecast(listed, inputs = later), bateman(9, rbind(doses, later)))
  planned <- quiet_fit(data, dosed_model(), inputs = rbind(doses, later), seed = 1)
  expect_equal(forecast(planned), bateman(9, rbind(doses, later)))
})

test_that("jumps and totals match the exact filter and smoother under every layer", {
  system <- list(
    a = rbind(c(-0.5, 1, 0), c(0, -2, 0), c(1, 0.5, 0)), b = numeric(3), g = diag(c(0.3, 1, 0)),
    h = rbind(c(0, 0, 1), c(1, 0, 0)), observation_sd = c(0.2, 1), mean = c(1, 0, 0),
    sd = c(0.5, 0.5, 0),
    leave = function(k) {
      kick <- k %in% c(2, 3)
      list(map = rbind(c(1, 0, 0), c(kick, 1 - kick / 2, 0), 0), offset = c(2 * kick, 0, 0))
    }
  )
  model <- multiscale_model(
    list(x ~ z - 0.5 * x), list(z ~ -2 * z), noise = list(x ~ 0.3, z ~ 1), inputs = "kick",
    observe = list(y ~ total(x + z / 2), w ~ x), observation_sd = c(y = 0.2, w = 1),
    jumps = list(x ~ x + kick, z ~ z / 2 + x + 0 * kick), start = 0,
    initial = list(x = prior_normal(1, 0.5), z = prior_normal(0, 0.5))
  )
  data <- data.frame(
    time = c(0.5, 1, 2, 2.5, 3, 4), y = c(0.5, 0.3, 2.4, 2, 2.3, 3), w = c(1, 0, 2, 5, 4, 3),
    kick = c(NA, 2, 2, NA, NA, NA)
  )
  exact <- continuous_kalman(system, data$time, data[c("y", "w")])
  shown <- rep(c(TRUE, TRUE, FALSE), 6)
  check <- function(model, method, tolerance) {
    fit <- nested_smoother(data, model, method, lag = Inf, seed = 1)
    expect_close_to_gaussian(state_estimates(fit), exact, tolerance, shown)
    expect_close_to_gaussian(state_estimates(fit, "smoothed"), exact$smoothed, tolerance, shown)
    expect_lt(abs(logLik(fit) - exact$log_likelihood), 3 * tolerance)
    expect_named(posterior_samples(fit, 2, "paths"), c(".draw", "time", "x", "z"))
  }
  check(model, NULL, 1e-9)
  methods <- list(
    nested_layers(slow = gaussian_layer("unscented")), smc_enkf_ekf(1, 1500),
    smc_smc_ukf(1, 3000, "shared"), nested_layers(slow = enkf_layer(3000), fast = sampled_layer())
  )
  model$substeps <- 2L
  for (method in methods) {
    check(with_steps(model, 0.25, "rk4"), method, 0.08)
    check(with_steps(model, 0.02, "euler"), method, 0.1)
  }
})

test_that("a total runs from the time before, element by element", {
  model <- walk_model(
    slow = list(x ~ 1:2), noise = NULL, initial = list(x = c(0, 0)), dt = NULL, start = 1,
    observe = list(y[j] ~ total(x[j]) + total(x[1]), s ~ sum(total(x))), size = c(y = 2),
    observation_sd = c(y = 0, s = 0)
  )
  simulated <- simulate(model, seed = 1, times = c(2, 5))
  expect_equal(as.matrix(simulated$observations[-1]), outer(c(0.5, 7.5), c(y1 = 2, y2 = 3, s = 3)))
  expect_named(simulated$states, c("time", "x1", "x2"))
  expect_refusal(nested_smoother(data.frame(time = 1:2, s = 1), model), "over no time", "data")
})

test_that("inputs are held or interpolated between their own times", {
  model <- walk_model(
    slow = list(x ~ linear(u[1]), held ~ u[1] + u[2]), noise = NULL, size = c(u = 2), inputs = "u",
    observe = list(y ~ linear(u[1])), observation_sd = c(y = 0), initial = list(x = 0, held = 0),
    dt = NULL, start = 0
  )
  inputs <- data.frame(
    time = c(-1, 0.3, 1.7, 2.2, 5), u1 = c(0, 2.6, NA, -1, 3), u2 = c(1, NA, 4, NA, 0)
  )
  line <- stats::approxfun(inputs$time, inputs$u1)
  times <- c(1, 2.2, 4)
  area <- vapply(times, function(end) integrate(line, 0, end, rel.tol = 1e-10)$value, 1)
  held <- c(0.7 * 2.6 + 1, 1.9 * 2.6 + 1.7 + 2, 1.9 * 2.6 - 1.8 + 1.7 + 9.2)
  for (steps in list(list(NULL), list(1, "rk4"), list(10, "stiff"))) {
    simulated <- simulate(do.call(with_steps, c(list(model), steps)), 1, 1, times, inputs = inputs)
    expect_equal(simulated$states[-1], tibble::tibble(x = area, held = held), tolerance = 1e-7)
    expect_equal(simulated$observations, tibble::tibble(time = times, y = line(times)))
  }
  # Euler's steps stay where they are, whatever the knots.
  euler <- walk_model(slow = x ~ linear(u), noise = NULL, inputs = "u", dt = 0.5, start = 0)
  knots <- data.frame(time = inputs$time, u = inputs$u1)
  expect_equal(final_states(euler, 4, inputs = knots), c(x = sum(line(0:7 / 2)) / 2))
  expect_caution(simulate(euler, times = 6, inputs = knots), "no value at or after time 6")
})

test_that("a stream with a table of inputs equals the batch, however the table comes", {
  model <- walk_model(
    slow = list(x ~ a * linear(warmth) + rain - x), jumps = list(x ~ x + dose), dt = 0.5,
    inputs = c("warmth", "rain", "dose"), prior = list(a = prior_normal(1, 1)), time_unit = "days"
  )
  withr::local_seed(1)
  sometimes <- function(values) replace(values, c(FALSE, runif(58) < 0.5, FALSE), NA)
  numbers <- data.frame(
    time = 0:59 * 0.7, warmth = sometimes(rnorm(60)), dose = sometimes(runif(60))
  )
  plain <- data.frame(time = 0:39, y = rnorm(40, 1), rain = c(1, NA, 0, NA))
  as_dates <- function(table) {
    transform(table, time = as.POSIXct("2024-03-01", tz = "UTC") + round(time * 86400))
  }
  fits <- lapply(list(identity, as_dates), function(convert) {
    data <- convert(plain)
    inputs <- convert(numbers)
    method <- nested_layers(smc_layer(30, "replay"))
    start <- function(rows, inputs) {
      quiet_fit(data[rows, ], model, method, seed = 1, inputs = inputs)
    }
    more <- function(...) suppressWarnings(update(...), "nestedsmoother_fit_warning")
    whole <- start(1:40, inputs)
    first <- start(1:15, inputs)
    expect_identical(more(first, data[16:40, ]), whole)
    expect_identical(more(first, data[16:40, ], inputs = inputs), whole)
    expect_identical(
      more(start(1:15, inputs[1:30, ]), data[16:40, ], inputs = inputs[21:60, ]), whole
    )
    expect_identical(Reduce(function(fit, row) more(fit, data[row, ]), 16:40, first), whole)
    expect_identical(suppressWarnings(resume(first, data)), whole)
    whole
  })
  expect_equal(findings(fits[[1]]), findings(fits[[2]]))
})

test_that("a table of held inputs gives what rows of data do, also from a later update on", {
  model <- walk_model(
    slow = list(x ~ u - x), inputs = "u", dt = 0.4, prior = list(a = prior_normal(0, 1))
  )
  data <- data.frame(time = 1:4, y = c(0, 1, 2, 1), u = c(1, 2, NA, NA))
  changes <- data.frame(time = c(2.5, 3.1), u = c(3, -1))
  rows <- nested_smoother(rbind(data, cbind(changes, y = NA)), model, seed = 1)
  listed <- update(nested_smoother(data[1:2, ], model, seed = 1), data[3:4, 1:2], inputs = changes)
  expect_equal(augment(listed), augment(rows))
})

test_that("inputs that are ambiguous or missing are explained", {
  data <- data.frame(time = 1:2, y = 0)
  refuses <- function(pattern, data, inputs, model = dosed_model()) {
    expect_refusal(nested_smoother(data, model, inputs = inputs), pattern, "data")
  }
  refuses("lacks the input \"dose\".*own times", data, NULL)
  refuses("in both `data` and `inputs`", cbind(data, dose = 1), doses)
  refuses("time -1 comes before the model starts", data, data.frame(time = -1, dose = 1))
  refuses("none of the model's inputs", data, data.frame(time = 1, dosage = 1))
  refuses("`inputs` has no column \"time\"", data, data.frame(hour = 1, dose = 1))
  late <- data.frame(time = 2, u = 1)
  expect_caution(quiet_fit(data, walk_model(inputs = "u"), inputs = late), "no value until time 2")
  expect_refusal(nested_smoother(data, walk_model(), inputs = doses), "NULL for a model without")
  fit <- quiet_fit(data, dosed_model(), inputs = doses)
  expect_refusal(update(fit, data[0, ], inputs = doses), "along with the next ones", "data")
  weighed <- dosed_model(jumps = gut ~ gut + dose / weight, inputs = c("dose", "weight"))
  expect_silent(quiet_fit(data, weighed, inputs = cbind(doses, weight = c(70, NA, NA, NA))))
  expect_silent(quiet_fit(cbind(data, dose = c(NA, 1), weight = 70), weighed))
})
