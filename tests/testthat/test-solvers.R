observed_order <- function(errors) log2(abs(errors[-length(errors)] / errors[-1]))

test_that("each solver shows its order against a closed form, on one scale and across two", {
  # A logistic curve on a clock that runs at the rate 1 + cos(time), and the integral of a square.
  growth <- x ~ (1 + cos(time)) * x * (1 - x)
  one <- walk_model(slow = growth, noise = NULL, initial = list(x = 0.1), start = 0)
  two <- walk_model(
    slow = list(x ~ z^2), fast = list(z ~ -2 * z + 0 * x), noise = NULL,
    initial = list(x = 0, z = 1), start = 0, substeps = 2
  )
  cases <- list(list(one, plogis(qlogis(0.1) + 2 + sin(2))), list(two, (1 - exp(-8)) / 4))
  for (case in cases) {
    for (solver in c("euler", "stiff", "rk4")) {
      errors <- vapply(2^-(6:8), function(dt) {
        final_states(with_steps(case[[1]], dt, solver), 2)[["x"]] - case[[2]]
      }, 1)
      order <- c(euler = 1, stiff = 3, rk4 = 4)[[solver]]
      expect_lt(max(abs(observed_order(errors) - order)), 0.25, label = solver)
    }
    for (tolerance in c(1e-4, 1e-8)) {
      for (solver in list(NULL, "stiff")) {
        x <- final_states(with_steps(case[[1]], NULL, solver, tolerance), 2)[["x"]]
        expect_lt(abs(x / case[[2]] - 1), 2 * tolerance)
      }
    }
  }
})

oscillator <- list(
  a = matrix(c(-0.2, -2, 1, -3), 2), b = c(0, 1.5), g = cbind(c(0.3, 0), c(0.2, 1)),
  h = matrix(c(1, 0.5), 1), observation_sd = 0.3, mean = c(1, 0), sd = c(0.5, 0.7)
)
oscillator_model <- function(two_scales = FALSE, ...) {
  drifts <- list(x ~ z - 0.2 * x, z ~ push - 2 * x - 3 * z)
  multiscale_model(
    slow = drifts[c(TRUE, !two_scales)], fast = drifts[c(FALSE, two_scales)],
    noise = list(x ~ 0.3 * dW(1) + 0.2 * dW(2), z ~ dW(2)),
    observe = list(y ~ x + z / 2), observation_sd = list(y ~ 0.3), prior = list(push = 1.5),
    initial = list(x = prior_normal(1, 0.5), z = prior_normal(0, 0.7)), start = 0, ...
  )
}
irregular <- withr::with_seed(1, data.frame(time = cumsum(rexp(25, 1.5)), y = rnorm(25, 0.7, 0.5)))
exact <- continuous_kalman(oscillator, irregular$time, irregular$y)

test_that("with no dt, a linear model matches the exact filter and smoother to rounding", {
  for (two_scales in c(FALSE, TRUE)) {
    fit <- nested_smoother(irregular, oscillator_model(two_scales), lag = Inf, seed = 1)
    expect_close_to_gaussian(state_estimates(fit), exact, 1e-12)
    expect_close_to_gaussian(state_estimates(fit, "smoothed"), exact$smoothed, 1e-11)
    expect_equal(logLik(fit)[1], exact$log_likelihood, tolerance = 1e-12)
  }
  expect_output(print(fit), "solver: +exact")
})

test_that("an Ornstein-Uhlenbeck model is exact at any rate and gap, for each particle", {
  model <- walk_model(
    slow = list(x ~ rate * (1 - x)), noise = list(x ~ sqrt(2 * rate)), dt = NULL, start = 0,
    prior = list(rate = prior_lognormal(0, 4))
  )
  for (times in list(irregular$time^3, 1:25 / 10)) {
    data <- data.frame(time = times, y = irregular$y)
    fit <- quiet_fit(data, model, nested_layers(smc_layer(70, "replay")), seed = 1)
    expected <- vapply(particle_parameters(fit), function(rate) {
      system <- list(
        a = matrix(-rate), b = rate, g = sqrt(2 * rate), h = matrix(1), observation_sd = 1,
        mean = 0, sd = 1
      )
      continuous_kalman(system, times, data$y)$log_likelihood
    }, 1)
    expect_equal(fit$state$log_likelihoods, expected, tolerance = 1e-9)
  }
})

