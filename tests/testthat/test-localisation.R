localised <- function(...) nested_layers(slow = enkf_layer(...))

test_that("seven members follow 40 chaotic states, but only with a radius", {
  ring <- chaotic_ring(40, 3000)
  fit <- quiet_fit(ring$data, ring$model, localised(7, "adaptive", 7), seed = 1)
  expect_lt(late_error(fit, ring), 0.24)
  lost <- quiet_fit(ring$data, ring$model, localised(7, "adaptive"), seed = 1)
  expect_gt(late_error(lost, ring), 1)
})

test_that("smoothing cuts the error of chaotic states, and says by how much", {
  ring <- chaotic_ring(40, 600)
  fit <- quiet_fit(ring$data, ring$model, localised(32, "adaptive", 7), lag = 4, seed = 1)
  expect_lt(late_error(fit, ring, "smoothed"), 0.9 * late_error(fit, ring))
  states <- state_estimates(fit, "smoothed")
  expect_equal(mean(((states$mean - c(t(ring$truth))) / states$sd)^2), 1, tolerance = 0.3)
})

test_that("the default localises a large ring, and finds its forcing", {
  ring <- chaotic_ring(400, 150, prior_uniform(4, 14))
  fit <- expect_silent(nested_smoother(ring$data, ring$model, seed = 1, threads = 2))
  expect_gt(fit$method$slow$radius, 1)
  expect_lt(late_error(fit, ring), 0.25)
  expect_lt(abs(coef(fit) - 8), 3 * tidy(fit)$std.error)
  expect_lt(tidy(fit)$std.error, 0.05)
  early <- quiet_fit(ring$data[1:70, ], ring$model, seed = 1, threads = 1)
  expect_identical(all_results(update(early, ring$data[-(1:70), ])), all_results(fit))
})

heat_model <- function(side, ...) {
  arguments <- list(
    slow = list(u[i, j] ~ u[i - 1, j] + u[i + 1, j] + u[i, j - 1] + u[i, j + 1] - 5 * u[i, j]),
    size = list(u = c(side, side)), cyclic = TRUE, noise = list(u ~ 1), observe = list(y ~ u),
    observation_sd = list(y ~ 0.3), initial = list(u = prior_normal(0, 0.5)), dt = 0.1, start = 0,
    solver = "euler"
  )
  arguments[names(list(...))] <- list(...)
  do.call(multiscale_model, arguments)
}

test_that("on a grid it matches an exact Kalman filter and smoother", {
  side <- 10
  ring <- diag(side)[c(2:side, 1), ] + diag(side)[c(side, 2:side - 1), ]
  transition <- diag(0.5, side^2) + 0.1 * (ring %x% diag(side) + diag(side) %x% ring)
  system <- list(
    step = list(transition = transition, noise = diag(0.1, side^2)), h = diag(side^2),
    observation_sd = rep(0.3, side^2), mean = numeric(side^2), sd = rep(0.5, side^2)
  )
  model <- heat_model(side)
  data <- simulate(model, seed = 1, times = 1:15 / 10, initial = "draw")$observations
  data[3:6, 1 + 1:30 * 3] <- NA
  exact <- exact_kalman(system, as.matrix(data[-1]))
  fit <- quiet_fit(data, model, localised(400, 1, 3), lag = Inf, seed = 1)
  expect_close_to_gaussian(state_estimates(fit), exact, 0.15)
  expect_close_to_gaussian(state_estimates(fit, "smoothed"), exact_smoother(system, exact), 0.25)
  expect_lt(abs(logLik(fit) - exact$log_likelihood), 0.01 * abs(exact$log_likelihood))
})

test_that("a series moves the states within its radius, and no others", {
  model <- heat_model(9)
  for (radius in 0:3) {
    means <- function(value) {
      data <- data.frame(time = 0.1, y1 = value)
      fit <- suppressWarnings(nested_smoother(data, model, localised(20, 1, radius), seed = 1))
      state_estimates(fit)$mean
    }
    along <- pmin(0:8, 9 - 0:8)
    expect_identical(abs(means(1) - means(-1)) > 1e-12, c(outer(along, along, "+")) <= radius)
  }
})

test_that("counts give the states that they give without a radius", {
  model <- heat_model(4, observe = list(y ~ dpois(exp(3 + u))), observation_sd = NULL)
  data <- simulate(model, seed = 1, times = 1:10 / 10, initial = "draw")$observations
  states <- function(...) state_estimates(quiet_fit(data, model, localised(1000, ...), seed = 1))
  expect_close_to_gaussian(states(1, 4), states(), 0.25)
})

test_that("a radius is refused where it cannot work", {
  expect_refusal(enkf_layer(10, radius = -1), "`radius`")
  expect_refusal(nested_layers(enkf_layer(10, radius = 2)), "Only the `slow` layer")
  expect_refusal(
    nested_layers(slow = enkf_layer(10, radius = 2), fast = ekf_layer()), "sampled_layer"
  )
})

test_that("replay over a localised ensemble warns that its likelihood is biased", {
  ring <- chaotic_ring(40, 10, prior_uniform(4, 14))
  method <- nested_layers(smc_layer(30, "replay"), enkf_layer(20, "adaptive", 4))
  expect_concern(
    nested_smoother(ring$data, ring$model, method, seed = 1), "localisation", "is biased"
  )
})

test_that("a large ring learns its noise too, with intervals that cover and narrow", {
  ring <- chaotic_ring(210, 160, prior_uniform(4, 14), prior_lognormal(0.5, 1))
  fit <- expect_silent(nested_smoother(ring$data, ring$model, seed = 1))
  expect_output(print(fit), "parameters: EnKF.*radius")
  found <- subset(parameter_estimates(fit), time %in% c(2, 8))
  expect_lt(max(abs(found$mean - c(8, 1)) / found$sd), 3)
  expect_lt(max(found$sd[3:4] / found$sd[1:2]), 0.8)
})
