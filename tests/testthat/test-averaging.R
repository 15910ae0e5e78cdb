steps_of <- function(fit) stats::setNames(fit$steps / rows_seen(fit), step_kinds)

test_that("forecasts reach the five limits, however wide the gap", {
  for (name in names(five_limits)) {
    limit <- five_limits[[name]]
    for (eps in c(1e-4, 1e-6)) {
      x <- forecast_from_start(limit_model(limit, eps), 1, 30000)[1, ]
      errors <- c(
        x$mean / limit$mean - 1, (x$sd - limit$sd) / if (limit$sd > 0) limit$sd else x$mean
      )
      # The sd of a lognormal sample of this size errs by 1.2%.
      expect_lt(
        max(abs(errors)), if (name == "multiplied") 0.05 else 0.04, label = paste(name, eps)
      )
    }
  }
})

test_that("one long path has the stationary law of its limit", {
  path <- function(name) {
    simulate(limit_model(five_limits[[name]], 1e-6), seed = 1, times = 1:20000)$states[-(1:10), ]
  }
  for (name in c("additive", "centred")) {
    x <- path(name)$x
    expect_equal(c(sd(x), cor(x[-1], utils::head(x, -1))), c(1, exp(-1)), tolerance = 0.03)
  }
  bistable <- path("bistable")
  expect_equal(mean(bistable$x), five_limits$bistable$drift(0), tolerance = 0.003)
  # A Gaussian of its variance would put a fifth of the fast state here.
  mass <- function(to) integrate(\(z) exp(2 * z^2 - z^4), 0, to)$value
  expect_equal(mean(abs(bistable$z) < 0.25), mass(0.25) / mass(Inf), tolerance = 0.08)
})

test_that("between the regimes, forecasts are those of a resolving solver", {
  withr::local_seed(1)
  for (name in names(five_limits)) {
    limit <- five_limits[[name]]
    for (eps in c(0.1, 0.03, if (name != "bistable") 0.01)) {
      paths <- resolve_limit(limit, eps, 4000, if (name == "bistable") 60 else 8)
      forecast <- forecast_from_start(
        limit_model(limit, eps), 1, if (name == "bistable") 4000 else 8000
      )
      expect_same_law(forecast, paths, paste(name, eps), 0.03)
    }
  }
})

test_that("the drift that a state-dependent friction induces is kept", {
  friction <- function(eps) {
    gap_model(x ~ v, v ~ (-(1 + x^2) * v - x) / eps, v ~ 1.5 / eps, list(x = 0.5, v = 0), eps)
  }
  withr::local_seed(2)
  paths <- list(x = rep(0.5, 8000))
  for (k in 1:400) {
    drag <- 1 + paths$x^2
    drift <- -paths$x / drag - 1.5^2 * paths$x / drag^3
    paths$x <- paths$x + drift / 400 + rnorm(8000) * 1.5 / drag / 20
  }
  expect_same_law(forecast_from_start(friction(1e-6), 1, 20000), paths, "limit")
  start <- list(x = rep(0.5, 4000), v = numeric(4000))
  paths <- resolve_in_r(
    list(x ~ v, v ~ (-(1 + x^2) * v - x) / eps), list(v = 1.5 / 0.02), start, list(eps = 0.02), 1,
    5e-4
  )
  expect_same_law(forecast_from_start(friction(0.02), 1, 20000), paths, "between")
})

test_that("a switch or a kink on a fast state is averaged over its law", {
  model <- gap_model(
    list(x ~ 10 * (z > 2) - x, w ~ pmax(z, 0) - w), z ~ -z / eps,
    list(x ~ 0.1, w ~ 0.1, z ~ sqrt(2 / eps)),
    list(x = 0, w = 0, z = 0), 1e-6
  )
  expected <- c(10 * pnorm(-2), dnorm(0)) * (1 - exp(-1))
  expect_equal(forecast_from_start(model, 1, 8000)$mean[1:2] / expected, c(1, 1), tolerance = 0.03)
})

