# An exact Kalman filter and smoother for linear slow/fast models. States are ordered slow, fast.

# dx = (a x + g z) dt + noise, dz = (b x + c z) dt + noise, y = h (x, z) + noise.
coupled <- list(
  a = matrix(c(-0.5, 0.2, -0.3, -0.4), 2), g = matrix(c(3, -1, 0.5, 2, 0, -2), 2),
  b = matrix(c(-1, 0.5, 0, 0.3, -1, 1), 3),
  c = matrix(c(-4, 1, 0, -1, -3, 0.5, 0, 1, -5), 3),
  h = rbind(c(1, 0, 0, 0, 0), c(0, 1, 0.5, 0, 0), c(0, 0, 0, 1, -1)),
  noise = c(0.1, 0.15, 1.5, 1, 2), observation_sd = c(0.3, 0.4, 0.5),
  mean = c(1, -1, 0.5, 0, 0), sd = c(0.3, 0.3, 1, 0.8, 0.6), dt = 0.2, substeps = 4
)

coupled_model <- function(system = coupled, ...) {
  multiscale_model(
    slow = list(x ~ a %*% x + g %*% z), fast = list(z[l] ~ sum(b[l, ] * x) + sum(c[l, ] * z)),
    observe = list(y ~ hx %*% x + hz %*% z),
    constants = c(system[c("a", "g", "b", "c")], list(hx = system$h[, 1:2], hz = system$h[, 3:5])),
    noise = list(x = system$noise[1:2], z = system$noise[3:5]),
    observation_sd = list(y = system$observation_sd),
    initial = list(
      x = prior_normal(system$mean[1:2], system$sd[1:2]),
      z = prior_normal(system$mean[3:5], system$sd[3:5])
    ),
    dt = system$dt, substeps = system$substeps, start = 0, ...
  )
}

# One slow step as a linear map of the state and of all the standard normal draws in it. `window`
# holds the same for the fast states after each sub-step.
linear_step <- function(system) {
  slow <- seq_len(nrow(system$a))
  size <- length(system$mean)
  fast_size <- size - length(slow)
  correlation <- system$correlation %||% diag(size)
  root <- function(at) system$noise[at] * t(chol(correlation[at, at]))
  sources <- diag(size + length(slow) + system$substeps * fast_size)
  x <- sources[slow, , drop = FALSE]
  z <- sources[length(slow) + seq_len(fast_size), , drop = FALSE]
  step <- system$dt / system$substeps
  window <- list()
  for (k in seq_len(system$substeps)) {
    draws <- sources[size + length(slow) + (k - 1) * fast_size + seq_len(fast_size), , drop = FALSE]
    z <- z + step * (system$b %*% x + system$c %*% z) + sqrt(step) * root(-slow) %*% draws
    window[[k]] <- z
  }
  x <- x + system$dt * (system$a %*% x + system$g %*% Reduce(`+`, window) / system$substeps) +
    sqrt(system$dt) * root(slow) %*% sources[size + slow, , drop = FALSE]
  map <- rbind(x, z)
  list(
    transition = map[, seq_len(size)], noise = tcrossprod(map[, -seq_len(size)]),
    map = map, window = window
  )
}

# `y` has a row for each slow step, with NA where nothing was observed.
exact_kalman <- function(system, y) {
  step <- system[["step"]] %||% linear_step(system)
  errors <- outer(system$observation_sd, system$observation_sd) *
    (system$observation_correlation %||% diag(ncol(y)))
  mean <- system$mean
  covariance <- diag(system$sd^2)
  steps <- vector("list", nrow(y))
  for (t in seq_len(nrow(y))) {
    prior_mean <- mean <- drop(step$transition %*% mean)
    prior_covariance <- covariance <- step$transition %*% covariance %*% t(step$transition) +
      step$noise
    seen <- which(!is.na(y[t, ]))
    log_likelihood <- 0
    if (length(seen) > 0) {
      h <- system$h[seen, , drop = FALSE]
      total <- h %*% covariance %*% t(h) + errors[seen, seen]
      gain <- covariance %*% t(h) %*% solve(total)
      residual <- y[t, seen] - drop(h %*% mean)
      log_likelihood <- log_normal(residual, total)
      mean <- mean + drop(gain %*% residual)
      covariance <- covariance - gain %*% total %*% t(gain)
    }
    steps[[t]] <- mget(c("mean", "covariance", "prior_mean", "prior_covariance", "log_likelihood"))
  }
  c(gaussian_columns(steps), list(
    steps = steps, log_likelihood = sum(vapply(steps, `[[`, 1, "log_likelihood"))
  ))
}