test_that("additive noise is of second order, and chosen steps meet their tolerance", {
  for (two_scales in c(FALSE, TRUE)) {
    error <- function(...) {
      model <- with_steps(oscillator_model(two_scales, substeps = 2), ...)
      sd <- state_estimates(nested_smoother(data.frame(time = 1, y = 1), model, seed = 1))$sd
      max(abs(sd / continuous_kalman(oscillator, 1, 1)$sd - 1))
    }
    for (solver in c("rk4", "stiff")) {
      orders <- observed_order(vapply(2^-(3:5), error, 1, solver))
      expect_lt(max(abs(orders - 2)), 0.15, label = solver)
      expect_lt(error(NULL, solver), 0.005)
      expect_lt(error(NULL, solver, 1e-8), 5e-5)
    }
  }
})

test_that("every layer follows every solver, in filtering and in smoothing", {
  methods <- list(
    nested_layers(slow = gaussian_layer("unscented")),
    nested_layers(slow = smc_layer(4000), fast = sampled_layer()),
    nested_layers(slow = smc_layer(1500), fast = ekf_layer()),
    nested_layers(slow = enkf_layer(1500), fast = ukf_layer("shared"))
  )
  for (steps in list(list(NULL), list(0.2, "rk4"), list(0.2, "stiff"), list(NULL, "rk4"))) {
    model <- do.call(with_steps, c(list(oscillator_model(TRUE, substeps = 2)), steps))
    for (method in methods) {
      fit <- quiet_fit(irregular[1:10, ], model, method, lag = 9, seed = 1)
      exact <- continuous_kalman(oscillator, irregular$time[1:10], irregular$y[1:10])
      expect_close_to_gaussian(state_estimates(fit), exact, 0.06)
      expect_close_to_gaussian(state_estimates(fit, "smoothed"), exact$smoothed, 0.1)
      expect_lt(abs(logLik(fit) - exact$log_likelihood), 0.25)
    }
  }
})

test_that("the fast window ends in the last estimate under rk4, and needs fixed steps", {
  model <- oscillator_model(TRUE, substeps = 4, dt = 0.4, solver = "rk4")
  data <- data.frame(time = c(0.4, 0.8), y = c(1, 0))
  window <- window_estimates(nested_smoother(data, model, lag = 1, seed = 1), n = 4000)
  dense <- data.frame(time = 4:8 / 10, y = c(1, NA, NA, NA, 0))
  smoothed <- state_estimates(nested_smoother(dense, model, lag = Inf, seed = 1), "smoothed")
  expect_close_to_gaussian(window, smoothed[smoothed$variable == "z", ][-1, ], 0.05)
  free <- nested_smoother(data, oscillator_model(TRUE), lag = 1, seed = 1)
  expect_refusal(window_estimates(free), "needs fixed steps")
})

test_that("a step's Jacobian carries a small Gaussian as the step itself does, on a ring", {
  size <- 18
  centre <- 3 * sin(seq_len(size))
  define <- function(initial) {
    multiscale_model(
      list(x[j] ~ (x[j + 1] - x[j - 2]) * x[j - 1] - x[j] + 8), size = c(x = size), cyclic = TRUE,
      observe = list(y ~ x[1]), observation_sd = list(y ~ 1), initial = list(x = initial),
      dt = 0.02, solver = "rk4", start = 0
    )
  }
  for (solver in c("rk4", "stiff")) {
    model <- with_steps(define(prior_normal(centre, 1e-4)), 0.02, solver)
    end <- function(x) {
      model$initial <- as_priors(list(x = x), "initial")
      final_states(model, 0.06)
    }
    slopes <- apply(diag(1e-5, size), 2, function(by) (end(centre + by) - end(centre - by)) / 2e-5)
    method <- nested_layers(slow = gaussian_layer())
    fit <- nested_smoother(data.frame(time = 0.06, y = NA), model, method, seed = 1)
    expect_equal(
      state_estimates(fit)$sd * 1e4, unname(sqrt(rowSums(slopes^2))),
      tolerance = c(rk4 = 1e-7, stiff = 1e-3)[[solver]]
    )
  }
})

test_that("geometric Brownian motion and a square-root diffusion have their known moments", {
  model <- multiscale_model(
    slow = list(x ~ 0.3 * x, v ~ 2 * (0.5 - v)), noise = list(x ~ 0.4 * x, v ~ 1.2 * sqrt(v)),
    observe = list(y ~ x), observation_sd = list(y ~ 1), initial = list(x = 1, v = 1.5),
    bounds = list(v = c(0, Inf)), start = 0
  )
  fade <- exp(-2)
  known <- list(
    mean = c(exp(0.3), 0.5 + fade),
    sd = sqrt(c(exp(0.6) * expm1(0.16), 0.72 * (1.5 * (fade - fade^2) + 0.25 * (1 - fade)^2)))
  )
  for (steps in list(list(NULL), list(0.01), list(0.02, "rk4"), list(0.02, "stiff"))) {
    own <- do.call(with_steps, c(list(model), steps))
    forecast <- forecast_from_start(own, 1, 40000)
    expect_close_to_gaussian(forecast[1:2, ], known, 0.018)
    expect_gte(forecast$lower[2], 0)
    filtered <- state_estimates(nested_smoother(data.frame(time = 1, y = NA), own, seed = 1))
    expect_close_to_gaussian(filtered, known, 0.03)
  }
})

