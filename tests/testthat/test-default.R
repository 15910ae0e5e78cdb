# Problems on which a cheap filter goes wrong without a sign, each with its exact answer.

# A state that never moves, so that its posterior is an integral over one number.
constant_state <- function(...) walk_model(noise = NULL, ...)

expect_last_state <- function(fit, grid, log_density, tolerance = 0.1) {
  exact <- grid_posterior(data.frame(grid), log_density)
  last <- utils::tail(state_estimates(fit), 1)
  expect_lt(abs(last$mean - exact$mean) / exact$sd, 2 * tolerance)
  expect_lt(abs(last$sd / exact$sd - 1), tolerance)
}

normal_log_likelihood <- function(values, means, sd) {
  vapply(means, function(mean) sum(dnorm(values, mean, sd, log = TRUE)), 1)
}

test_that("a rate that shows only in the states' spread is learnt", {
  model <- walk_model(
    slow = list(x ~ -a * x), size = c(x = 7), observation_sd = list(y ~ 0.3),
    prior = list(a = prior_lognormal(-1, 1)), dt = 0.25, solver = "euler"
  )
  noise_sd <- function(a) sqrt(0.25 * rowSums(outer(1 - a / 4, 2 * 0:19, `^`)))
  values <- withr::with_seed(1, replicate(7, {
    shocks <- c(rnorm(1), rnorm(199, 0, noise_sd(1)))
    stats::filter(shocks, 0.75^20, "recursive") + rnorm(200, 0, 0.3)
  }))
  a <- midpoints(0.5, 2, 300)
  exact <- grid_posterior(data.frame(a), dlnorm(a, -1, 1, log = TRUE) + rowSums(
    apply(values, 2, scalar_log_likelihood, 0, 1, (1 - a / 4)^20, 0, noise_sd(a), 0.3)
  ))
  data <- data.frame(time = 5 * 1:200, `colnames<-`(values, paste0("y", 1:7)))
  fit <- expect_silent(nested_smoother(data, model, seed = 1))
  expect_close_to_posterior(fit, exact, 0.3, 0.15)
  forecast <- predict(fit, times = 1005, seed = 1)
  expect_equal(forecast$sd[1:7], rep(noise_sd(exact$mean[[1]]), 7), tolerance = 0.05)
})

test_that("eleven loadings of one factor are learnt", {
  loadings <- seq(1, 2, length.out = 11)
  model <- multiscale_model(
    slow = list(f ~ -0.5 * f), noise = list(f ~ 1), observe = list(y[j] ~ b[j] * f),
    observation_sd = list(y ~ 0.5), size = c(y = 11), initial = list(f = prior_normal(0, 1)),
    prior = list(b = prior_uniform(rep(0, 11), 4)), dt = 1, solver = "euler"
  )
  values <- withr::with_seed(1, {
    factor <- as.vector(stats::filter(rnorm(200), 0.5, "recursive"))
    outer(factor, loadings) + rnorm(2200, 0, 0.5)
  })
  # The series inform the factor only through their projection on the loadings.
  log_likelihood <- function(b) {
    size <- sqrt(sum(b^2))
    along <- drop(values %*% b) / size
    scalar_log_likelihood(along, 0, size^2, 0.5, 0, size, 0.5) - sum(values^2, -along^2) / 0.5
  }
  peak <- stats::optim(
    loadings, log_likelihood, method = "BFGS", control = list(fnscale = -1), hessian = TRUE
  )
  data <- data.frame(time = 1:200, `colnames<-`(values, paste0("y", 1:11)))
  fit <- expect_silent(nested_smoother(data, model, seed = 1))
  normals <- withr::with_seed(1, matrix(rnorm(11 * 2000), 11))
  draws <- peak$par + 1.1 * t(chol(solve(-peak$hessian))) %*% normals
  logs <- apply(draws, 2, log_likelihood) + colSums(normals^2) / 2
  expect_close_to_posterior(fit, grid_posterior(data.frame(t(draws)), logs), 0.25, 0.15)
})

