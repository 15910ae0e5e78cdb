gaussian_parameters <- nested_layers(gaussian_layer())

# Independent copies of x' = (1 - a) x + shift + noise, each seen at every step.
copies_model <- function(size, prior, drift = x[j] ~ -a * x[j] + shift) {
  multiscale_model(
    slow = list(drift), size = c(x = size), noise = list(x ~ s), observe = list(y[j] ~ x[j]),
    observation_sd = list(y ~ r), initial = list(x = prior_normal(0, 1)), prior = prior, dt = 1,
    solver = "euler"
  )
}

copies_data <- function(size, rows, a, shift, s, r) {
  series <- withr::with_seed(1, replicate(size, {
    kicks <- c(rnorm(1), rnorm(rows - 1, shift, s))
    as.vector(stats::filter(kicks, 1 - a, "recursive")) + rnorm(rows, 0, r)
  }))
  stats::setNames(data.frame(seq_len(rows), series), c("time", paste0("y", seq_len(size))))
}

# `grid` holds the unknowns, with equal prior mass in each row, and `...` the other parameters.
copies_posterior <- function(data, grid, ..., log_prior = 0) {
  values <- c(grid, list(...))
  logs <- lapply(data[-1], scalar_log_likelihood, 0, 1, 1 - values$a, values$shift, values$s,
                 values$r)
  grid_posterior(grid, Reduce(`+`, logs) + log_prior)
}

test_that("the layer is exact where the parameters enter linearly", {
  shift <- qnorm(midpoints(0, 1, 20000), 0, 3)
  # Few states go through the vector lanes, and many share one covariance.
  for (size in c(2, 30)) {
    data <- copies_data(size, 10, 0.5, 2, 1, 1)
    model <- copies_model(size, list(a = 0.5, shift = prior_normal(0, 3), s = 1, r = 1))
    exact <- copies_posterior(data, data.frame(shift), a = 0.5, s = 1, r = 1)
    fit <- nested_smoother(data, model, gaussian_parameters, seed = 1)
    expect_close_to_posterior(fit, exact, 0.01, 0.01)
    expect_lt(abs(logLik(fit) - exact$log_evidence), 0.01)
    upper <- unname(exact$mean + qnorm(0.975) * exact$sd)
    expect_equal(tidy(fit)$conf.high[2], upper, tolerance = 1e-3)
    draws <- posterior_samples(fit, 5000, seed = 1)$shift
    expect_equal(sd(draws), unname(exact$sd), tolerance = 0.04)
  }
})

test_that("its states, smoothed too, allow for the unknown parameters", {
  # With the unknown as a further state the model is linear, and one Kalman filter is exact.
  for (size in c(2, 30)) {
    data <- copies_data(size, 12, 0.5, 2, 1, 1)
    model <- copies_model(size, list(a = 0.5, shift = prior_normal(0, 3), s = 1, r = 1))
    joint <- multiscale_model(
      slow = list(x[j] ~ -0.5 * x[j] + shift, shift ~ 0), size = c(x = size), noise = list(x ~ 1),
      observe = list(y[j] ~ x[j]), observation_sd = list(y ~ 1),
      initial = list(x = prior_normal(0, 1), shift = prior_normal(0, 3)), dt = 1, solver = "euler"
    )
    fit <- nested_smoother(data, model, gaussian_parameters, lag = 3, seed = 1)
    exact <- nested_smoother(data, joint, lag = 3, seed = 1)
    for (type in c("filtered", "smoothed")) {
      expected <- subset(state_estimates(exact, type), variable == "x", c(mean, sd))
      expect_equal(state_estimates(fit, type)[c("mean", "sd")], expected, tolerance = 0.003)
    }
  }
})

test_that("noise sds are learnt online, also long after the last refit", {
  grid <- expand.grid(s = midpoints(0.7, 1.3, 40), r = midpoints(0.2, 1, 40))
  prior <- list(a = 0.2, shift = 0, s = prior_uniform(0, 3), r = prior_uniform(0, 2))
  for (case in list(c(size = 7, rows = 2500), c(size = 30, rows = 60))) {
    data <- copies_data(case[["size"]], case[["rows"]], 0.2, 0, 1, 0.6)
    exact <- copies_posterior(data, grid, a = 0.2, shift = 0, log_prior = log(0.6 * 0.8 / 6))
    model <- copies_model(case[["size"]], prior)
    fit <- expect_silent(nested_smoother(data, model, gaussian_parameters, seed = 1))
    expect_close_to_posterior(fit, exact, 0.2, 0.1)
    expect_lt(abs(logLik(fit) - exact$log_evidence), 0.3)
    expect_equal(is.null(fit$past), case[["rows"]] > 1024)
  }
})

