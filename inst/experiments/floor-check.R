# Checks the floor of patterns.R, which the engine computes, against a joint extended Kalman filter
# in plain R on the same data.
source(file.path("inst", "experiments", "common.R"))
source(file.path("inst", "experiments", "patterns.R"))

ring <- function(offset, size) (seq_len(size) - 1 + offset) %% size + 1
owner <- rep(1:10, each = 5)

# The joint state is x, z, and F, H, C and B. Drifts take a state in each column.
slow_drift <- function(u) {
  x <- function(offset) u[ring(offset, 10), , drop = FALSE]
  theta <- function(k) rep(u[60 + k, ], each = 10)
  -x(-1) * (x(-2) - x(1)) - x(0) + theta(1) -
    theta(2) * theta(3) / theta(4) * rowsum(u[11:60, , drop = FALSE], owner)
}

fast_drift <- function(u) {
  z <- function(offset) u[10 + ring(offset, 50), , drop = FALSE]
  theta <- function(k) rep(u[60 + k, ], each = 50)
  rate <- theta(3)
  -rate * theta(4) * z(1) * (z(2) - z(-1)) - rate * z(0) +
    rate / theta(4) * (theta(1) + theta(2) * u[owner, , drop = FALSE])
}

# One slow step of each column. `kicks` has 50 rows of standard noise for each sub-step.
slow_step <- function(u, kicks) {
  window <- 0
  for (k in 1:10) {
    u[11:60, ] <- u[11:60, ] + 1e-4 * fast_drift(u) + 0.01 / 16 * kicks[50 * (k - 1) + 1:50, ]
    window <- window + u[11:60, ] / 10
  }
  u[1:10, ] <- u[1:10, ] + 1e-3 * slow_drift(rbind(u[1:10, ], window, u[61:64, ]))
  u
}

# Slopes are finite differences. Those by the 500 kicks change slowly, and are renewed less often.
joint_ekf <- function(truth) {
  start <- simulate(lorenz96_model(), seed = 1, times = 0)$states
  mean <- c(unlist(start[-1]), truth$parameters)
  covariance <- diag(rep(c(0, 0.1^2), c(60, 4)))
  data <- as.matrix(truth$observations[-1])
  seen <- match(colnames(data), names(mean))
  errors <- diag(ifelse(seen <= 10, 0.1, 0.001)^2)
  slopes <- function(moved, by) (moved[, -1] - moved[, 1]) / by
  steps <- round(1000 * truth$observations$time[1])
  means <- matrix(0, 64, nrow(data))
  for (row in seq_len(nrow(data))) {
    for (step in seq_len(steps)) {
      if (((row - 1) * steps + step) %% 10 == 1) {
        kicked <- slow_step(matrix(mean, 64, 501), cbind(0, diag(1e-3, 500)))
        noise <- tcrossprod(slopes(kicked, 1e-3)) + diag(rep(c(1e-3 / 4, 0), c(10, 54)))
      }
      moved <- slow_step(mean + cbind(0, diag(1e-7, 64)), matrix(0, 500, 65))
      mean <- moved[, 1]
      covariance <- slopes(moved, 1e-7) %*% tcrossprod(covariance, slopes(moved, 1e-7)) + noise
    }
    root <- chol(covariance[seen, seen] + errors)
    gain <- backsolve(root, covariance[seen, ], transpose = TRUE)
    residual <- backsolve(root, data[row, ] - mean[seen], transpose = TRUE)
    means[, row] <- mean <- mean + drop(crossprod(gain, residual))
    covariance <- (covariance + t(covariance)) / 2 - crossprod(gain)
  }
  list(
    slow = mean_nmse(means[1:10, ], t(truth$states[2:11])),
    fast = mean_nmse(means[11:60, ], t(truth$states[12:61])), sd = sqrt(diag(covariance))[61:64]
  )
}

design <- data.frame(pattern = c("paper", "sparse", "partial"), seed = 1)
print(run_missing("floor-check", design, function(pattern, seed) {
  truth <- simulate_pattern(pattern, seed)
  ratios <- Map(`/`, floor_errors(truth)[c("slow", "fast", "sd")], joint_ekf(truth))
  list(slow = ratios$slow, fast = ratios$fast, least_sd = min(ratios$sd), most_sd = max(ratios$sd))
}))
