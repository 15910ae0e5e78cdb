# Lorenz 96 with 30 states, which is enough for the neighbours to share a covariance.
start <- withr::with_seed(1, list(x = rnorm(6, 2, 3), z = rnorm(24, 0.2, 0.2)))

two_scales <- function(prior) {
  multiscale_model(
    slow = list(
      x[j] ~ -x[j - 1] * (x[j - 2] - x[j + 1]) - x[j] + f - sum(z[4 * (j - 1) + 1:4]) / 2
    ),
    fast = list(
      z[l] ~ -10 * b * z[l + 1] * (z[l + 2] - z[l - 1]) - 10 * z[l] + 10 * f / b +
        x[ceiling(l / 4)] / 2
    ),
    size = c(x = 6, z = 24), cyclic = TRUE, observe = list(x[j] ~ x[j], z[l] ~ z[l]),
    noise = list(x ~ 0.5, z ~ s), observation_sd = list(x ~ 0.1, z ~ r), initial = start,
    prior = modifyList(list(f = 8, b = 15, s = 1 / 16, r = 0.001), prior),
    dt = 0.001, substeps = 10, start = 0
  )
}

truth <- simulate(two_scales(list()), seed = 1, times = 1:1500 / 1000)$observations
unknown <- list(
  f = prior_normal(8, 0.5), b = prior_normal(15, 0.5), s = prior_lognormal(-3, 0.5),
  r = prior_lognormal(-7, 0.5)
)

# By an extended Kalman filter in plain R, which takes every sub-step. It carries the averages of
# the fast states as further variables.
plain_log_likelihood <- function(data, values) {
  turn <- function(size, by) diag(size)[(seq_len(size) + by - 1) %% size + 1, ]
  owner <- diag(6)[rep(1:6, each = 4), ]
  fast <- 1:24
  slow <- 25:30
  mean <- c(start$z, start$x)
  covariance <- matrix(0, 30, 30)
  errors <- diag(rep(c(values[["r"]], 0.1)^2, c(24, 6)))
  advection <- function(v, turns) {
    parts <- lapply(turns, function(each) c(each %*% v))
    list(
      rate = -parts[[1]] * (parts[[2]] - parts[[3]]),
      slope = -(parts[[2]] - parts[[3]]) * turns[[1]] - parts[[1]] * (turns[[2]] - turns[[3]])
    )
  }
  turns <- list(lapply(c(1, 2, -1), turn, size = 24), lapply(c(-1, -2, 1), turn, size = 6))
  observed <- t(as.matrix(data[c(paste0("z", 1:24), paste0("x", 1:6))]))
  total <- 0
  for (row in seq_len(nrow(data))) {
    joint <- matrix(0, 36, 36)
    joint[1:30, 1:30] <- covariance
    sums <- numeric(6)
    for (substep in 1:10) {
      own <- advection(mean[fast], turns[[1]])
      map <- diag(36)
      map[fast, 1:30] <- map[fast, 1:30] +
        1e-4 * cbind(10 * values[["b"]] * own$slope - 10 * diag(24), owner / 2)
      mean[fast] <- mean[fast] + 1e-4 * (10 * values[["b"]] * own$rate - 10 * mean[fast] +
                                           10 * values[["f"]] / values[["b"]] +
                                             owner %*% mean[slow] / 2)
      joint <- map %*% joint %*% t(map) + diag(rep(c(1e-4 * values[["s"]]^2, 0), c(24, 12)))
      joint[31:36, ] <- joint[31:36, ] + crossprod(owner, joint[fast, ]) / 10
      joint[, 31:36] <- joint[, 31:36] + joint[, fast] %*% owner / 10
      sums <- sums + crossprod(owner, mean[fast]) / 10
    }
    own <- advection(mean[slow], turns[[2]])
    map <- diag(36)[1:30, ]
    map[slow, 25:36] <- map[slow, 25:36] + 1e-3 * cbind(own$slope - diag(6), -diag(6) / 2)
    mean[slow] <- mean[slow] + 1e-3 * (own$rate - mean[slow] + values[["f"]] - sums / 2)
    covariance <- map %*% joint %*% t(map) + diag(rep(c(0, 0.25e-3), c(24, 6)))
    residual <- observed[, row] - mean
    total <- total + log_normal(residual, covariance + errors)
    gain <- t(solve(covariance + errors, covariance))
    mean <- c(mean + gain %*% residual)
    covariance <- covariance - gain %*% covariance
    covariance <- (covariance + t(covariance)) / 2
  }
  total
}