# Bounds far away rule out the exact steps that a linear model would get.
linear_scales <- function(slopes, loads) {
  multiscale_model(
    slow = x ~ A[1, 1] * x + A[1, 2] * u + A[1, 3] * z,
    fast = list(
      middle = list(u ~ A[2, 1] * x + A[2, 2] * u + A[2, 3] * z),
      inner = list(z ~ A[3, 1] * x + A[3, 2] * u + A[3, 3] * z)
    ),
    noise = list(
      x ~ G[1, 1] * dW(1) + G[1, 2] * dW(2) + G[1, 3] * dW(3),
      u ~ G[2, 1] * dW(1) + G[2, 2] * dW(2) + G[2, 3] * dW(3),
      z ~ G[3, 1] * dW(1) + G[3, 2] * dW(2) + G[3, 3] * dW(3)
    ),
    observe = list(a ~ x + z, b ~ u), observation_sd = list(a ~ 0.3, b ~ 0.3),
    initial = list(x = prior_normal(0, 1), u = prior_normal(0, 1), z = prior_normal(0, 1)),
    constants = list(A = slopes, G = loads), bounds = list(x = c(-1e3, 1e3)), start = 0
  )
}

expect_kalman_states <- function(fit, exact, tolerance, label, estimates = "filtered") {
  found <- state_estimates(fit, estimates)
  expect_lt(max(abs(found$mean - exact$mean) / exact$sd), 3 * tolerance, label = label)
  expect_lt(max(abs(found$sd / exact$sd - 1)), tolerance, label = label)
}

linear_system <- function(a, g, h) {
  list(
    a = a, b = numeric(nrow(a)), g = g, h = h, observation_sd = rep(0.3, nrow(h)),
    mean = numeric(nrow(a)), sd = rep(1, nrow(a))
  )
}

draw_linear_data <- function(system, gaps) {
  states <- Reduce(function(state, gap) {
    move <- exact_transition(system$a, system$b, system$g, gap)
    move$map %*% state + crossprod(chol(move$noise), rnorm(3))
  }, gaps, rnorm(3), accumulate = TRUE)
  values <- system$h %*% do.call(cbind, states[-1]) + rnorm(2 * length(gaps), 0, 0.3)
  data.frame(time = cumsum(gaps), a = values[1, ], b = values[2, ])
}

test_that("stiff noise of any rates and directions gives the Kalman filter and smoother", {
  withr::local_seed(3)
  for (case in 1:12) {
    rates <- c(0.5, sort(10^runif(2, 0, 6)))
    directions <- diag(3) + matrix(runif(9, -0.4, 0.4), 3)
    slopes <- directions %*% (-rates * solve(directions))
    loads <- directions %*% (sqrt(rates) * (diag(3) + matrix(runif(9, -0.5, 0.5), 3)))
    system <- linear_system(slopes, loads, rbind(c(1, 0, 1), c(0, 1, 0)))
    data <- draw_linear_data(system, runif(12, 0.2, 1))
    exact <- continuous_kalman(system, data$time, data[-1])
    fit <- quiet_fit(
      data, linear_scales(slopes, loads), nested_layers(slow = gaussian_layer()), lag = Inf,
      seed = 1
    )
    label <- toString(signif(rates, 2))
    expect_kalman_states(fit, exact, 0.02, label)
    expect_kalman_states(fit, exact$smoothed, 0.02, label, "smoothed")
    expect_lt(steps_of(fit)[["steps"]], 60, label = label)
  }
})

seen_driver <- function(eps, prior = NULL) {
  gap_model(
    x ~ -x + z / sqrt(eps), z ~ (0.5 * sqrt(eps) * x - z) / eps, list(x ~ 0.3, z ~ sqrt(2 / eps)),
    list(x = prior_normal(0, 1), z = prior_normal(0, 1)), eps, observe = list(a ~ x + z, b ~ z),
    observation_sd = list(a ~ 0.3, b ~ 0.3), bounds = list(x = c(-1e3, 1e3))
  )
}

exact_driver <- function(eps, data) {
  a <- rbind(c(-1, 1 / sqrt(eps)), c(0.5 / sqrt(eps), -1 / eps))
  continuous_kalman(
    linear_system(a, diag(c(0.3, sqrt(2 / eps))), rbind(1, 0:1)), data$time, data[-1]
  )
}

driver_data <- function() {
  withr::with_seed(4, data.frame(time = 1:20 / 2, a = rnorm(20, 0, 1.5), b = rnorm(20)))
}

