test_that("the default is right with several modes, many unknowns, wide priors and groups", {
  names <- c(
    "pulse_7_states", "pulse_10_regressors", "square_12_unknowns", "sinusoid_weak",
    "level_8_regressors", "poisson_12_unknowns", "groups_random_starts", "groups_sharp"
  )
  for (name in names) {
    problem <- battery_problem(name)
    answer <- withr::with_seed(1, problem$answer())
    for (seed in 1:2) expect_right(expect_silent(fit_problem(problem, seed = seed)), answer, name)
  }
})

test_that("a group that is far from the rest gives one evidence, first or last", {
  problem <- battery_problem("groups_one_shifted")
  answer <- problem$answer()
  expect_right(fit_problem(problem, seed = 1), answer)
  reversed <- problem$data[order(-problem$data$group), ]
  expect_right(fit_problem(problem, seed = 1, data = reversed), answer)
})

test_that("a mode that the early rows ruled out is found again", {
  # The first pulse leaves the second no particles, though that one is far larger.
  time <- 1:256
  bell <- function(centre) exp(-((time - centre) / 4)^2)
  y <- 3 * bell(40) + 6 * bell(200) + withr::with_seed(1, rnorm(256))
  model <- walk_model(
    noise = NULL, initial = list(x = 0), observe = list(y ~ x + 4 * exp(-((time - c) / 4)^2)),
    prior = list(c = prior_uniform(1, 256))
  )
  c <- midpoints(1, 256, 20000)
  logs <- vapply(c, function(centre) sum(dnorm(y, 4 * bell(centre), log = TRUE)), 1)
  exact <- grid_posterior(data.frame(c), logs)
  for (seed in 1:3) {
    fit <- quiet_fit(data.frame(time, y), model, seed = seed)
    expect_lt(abs(parameter_estimates(fit)$mean[150] - 40), 2)
    expect_right(fit, c(exact, terms = "c"))
  }
})

test_that("an outlier is followed to its exact posterior", {
  y <- c(withr::with_seed(1, rnorm(40)), -999)
  model <- walk_model(
    noise = NULL, initial = list(x = 0), observation_sd = list(y ~ r),
    prior = list(r = prior_lognormal(0, 1))
  )
  r <- exp(midpoints(4, 6, 2000))
  logs <- vapply(r, function(sd) sum(dnorm(y, 0, sd, log = TRUE)), 1) + dnorm(log(r), log = TRUE)
  fit <- quiet_fit(data.frame(time = 1:41, y), model, seed = 1)
  expect_right(fit, c(grid_posterior(data.frame(r), logs + log(2)), terms = "r"))
  expect_lt(filter_diagnostics(fit)$moves[41], 40)
})

test_that("any linear regression has its exact posterior and evidence", {
  withr::local_seed(1)
  names <- paste0("u", 1:4)
  model <- walk_model(
    noise = NULL, initial = list(x = 0), inputs = names, size = c(b = 4),
    observe = list(reformulate(c("x", sprintf("b[%d] * u%d", 1:4, 1:4)), "y")),
    prior = list(b = prior_normal(0, 1))
  )
  for (trial in 1:12) {
    rows <- sample(2:80, 1)
    sds <- 10^runif(4, -1, 6)
    design <- matrix(rnorm(4 * rows), rows) %*% matrix(rnorm(16), 4) %*% diag(10^runif(4, -1, 1))
    y <- drop(design %*% rnorm(4, 0, pmin(sds, 10))) + rnorm(rows)
    root <- qr.R(qr(rbind(cbind(design, y), cbind(diag(1 / sds), 0)), tol = 0))
    inverse <- backsolve(root[1:4, 1:4], diag(4))
    answer <- list(
      terms = paste0("b", 1:4), mean = drop(inverse %*% root[1:4, 5]),
      sd = sqrt(rowSums(inverse^2)),
      log_evidence = -(rows * log(2 * pi) + root[5, 5]^2) / 2 - sum(log(abs(diag(root)[1:4] * sds)))
    )
    data <- data.frame(time = seq_len(rows), y, `colnames<-`(design, names))
    fit <- quiet_fit(data, model, prior = list(b = prior_normal(0, sds)), seed = trial)
    expect_right(fit, answer)
  }
})

