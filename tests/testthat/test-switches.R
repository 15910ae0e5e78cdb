deterministic_model <- function(slow, initial, ...) {
  walk_model(slow = slow, noise = NULL, initial = initial, dt = NULL, start = 0, ...)
}

test_that("a pulse that a state switches on and off is not stepped over", {
  pulses <- list(
    list(x ~ (u > 10 & u < 11), 2), list(x ~ abs(u - 10.5) < 0.01, 0.04),
    list(x ~ (u - 10.3)^2 < 1e-4, 0.04), list(x ~ u %% 4 < 0.05, 0.4), list(x ~ floor(u) == 11, 2),
    list(x ~ pmax(0, 1 - 100 * abs(u - 10.2)), 0.02), list(x ~ sin(u) > cos(0.01), 0.12),
    list(x ~ exp(-((u - 10.2) / 0.01)^2), 0.02 * sqrt(pi)),
    list(x ~ plogis(500 * (u - 10)) * plogis(500 * (10.2 - u)), 0.4),
    list(x ~ 1 / (1 + exp(500 - 50 * u)) / (1 + exp(50 * u - 510)), 0.4),
    list(x ~ 1 - tanh((u - 10.2) / 0.05)^2, 0.2), list(x ~ 1 / cosh((u - 10.2) / 0.05)^2, 0.2),
    list(x ~ cos(u - 1)^1000, 10 * beta(0.5, 500.5))
  )
  for (pulse in pulses) {
    for (solver in list(NULL, "stiff")) {
      model <- deterministic_model(list(u ~ 0.5, pulse[[1]]), list(u = 0, x = 0), solver = solver)
      expect_equal(final_states(model, 30)[["x"]], pulse[[2]], tolerance = 2e-3)
    }
  }
  model <- deterministic_model(list(u ~ 0.5, pulses[[1]][[1]]), list(u = 0, x = 0))
  fit <- nested_smoother(data.frame(time = c(5, 30), y = c(0, 2)), model, seed = 1)
  expect_equal(state_estimates(fit)$mean, c(2.5, 0, 15, 2), tolerance = 1e-9)
  early <- nested_smoother(data.frame(time = 5, y = 0), model, seed = 1)
  expect_equal(level_at(early, 30), 2, tolerance = 1e-9)
})

test_that("each particle and each noisy member meets its own pulse", {
  slow <- list(u ~ speed, x ~ (u > 10 & u < 11))
  prior <- list(speed = prior_uniform(0.4, 1))
  model <- deterministic_model(
    slow, list(u = 0, x = 0), prior = prior, where = list(gain ~ x * speed)
  )
  fit <- quiet_fit(data.frame(time = 30, y = 2), model, seed = 1)
  expect_equal(
    unlist(derived_estimates(fit)[c("lower", "upper")]), c(lower = 1, upper = 1), tolerance = 2e-3
  )
  noisy <- walk_model(
    slow = slow, noise = list(u ~ 0.02), initial = list(u = 0, x = 0), prior = list(speed = 0.5),
    dt = NULL, start = 0
  )
  particles <- quiet_fit(
    data.frame(time = 30, y = NA), noisy, nested_layers(slow = smc_layer(200)), seed = 1
  )
  expect_equal(state_estimates(particles)$mean[2], 2, tolerance = 0.02)
})

test_that("an infusion that is timed from the last dose gives all of it", {
  for (tolerance in list(NULL, 1e-10)) {
    model <- deterministic_model(
      list(last ~ 0, x ~ 200 * (time - last > 2 & time - last < 2.5)), list(last = -100, x = 0),
      jumps = list(last ~ time + 0 * dose), inputs = "dose", tolerance = tolerance
    )
    doses <- data.frame(time = c(1, 25), dose = 1)
    states <- simulate(model, times = c(24, 48), inputs = doses)$states
    expect_equal(states$x, c(100, 200), tolerance = 1e-9)
  }
})