test_that("every filter follows and smooths an averaged state that is observed", {
  data <- driver_data()
  methods <- list(
    linearised = nested_layers(slow = gaussian_layer()),
    unscented = nested_layers(slow = gaussian_layer("unscented")),
    guided = nested_layers(slow = smc_layer(8000, guided = TRUE), fast = sampled_layer()),
    ensemble = nested_layers(slow = enkf_layer(8000), fast = sampled_layer()),
    nested = nested_layers(slow = enkf_layer(4000), fast = ekf_layer("shared"))
  )
  for (eps in c(0.02, 1e-6)) {
    exact <- exact_driver(eps, data)
    for (name in names(methods)) {
      fit <- quiet_fit(data, seen_driver(eps), methods[[name]], lag = Inf, seed = 1)
      tolerance <- if (methods[[name]]$slow$kind == "gaussian") 0.015 else 0.07
      expect_kalman_states(fit, exact, tolerance, paste(name, eps))
      expect_kalman_states(fit, exact$smoothed, 2 * tolerance, paste(name, eps), "smoothed")
      expect_lt(steps_of(fit)[["steps"]], if (eps < 0.01) 12 else 120)
    }
  }
})

test_that("particles whose gaps differ by any factor step together", {
  data <- driver_data()
  gaps <- 10^-(0:7)
  found <- log_likelihood(
    data, seen_driver(prior_lognormal(-5, 5)), data.frame(eps = gaps),
    method = nested_layers(slow = gaussian_layer())
  )
  exact <- vapply(gaps, \(eps) exact_driver(eps, data)$log_likelihood, 1)
  expect_lt(max(abs(found$logLik / exact - 1)), 0.01)
})

expect_grid_posterior <- function(fit, exact) {
  errors <- errors_from_posterior(fit, exact)
  expect_lt(max(abs(errors$mean)), 0.25)
  expect_lt(max(abs(errors$sd)), 0.2)
}

test_that("a double well under fast noise has the posterior of its limit", {
  withr::local_seed(5)
  data <- well_series(60)
  fit <- nested_smoother(data, driven_well(1e-6), seed = 1)
  expect_grid_posterior(fit, well_posterior(data))
  expect_true(is_guided(fit$method))
  expect_lt(steps_of(fit)[["steps"]], 10)
  expect_match(summary(fit)$averaging, "of z, by their modes; time scale 1e-06 against")
  expect_output(print(fit), "averaged: .* a gap of [0-9,]{7,}")
  checked <- check_fit(fit, data, checks = "averaging")
  expect_identical(checked$term, c("x", "z"))
  expect_true(all(checked$ok))
})

test_that("fast reactions keep their noise and their conserved sums", {
  withr::local_seed(6)
  expect_same_law(
    forecast_from_start(enzyme_kinetics(0.1), 2, 20000), resolve_enzyme(0.1, 4000, 2, 5e-4),
    "gap of 10"
  )
  product <- numeric(8000)
  for (k in 1:400) {
    made <- balanced_complex(2000 - product, 1000) / 20
    product <- product + made + sqrt(made) * rnorm(8000)
  }
  for (eps in c(1e-3, 1e-6)) {
    expect_same_law(
      forecast_from_start(enzyme_kinetics(eps), 20, 8000), list(P = product), eps, 0.03
    )
    # To the last molecule.
    states <- simulate(enzyme_kinetics(eps), seed = 1, times = 1:200)$states
    expect_equal(states$E + states$C, rep(100, 200), tolerance = 1e-7)
    expect_equal(states$S + states$C + states$P, rep(2000, 200), tolerance = 1e-7)
    expect_gte(min(states[-1]), 0)
    expect_gt(states$P[200], 1999)
  }
})

test_that("the enzyme has the posterior of the model that is reduced on paper", {
  withr::local_seed(7)
  data <- enzyme_series()
  fit <- nested_smoother(data, enzyme_kinetics(1e-6, enzyme_prior), seed = 1)
  expect_grid_posterior(fit, enzyme_posterior(data))
  expect_lt(steps_of(fit)[["steps"]], 4)
  expect_match(summary(fit)$averaging, "E, C, S, as linear noise")
  expect_true(all(check_fit(fit, data, checks = "averaging")$ok))
})