test_that("the rows' log-likelihoods add up to the evidence", {
  fit <- nested_smoother(Nile, nile_model(), seed = 1)
  expect_equal(sum(filter_diagnostics(fit)$log_likelihood), c(logLik(fit)))
  expect_equal(glance(fit)$logLik.std.error, attr(logLik(fit), "std.error"))
  expect_gt(glance(fit)$effective_size, glance(fit)$particles / 3)
})

test_that("draws are distinct however many are asked for, and stay joint", {
  problem <- battery_problem("rates_6_unknowns")
  answer <- problem$answer()
  fit <- fit_problem(problem, seed = 1)
  for (n in c(100, 4000)) {
    expect_gt(length(unique(posterior_samples(fit, n, seed = 1)$a1)), 0.97 * n)
  }
  draws <- as.matrix(posterior_samples(fit, 4000, seed = 2)[answer$terms])
  expect_lt(max(abs(colMeans(draws) - answer$mean) / answer$sd), 0.08)
  expect_lt(max(abs(cor(draws[-1, ], draws[-4000, ]))), 0.07)

  decay <- walk_model(
    slow = list(x ~ -k * x), noise = NULL, initial = list(x = 1), dt = NULL, start = 0,
    prior = list(k = prior_lognormal(0, 1))
  )
  fit <- nested_smoother(data.frame(time = 1:2, y = c(0.5, 0.2)), decay, lag = 1, seed = 1)
  k <- posterior_samples(fit, 1500, seed = 1)$k
  expect_equal(posterior_samples(fit, 1500, "states", seed = 1)$x, exp(-2 * k))
  expect_equal(subset(posterior_samples(fit, 1500, "paths", seed = 1), time == 1)$x, exp(-k))
})

test_that("states without noise are a path, with no covariance", {
  skip_if_not_installed("deSolve")
  model <- multiscale_model(
    slow = list(x[1] ~ -k * x[1]^2, x[j] ~ k * x[j - 1]^2 - 50 * x[j]^2), size = c(x = 9),
    observe = list(y ~ x[9], v ~ dpois(40 * x[1])), observation_sd = list(y ~ 0.002),
    initial = list(x = c(1, rep(0.1, 8))), start = 0, prior = list(k = prior_lognormal(0, 1))
  )
  path <- function(k) {
    rates <- function(t, x, p) list(c(-k * x[1]^2, k * x[-9]^2 - 50 * x[-1]^2))
    deSolve::ode(c(1, rep(0.1, 8)), 0:12 / 4, rates, NULL, atol = 1e-10)[-1, -1]
  }
  data <- withr::with_seed(1, data.frame(
    time = 1:12 / 4, y = rnorm(12, path(2)[, 9], 0.002), v = rpois(12, 40 * path(2)[, 1])
  ))
  k <- exp(midpoints(-1, 2, 150))
  paths <- lapply(k, path)
  logs <- vapply(paths, FUN.VALUE = 1, function(x) {
    sum(dnorm(data$y, x[, 9], 0.002, log = TRUE), dpois(data$v, 40 * x[, 1], log = TRUE))
  })
  fit <- expect_silent(nested_smoother(data, model, lag = Inf, seed = 1))
  expect_output(print(fit), "a path")
  expect_length(fit$state$covariances, 0)
  exact <- grid_posterior(
    data.frame(k, first = vapply(paths, `[`, 1, 1, 1)), logs + dnorm(log(k), log = TRUE) + log(3)
  )
  expect_right(fit, list(
    terms = "k", mean = exact$mean[1], sd = exact$sd[1], log_evidence = exact$log_evidence
  ))
  expect_close_to_gaussian(
    state_estimates(fit, "smoothed")[1, ], list(mean = exact$mean[2], sd = exact$sd[2]), 0.15
  )
  expect_equal(log_likelihood(data, model, data.frame(k))$logLik, logs, tolerance = 1e-3)
})

test_that("the evidence is NA, with a reason, where it cannot be estimated", {
  model <- small_lorenz()
  method <- nested_layers(gaussian_layer(), enkf_layer(20), sampled_layer())
  fit <- quiet_fit(small_truth(model, 10)$observations, model, method, seed = 1)
  expect_identical(c(logLik(fit), attr(logLik(fit), "std.error")), c(NA_real_, NA_real_))
  expect_match(attr(logLik(fit), "reason"), "score of its predictions")
  expect_output(print(fit), "Log-likelihood: NA, as this parameter layer")
  expect_true(all(is.na(expect_caution(compare_fits(fit, fit), "not known", "fit")$probability)))
})

