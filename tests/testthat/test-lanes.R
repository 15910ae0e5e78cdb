# Parameter particles that share a pack of lanes must each get the filter of their own parameters.

# Under replay, each particle holds the log-likelihood of all the rows.
replayed <- function(data, model, particles, ...) {
  fit <- quiet_fit(data, model, nested_layers(smc_layer(particles, "replay"), ...), seed = 1)
  expect_gt(sum(tail(filter_diagnostics(fit)$moves, -5)), 0)
  list(parameters = particle_parameters(fit), log_likelihoods = fit$state$log_likelihoods)
}

test_that("each lane of a linear model has the exact likelihood, also once it has settled", {
  model <- coupled_model(prior = list(scale = prior_uniform(0.5, 2)))
  model$definition$noise <- list(quote(x ~ scale * 0.1), quote(z ~ scale^2))
  data <- simulate(model, seed = 1, times = 1:400 / 5, parameters = c(scale = 1))$observations
  data$y2[c(3, 100:160)] <- NA
  data[c(5, 70:71, 90), -1] <- NA
  for_each_instruction_set(function() {
    for (particles in c(11, 70)) {
      lanes <- replayed(data[-(70:71), ], model, particles)
      for (k in c(1, particles)) {
        scale <- lanes$parameters[k]
        system <- modifyList(coupled, list(noise = rep(c(0.1 * scale, scale^2), 2:3)))
        exact <- exact_kalman(system, as.matrix(data[-1]))$log_likelihood
        expect_equal(lanes$log_likelihoods[k], exact, tolerance = 1e-9)
      }
    }
  })
})

test_that("each lane has the exact likelihood when slopes, offsets or sds follow the time", {
  withr::local_seed(1)
  wave <- 1 + sin(0:298) / 2
  for (timed in c("none", "slope", "shift", "noise")) {
    term <- function(name) if (name == timed) quote((1 + sin(time) / 2)) else 1
    factor <- function(name) if (name == timed) wave else rep(1, 299)
    model <- walk_model(
      slow = list(eval(bquote(x ~ exp(b) * .(term("shift")) - a * .(term("slope")) * x))),
      noise = list(eval(bquote(x ~ sqrt(a) * .(term("noise"))))),
      prior = list(a = prior_uniform(0.05, 0.9), b = prior_normal(0, 1))
    )
    y <- 3 + as.vector(arima.sim(list(ar = 0.6), 300)) + rnorm(300)
    lanes <- replayed(data.frame(time = 0:299, y), model, 300)
    a <- lanes$parameters[1, ]
    mean <- exact <- 0
    variance <- 1
    for (t in 1:300) {
      exact <- exact + dnorm(y[t], mean, sqrt(variance + 1), log = TRUE)
      slope <- 1 - a * factor("slope")[t]
      mean <- slope * (mean + variance / (variance + 1) * (y[t] - mean)) +
        exp(lanes$parameters[2, ]) * factor("shift")[t]
      variance <- slope^2 * variance / (variance + 1) + a * factor("noise")[t]^2
    }
    expect_equal(lanes$log_likelihoods, exact, tolerance = 1e-10, label = timed)
  }
})

test_that("each lane of a nonlinear model equals a filter on its own, under both rules", {
  curved <- walk_model(
    slow = list(x ~ a * sin(x) - 0.3 * x), observe = list(y ~ x + tanh(x)), dt = 0.25,
    prior = list(a = prior_normal(1, 0.5))
  )
  for (model in list(curved, relaxing_model())) {
    data <- simulate(model, seed = 1, times = cumsum(rep(c(0.2, 0.5), 30)))$observations
    for (rule in c("linearised", "unscented")) {
      fast <- if (rule == "linearised") ekf_layer()
      method <- nested_layers(slow = gaussian_layer(rule), fast = fast)
      for (particles in c(13, 100)) {
        lanes <- replayed(data, model, particles, method$slow, method$fast)
        prior <- as.list(stats::setNames(lanes$parameters[, particles], names(model$prior)))
        alone <- logLik(quiet_fit(data, model, method, prior, seed = 1))
        expect_equal(lanes$log_likelihoods[particles], as.vector(alone), tolerance = 1e-9)
      }
    }
  }
})

test_that("sigma points on one scale equal the unscented transform in plain R", {
  model <- walk_model(slow = list(x ~ sin(2 * x)), noise = list(x ~ 0.5), dt = 0.5, start = 0)
  y <- c(0.3, 1.4, 0.9, 2)
  method <- nested_layers(slow = gaussian_layer("unscented"))
  fit <- nested_smoother(data.frame(time = 1:4 / 2, y), model, method, seed = 1)
  weights <- c(2, 1, 1) / 4
  mean <- 0
  variance <- 1
  for (value in y) {
    points <- mean + c(0, -1, 1) * sqrt(2 * variance)
    moved <- points + 0.5 * sin(2 * points)
    mean <- sum(weights * moved)
    variance <- sum(weights * (moved - mean)^2) + 0.5 * 0.5^2
    mean <- mean + variance / (variance + 1) * (value - mean)
    variance <- variance / (variance + 1)
  }
  last <- state_estimates(fit)[4, ]
  expect_equal(c(last$mean, last$sd), c(mean, sqrt(variance)))
  expect_output(print(fit$method), "Gaussian, unscented")
  expect_refusal(nested_layers(slow = gaussian_layer("unscented"), fast = ekf_layer()), "a UKF")
  expect_refusal(gaussian_layer("cubature"), "`rule` must be one of")
})

test_that("threads, chunks and restarts change nothing in wide packs with dying particles", {
  model <- walk_model(
    slow = list(x ~ -sqrt(a) * x), noise = list(x ~ s),
    prior = list(a = prior_normal(0.2, 0.3), s = prior_uniform(0, 2))
  )
  data <- simulate(model, seed = 1, times = 1:120, parameters = c(a = 0.2, s = 1))$observations
  for (layer in list(smc_layer(250, "replay"), smc_layer(70), enkf_layer(40))) {
    run <- function(rows, threads) {
      quiet_fit(data[rows, ], model, nested_layers(layer), lag = 3, seed = 1, threads = threads)
    }
    restarted <- unserialize(serialize(run(1:2, 1), NULL))
    for (rows in list(3:37, 38, 39:120)) {
      restarted <- suppressWarnings(update(restarted, data[rows, ], threads = 2))
    }
    whole <- run(1:120, 1)
    expect_gt(sum(filter_diagnostics(whole)$failed), 0)
    expect_identical(restarted, whole)
  }
})

test_that("terms of the parameters alone, or of the time, are computed once", {
  model <- walk_model(
    slow = list(x ~ -exp(a) * x + exp(a) * sin(time)), prior = list(a = prior_normal(0, 1))
  )
  code <- model_code(model)
  expect_gt(min(grep("(exp)", code, fixed = TRUE)), grep("void derive", code))
  expect_lt(grep("(sin)", code, fixed = TRUE)[1], grep("for (Lanes", code, fixed = TRUE)[1])
})
