model <- coupled_model()
data <- coupled_data(model)
filtered <- exact_kalman(coupled, data$matrix)
exact <- exact_smoother(coupled, filtered)

smoothers <- list(
  gaussian = list(method = NULL, tolerance = 1e-9),
  enkf_ekf = list(method = smc_enkf_ekf(1, 10000), tolerance = 0.04),
  enkf_ukf = list(
    method = nested_layers(slow = enkf_layer(10000), fast = ukf_layer("shared")), tolerance = 0.04
  ),
  enkf_sampled = list(
    method = nested_layers(slow = enkf_layer(20000), fast = sampled_layer()), tolerance = 0.05
  ),
  smc_ukf = list(method = smc_smc_ukf(1, 40000, "shared"), tolerance = 0.06),
  smc_sampled = list(
    method = nested_layers(slow = smc_layer(2e5), fast = sampled_layer()), tolerance = 0.08
  )
)

# The joint law of the last step's window, given the data, by conditioning on the last row.
exact_window <- function() {
  step <- linear_step(coupled)
  before <- filtered$steps[[11]]
  sources <- diag(ncol(step$map))
  sources[1:5, 1:5] <- before$covariance
  window <- do.call(rbind, step$window)
  seen <- coupled$h %*% step$map
  gain <- window %*% sources %*% t(seen) %*% solve(
    seen %*% sources %*% t(seen) + diag(coupled$observation_sd^2)
  )
  list(
    mean = drop(
      window[, 1:5] %*% before$mean + gain %*% (data$matrix[12, ] - seen[, 1:5] %*% before$mean)
    ),
    sd = sqrt(diag((window - gain %*% seen) %*% sources %*% t(window)))
  )
}

for (name in names(smoothers)) {
  test_that(paste("smoothed states, paths, the window and forecasts are exact:", name), {
    fit <- quiet_fit(data$table, model, smoothers[[name]]$method, lag = Inf, seed = 1)
    tolerance <- smoothers[[name]]$tolerance
    expect_close_to_gaussian(state_estimates(fit, "smoothed"), exact, tolerance, data$kept)

    tolerance <- tolerance + 0.025
    paths <- posterior_samples(fit, 8000, "paths", seed = 1)
    values <- matrix(t(paths[-(1:2)]), ncol = 8000)
    moments <- list(mean = rowMeans(values), sd = apply(values, 1, sd))
    expect_close_to_gaussian(moments, exact, tolerance, data$kept)
    linked <- exact$steps[[2]]$covariance_with_next / outer(exact$sd[6:10], exact$sd[11:15])
    expect_lt(max(abs(cor(t(values[6:10, ]), t(values[11:15, ])) - linked)), 3 * tolerance)

    window <- window_estimates(fit, 8000)
    expect_equal(unique(window$time), 2.2 + 1:4 / 20)
    expect_close_to_gaussian(window, exact_window(), tolerance)

    ahead <- exact_kalman(coupled, rbind(data$matrix, NA, NA, NA))$steps[[15]]
    forecast <- predict(fit, c(2.6, 3), n = 16000)[9:16, ]
    signal <- coupled$h %*% ahead$covariance %*% t(coupled$h)
    expected <- list(
      mean = c(ahead$mean, coupled$h %*% ahead$mean),
      sd = sqrt(c(diag(ahead$covariance), diag(signal) + coupled$observation_sd^2))
    )
    expect_close_to_gaussian(forecast, expected, 0.04)
    expect_equal((forecast$upper - forecast$lower) / expected$sd, rep(3.92, 8), tolerance = 0.03)
  })
}

test_that("a lag uses exactly that many later times, and changes no filtered estimate", {
  table <- tibble::tibble(time = 1:12 / 5, as.data.frame(data$matrix))
  fit <- nested_smoother(table, model, lag = 3, seed = 1)
  steps <- lapply(1:12, function(t) exact_smoother(coupled, filtered, min(t + 3, 12))$steps[[t]])
  expect_close_to_gaussian(state_estimates(fit, "smoothed"), gaussian_columns(steps), 1e-9)
  expect_equal(unique(posterior_samples(fit, 2, "paths")$time), 9:12 / 5)
  for (method in list(NULL, smc_enkf_ekf(1, 20), smc_smc_ukf(1, 20))) {
    states <- function(lag) state_estimates(quiet_fit(table, model, method, lag = lag, seed = 1))
    expect_identical(states(3), states(0))
  }
})