test_that("noise in a double well has the stationary law, with no dt", {
  model <- walk_model(slow = list(x ~ x - x^3), dt = NULL, start = 0, initial = list(x = 0))
  weight <- function(x) exp(x^2 - x^4 / 2)
  moment <- function(power) integrate(function(x) x^power * weight(x), -5, 5)$value
  expect_equal(
    forecast_from_start(model, 6, 16000)$sd[1], sqrt(moment(2) / moment(0)), tolerance = 0.012
  )
})

van_der_pol <- function(...) {
  walk_model(
    slow = list(x ~ v, v ~ 1000 * (1 - x^2) * v - x), noise = NULL, initial = list(x = 2, v = 0),
    start = 0, dt = NULL, ...
  )
}

test_that("stiff systems match deSolve", {
  skip_if_not_installed("deSolve")
  solve <- function(start, times, rates) {
    deSolve::lsoda(
      start, c(0, times), function(t, y, none) list(rates(y)), NULL,
      rtol = 1e-11, atol = 1e-15, maxsteps = 1e6
    )[-1, -1]
  }
  times <- 1:12 * 250
  expected <- solve(c(2, 0), times, function(y) c(y[2], 1000 * (1 - y[1]^2) * y[2] - y[1]))
  for (solver in list(NULL, "stiff")) {
    for (tolerance in c(1e-4, 1e-7)) {
      states <- simulate(van_der_pol(solver = solver, tolerance = tolerance), 1, 1, times)$states
      expect_lt(max(abs(states$x - expected[, 1])), 100 * tolerance)
    }
  }
  fit <- quiet_fit(data.frame(time = times, y = expected[, 1]), van_der_pol(), seed = 1)
  expect_output(print(fit), "rk4, or stiff.*steps a gap, [1-9][0-9]% stiff")

  robertson <- walk_model(
    slow = list(x ~ -0.04 * x + 1e4 * b * c, b ~ 0.04 * x - 1e4 * b * c - 3e7 * b^2, c ~ 3e7 * b^2),
    noise = NULL, initial = list(x = 1, b = 0, c = 0), start = 0, dt = NULL
  )
  expected <- solve(c(1, 0, 0), 10^(1:5), function(y) {
    flows <- c(0.04 * y[1] - 1e4 * y[2] * y[3], 3e7 * y[2]^2)
    c(-flows[1], flows[1] - flows[2], flows[2])
  })
  for (case in list(list(robertson, 1e-3), list(with_steps(robertson, 1000, "stiff"), 0.1))) {
    states <- simulate(case[[1]], 1, 1, 10^(1:5))$states
    expect_lt(max(abs(as.matrix(states[-1]) / expected - 1)), case[[2]])
  }
})

test_that("the stiff solver is stable at any step, on a grid with a sparse Jacobian", {
  wave <- outer(sin(2 * pi * 1:12 / 12), cos(2 * pi * 1:10 / 10))
  rough <- withr::with_seed(1, sample(c(-1, 1), 120, TRUE))
  define <- function(start, dt) {
    multiscale_model(
      list(u[i, j] ~ u[i - 1, j] + u[i + 1, j] + u[i, j - 1] + u[i, j + 1] - 4 * u[i, j]),
      size = list(u = c(12, 10)), cyclic = TRUE, observe = list(y ~ u[1, 1]),
      observation_sd = list(y ~ 1), initial = list(u = start), dt = dt, solver = "stiff", start = 0
    )
  }
  rate <- 4 - 2 * cos(2 * pi / 12) - 2 * cos(2 * pi / 10)
  expect_equal(
    unname(final_states(define(wave, 0.05), 2)), c(wave) * exp(-2 * rate), tolerance = 1e-5
  )
  for (dt in c(100, 1e9)) {
    expect_equal(
      unname(final_states(define(rough, dt), 10 * dt)), rep(mean(rough), 120), tolerance = 1e-4
    )
  }
})

