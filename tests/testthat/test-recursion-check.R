test_that("a heavy run keeps the Gaussian recursion where importance weights confirm it", {
  problem <- battery_problem("states_100")
  fit <- expect_silent(fit_problem(problem, seed = 1))
  expect_output(print(fit), "parameters: Gaussian.*importance weights confirm")
  expect_right(fit, problem$answer())
})

test_that("a second mode is found, and is warned of if the recursion was named", {
  problem <- battery_problem("square_60_states")
  fit <- expect_silent(fit_problem(problem, seed = 1))
  expect_output(print(fit), "another mode")
  expect_right(fit, problem$answer())
  named <- expect_concern(
    fit_problem(problem, nested_layers(gaussian_layer()), seed = 1), "shape", "another mode"
  )
  expect_identical(c(logLik(named)), NA_real_)
})

test_that("the sampler takes over from a skewed Gaussian, in a stream as in one run", {
  wide <- battery$lognormal(0, 1)
  problem <- withr::with_seed(1, battery$regression_problem(40, 14, 1, 3, wide, wide, seen = 8))
  fit <- fit_problem(problem, lag = 2, seed = 1)
  expect_output(print(fit), "the sampler took over at row 14")
  expect_right(fit, problem$answer())
  expect_equal(sum(filter_diagnostics(fit)$log_likelihood), c(logLik(fit)))
  stream <- suppressWarnings(fit_problem(problem, lag = 2, seed = 1, data = problem$data[1:8, ]))
  expect_identical(update(stream, problem$data[9:14, ]), fit)
})

test_that("a stream that outgrows the sampler changes over as one run would", {
  problem <- withr::with_seed(1, battery$regression_problem(14, 1500, 1, 3, 0.5, 0.5, seen = 1))
  problem$model$prior$r <- prior_lognormal(0, 1)
  plan <- function(rows) {
    series <- read_series(problem$data[seq_len(rows), ], problem$model, "time", NULL)
    plan_review(NULL, problem$model, problem$model$prior, series$rows[[1]], list(every = 1))
  }
  expect_equal(parameter_scheme(plan(100)$first), "replay")
  expect_gt(plan(1500)$horizon, 1024)
  expect_identical(plan(1024)$horizon, plan(1500)$horizon)
  series <- read_series(problem$data, problem$model, "time", NULL)$rows[[1]]
  last <- resolve_method(
    nested_layers(), problem$model, problem$model$prior, first_rows(series, 1024),
    plan(1500)$horizon
  )
  expect_equal(parameter_scheme(last), "gaussian")
})

test_that("a last review that calls for the sampler is not the last, in a stream as in one run", {
  model <- multiscale_model(
    slow = list(x ~ -x), noise = list(x ~ 1), size = c(x = 40), observation_sd = list(y ~ 1),
    observe = list(y ~ x[1] + (c - 1)^2), initial = list(x = prior_normal(0, 1)),
    prior = list(c = prior_normal(0.7, 2)), dt = 0.25
  )
  data <- simulate(model, seed = 1, times = 1:1300 / 2, parameters = c(c = 2.2))$observations
  early <- nested_smoother(data[1:1024, ], model, seed = 1)
  expect_output(print(early), "another mode")
  fit <- nested_smoother(data, model, seed = 1)
  expect_equal(c(early$review$rows, fit$review$rows), c(1024, 1280))
  expect_identical(update(early, data[1025:1300, ]), fit)
})

test_that("sweeps that share a covariance give the same fit where it is the same for all", {
  model <- multiscale_model(
    slow = list(x ~ -x + (c - 1)^2), noise = list(x ~ 1), size = c(x = 30),
    observe = list(y ~ x[1] + x[2]), observation_sd = list(y ~ 1),
    initial = list(x = prior_normal(0, 1)), prior = list(c = prior_normal(0.7, 2)), dt = 0.25
  )
  data <- simulate(model, seed = 1, times = 1:12 / 2, parameters = c(c = 2.2))$observations
  own <- nested_smoother(data, model, nested_layers(smc_layer(300, "replay")), lag = 3, seed = 1)
  fit_with <- function(centre) {
    own$method$centre <- centre
    fit_again(own, rows_of_fit(own, data, NULL), NULL, FALSE)
  }
  shared <- fit_with(2)
  expect_gt(sum(filter_diagnostics(shared)$moves), 0)
  expect_equal(logLik(shared), logLik(own), tolerance = 1e-6)
  expect_equal(parameter_estimates(shared), parameter_estimates(own), tolerance = 1e-6)
  for (type in c("filtered", "smoothed")) {
    expect_equal(
      state_estimates(shared, type = type), state_estimates(own, type = type), tolerance = 1e-6
    )
  }
  expect_error(fit_with(c(2, 2)), "centre")
})

test_that("a short chaotic series shares a covariance only where that leaves its posterior", {
  model <- lorenz96_model()
  data <- simulate(model, seed = 1, times = 1:3 / 1000)$observations
  fit <- nested_smoother(data, model, seed = 1)
  expect_length(fit$method$centre, 4)
  own <- nested_smoother(data, model, nested_layers(smc_layer(576, "replay")), seed = 2)
  expect_lt(largest_gap(own, fit), 0.25)
  expect_lt(abs(logLik(fit) - logLik(own)), 0.5)
  expect_identical(update(nested_smoother(data[1:2, ], model, seed = 1), data[3, ]), fit)
  expect_identical(fit$method$parameters, sampler_layer(fit$prior))
  expect_null(rival_ensemble(fit)$centre)
  expect_null(nested_smoother(data[1, ], model, summary(fit)$method, seed = 1)$method$centre)
  # One row leaves the parameters wide, and the covariance then differs between them.
  late <- simulate(model, seed = 1, times = 0.005)$observations
  expect_null(nested_smoother(late, model, seed = 1)$method$centre)
})