test_that("a random walk seen twice is smoothed as by hand", {
  fit <- nested_smoother(data.frame(time = 1:2, y = c(0, 3)), walk_model(), lag = 1)
  expect_equal(unlist(state_estimates(fit)[1, c("mean", "sd")]), c(mean = 0, sd = sqrt(0.5)))
  expect_equal(
    unlist(state_estimates(fit, "smoothed")[1, c("mean", "sd")]), c(mean = 0.6, sd = sqrt(0.4))
  )
})

test_that("smoothing and forecasts allow for unknown parameters, in every parameter layer", {
  y <- c(0.3, 2.5, 3.1, 6.2, 7.7, 10.4)
  # The drift a, the six states and one to come, as a linear map of independent normals.
  map <- rbind(c(2, numeric(7)), cbind(2 * 0:6, lower.tri(diag(7), TRUE)))
  prior <- tcrossprod(map)
  gain <- prior[, 2:7] %*% solve(prior[2:7, 2:7] + diag(6))
  posterior <- prior - gain %*% prior[2:7, ]
  truth <- list(mean = drop(gain %*% y), sd = sqrt(diag(posterior)))
  drifting <- walk_model(slow = list(x ~ a), prior = list(a = prior_normal(0, 2)))
  layers <- list(enkf_layer(4), smc_layer(4000, "replay"), smc_layer(10000, jitter_sd = 0))
  for (layer in layers) {
    fit <- nested_smoother(
      data.frame(time = 1:6, y), drifting, nested_layers(layer), lag = Inf, seed = 1
    )
    expect_close_to_gaussian(
      state_estimates(fit, "smoothed"), truth, if (layer$size == 4) 1e-8 else 0.04, 2:7
    )
    expect_close_to_gaussian(predict(fit, 7, n = 40000)[1, ], truth, 0.04, 8)
    first <- posterior_samples(fit, 5000, "paths", seed = 2)
    together <- cor(posterior_samples(fit, 5000, seed = 2)$a, first$x[first$time == 1])
    expect_lt(abs(together - cov2cor(posterior)[1, 2]), 0.05)
  }
})

test_that("smoothing lowers the slow error of Lorenz 96 by at least a quarter", {
  lorenz <- lorenz96_model()
  truth <- small_truth(lorenz, 400)
  slow_error <- function(fit, type) with(nmse(fit, truth, type), mean(nmse[target == "slow"]))
  for (method in list(NULL, smc_enkf_ekf(1, 100, "shared"))) {
    prior <- if (!is.null(method)) truth$parameters
    fit <- nested_smoother(truth$observations, lorenz, method, prior, lag = 10, seed = 1)
    expect_lt(slow_error(fit, "smoothed"), 0.75 * slow_error(fit, "filtered"))
  }
})

test_that("the number of distinct paths falls with age under a particle filter only", {
  walk <- simulate(walk_model(), seed = 1, times = 1:60)$observations
  sizes <- function(slow) {
    filter_diagnostics(
      quiet_fit(walk, walk_model(), nested_layers(slow = slow), lag = Inf, seed = 1)
    )$path_ess
  }
  expect_equal(sizes(enkf_layer(50)), c(rep(50, 59), NA))
  particles <- sizes(smc_layer(200))
  expect_lt(particles[1], particles[59] / 5)
})

test_that("without a lag, requests for smoothed results say what to do", {
  fit <- nested_smoother(data$table, model, seed = 1)
  expect_refusal(state_estimates(fit, "smoothed"), "Fit again with a `lag`")
  expect_refusal(posterior_samples(fit, 1, "paths"), "lag")
  expect_refusal(window_estimates(fit), "lag")
  expect_refusal(nested_smoother(data$table, model, lag = -1), "lag")
  long <- tibble::tibble(time = 1:1e5 / 1000, x1 = 0)
  expect_refusal(
    nested_smoother(long, lorenz96_model(), smc_enkf_ekf(), lag = Inf), "GB.*`lag`", "limit"
  )
})