test_that("chosen steps honour switches and pulses in time", {
  model <- walk_model(
    slow = list(
      x ~ ifelse(time < change, 200, 0), train ~ time %% 8 < 0.002,
      brief ~ (abs(time - 31.7) < 0.001) + (sin(time) > 0.9999), bump ~ exp(-((time - 40) / 0.01)^2)
    ),
    noise = NULL, initial = list(x = 0, train = 0, brief = 0, bump = 0),
    prior = list(change = 0.5), start = 0, dt = NULL
  )
  expected <- c(x = 100, train = 0.02, brief = 0.002 + 24 * acos(0.9999), bump = 0.01 * sqrt(pi))
  for (times in list(73, c(0.5, 7.3, 8.001, 73))) {
    expect_lt(max(abs(final_states(model, times) / expected - 1) / c(1e-9, 1e-7, 1e-7, 1e-3)), 1)
  }
  fit <- quiet_fit(
    data.frame(time = 5, y = 300), model, prior = list(change = prior_uniform(1, 2)), seed = 1
  )
  expect_equal(unlist(tidy(fit)[2:3]), c(estimate = 1.5, std.error = 0.005), tolerance = 0.002)
  fixed <- with_steps(model, 0.1, "rk4")
  expect_equal(final_states(fixed, 7.3)[["x"]], 100)
})

test_that("threads and chunks change no result under chosen steps", {
  model <- with_steps(relaxing_model(), NULL)
  data <- simulate(model, seed = 1, times = 1:8 / 3)$observations
  for (method in every_method()[c("replay gaussian ukf", "jitter smc sampled", "enkf enkf ekf")]) {
    whole <- quiet_fit(data, model, method, lag = 2, seed = 1, threads = 2)
    first <- quiet_fit(data[1:3, ], model, method, lag = 2, seed = 1, threads = 1)
    expect_identical(suppressWarnings(update(first, data[4:8, ], threads = 1)), whole)
  }
})

test_that("a path that blows up is an error, and such particles are dropped", {
  model <- walk_model(
    slow = list(x ~ rate * x^2), noise = NULL, initial = list(x = 1), dt = NULL, start = 0,
    prior = list(rate = prior_uniform(0, 2))
  )
  expect_refusal(simulate(model, times = 1, parameters = c(rate = 1.5)), "overflowed", "simulation")
  fit <- quiet_fit(data.frame(time = 1, y = 2), model, seed = 1)
  grid <- data.frame(rate = seq(0.0005, 1, by = 0.001))
  exact <- grid_posterior(grid, dnorm(2, 1 / (1 - grid$rate), log = TRUE))
  expect_close_to_posterior(fit, exact, 0.2, 0.15)
})

test_that("an EnKF of 40 follows Lorenz 96 at the literature's step", {
  skip_if_not_installed("deSolve")
  rates <- function(t, x, none) list((x[c(2:40, 1)] - x[c(39, 40, 1:38)]) * x[c(40, 1:39)] - x + 8)
  path <- deSolve::lsoda(8 + (1:40 == 1) / 100, c(0, 10 + 0:600 / 20), rates, NULL, 1e-9, 1e-9)
  truth <- path[-(1:2), -1]
  data <- data.frame(time = 1:600 / 20, truth + withr::with_seed(1, rnorm(length(truth))))
  model <- multiscale_model(
    list(x[j] ~ (x[j + 1] - x[j - 2]) * x[j - 1] - x[j] + 8), cyclic = TRUE,
    observe = list(X ~ x), observation_sd = list(X ~ 1), dt = 0.05, solver = "rk4", start = 0,
    initial = list(x = prior_normal(path[2, -1], 1))
  )
  fit <- nested_smoother(data, model, nested_layers(slow = enkf_layer(40, 1.01)), seed = 1)
  errors <- matrix(state_estimates(fit)$mean, ncol = 40, byrow = TRUE) - truth
  expect_lt(mean(sqrt(rowMeans(errors[-(1:100), ]^2))), 0.2)
})

test_that("choices of solver that contradict each other are refused", {
  expect_refusal(walk_model(solver = "euler", dt = NULL), "needs a `dt`")
  expect_refusal(walk_model(tolerance = 1e-3), "takes no `tolerance`")
  expect_refusal(walk_model(solver = "RK45"), "one of \"euler\"")
  expect_refusal(walk_model(dt = NULL, tolerance = 0), "`tolerance` must be")
  expect_refusal(
    nested_smoother(irregular, oscillator_model(TRUE), smc_enkf_ekf(as_printed = TRUE)),
    "cannot have a solver other than Euler's"
  )
  expect_refusal(oscillator_model(TRUE, dt = 1), "cannot share `dW\\(2\\)`", "model")
})