test_that("strides, and a covariance for each noise, give the likelihood of every sub-step", {
  data <- truth[1:150, ]
  fit <- quiet_fit(data, two_scales(unknown), nested_layers(gaussian_layer()), seed = 1)
  expect_true(recursion_shares_covariance(fit))
  centre <- coef(fit)
  sds <- tidy(fit)$std.error
  points <- cbind(centre, centre + diag(sds), centre - diag(sds))
  exact <- apply(points, 2, plain_log_likelihood, data = data)
  shared <- group_likelihoods(fit, list(fit$past), points, 1, neighbours = TRUE)$values
  expect_lt(abs(shared[1] - exact[1]), 0.1)
  expect_lt(max(abs((shared - shared[1]) - (exact - exact[1]))), 0.02)
})

test_that("the recursion finds the peak and the curvature of the likelihood that shares nothing", {
  fit <- quiet_fit(truth, two_scales(unknown), seed = 1)
  expect_true(recursion_shares_covariance(fit))
  best <- maximum_likelihood(
    truth, two_scales(unknown), method = nested_layers(slow = gaussian_layer()), seed = 1
  )
  errors <- tidy(best)$std.error
  expect_lt(max(abs(coef(fit) - coef(best)) / errors), 0.2)
  expect_lt(max(abs(log(tidy(fit)$std.error / errors))), 0.1)
})

test_that("such a fit is the same on any threads and in any chunks, smoothing included", {
  fit <- function(rows, threads) {
    quiet_fit(
      truth[rows, ], two_scales(unknown), nested_layers(gaussian_layer()),
      lag = 2, seed = 1, threads = threads
    )
  }
  stream <- quiet_update(quiet_update(fit(1:5, 1), truth[6:33, ]), truth[34:300, ])
  expect_identical(all_results(stream), all_results(fit(1:300, 2)))
})

test_that("strides do not bias a noise where all their errors have one sign", {
  # The first two are just slow enough to stride at every row, and the others too fast.
  cases <- rbind(
    c(decay = 13, spread = 0, drive = 0), c(0, 6, 0), c(25, 0, 0), c(0, 12, 0), c(2, 0, 50)
  )
  for (k in seq_len(nrow(cases))) {
    model <- multiscale_model(
      slow = list(x ~ -x - x^3 + drive * z[1]), size = c(z = 25), cyclic = TRUE,
      fast = list(z[l] ~ -decay * z[l] + spread * (z[l - 1] - 2 * z[l] + z[l + 1])),
      noise = list(x ~ 0.1, z ~ s), observe = list(y ~ x, w[l] ~ z[l]),
      observation_sd = list(y ~ 0.001, w ~ 0.01), initial = list(x = 0, z = 0),
      prior = c(s = list(prior_lognormal(0, 0.5)), cases[k, ]), dt = 0.01, substeps = 10, start = 0
    )
    data <- simulate(model, seed = 1, times = 1:2500 / 100, parameters = c(s = 1))$observations
    fit <- quiet_fit(data, model, nested_layers(gaussian_layer(), gaussian_layer()), seed = 1)
    estimate <- tidy(fit)[tidy(fit)$term == "s", ]
    around <- data.frame(s = estimate$estimate + c(-1, 1) * estimate$std.error)
    exact <- log_likelihood(data, model, around, method = nested_layers(slow = gaussian_layer()))
    # The slope there, in sds, is the distance from the peak.
    expect_lt(abs(diff(exact$logLik)) / 2, 0.25)
  }
})