test_that("inflation leaves alone the states that the data cannot correct", {
  model <- multiscale_model(
    slow = list(x ~ -x^3, c ~ -0.01 * c), size = c(c = 8), noise = list(x ~ 1, c ~ sqrt(0.02)),
    observe = list(y ~ x), observation_sd = list(y ~ 0.3),
    initial = list(x = prior_normal(0, 0.5), c = prior_normal(0, 1)), dt = 0.1
  )
  data <- simulate(model, seed = 1, times = 1:200)$observations
  for (method in list(NULL, nested_layers(slow = enkf_layer(180, "adaptive")))) {
    last <- utils::tail(state_estimates(quiet_fit(data, model, method, seed = 1)), 8)
    expect_equal(last$sd, rep(1, 8), tolerance = 0.25)
  }
})

test_that("a state without noise is found through sharp, curved observations", {
  model <- constant_state(
    observe = list(y ~ exp(x)), observation_sd = list(y ~ 0.5),
    initial = list(x = prior_normal(0, 5))
  )
  y <- withr::with_seed(1, rnorm(300, 4.5, 0.5))
  x <- midpoints(1.4, 1.6, 1000)
  exact <- dnorm(x, 0, 5, log = TRUE) + normal_log_likelihood(y, exp(x), 0.5)
  for (method in list(NULL, nested_layers(slow = smc_layer(2000)))) {
    fit <- expect_silent(nested_smoother(data.frame(time = 1:300, y), model, method, seed = 1))
    expect_last_state(fit, x, exact, 0.15)
  }
})

test_that("a vague start survives sharp observations", {
  model <- constant_state(observation_sd = list(y ~ 0.01), initial = list(x = prior_normal(0, 1e6)))
  fit <- nested_smoother(data.frame(time = 1:3, y = c(1, 1.02, 1.01)), model, seed = 1)
  expect_equal(state_estimates(fit)$mean, c(1, 1.01, 1.01), tolerance = 1e-6)
  expect_equal(state_estimates(fit)$sd, 0.01 / sqrt(1:3), tolerance = 1e-6)
})

test_that("a start keeps its prior's bounds and shape", {
  y <- -0.5 + seq(-1.35, 1.35, by = 0.3)
  x <- midpoints(0, 2, 2000)
  starts <- list(prior_uniform(0, 2), prior_lognormal(0, 1))
  log_priors <- list(0, dlnorm(x, log = TRUE))
  for (k in 1:2) {
    model <- constant_state(initial = list(x = starts[[k]]))
    fit <- expect_silent(nested_smoother(data.frame(time = 1:10, y), model, seed = 1))
    expect_last_state(fit, x, log_priors[[k]] + normal_log_likelihood(y, x, 1))
    expect_gte(min(posterior_samples(fit, what = "states", seed = 1)$x), 0)
  }
})

test_that("a double well has its exact posterior", {
  model <- walk_model(
    slow = list(x ~ a * x * (1 - (x / w)^2)), noise = list(x ~ 2.5), dt = 0.025, solver = "euler",
    observation_sd = list(y ~ 0.5), prior = list(a = prior_uniform(1, 7), w = prior_uniform(1, 2.5))
  )
  step <- function(x, a, w) x + 0.025 * a * x * (1 - (x / w)^2)
  y <- withr::with_seed(1, {
    shocks <- rnorm(2400, 0, 2.5 * sqrt(0.025))
    path <- Reduce(function(x, shock) step(x, 3, 1.8) + shock, shocks, 0.5, accumulate = TRUE)
    path[4 * 1:600 - 3] + rnorm(600, 0, 0.5)
  })
  x <- seq(-4.5, 4.5, by = 0.2)
  grid <- expand.grid(a = midpoints(1, 7, 18), w = midpoints(1.3, 2.2, 15))
  exact <- grid_posterior(grid, mapply(grid$a, grid$w, FUN = function(a, w) {
    moves <- outer(x, step(x, a, w), dnorm, 2.5 * sqrt(0.025))
    moves <- moves %*% moves %*% moves %*% moves * 0.2^4
    mass <- dnorm(x)
    sum(vapply(y, FUN.VALUE = 1, function(value) {
      seen <- mass * dnorm(value, x, 0.5)
      mass <<- drop(moves %*% seen) / sum(seen)
      log(sum(seen))
    }))
  }))
  fit <- expect_silent(nested_smoother(data.frame(time = 1:600 / 10, y), model, seed = 1))
  expect_close_to_posterior(fit, exact, 0.35, 0.2)
})