# Laid out as state_estimates() lays them out.
gaussian_columns <- function(steps) {
  list(
    mean = unlist(lapply(steps, `[[`, "mean")),
    sd = unlist(lapply(steps, function(step) sqrt(diag(step$covariance))))
  )
}

log_normal <- function(residual, covariance) {
  root <- chol(covariance)
  -sum(log(diag(root))) - sum(backsolve(root, residual, transpose = TRUE)^2 + log(2 * pi)) / 2
}

# Has gaps in time, a missing series and an empty row.
coupled_data <- function(model, steps = 12, seed = 1) {
  data <- simulate(model, seed = seed, times = seq_len(steps) * 0.2, initial = "draw")$observations
  data$y2[3] <- NA
  data[c(5, 8), -1] <- NA
  list(table = data[-8, ], matrix = as.matrix(data[-1]), kept = rep(seq_len(steps) != 8, each = 5))
}

# Errors in units of the exact posterior sd.
expect_close_to_gaussian <- function(estimates, exact, tolerance, kept = TRUE) {
  root_mean_square <- function(x) sqrt(mean(x^2))
  sd <- exact$sd[kept]
  testthat::expect_lt(root_mean_square((estimates$mean - exact$mean[kept]) / sd), tolerance)
  testthat::expect_lt(root_mean_square(estimates$sd / sd - 1), tolerance)
}

# Rauch-Tung-Striebel, from the filter's steps up to `last`. `gains` link each time to the next.
exact_smoother <- function(system, filtered, last = length(filtered$steps)) {
  transition <- (system[["step"]] %||% linear_step(system))$transition
  steps <- filtered$steps[seq_len(last)]
  for (t in rev(seq_len(last - 1))) {
    later <- steps[[t + 1]]
    gain <- steps[[t]]$covariance %*% t(transition) %*% solve(later$prior_covariance)
    steps[[t]]$mean <- steps[[t]]$mean + drop(gain %*% (later$mean - later$prior_mean))
    steps[[t]]$covariance <- steps[[t]]$covariance +
      gain %*% (later$covariance - later$prior_covariance) %*% t(gain)
    steps[[t]]$covariance_with_next <- gain %*% later$covariance
  }
  c(gaussian_columns(steps), list(steps = steps))
}

# The posterior over a grid (a data frame) with a flat prior, from a log-likelihood for each point.
grid_posterior <- function(grid, log_likelihoods) {
  weights <- exp(log_likelihoods - max(log_likelihoods))
  log_evidence <- max(log_likelihoods) + log(mean(weights))
  weights <- weights / sum(weights)
  mean <- colSums(grid * weights)
  list(
    mean = mean, sd = sqrt(colSums(grid^2 * weights) - mean^2), log_evidence = log_evidence,
    weights = weights
  )
}

# A scalar Kalman filter for x' = slope x + shift + noise, vectorised over its arguments.
scalar_log_likelihood <- function(y, mean, variance, slope, shift, noise_sd, observation_sd) {
  total <- 0
  for (value in y) {
    spread <- variance + observation_sd^2
    total <- total + dnorm(value, mean, sqrt(spread), log = TRUE)
    mean <- slope * (mean + variance / spread * (value - mean)) + shift
    variance <- slope^2 * variance * observation_sd^2 / spread + noise_sd^2
  }
  total
}

midpoints <- function(lower, upper, count) lower + (seq_len(count) - 0.5) * (upper - lower) / count

expect_close_to_posterior <- function(fit, exact, mean_tolerance, sd_tolerance) {
  estimates <- tidy(fit)[unknown_parameters(fit$prior), ]
  testthat::expect_lt(max(abs(estimates$estimate - exact$mean) / exact$sd), mean_tolerance)
  testthat::expect_lt(max(abs(estimates$std.error / exact$sd - 1)), sd_tolerance)
}
