test_that("the default matches a grid posterior of the Nile's noise, and its evidence", {
  grid <- expand.grid(q = midpoints(0, 150, 150), r = midpoints(50, 250, 150))
  exact <- grid_posterior(grid, scalar_log_likelihood(Nile, 1000, 500^2, 1, 0, grid$q, grid$r))
  for (seed in 1:3) {
    fit <- expect_silent(nested_smoother(Nile, nile_model(), seed = seed))
    expect_close_to_posterior(fit, exact, 0.25, 0.25)
    expect_lt(abs(logLik(fit) - exact$log_evidence), 0.4)
  }
  over_particles <- nested_layers(smc_layer(300, "replay"), smc_layer(200))
  fit <- quiet_fit(Nile, nile_model(), over_particles, seed = 1)
  expect_close_to_posterior(fit, exact, 0.35, 0.3)
  expect_lt(abs(logLik(fit) - exact$log_evidence), 0.8)
  expect_gt(sum(filter_diagnostics(fit)$moves), 0)
})

test_that("replay keeps both of two modes, in their exact proportion", {
  model <- walk_model(slow = list(x ~ a^2 - 0.5 * x), prior = list(a = prior_normal(0.4, 1.5)))
  data <- simulate(model, seed = 1, times = 1:100, parameters = c(a = 1.5))$observations
  a <- qnorm(midpoints(0, 1, 20000), 0.4, 1.5)
  exact <- grid_posterior(data.frame(a), scalar_log_likelihood(data$y, 0, 1, 0.5, a^2, 1, 1))
  fit <- quiet_fit(data, model, nested_layers(smc_layer(1000, "replay")), seed = 1)
  draws <- posterior_samples(fit, 10000, seed = 1)$a
  expect_lt(abs(mean(draws > 0) - sum(exact$weights[a > 0])), 0.08)
  within <- grid_posterior(data.frame(abs(a)), log(exact$weights))
  expect_lt(abs(sd(abs(draws)) / within$sd - 1), 0.2)
})

test_that("the parameter EnKF is exact where the parameters enter linearly", {
  model <- walk_model(slow = list(x ~ a - 0.5 * x), prior = list(a = prior_normal(0, 3)))
  data <- simulate(model, seed = 1, times = 1:30, parameters = c(a = 2))$observations
  a <- qnorm(midpoints(0, 1, 20000), 0, 3)
  exact <- grid_posterior(data.frame(a), scalar_log_likelihood(data$y, 0, 1, 0.5, a, 1, 1))
  fit <- nested_smoother(data, model, nested_layers(enkf_layer(3)), seed = 1)
  expect_close_to_posterior(fit, exact, 1e-4, 1e-4)
  expect_equal(as.vector(logLik(fit)), exact$log_evidence, tolerance = 1e-6)
  expect_equal(tidy(fit)$conf.high, unname(exact$mean + qnorm(0.975) * exact$sd), tolerance = 1e-4)
  expect_equal(sd(posterior_samples(fit, 10000, seed = 1)$a), unname(exact$sd), tolerance = 0.03)
  for (slow in list(enkf_layer(2000), smc_layer(4000))) {
    fit <- nested_smoother(data, model, nested_layers(enkf_layer(6), slow), seed = 1)
    expect_close_to_posterior(fit, exact, 0.2, 0.1)
  }
  forgetful <- nested_smoother(data, model, nested_layers(enkf_layer(3, 1.1)), seed = 1)
  expect_gt(tidy(forgetful)$std.error, 1.5 * exact$sd)
})

test_that("the parameter EnKF agrees with replay on a nonlinear model", {
  model <- relaxing_model()
  data <- simulate(
    model, seed = 2, times = 1:300 / 5, parameters = c(push = 1.3, rate = 3)
  )$observations
  replayed <- tidy(nested_smoother(data, model, seed = 1))
  fit <- nested_smoother(data, model, nested_layers(enkf_layer(8)), seed = 1)
  expect_close_to_posterior(fit, list(mean = replayed$estimate, sd = replayed$std.error), 1, 0.5)
})