test_that("a small observation sd, bounded from above alone, gets its skewed posterior", {
  data <- copies_data(7, 60, 0.5, 0, 1, 0.15)
  prior <- list(a = 0.5, shift = 0, s = prior_uniform(0, 2), r = prior_lognormal(-1, 1))
  grid <- expand.grid(s = midpoints(0, 2, 200), r = qlnorm(midpoints(0, 1, 300), -1))
  exact <- copies_posterior(data, grid, a = 0.5, shift = 0)
  fit <- nested_smoother(data, copies_model(7, prior), gaussian_parameters, seed = 1)
  expect_close_to_posterior(fit, exact, 0.2, 0.2)
  expect_lt(abs(logLik(fit) - exact$log_evidence), 0.2)
})

test_that("a posterior that it cannot follow draws a warning", {
  # With no memory in the states, only the sum of the two variances shows.
  data <- copies_data(7, 200, 1, 0, 1, 0.5)
  sd <- prior_lognormal(0, 2)
  model <- copies_model(7, list(a = 1, shift = 0, s = sd, r = sd))
  expect_warning(nested_smoother(data, model, gaussian_parameters, seed = 1), "far from Gaussian")
})

test_that("a rate that shows only in a spread is learnt", {
  # Twenty steps lie between rows, so a row's mean has all but forgotten the one before.
  slope <- function(a) (1 - a / 4)^20
  spread <- function(a) sqrt((1 - slope(a)^2) / (1 - (1 - a / 4)^2) / 4)
  a <- qlnorm(midpoints(0, 0.995, 4000), -1)
  for (size in c(7, 30)) {
    model <- multiscale_model(
      slow = list(x[j] ~ -a * x[j]), size = c(x = size), noise = list(x ~ 1),
      observe = list(y[j] ~ x[j]), observation_sd = list(y ~ 0.3),
      initial = list(x = prior_normal(0, 1)), prior = list(a = prior_lognormal(-1, 1)), dt = 0.25
    )
    data <- transform(copies_data(size, 200, 1 - slope(1), 0, spread(1), 0.3), time = 5 * time)
    logs <- lapply(data[-1], scalar_log_likelihood, 0, 1, slope(a), 0, spread(a), 0.3)
    fit <- expect_silent(nested_smoother(data, model, gaussian_parameters, seed = 1))
    expect_close_to_posterior(fit, grid_posterior(data.frame(a), Reduce(`+`, logs)), 0.2, 0.1)
    expect_equal(predict(fit, times = 1100)$sd[1], 0.8, tolerance = 0.1)
  }
})

test_that("a regression under a very wide prior has its exact posterior and evidence", {
  withr::local_seed(1)
  terms <- matrix(rnorm(900), 60, dimnames = list(NULL, paste0("u", 1:15)))
  data <- data.frame(time = 1:60, y = terms %*% (1:15) + rnorm(60), terms)
  model <- walk_model(
    noise = list(x ~ 0), initial = list(x = 0), inputs = colnames(terms), size = c(b = 15),
    observe = list(reformulate(c("x", sprintf("b[%d] * u%d", 1:15, 1:15)), "y")),
    prior = list(b = prior_normal(0, 1e4))
  )
  precision <- crossprod(terms) + diag(1e-8, 15)
  mean <- drop(solve(precision, crossprod(terms, data$y)))
  fit <- nested_smoother(data, model, gaussian_parameters, seed = 1)
  expect_close_to_posterior(fit, list(mean = mean, sd = sqrt(diag(solve(precision)))), 0.01, 0.01)
  misfit <- sum(data$y * (data$y - terms %*% mean))
  exact <- -(60 * log(2 * pi) + determinant(1e8 * precision)$modulus[1] + misfit) / 2
  expect_lt(abs(logLik(fit) - exact), 0.02)
})

test_that("the loadings of a hidden factor are found", {
  withr::local_seed(1)
  loadings <- seq(1, 2, by = 0.1)
  factor <- as.vector(arima.sim(list(ar = 0.5), 200))
  data <- data.frame(time = 1:200, y = outer(factor, loadings) + rnorm(2200, 0, 0.5))
  names(data)[-1] <- paste0("y", 1:11)
  model <- walk_model(
    slow = list(x ~ -0.5 * x), observe = list(y[j] ~ b[j] * x), observation_sd = list(y ~ 0.5),
    size = c(b = 11, y = 11), prior = list(b = prior_lognormal(0, 1)), solver = "euler"
  )
  estimates <- tidy(nested_smoother(data, model, gaussian_parameters, seed = 1))
  expect_lt(max(abs(estimates$estimate - loadings) / estimates$std.error), 3)
  expect_lt(max(estimates$std.error / loadings), 0.07)
})