test_that("switches on the states agree with deSolve's root finding", {
  skip_if_not_installed("deSolve")
  withr::local_seed(3)
  # An oscillator is pushed while it is within a band, and `x` counts the time that it spends there.
  model <- deterministic_model(
    list(p ~ v, v ~ -p - 0.05 * v + push * inside, x ~ inside), list(p = 1, v = 0, x = 0),
    where = list(inside ~ p > low & p < high), prior = list(low = 0, high = 1, push = 0)
  )
  for (trial in 1:10) {
    low <- runif(1, -0.7, 0.7)
    values <- c(low = low, high = low + 10^runif(1, -3, -1), push = runif(1, -0.02, 0.02))
    rates <- function(time, s, ...) {
      list(c(s[2], -s[1] - 0.05 * s[2] + values[["push"]] * s[4], s[4], 0))
    }
    exact <- deSolve::lsodar(
      c(1, 0, 0, 0), c(0, 20), rates, NULL, rtol = 1e-11, atol = 1e-13,
      rootfunc = function(time, s, ...) s[1] - values[1:2],
      events = list(root = TRUE, func = function(time, s, ...) replace(s, 4, 1 - s[4]))
    )[2, 2:4]
    for (tolerance in c(1e-4, 1e-8)) {
      found <- final_states(replace(model, "tolerance", tolerance), 20, parameters = values)
      expect_lt(max(abs(found - exact) / c(1, 1, exact[3])), 100 * tolerance)
    }
  }
})

test_that("a state may slide along a switch", {
  model <- deterministic_model(list(x ~ -sign(x - 1)), list(x = 2))
  expect_equal(final_states(model, 1.5), c(x = 1), tolerance = 1e-3)
})

test_that("a chain from exactly zero takes about as few steps as from nearly zero, and is right", {
  skip_if_not_installed("deSolve")
  chain <- function(rest) {
    deterministic_model(
      list(x[1] ~ -b * x[1], x[j] ~ a * x[j - 1]^2 - b * x[j]), list(x = c(1, rep(rest, 11))),
      prior = list(a = 1, b = 0.5), observe = y ~ x[2]
    )
  }
  fits <- lapply(c(0, 1e-6), function(rest) quiet_fit(data.frame(time = 1:10, y = NA), chain(rest)))
  expect_lt(fits[[1]]$steps[1], 2 * fits[[2]]$steps[1])
  rates <- function(time, x, ...) list(c(0, x[-12]^2) - 0.5 * x)
  exact <- deSolve::lsoda(c(1, numeric(11)), 0:10, rates, NULL, rtol = 1e-10, atol = 1e-14)[-1, -1]
  found <- matrix(state_estimates(fits[[1]])$mean, 10, byrow = TRUE)
  expect_lt(max(abs(found - exact) / pmax(exact, 1e-5)), 0.01)
})

test_that("a tiny state that grows by feedback keeps its digits", {
  model <- deterministic_model(
    list(big ~ 0, e ~ 30 * x - 10 * e, x ~ 30 * e - 10 * x), list(big = 1, e = 1e-30, x = 1e-30)
  )
  expect_equal(final_states(model, 2)[["x"]] / 1e-30, exp(40), tolerance = 0.01)
})

test_that("a remainder and its quotient are those of R", {
  model <- walk_model(
    slow = list(u ~ 0), initial = list(u = 0), noise = NULL, prior = list(d = 1),
    observe = list(y ~ u %% d, z ~ u %/% d), observation_sd = c(y = 1, z = 1)
  )
  u <- c(1, 0.3, 0.7, -1, 0, 2.5, -1e-3, withr::with_seed(1, rnorm(50, 0, 100)))
  for_each_instruction_set(function() {
    for (d in c(0.1, 3, -0.1)) {
      found <- evaluate_model(model, "observe", t(u), d)
      expect_true(all(found[1, ] * d >= 0))
      expect_equal(found, rbind(u %% d, u %/% d), tolerance = 1e-10)
    }
  })
})

test_that("a tiny state that is driven to and fro keeps its digits", {
  for (w in c(7, 23, 50, 131, 400)) {
    model <- deterministic_model(
      list(big ~ 0, x ~ 1e-12 * w * cos(w * time)), list(big = 1, x = 1e-13), prior = list(w = w)
    )
    path <- simulate(model, seed = 1, times = 1:20)$states
    expect_lt(max(abs(path$x * 1e12 - 0.1 - sin(w * 1:20))), 2e-4)
  }
})
