# Rare counts of a wide AR(1), whose sd a Gaussian filter puts too low.
counts_model <- function(spread = prior_uniform(0.5, 4), ...) {
  walk_model(
    slow = list(x ~ -0.1 * (x + 3)), noise = list(x ~ spread * sqrt(0.19)), solver = "euler",
    observe = list(y ~ dpois(exp(x))), observation_sd = NULL, prior = list(spread = spread),
    initial = list(x = prior_normal(-3, 2)), ...
  )
}

counts_data <- function(rows, seed = 1) {
  withr::with_seed(seed, {
    x <- stats::filter(rnorm(rows, 0, 2 * sqrt(0.19)), 0.9, "recursive", init = rnorm(1, 0, 2))
    data.frame(time = seq_len(rows), y = rpois(rows, exp(x - 3)))
  })
}

levels <- seq(-17, 9, by = 0.2)

# The `filtered` and `smoothed` masses over the levels, a row a column, and the `logs` up to each.
exact_counts <- function(y, spread, shift = 0) {
  moves <- outer(levels, 0.9 * levels - 0.3, dnorm, spread * sqrt(0.19)) * 0.2
  chances <- outer(exp(levels + shift), y, function(mean, y) dpois(y, mean))
  filtered <- smoothed <- chances
  logs <- numeric(length(y))
  ahead <- dnorm(levels, -3, 2) * 0.2
  for (row in seq_along(y)) {
    logs[row] <- log(sum(seen <- ahead * chances[, row]))
    ahead <- drop(moves %*% (filtered[, row] <- seen / sum(seen)))
  }
  later <- 1
  for (row in if (shift == 0) rev(seq_along(y))) {
    smoothed[, row] <- prop.table(filtered[, row] * later)
    later <- prop.table(drop(crossprod(moves, chances[, row] * later)))
  }
  list(logs = cumsum(logs), filtered = filtered, smoothed = smoothed)
}

# The errors of a table of states, in exact sds.
state_errors <- function(estimates, masses) {
  mean <- colSums(levels * masses)
  sd <- sqrt(colSums(levels^2 * masses) - mean^2)
  end <- function(share) {
    apply(masses, 2, function(mass) approx(cumsum(mass), levels + 0.1, share, ties = min)$y)
  }
  errors <- (estimates[c("mean", "sd", "lower", "upper")] - cbind(mean, sd, end(0.025), end(0.975)))
  sqrt(colMeans((errors / sd)^2))
}

test_that("the default's parameters, evidence and states are the exact filter's", {
  data <- counts_data(400)
  spreads <- midpoints(0.5, 4, 28)
  exact <- lapply(spreads, exact_counts, y = data$y)
  logs <- sapply(exact, `[[`, "logs")
  weights <- prop.table(exp(logs - apply(logs, 1, max)), 1)
  mixed <- function(part, weights) {
    Reduce(`+`, lapply(seq_along(exact), function(k) t(t(exact[[k]][[part]]) * weights[, k])))
  }
  posterior <- grid_posterior(data.frame(spreads), logs[400, ])
  for (seed in 1:2) {
    fit <- expect_silent(nested_smoother(data, counts_model(), lag = Inf, seed = seed))
    expect_close_to_posterior(fit, posterior, 0.25, 0.2)
    expect_lt(abs(logLik(fit) - posterior$log_evidence), 4 * glance(fit)$logLik.std.error)
    expect_lt(glance(fit)$pareto_k, 0.7)
    expect_gt(glance(fit)$effective_size, 100)
    means <- drop(weights %*% spreads)
    errors <- (parameter_estimates(fit)$mean - means) / sqrt(weights %*% spreads^2 - means^2)
    expect_lt(sqrt(mean(errors^2)), 0.25)
    # A Gaussian filter's ends are off by 0.4 and 0.19.
    limits <- c(0.08, 0.06, 0.27, 0.1)
    expect_true(all(state_errors(state_estimates(fit), mixed("filtered", weights)) < limits))
    smoothed <- mixed("smoothed", weights[rep(400, 400), ])
    expect_true(all(state_errors(state_estimates(fit, "smoothed"), smoothed) < 2 * limits))
  }
  expect_output(print(fit), "Corrected by a guided particle filter: effective size")
  expect_equal(nrow(unique(posterior_samples(fit, 600, seed = 1)[-1])), 600, tolerance = 0.2)
})

