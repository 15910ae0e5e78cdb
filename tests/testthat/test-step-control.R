# Equations on which a plain control of the steps goes wrong without a sign of it.

unstepped_model <- function(slow, initial, ..., noise = NULL, dt = NULL) {
  walk_model(slow = slow, initial = initial, noise = noise, start = 0, dt = dt, ...)
}

test_that("a state rests on its bound, is seen there by the others, and leaves it on time", {
  model <- unstepped_model(
    list(x ~ -1, area ~ x, ball ~ speed, speed ~ 1), list(x = 1, area = 0, ball = 1, speed = -3),
    bounds = list(x = c(0, Inf), ball = c(0, Inf))
  )
  expected <- c(x = 0, area = 0.5, ball = 8, speed = 4)
  for (solver in c("rk4", "stiff")) {
    expect_equal(final_states(with_steps(model, NULL, solver), 7), expected, tolerance = 2e-4)
    expect_equal(final_states(with_steps(model, 0.1, solver), 7), expected, tolerance = 2e-4)
  }
})

test_that("a Gaussian that is pushed against a bound ends on it", {
  model <- unstepped_model(
    list(x ~ 1, other ~ 0), list(x = prior_normal(1, 0.2), other = 0), observe = y ~ other,
    bounds = list(x = c(-Inf, 2))
  )
  for (dt in list(NULL, 0.1)) {
    for (rule in c("linearised", "unscented")) {
      method <- nested_layers(slow = gaussian_layer(rule))
      fit <- nested_smoother(data.frame(time = 10, y = 0), with_steps(model, dt), method)
      expect_lt(max(abs(unlist(state_estimates(fit)[1, c("mean", "sd")]) - c(2, 0))), 0.01)
    }
  }
})

test_that("cycles and pulses whose timing is a parameter are not stepped over", {
  model <- unstepped_model(
    list(
      x ~ 1 + cos(2 * pi * (time - peak)), bump ~ exp(-((time - 3.3 - peak) / 0.02)^2),
      gate ~ plogis((time - 3.3) * 100) * plogis((3.4 - peak - time) * 100)
    ),
    list(x = 0, bump = 0, gate = 0), prior = list(peak = 0)
  )
  expected <- c(x = 8, bump = 0.02 * sqrt(pi), gate = 0.1 / (1 - exp(-10)))
  expect_lt(max(abs(final_states(model, 8) / expected - 1)), 1e-3)
  model <- unstepped_model(
    x ~ 0, list(x = 0), noise = x ~ 1 + cos(2 * pi * time + phase), prior = list(phase = 0)
  )
  for (phase in c(0, -pi / 4)) {
    fit <- nested_smoother(data.frame(time = c(1, 5), y = NA), model, prior = list(phase = phase))
    expect_equal(state_estimates(fit)$sd^2, 1.5 * c(1, 5), tolerance = 0.01)
  }
})

test_that("a decaying state keeps its digits, at any product of its rate and the gap", {
  model <- with_steps(unstepped_model(x ~ -k * x, list(x = 1e9), prior = list(k = 1)), NULL, "rk4")
  for (gap in c(0.5, 1, 2, 3, 50)) {
    expect_lt(abs(log(final_states(model, gap) / 1e9) + gap), 1e-4 * gap)
  }
})

test_that("an epidemic returns from the depths between yearly rows", {
  skip_if_not_installed("deSolve")
  model <- unstepped_model(
    list(s ~ 2e-4 * (1 - s) - 0.6 * s * x, x ~ 0.6 * s * x - 0.2 * x), list(s = 0.999, x = 0.001)
  )
  in_logs <- function(time, y, parameters) {
    list(c(2e-4 * (1 - y[1]) - 0.6 * y[1] * exp(y[2]), 0.6 * y[1] - 0.2))
  }
  expected <- deSolve::ode(c(0.999, log(0.001)), 0:10 * 365, in_logs, NULL, rtol = 1e-10)[-1, 3]
  expect_lt(max(abs(log(simulate(model, seed = 1, times = 1:10 * 365)$states$x) - expected)), 0.02)
})

test_that("exact steps keep a slow rate beside a huge coefficient", {
  model <- unstepped_model(list(x ~ 1e16 * z - 0.1 * x, z ~ -0.2 * z), list(x = 0, z = 1))
  expected <- c(x = 1e17 * (exp(-1) - exp(-2)), z = exp(-2))
  expect_equal(final_states(model, 10) / expected, c(x = 1, z = 1), tolerance = 1e-12)
  expect_equal(log(final_states(model, 1000)[["z"]]), -200, tolerance = 1e-12)
})

test_that("a state that sticks at a switch gets advice that works", {
  model <- unstepped_model(x ~ 0.3 - (x > 0), list(x = 1))
  expect_refusal(final_states(model, 4), "fixed `dt` if a state chatters", "simulation")
  expect_lt(abs(final_states(with_steps(model, 0.001, "rk4"), 4)), 0.001)
})
