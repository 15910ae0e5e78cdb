reacting_model <- function(reactions, initial, ...) {
  multiscale_model(
    reactions = reactions, observe = list(y ~ dnorm(sum(X), 1)), initial = initial, start = 0, ...
  )
}

# A forecast from the start is a summary of so many independent paths.
path_ends <- function(model, times, paths = 10000, variable = "X") {
  blank <- data.frame(time = 0, y = NA_real_)
  fit <- nested_smoother(blank, model, nested_layers(slow = smc_layer(8)), seed = 1)
  ends <- predict(fit, times = times, n = paths, seed = 1)
  ends[ends$variable == variable, ]
}

# Within four standard errors. That of an sd grows with the `kurtosis`.
expect_moments <- function(ends, mean, sd, kurtosis = 3, paths = 10000) {
  testthat::expect_lt(max(abs(ends$mean - mean) / sd), 4 / sqrt(paths))
  testthat::expect_lt(max(abs(ends$sd / sd - 1)), 2 * sqrt((kurtosis - 1) / paths))
}

# Of a grid of one parameter with a flat prior.
expect_grid_posterior <- function(fit, term, grid, log_likelihoods) {
  weights <- prop.table(exp(log_likelihoods - max(log_likelihoods)))
  mean <- sum(weights * grid)
  sd <- sqrt(sum(weights * (grid - mean)^2))
  found <- tidy(fit)[tidy(fit)$term == term, ]
  testthat::expect_lt(abs(found$estimate - mean), 0.25 * sd)
  testthat::expect_lt(abs(found$std.error / sd - 1), 0.2)
}
