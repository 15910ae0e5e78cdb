# Exact forecasts of a first-order autoregression seen with noise, whose level is unknown. The level
# has a normal prior, so that the data, the states and the level are jointly normal.

level_model <- function(level = prior_normal(0, 2), rate = 0.3) {
  multiscale_model(
    slow = list(x ~ rate * (level - x)), noise = list(x ~ 0.8), observe = list(y ~ x),
    observation_sd = list(y ~ 0.5), initial = list(x = prior_normal(0, 1)),
    prior = list(level = level), constants = list(rate = rate), start = 0
  )
}

# Of the series at these times. The mean is zero.
level_covariance <- function(time, level_sd = 2, rate = 0.3) {
  decay <- exp(-rate * outer(time, time, "+"))
  near <- exp(-rate * abs(outer(time, time, "-")))
  level_sd^2 * tcrossprod(1 - exp(-rate * time)) + decay + 0.8^2 / (2 * rate) * (near - decay) +
    diag(0.5^2, length(time))
}

level_data <- function(time, seed = 1) {
  normals <- withr::with_seed(seed, stats::rnorm(length(time)))
  data.frame(time, y = drop(normals %*% chol(level_covariance(time))))
}

exact_forecast <- function(data, times, ...) {
  data <- data[!is.na(data$y), ]
  past <- seq_len(nrow(data))
  all <- level_covariance(c(data$time, times), ...)
  slopes <- solve(all[past, past], all[past, -past, drop = FALSE])
  covariance <- all[-past, -past] - all[-past, past] %*% slopes
  list(mean = drop(data$y %*% slopes), covariance = covariance, sd = sqrt(diag(covariance)))
}

normal_crps <- function(value, mean, sd) {
  z <- (value - mean) / sd
  sd * (z * (2 * stats::pnorm(z) - 1) + 2 * stats::dnorm(z) - 1 / sqrt(pi))
}
