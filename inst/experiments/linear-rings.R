# The default on rings of linear states whose drift and noise are unknown, against their exact
# posterior. Neither the data nor that posterior owe anything to the engine.
source(file.path("inst", "experiments", "common.R"))

ring_priors <- list(
  a = prior_lognormal(-1, 1), b = prior_normal(0, 1), s = prior_lognormal(0, 1),
  r = prior_lognormal(-1, 1)
)

ring_model <- function(size) {
  multiscale_model(
    slow = list(x[j] ~ -a * x[j] + b * (x[j - 1] - x[j + 1])), cyclic = TRUE, size = c(x = size),
    noise = list(x ~ s), observe = list(y[j] ~ x[j]), observation_sd = list(y ~ r),
    initial = list(x = prior_normal(0, 1)), prior = ring_priors, dt = 0.1, start = 0
  )
}

# A row after every five of Euler's steps.
ring_data <- function(size, rows, truth) {
  x <- stats::rnorm(size)
  left <- c(size, seq_len(size - 1))
  right <- c(seq_len(size)[-1], 1)
  y <- t(vapply(seq_len(rows), function(row) {
    for (step in 1:5) {
      drift <- -truth[["a"]] * x + truth[["b"]] * (x[left] - x[right])
      x <<- x + 0.1 * drift + sqrt(0.1) * truth[["s"]] * stats::rnorm(size)
    }
    x + truth[["r"]] * stats::rnorm(size)
  }, x))
  stats::setNames(data.frame(seq_len(rows) / 2, y), c("time", paste0("y", seq_len(size))))
}

# Each Fourier mode is a scalar Kalman filter. `values` has a row for each set of parameters.
ring_log_likelihood <- function(data, values) {
  size <- ncol(data) - 1
  modes <- stats::mvfft(t(data[-1])) / sqrt(size)
  turn <- outer(values$b, -2i * sin(2 * pi * (seq_len(size) - 1) / size))
  step <- 1 + 0.1 * (turn - values$a)
  gain <- Mod(step)^2
  noise <- 0.1 * values$s^2 * (1 + gain + gain^2 + gain^3 + gain^4)
  step <- step^5
  gain <- gain^5
  mean <- 0
  variance <- 1
  total <- 0
  for (row in seq_len(nrow(data))) {
    mean <- step * mean
    variance <- gain * variance + noise
    spread <- variance + values$r^2
    residual <- rep(modes[, row], each = nrow(values)) - mean
    total <- total - (log(2 * pi * spread) + (Re(residual)^2 + Im(residual)^2) / spread) / 2
    mean <- mean + variance / spread * residual
    variance <- variance * values$r^2 / spread
  }
  rowSums(total)
}

# By importance sampling from a t law about the mode, which is fitted again to its own weighted
# draws. Weak data fix the series' variance, but not how much of it is the states'. That makes a
# curved ridge in s and r, so the draws are of the logs of the ratio of its parts, and of the
# whole sd. This change of variables has a Jacobian of one.
ring_posterior <- function(data, draws = 24000) {
  as_values <- function(u) {
    ratio <- exp(pmin(u[, 1], 50))
    a <- exp(u[, 2] - 1)
    r <- exp(u[, 4]) / sqrt(1 + ratio^2)
    data.frame(a, b = u[, 3], s = r * ratio / sqrt(0.5 / a + 0.03), r)
  }
  log_joint <- function(u) {
    values <- as_values(u)
    normals <- cbind(u[, 2:3, drop = FALSE], log(values$s), log(values$r) + 1)
    ring_log_likelihood(data, values) + rowSums(stats::dnorm(normals, log = TRUE))
  }
  peak <- stats::nlminb(numeric(4), function(u) -log_joint(t(u)))$par
  moments <- list(center = peak, cov = solve(stats::optimHess(peak, function(u) -log_joint(t(u)))))
  for (count in draws / c(12, 12, 6, 1)) {
    root <- chol(moments$cov)
    degrees <- rep(c(1.5, 4, 4, 4), each = count)
    z <- matrix(stats::rt(4 * count, degrees), count)
    u <- z %*% root + rep(moments$center, each = count)
    logs <- log_joint(u) - rowSums(stats::dt(z, degrees, log = TRUE)) + sum(log(diag(root)))
    logs[is.na(logs)] <- -Inf
    weights <- exp(logs - max(logs))
    moments <- stats::cov.wt(u, weights / sum(weights), method = "ML")
  }
  moments <- stats::cov.wt(as_values(u)[weights > 0, ], weights[weights > 0], method = "ML")
  list(
    mean = moments$center, sd = sqrt(diag(moments$cov)),
    log_evidence = max(logs) + log(mean(weights))
  )
}

# Half of the truths are drawn from the prior, but for a `b` at which Euler's steps stay stable.
draw_truth <- function() {
  repeat {
    truth <- stats::setNames(stats::rnorm(4, c(-1, 0, 0, -1)), names(ring_priors))
    truth[-2] <- exp(truth[-2])
    if ((1 - 0.1 * truth[["a"]])^2 + (0.2 * truth[["b"]])^2 < 1) return(truth)
  }
}

sizes <- data.frame(states = c(7, 7, 20, 60), rows = c(100, 2000, 200, 100))
results <- run_missing("linear-rings", merge(sizes, data.frame(seed = 1:10)), function(states, rows,
                                                                                       seed) {
  set.seed(1000 * seed + states + rows)
  truth <- if (seed <= 5) c(a = 0.5, b = 0.3, s = 1, r = 0.4) else draw_truth()
  data <- ring_data(states, rows, truth)
  exact <- ring_posterior(data)
  fit <- suppressWarnings(nested_smoother(data, ring_model(states), seed = seed, threads = 1))
  c(as.list(truth), list(
    mean_error = max(abs(coef(fit) - exact$mean) / exact$sd),
    sd_error = max(abs(tidy(fit)$std.error / exact$sd - 1)),
    evidence_error = logLik(fit)[1] - exact$log_evidence, concerns = length(summary(fit)$concerns)
  ))
})
print(aggregate(cbind(mean_error, sd_error) ~ states + rows, results, max))