test_that("Lorenz 63 is followed as closely as a regularised particle filter can", {
  skip_if_not_installed("deSolve")
  source(system.file("bench", "lorenz63.R", package = "nestedsmoother"), local = TRUE)
  truth <- lorenz63_truth(400, seed = 1)
  fit <- expect_silent(nested_smoother(truth$data, lorenz63_model(), seed = 1))
  expect_lt(tracking_error(fit, truth$states, 64), 0.35)
  expect_output(print(fit), "changed as")
})

test_that("there is no cliff at 1,500 states", {
  model <- walk_model(slow = list(x ~ -0.2 * x), size = c(x = 1501))
  y <- withr::with_seed(1, rnorm(1501, 0, sqrt(2)))
  data <- data.frame(time = 1, t(stats::setNames(y, paste0("y", 1:1501))))
  states <- state_estimates(expect_silent(nested_smoother(data, model, seed = 1)))
  expect_equal(states$mean, y / 2)
  expect_equal(states$sd, rep(sqrt(0.5), 1501))
})

test_that("a regression with vague coefficients has its exact likelihood", {
  design <- withr::with_seed(1, matrix(rnorm(60 * 15), 60))
  y <- withr::with_seed(2, drop(design %*% rnorm(15)) + rnorm(60))
  inputs <- paste0("u", 1:15)
  signal <- stats::as.formula(paste("y ~", paste0(inputs, " * x[", 1:15, "]", collapse = " + ")))
  # From the posterior's precision, which loses no digits.
  exact <- function(sd) {
    precision <- crossprod(design) + diag(sd^-2, 15)
    explained <- crossprod(y, design) %*% solve(precision, crossprod(design, y))
    -c(60 * log(2 * pi) + 30 * log(sd) + determinant(precision)$modulus + sum(y^2) - explained) / 2
  }
  data <- data.frame(time = 1:60, y, `colnames<-`(design, inputs))
  for (sd in 10^c(4, 7:10, 14, 30)) {
    model <- constant_state(
      observe = list(signal), size = c(x = 15), inputs = inputs,
      initial = list(x = prior_normal(0, sd))
    )
    expect_lt(abs(logLik(expect_silent(nested_smoother(data, model, seed = 1))) - exact(sd)), 0.02)
  }
})

test_that("fast states with one value in the whole table count as hidden", {
  model <- lorenz96_model()
  data <- small_truth(model, 8)$observations
  data[-3, -(1:11)] <- NA
  expect_equal(quiet_fit(data, model, seed = 1)$method$fast$kind, "sampled")
})

test_that("a start that had to be narrowed is reported while it matters", {
  model <- function(sd) {
    multiscale_model(
      slow = list(x ~ -x + z), fast = list(z ~ -z^3), noise = list(x ~ 0.1, z ~ 0.1),
      observe = list(y ~ x, v ~ z), observation_sd = list(y ~ 1, v ~ sd), constants = list(sd = sd),
      initial = list(x = prior_normal(0, 1), z = prior_normal(0, 100)), dt = 0.1, substeps = 10
    )
  }
  data <- data.frame(time = 1:5 / 10, y = 0.5, v = 1)
  expect_concern(nested_smoother(data, model(10), seed = 1), "start", "`initial`.*divided by")
  expect_false("start" %in% names(summary(quiet_fit(data, model(0.01), seed = 1))$concerns))
})