test_that("data far outside the prior, from the first row on, give their exact posterior", {
  y <- withr::with_seed(1, rnorm(20, 60))
  model <- walk_model(
    noise = NULL, initial = list(x = 0), observe = list(y ~ x + m),
    prior = list(m = prior_normal(0, 1))
  )
  answer <- list(
    terms = "m", mean = sum(y) / 21, sd = 1 / sqrt(21),
    log_evidence = -(20 * log(2 * pi) + log(21) + sum(y^2) - sum(y)^2 / 21) / 2
  )
  for (seed in 1:3) expect_right(quiet_fit(data.frame(time = 1:20, y), model, seed = seed), answer)
})

test_that("every choice of signs keeps its share, when the data tell only the squares", {
  names <- paste0("u", 1:4)
  model <- walk_model(
    noise = NULL, initial = list(x = 0), inputs = names, size = c(b = 4),
    observe = list(reformulate(c("x", sprintf("b[%d]^2 * u%d", 1:4, 1:4)), "y")),
    prior = list(b = prior_normal(0.5, 2))
  )
  # Each row tells of one coefficient, so that their posteriors are independent.
  design <- `colnames<-`(diag(4)[rep(1:4, 10), ], names)
  y <- drop(design %*% c(4, 5, 3, 6)) + withr::with_seed(1, rnorm(40))
  b <- midpoints(-4, 4, 4000)
  parts <- lapply(1:4, function(k) {
    logs <- vapply(b, function(b) sum(dnorm(y[design[, k] == 1], b^2, log = TRUE)), 1)
    grid_posterior(data.frame(b), logs + dnorm(b, 0.5, 2, log = TRUE) + log(8))
  })
  field <- function(name) vapply(parts, `[[`, 1, name)
  expect_right(quiet_fit(data.frame(time = 1:40, y, design), model, seed = 1), list(
    terms = paste0("b", 1:4), mean = field("mean"), sd = field("sd"),
    log_evidence = sum(field("log_evidence"))
  ))
})

test_that("slow and fast states without noise are one path", {
  model <- multiscale_model(
    slow = list(x ~ -k * z), fast = list(z ~ 20 * (x - z)), observe = list(y ~ x),
    observation_sd = list(y ~ 0.05), initial = list(x = 1, z = 0), start = 0,
    prior = list(k = prior_uniform(0.2, 2))
  )
  path <- function(k) {
    parts <- eigen(rbind(c(0, -k), c(20, -20)))
    drop(exp(outer(1:8 / 4, parts$values)) %*% (parts$vectors[1, ] * solve(parts$vectors, c(1, 0))))
  }
  y <- withr::with_seed(1, rnorm(8, path(1), 0.05))
  k <- midpoints(0.2, 2, 400)
  logs <- vapply(k, function(k) sum(dnorm(y, path(k), 0.05, log = TRUE)), 1)
  fit <- quiet_fit(data.frame(time = 1:8 / 4, y), model, seed = 1)
  expect_right(fit, c(grid_posterior(data.frame(k), logs), terms = "k"))
})

test_that("a handful of particles claim no error for their evidence", {
  fit <- quiet_fit(Nile, nile_model(), nested_layers(smc_layer(8, "replay")), seed = 1)
  expect_identical(attr(logLik(fit), "std.error"), NA_real_)
  expect_match(attr(logLik(fit), "reason"), "few particles|not mixed")
})

test_that("a long tail, which holds much of a variance, gets more particles", {
  y <- 0.5
  model <- walk_model(
    noise = NULL, initial = list(x = 0), observation_sd = list(y ~ r),
    prior = list(r = prior_lognormal(0, 2))
  )
  r <- exp(midpoints(-4, 18, 4000))
  logs <- vapply(r, function(sd) sum(dnorm(y, 0, sd, log = TRUE)), 1)
  exact <- grid_posterior(data.frame(r), logs + dnorm(log(r), 0, 2, log = TRUE))
  fits <- lapply(1:12, function(seed) quiet_fit(data.frame(time = 1, y), model, seed = seed))
  expect_setequal(vapply(fits, function(fit) glance(fit)$particles, 1), c(384, 1536))
  expect_lt(median(abs(vapply(fits, function(fit) tidy(fit)$std.error, 1) / exact$sd - 1)), 0.1)
})