test_that("the parameter EnKF stays in the support, whatever the data say", {
  model <- walk_model(slow = list(x ~ a), prior = list(a = prior_uniform(0, 0.01)))
  fit <- quiet_fit(data.frame(time = 1:50, y = 1:50), model, nested_layers(enkf_layer(5)), seed = 1)
  values <- c(unlist(parameter_estimates(fit)[c("lower", "upper")]), posterior_samples(fit)$a)
  expect_true(all(values >= 0 & values <= 0.01))
  expect_refusal(
    nested_smoother(data.frame(time = 1, y = 1), model, nested_layers(enkf_layer(2))), "at least 3"
  )
})

test_that("particles that overflow die alone in every parameter layer", {
  model <- walk_model(
    slow = list(x ~ a - x + ifelse(a > 2, exp(1000 * a), 0)), prior = list(a = prior_uniform(0, 3))
  )
  data <- simulate(model, seed = 1, times = 1:100, parameters = c(a = 1))$observations
  for (layer in list(enkf_layer(10), smc_layer(100, "replay"), smc_layer(100))) {
    fit <- quiet_fit(data, model, nested_layers(layer), seed = 1)
    expect_gt(glance(fit)$failed, 0)
    expect_true(all(is.finite(c(parameter_estimates(fit)$sd, state_estimates(fit)$sd))))
    expect_lt(abs(coef(fit) - 1), 0.45)
  }
})

test_that("the default finds Lorenz 96's parameters from sparse and from partial data", {
  model <- lorenz96_model()
  prior <- list(
    F = prior_uniform(4, 14), H = prior_uniform(0.2, 2), C = prior_uniform(5, 15),
    B = prior_uniform(8, 20)
  )
  for (gap in c(0.05, 0.01)) {
    truth <- simulate(model, seed = 1, times = seq(gap, 0.6, gap), parameters = c(F = 10, C = 8))
    data <- truth$observations
    if (gap == 0.01) data[paste0("z", 1:25 * 2)] <- NULL
    estimates <- tidy(expect_silent(nested_smoother(data, model, prior = prior, seed = 1)))
    expect_lt(max(abs(estimates$estimate - truth$parameters) / estimates$std.error), 3.5)
    expect_lt(max(estimates$std.error), 0.15)
  }
})

test_that("ranks of the truth among the default's draws are uniform", {
  model <- relaxing_model()
  ranks <- vapply(simulate(
    model, 60, seed = 1, times = 1:15 / 5, initial = "draw"
  ), function(truth) {
    fit <- quiet_fit(truth$observations, model, seed = 1)
    colMeans(posterior_samples(fit, 400, seed = 1)[-1] < rep(truth$parameters, each = 400))
  }, numeric(2))
  scores <- qnorm((ranks * 400 + 0.5) / 401)
  expect_lt(max(abs(rowMeans(scores))), 0.4)
  expect_lt(max(abs(apply(scores, 1, sd) - 1)), 0.27)
})

test_that("sampled paths that share their noise do not depend on the threads", {
  # Three workers split the members otherwise than two, which is all that R CMD check allows.
  withr::local_envvar("_R_CHECK_LIMIT_CORES_" = "false")
  model <- lorenz96_model()
  data <- simulate(model, seed = 1, times = c(2, 5, 6) / 1000)$observations[1:11]
  method <- nested_layers(enkf_layer(3), enkf_layer(41), sampled_layer())
  fits <- lapply(c(1, 3), function(threads) {
    quiet_fit(data, model, method, list(H = 0.75, C = 10, B = 15), seed = 1, threads = threads)
  })
  expect_identical(state_estimates(fits[[1]]), state_estimates(fits[[2]]))
})