test_that("a neuron's conductance is learnt by the parameter EnKF without a warning", {
  model <- morris_lecar_model()
  truth <- simulate(model, seed = 1, times = 1:200)
  prior <- as.list(truth$parameters[names(truth$parameters) != "potassium"])
  fit <- expect_silent(
    nested_smoother(truth$observations, model, nested_layers(enkf_layer(8)), prior, seed = 1)
  )
  estimate <- tidy(fit)[tidy(fit)$term == "potassium", ]
  expect_lt(estimate$std.error, 0.05 * estimate$estimate)
  expect_lt(abs(estimate$estimate - truth$parameters[["potassium"]]), 3 * estimate$std.error)
})

test_that("Lorenz 63's intervals cover and narrow, with a warning that they are wide", {
  skip_if_not_installed("deSolve")
  source(system.file("bench", "lorenz63.R", package = "nestedsmoother"), local = TRUE)
  data <- lorenz63_truth(800, seed = 1)$data[1:200, ]
  fit <- expect_concern(
    nested_smoother(data, lorenz63_model(), prior = lorenz63_priors, seed = 1), "chaos", "chaotic"
  )
  estimates <- tidy(fit)
  expect_lt(max(abs(estimates$estimate - lorenz63_parameters) / estimates$std.error), 3)
  expect_lt(max(estimates$std.error / lorenz63_parameters), 0.12)
  first <- quiet_fit(data[1:9, ], lorenz63_model(), prior = lorenz63_priors, seed = 1)
  expect_identical(all_results(suppressWarnings(update(first, data[-(1:9), ]))), all_results(fit))
  longer <- tidy(quiet_update(fit, lorenz63_truth(800, seed = 1)$data[-(1:200), ]))
  expect_lt(max(abs(longer$estimate - lorenz63_parameters) / longer$std.error), 3)
  expect_lt(mean(longer$std.error / estimates$std.error), 0.8)
})

test_that("a layer that forgets does not narrow at once when it refits its first rows", {
  skip_if_not_installed("deSolve")
  source(system.file("bench", "lorenz63.R", package = "nestedsmoother"), local = TRUE)
  for (seed in 1:6) {
    data <- lorenz63_truth(128, seed)$data
    fit <- quiet_fit(data, lorenz63_model(), prior = lorenz63_priors, seed = seed)
    sizes <- exp(colMeans(log(matrix(parameter_estimates(fit)$sd, 3))))
    expect_gt(min(sizes[c(64, 128)] / sizes[c(63, 127)]), 0.8)
  }
})

# Bengtsson, Snyder and Nychka (2003), doi:10.1029/2002JD002900, give 0.87 for 400 members.
test_that("a strongly nonlinear ring, half of it seen, has the error of a published EnKF", {
  ring <- chaotic_ring(40, 2400)
  ring$truth <- ring$truth[1:300 * 8, ]
  values <- ring$truth[, 1:20 * 2 - 1] + withr::with_seed(1, rnorm(6000, 0, sqrt(0.5)))
  colnames(values) <- paste0("y", 1:20)
  model <- multiscale_model(
    slow = list(x[j] ~ (x[j + 1] - x[j - 2]) * x[j - 1] - x[j] + 8), size = c(x = 40, y = 20),
    cyclic = "x", observe = list(y[j] ~ x[2 * j - 1]), observation_sd = list(y ~ sqrt(0.5)),
    dt = 0.05, solver = "rk4", initial = ring$model$initial, start = 0
  )
  fit <- nested_smoother(cbind(time = 1:300 * 0.4, values), model, seed = 1)
  expect_lt(late_error(fit, ring), 0.9)
  expect_output(print(fit), "This answer is an ensemble approximation")
})