test_that("a curved fast reaction shifts the means as a resolving solver does", {
  dimers <- function(eps) {
    gap_model(
      x ~ D / 2, list(M ~ 2 * (apart - join), D ~ join - apart),
      list(
        M ~ 2 * (sqrt(apart) * dW(2) - sqrt(join) * dW(1)),
        D ~ sqrt(join) * dW(1) - sqrt(apart) * dW(2)
      ),
      list(x = 0, M = 120, D = 0), eps, where = list(join ~ M^2 / (50 * eps), apart ~ D / eps),
      bounds = list(M = c(0, Inf), D = c(0, Inf))
    )
  }
  # The stationary density of one state is known, and 0.13 from the balance without noise.
  d <- seq(10, 59, 0.001)
  drift <- (120 - 2 * d)^2 / 50 - d
  variance <- (120 - 2 * d)^2 / 50 + d
  density <- exp(cumsum(2 * drift / variance) * 0.001) / variance
  forecast <- forecast_from_start(dimers(1e-6), 4, 20000)
  expect_lt(abs(forecast$mean[1] / 2 - weighted.mean(d, density)), 0.03)
  expect_lt(abs(forecast$mean[3] - weighted.mean(d, density)), 0.08)
})

test_that("the fastest of three scales is averaged inside the middle one", {
  model <- gap_model(
    x ~ u^2 - x, list(middle = list(u ~ 10 * (z^2 - u)), inner = list(z ~ -z / eps)),
    list(x ~ 0.3, u ~ 3, z ~ sqrt(2 / eps)), list(x = 1, u = 0, z = 0), 1e-9
  )
  withr::local_seed(1)
  start <- list(x = rep(1, 8000), u = numeric(8000))
  paths <- resolve_in_r(
    list(x ~ u^2 - x, u ~ 10 * (1 - u)), list(x = 0.3, u = 3), start, list(), 1, 0.005
  )
  expect_same_law(forecast_from_start(model, 1, 8000), paths, "three scales")
})

test_that("a fast state that stalls, or that seldom switches, is resolved", {
  withr::local_seed(8)
  drifts <- list(x ~ -2 + 0 * x, p ~ z, z ~ -x^2 * z / eps)
  stalling <- gap_model(
    drifts[1:2], drifts[[3]], z ~ 1 / sqrt(eps), list(x = 1, p = 0, z = 0), 1e-3
  )
  start <- list(x = rep(1, 4000), p = numeric(4000), z = numeric(4000))
  paths <- resolve_in_r(drifts, list(z = sqrt(1e3)), start, list(eps = 1e-3), 0.8, 3e-4)
  expect_same_law(forecast_from_start(stalling, 0.8, 8000), paths[-1], "stalling")

  drifts <- list(x ~ z - x, z ~ (z - z^3) / eps)
  wells <- function(noise) {
    gap_model(
      drifts[[1]], drifts[[2]], z ~ noise / sqrt(eps), list(x = 0, z = 1), 0.003,
      list(noise = noise)
    )
  }
  start <- list(x = numeric(2000), z = rep(1, 2000))
  paths <- resolve_in_r(drifts, list(z = 0.3 / sqrt(0.003)), start, list(eps = 0.003), 1, 3e-4)
  expect_same_law(forecast_from_start(wells(0.3), 1, 2000), paths, "seldom", 0.05)
  expect_equal(
    forecast_from_start(wells(0.05), 1, 200)$mean[1:2], c(1 - exp(-1), 1), tolerance = 0.01
  )
})

test_that("a noise that reads a fast state gets its mean variance", {
  volatile <- function(eps, ...) {
    noise <- list(x ~ 0.3 * exp(z / 2), z ~ sqrt(2 / eps))
    gap_model(x ~ -x, z ~ -z / eps, noise, list(x = 1, z = 0), eps, ...)
  }
  variance <- 0.3^2 * exp(0.5)
  expected <- c(sqrt(variance * (1 - exp(-2)) / 2), 1)
  expect_equal(reduced_dynamics(volatile(1e-6), data.frame(x = 1))$variance, variance)
  # A bound leaves the fast state no modes, so it is slowed.
  for (bounds in list(NULL, list(z = c(-20, 20)))) {
    forecast <- forecast_from_start(volatile(1e-6, bounds = bounds), 1, 8000)
    expect_equal(forecast$sd[1:2] / expected, c(1, 1), tolerance = 0.03)
  }
  # At a narrow gap the changing variance makes long tails, which its mean would not.
  x <- simulate(volatile(0.2), seed = 1, times = 1:20000)$states$x
  expect_gt(mean(x^4) / mean(x^2)^2, 3.6)
})