test_that("the states' intervals are quantiles, where a normal law's would miss", {
  data <- counts_data(60)
  exact <- exact_counts(data$y, 2)
  fit <- nested_smoother(data, counts_model(2), lag = Inf, seed = 1)
  expect_identical(glance(fit)$pareto_k, NA_real_)
  found <- state_estimates(fit)
  expect_lt(max(state_errors(found, exact$filtered)), 0.08)
  expect_lt(max(state_errors(state_estimates(fit, "smoothed"), exact$smoothed)), 0.2)
  found$upper <- found$mean + qnorm(0.975) * found$sd
  expect_gt(state_errors(found, exact$filtered)[["upper"]], 0.12)
})

test_that("before a dear correction is left out, a closer look finds what a pilot has missed", {
  is_needed <- function(data, model, seed) {
    fit <- quiet_fit(data, model, nested_layers(slow = gaussian_layer()), seed = seed)
    guided <- replace(fit$method, "slow", list(smc_layer(24, guided = TRUE)))
    needs_correction(fit, list(spread = 0, gain = 0), guided, list(fit$past), NULL)
  }
  common <- withr::with_seed(1, data.frame(time = 1:200, y = rpois(200, 400 + cumsum(rnorm(200)))))
  nearly_normal <- walk_model(
    noise = list(x ~ s), observe = list(y ~ dpois(400 + x)), observation_sd = NULL,
    prior = list(s = prior_uniform(0.1, 5))
  )
  for (seed in 1:2) {
    expect_true(is_needed(counts_data(1000), counts_model(), seed))
    expect_false(is_needed(common, nearly_normal, seed))
  }
})

test_that("a corrected stream equals the batch, on any threads and with any lag", {
  data <- counts_data(90, seed = 2)
  batch <- nested_smoother(data, counts_model(), lag = 4, seed = 1, threads = 2)
  pieces <- split(data, findInterval(1:90, c(2, 31, 80, 81, 86)))
  fit <- nested_smoother(pieces[[1]], counts_model(), lag = 4, seed = 1, threads = 1)
  for (piece in pieces[-1]) fit <- update(unserialize(serialize(fit, NULL)), piece, threads = 1)
  expect_identical(fit, batch)
  unlagged <- nested_smoother(data, counts_model(), seed = 1)
  expect_equal(all_results(unlagged)[-3], all_results(batch)[-3])
  fit$state$anchors <- fit$state$anchors[-1]
  expect_refusal(update(fit, data.frame(time = 91, y = 0)), "damaged", "format")
})

test_that("a review may fall on an empty row, and the user may name the sampler", {
  data <- counts_data(76, seed = 3)
  spreads <- midpoints(0.5, 4, 28)
  exact <- grid_posterior(data.frame(spreads), sapply(spreads, function(spread) {
    exact_counts(data$y, spread)$logs[76]
  }))
  for (size in c(301, 512)) {
    fit <- nested_smoother(data, counts_model(), nested_layers(smc_layer(size, "replay")), seed = 1)
    expect_close_to_posterior(fit, exact, 0.25, 0.2)
    expect_lt(abs(logLik(fit) - exact$log_evidence), 0.25)
  }
  data$y[c(1, 30:40, 64)] <- NA
  batch <- nested_smoother(data, counts_model(), lag = 10, seed = 1)
  fit <- nested_smoother(data[1:64, ], counts_model(), lag = 10, seed = 1)
  for (row in 65:76) fit <- update(fit, data[row, ])
  expect_identical(fit, batch)
  expect_equal(logLik(fit)[1], sampler_state(fit$state)$log_evidence)
})

test_that("a very long stream stops replaying, keeps few rows, and stays right", {
  y <- withr::with_seed(1, stats::filter(rnorm(20000), 0.2, "recursive") + rnorm(20000))
  data <- data.frame(time = seq_along(y), y = c(y))
  model <- ar_model(noise = list(x ~ s), prior = list(s = prior_uniform(0.8, 1.2)))
  method <- nested_layers(smc_layer(64, "replay", ess_threshold = 0.8), smc_layer(4, guided = TRUE))
  fit <- nested_smoother(data[1:17000, ], model, method, seed = 1, history = keep_history(1000))
  expect_length(fit$past$stamps, 256)
  fit <- update(fit, data[-(1:17000), ])
  s <- midpoints(0.8, 1.2, 200)
  exact <- grid_posterior(data.frame(s), scalar_log_likelihood(data$y, 0, 1, 0.2, 0, s, 1))
  expect_close_to_posterior(fit, exact, 0.5, 0.3)
  expect_lt(abs(logLik(fit) - exact$log_evidence), 0.6)
  expect_equal(nrow(posterior_samples(fit, 200, seed = 1)), 200)
})