test_that("the layer agrees with replay under each solver, for counts and for R functions", {
  cubic <- function(...) {
    walk_model(
      slow = list(x ~ push - rate * x - 0.1 * x^3), noise = list(x ~ s),
      observation_sd = list(y ~ 0.2), dt = 0.25, ..., prior = list(
        push = prior_normal(0, 2), rate = prior_lognormal(0, 1), s = prior_lognormal(0, 1)
      )
    )
  }
  models <- list(
    euler = cubic(), rk4 = cubic(solver = "rk4"), adaptive = cubic(dt = NULL),
    exact = cubic(slow = list(x ~ push - rate * x), dt = NULL),
    counts = cubic(observe = list(y ~ dpois(exp(3 + x))), observation_sd = NULL)
  )
  for (model in models) {
    truth <- c(push = 1, rate = 0.8, s = 0.7)
    data <- simulate(model, seed = 1, times = 1:200 / 2, parameters = truth)$observations
    replay <- nested_layers(smc_layer(600, "replay"), gaussian_layer())
    replayed <- nested_smoother(data, model, replay, seed = 1)
    fit <- expect_silent(nested_smoother(data, model, gaussian_parameters, seed = 1))
    expected <- list(mean = coef(replayed), sd = tidy(replayed)$std.error)
    expect_close_to_posterior(fit, expected, 0.35, 0.25)
    expect_lt(abs(logLik(fit) - logLik(replayed)), 0.8)
  }
  called <- cubic(slow = function(x, push, rate) list(x = push - rate * x - 0.1 * x^3))
  data <- simulate(called, seed = 1, times = 1:20 / 2, parameters = truth)$observations
  fits <- lapply(list(called, models$euler), function(model) {
    tidy(nested_smoother(data, model, nested_layers(gaussian_layer(), gaussian_layer()), seed = 1))
  })
  expect_equal(fits[[1]], fits[[2]], tolerance = 0.02)
})

test_that("a row on which a chaotic filter strays does not throw the parameters", {
  source(system.file("experiments", "patterns.R", package = "nestedsmoother"), local = TRUE)
  truth <- simulate_pattern("sparse", 34, narrow_prior)
  fit <- quiet_fit(truth$observations, lorenz96_model(), prior = narrow_prior, seed = 34)
  # Taken at face value, that row leaves them over 20 sds off.
  expect_lt(max(abs(coef(fit) - truth$parameters) / tidy(fit)$std.error), 5)
})

test_that("it stays in the support, whatever the data say", {
  model <- walk_model(slow = list(x ~ a), prior = list(a = prior_uniform(0, 0.01)))
  fit <- quiet_fit(data.frame(time = 1:50, y = 1:50), model, gaussian_parameters, seed = 1)
  values <- c(unlist(parameter_estimates(fit)[c("lower", "upper")]), posterior_samples(fit)$a)
  expect_true(all(values >= 0 & values <= 0.01))
})

test_that("it starts elsewhere if the middle of the prior overflows", {
  model <- walk_model(
    slow = list(x ~ a - x + ifelse(a > 1.4, exp(1000 * a), 0)),
    prior = list(a = prior_uniform(0, 3))
  )
  data <- simulate(model, seed = 1, times = 1:100, parameters = c(a = 0.5))$observations
  fit <- quiet_fit(data, model, gaussian_parameters, seed = 1)
  expect_gt(glance(fit)$failed, 0)
  expect_lt(abs(coef(fit) - mean(data$y)), 0.1)
})

test_that("a stream through saved fits equals the batch, across the last refit", {
  prior <- list(
    a = prior_uniform(0, 1), shift = prior_normal(0, 1), s = prior_lognormal(0, 1), r = 0.5
  )
  for (size in c(7, 25)) {
    data <- copies_data(size, 1040, 0.3, 1, 1, 0.5)
    model <- copies_model(size, if (size == 7) prior else replace(prior, "s", 1))
    fit <- quiet_fit(data[1:3, ], model, gaussian_parameters, seed = 1)
    for (rows in list(4:5, 6:8, 9:70, 71:1023, 1024, 1025:1040)) {
      fit <- quiet_update(unserialize(serialize(fit, NULL)), data[rows, ])
    }
    batch <- quiet_fit(data, model, gaussian_parameters, seed = 1)
    expect_identical(all_results(fit), all_results(batch))
  }
})

test_that("over members it becomes an EnKF, and says so", {
  model <- walk_model(slow = list(x ~ a), prior = list(a = prior_normal(0, 1)))
  method <- nested_layers(gaussian_layer(), enkf_layer(50))
  fit <- nested_smoother(data.frame(time = 1:3, y = 0:2), model, method, seed = 1)
  expect_output(print(fit), "EnKF, size 6 \\(chosen\\)")
})