test_that("a chaotic field is slowed, with no more slow noise than it really leaves", {
  withr::local_seed(9)
  slow <- c(8, 5, -2, 3, 9, 6)
  start <- resolve_ring(list(x = matrix(slow, 6, 500), z = matrix(rnorm(24 * 500, 1, 2), 24)), 0, 5)
  ends <- resolve_ring(start, 0.002, 0.1)
  model <- two_scale_ring(1e-6, start = slow)
  fit <- quiet_fit(
    data.frame(time = 1:2 / 20, y1 = NA), model,
    nested_layers(slow = smc_layer(1000), fast = sampled_layer()), seed = 1
  )
  found <- utils::tail(state_estimates(fit), 30)
  spread <- apply(ends$x, 1, sd)
  expect_lt(max(abs(found$mean[1:6] - rowMeans(ends$x)) / spread), 0.25)
  expect_equal(sqrt(mean((found$sd[1:6] / spread)^2)), 1, tolerance = 0.05)
  expect_equal(sqrt(mean(found$sd[-(1:6)]^2)), sqrt(mean(apply(ends$z, 1, var))), tolerance = 0.1)
  expect_lt(steps_of(fit)[["steps"]], 400)
  expect_match(summary(fit)$averaging, "of z, by shorter runs")
})

test_that("an oscillation that is seen keeps its phase", {
  model <- gap_model(
    x ~ v^2 - x,
    list(
      u ~ (w + u * (1 - u^2 - w^2)) / eps, w ~ (w * (1 - u^2 - w^2) - u) / eps, v ~ (u - v) / eps
    ),
    x ~ 0.1, list(x = 0, u = 0, w = 1, v = 0), 1e-3, tolerance = 1e-6
  )
  expect_equal(
    final_states(model, 1)[c("u", "w")], c(u = sin(1000), w = cos(1000)), tolerance = 0.01
  )
})

test_that("averaged fits do not depend on threads or on how the rows arrive", {
  ring <- two_scale_ring(1e-5, prior_uniform(8, 12))
  cases <- list(
    list(driven_well(1e-5), 1:8 / 4, NULL),
    list(enzyme_kinetics(1e-5, list(k2 = prior_lognormal(0, 0.2), K = 1000)), 1:8, NULL),
    list(ring, 1:3 / 20, nested_layers(enkf_layer(4), enkf_layer(24), sampled_layer()))
  )
  for (case in cases) {
    data <- simulate(case[[1]], seed = 1, times = case[[2]])$observations
    whole <- quiet_fit(data, case[[1]], case[[3]], seed = 1, threads = 1)
    parts <- quiet_fit(data[1:2, ], case[[1]], case[[3]], seed = 1, threads = 2)
    parts <- suppressWarnings(update(parts, data[-(1:2), ], threads = 2))
    expect_true(has_averaged(whole$steps))
    expect_identical(all_results(parts), all_results(whole))
  }
})

test_that("a step or a solver that is named rules out averaging", {
  data <- data.frame(time = 1:3 / 4, y = c(1, 0.8, 1.1))
  for (steps in list(list(NULL, "rk4"), list(NULL, "stiff"), list(0.001, "rk4", 1e-4))) {
    model <- do.call(with_steps, c(list(driven_well(0.005)), steps))
    fit <- quiet_fit(
      data, model, prior = list(a = 1, s = 0.7), nested_layers(slow = gaussian_layer()), seed = 1
    )
    expect_false(has_averaged(fit$steps))
    expect_identical(summary(fit)$averaging, character())
    expect_identical(nrow(check_fit(fit, data, checks = "averaging")), 0L)
  }
})

test_that("groups say what they average, and check it", {
  model <- driven_well(1e-5)
  data <- simulate(model, seed = 1, times = 1:5 / 4, groups = c("one", "two"))$observations
  fit <- quiet_fit(data, model, nested_layers(slow = gaussian_layer()), group = "group", seed = 1)
  expect_output(print(fit), "averaged: +fast motions of z")
  checked <- check_fit(fit, data, checks = c("seed", "averaging"))
  expect_identical(
    checked$term[checked$check == "averaging"], c("x[one]", "z[one]", "x[two]", "z[two]")
  )
})