# Stops the run as a function of the package is called.
stopped_at <- function(name, code) {
  home <- asNamespace("nestedsmoother")
  suppressMessages(trace(name, quote(stop("Stopped.")), where = home, print = FALSE))
  on.exit(suppressMessages(untrace(name, where = home)))
  expect_error(code, "Stopped")
  unfinished_fit()
}

test_that("a run that stops in its correction leaves the uncorrected fit, marked as such", {
  data <- counts_data(40)
  stopped <- stopped_at("correct", nested_smoother(data, counts_model(), seed = 1))
  expect_output(print(stopped), "Uncorrected: the run stopped at a Gaussian approximation")
  expect_identical(unlist(glance(stopped)[c("rows", "pareto_k")]), c(rows = 40, pareto_k = NA))
  expect_identical(resume(stopped, data), nested_smoother(data, counts_model(), seed = 1))
})

test_that("print() says when the answer is an approximation, and only then", {
  ring <- chaotic_ring(60, 20)
  fit <- nested_smoother(ring$data, ring$model, seed = 1)
  expect_output(print(fit), "This answer is a Gaussian approximation")
  expect_identical(glance(fit)$pareto_k, NA_real_)
  logs <- withr::with_seed(1, cumsum(rnorm(30)) + rnorm(30))
  lognormal <- walk_model(observe = list(y ~ dlnorm(x, 1)), observation_sd = NULL)
  fit <- nested_smoother(data.frame(time = 1:30, y = exp(logs)), lognormal, seed = 1)
  expected <- scalar_log_likelihood(logs, 0, 1, 1, 0, 1, 1) - sum(logs)
  expect_equal(logLik(fit)[1], expected, tolerance = 1e-5)
  for (exact in list(fit, nested_smoother(Nile, nile_model(), seed = 1))) {
    expect_false(any(grepl("approximation|Corrected", capture.output(print(exact)))))
  }
})

test_that("Pareto's k is that of the weights' tail", {
  shares <- (1:2000 - 0.5) / 2000
  for (k in c(0.3, 0.9)) expect_equal(pareto_k(shares^-k), k, tolerance = 0.1)
  expect_equal(pareto_k(rep(1 / 300, 300)), -1)
})

test_that("groups are corrected, with and without effects of their own", {
  data <- do.call(rbind, lapply(1:6, function(site) cbind(site, counts_data(50, site))))
  sites <- split(data$y, data$site)
  spreads <- midpoints(0.5, 4, 14)
  shifts <- seq(-2, 2, by = 0.5)
  logs <- sapply(sites, simplify = "array", function(y) {
    outer(spreads, shifts, Vectorize(function(sd, shift) exact_counts(y, sd, shift)$logs[50]))
  })
  varying <- walk_model(
    slow = list(x ~ -0.1 * (x + 3)), noise = list(x ~ spread * sqrt(0.19)), solver = "euler",
    observe = list(y ~ dpois(exp(x + shift))), observation_sd = NULL,
    varying = list(shift ~ dnorm(0, 0.5)), prior = list(spread = prior_uniform(0.5, 4)),
    initial = list(x = prior_normal(-3, 2))
  )
  cases <- list(
    list(model = counts_model(), chances = shifts == 0),
    list(model = varying, chances = prop.table(dnorm(shifts, 0, 0.5)))
  )
  for (case in cases) {
    each <- apply(logs, 3, function(own) log(exp(own) %*% case$chances))
    exact <- grid_posterior(data.frame(spreads), rowSums(each))
    fit <- nested_smoother(data, case$model, group = "site", seed = 1)
    expect_lt(glance(fit)$pareto_k, 0.7)
    expect_lt(abs(tidy(fit)$estimate - exact$mean) / exact$sd, 0.25)
    expect_lt(abs(tidy(fit)$std.error / exact$sd - 1), 0.2)
    expect_lt(abs(logLik(fit) - exact$log_evidence), 0.25)
    expect_equal(utils::tail(parameter_estimates(fit)$mean, 1), tidy(fit)$estimate)
  }
  fit_to <- function(rows) nested_smoother(data[rows, ], counts_model(), group = "site", seed = 1)
  whole <- fit_to(1:150)
  expect_identical(update(fit_to(1:100), data[101:150, ]), whole)
  stopped <- stopped_at("correct_groups", fit_to(1:150))
  expect_output(print(stopped), "Uncorrected")
  expect_identical(resume(stopped, data[1:150, ]), whole)
})
