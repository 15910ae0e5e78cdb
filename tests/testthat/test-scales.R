# dx = A x dt + noise, for states x (slow), y1 and y2 (middle), and z1 and z2 (inner).
three <- list(
  drift = rbind(
    c(-0.5, 1.5, -1, 1, 0), c(-1, -3, 1, 3, 0), c(0.5, -1, -2, 0, -2), c(2, -4, 0, -12, 3),
    c(0, 1, 5, -3, -10)
  ),
  scale = c(1, 2, 2, 3, 3), noise = c(0.2, 0.6, 0.5, 2.5, 2), dt = 0.2, substeps = c(2, 3),
  h = rbind(c(1, 0, 0, 0, 0), c(0, 1, 0.5, 0, 0), c(0, 0, 1, 1, -1)),
  observation_sd = c(0.3, 0.4, 0.6), mean = c(1, -1, 0.5, 0, 0), sd = c(0.3, 0.4, 0.4, 0.8, 0.6)
)

three_model <- function(system = three, ...) {
  arguments <- list(
    slow = list(x ~ sum(A[1, 1] * x) + sum(A[1, 2:3] * y) + sum(A[1, 4:5] * z)),
    fast = list(
      middle = list(y[j] ~ A[j + 1, 1] * x + sum(A[j + 1, 2:3] * y) + sum(A[j + 1, 4:5] * z)),
      inner = list(z[j] ~ A[j + 3, 1] * x + sum(A[j + 3, 2:3] * y) + sum(A[j + 3, 4:5] * z))
    ),
    observe = list(u ~ x, v ~ y[1] + y[2] / 2, w ~ y[2] + z[1] - z[2]),
    observation_sd = list(u = 0.3, v = 0.4, w = 0.6), constants = list(A = system$drift),
    noise = split(system$noise, c("x", "y", "y", "z", "z")),
    initial = lapply(list(x = 1, y = 2:3, z = 4:5), function(at) {
      prior_normal(system$mean[at], system$sd[at])
    }),
    dt = system$dt, substeps = system$substeps, start = 0
  )
  arguments[names(list(...))] <- list(...)
  do.call(multiscale_model, arguments)
}

# One slow step, by following each state as a linear map of the start and of all the draws.
nested_euler_step <- function(system) {
  size <- length(system$scale)
  counts <- cumprod(c(1, system$substeps))
  sources <- diag(size + sum(counts[system$scale]))
  states <- sources[seq_len(size), ]
  used <- size
  step_scale <- function(level) {
    own <- system$scale == level
    seen <- states
    faster <- system$scale > level
    if (any(faster)) {
      below <- replicate(system$substeps[level], step_scale(level + 1), simplify = FALSE)
      seen[faster, ] <- (Reduce(`+`, below) / length(below))[faster, ]
    }
    length <- system$dt / counts[level]
    draws <- sources[used + seq_len(sum(own)), , drop = FALSE]
    used <<- used + sum(own)
    seen[own, ] <- states[own, ] <<- states[own, ] + length * system$drift[own, ] %*% seen +
      sqrt(length) * system$noise[own] * draws
    seen
  }
  step_scale(1)
  list(transition = states[, seq_len(size)], noise = tcrossprod(states[, -seq_len(size)]))
}

three_data <- function(system, rows = 12) {
  withr::local_seed(1)
  state <- rnorm(5, system$mean, system$sd)
  values <- t(replicate(rows, {
    state <<- system$step$transition %*% state + t(chol(system$step$noise)) %*% rnorm(5)
    rnorm(3, system$h %*% state, system$observation_sd)
  }))
  values[3, 2] <- values[5, ] <- NA
  `colnames<-`(values, c("u", "v", "w"))
}

as_rows <- function(values) data.frame(time = seq_len(nrow(values)) * 0.2, values)

three$step <- nested_euler_step(three)

test_that("three scales match the exact filter and smoother under every combination of layers", {
  values <- three_data(three)
  exact <- exact_kalman(three, values)
  smoothed <- exact_smoother(three, exact)
  layers <- list(
    sampled = sampled_layer(), ekf = ekf_layer("shared"), ukf = ukf_layer("shared"),
    each_ekf = ekf_layer(), each_ukf = ukf_layer()
  )
  slow <- list(gaussian = gaussian_layer(), enkf = enkf_layer(2000), smc = smc_layer(12000))
  grid <- expand.grid(
    slow = names(slow), middle = names(layers)[1:3], inner = names(layers), stringsAsFactors = FALSE
  )
  is_allowed <- grid$middle == "sampled" & grid$slow != "gaussian" |
    grid$middle != "sampled" & grid$inner != "sampled"
  for (case in split(grid[is_allowed, ], seq_len(sum(is_allowed)))) {
    fast <- unname(layers[c(case$middle, case$inner)])
    method <- nested_layers(slow = slow[[case$slow]], fast = fast)
    fit <- quiet_fit(as_rows(values), three_model(), method, lag = Inf, seed = 1)
    tolerance <- if (case$slow == "gaussian") 1e-8 else 0.06
    expect_close_to_gaussian(state_estimates(fit), exact, tolerance)
    expect_close_to_gaussian(state_estimates(fit, "smoothed"), smoothed, 2 * tolerance)
    expect_lt(abs(logLik(fit) - exact$log_likelihood), 6 * tolerance)
  }
})

test_that("random models of two to five scales match the exact filter", {
  withr::local_seed(2)
  for (count in 2:5) {
    names <- letters[seq_len(count)]
    system <- list(
      drift = matrix(rnorm(count^2), count) - diag(2^seq_len(count)), scale = seq_len(count),
      noise = runif(count), dt = 0.2, substeps = sample(3, count - 1, TRUE),
      h = matrix(1, 1, count),
      observation_sd = 0.5, mean = numeric(count), sd = rep(1, count)
    )
    system$step <- nested_euler_step(system)
    terms <- function(weights) paste(weights, "*", names, collapse = " + ")
    drifts <- lapply(paste(names, "~", apply(system$drift, 1, terms)), as.formula)
    model <- multiscale_model(
      drifts[1], setNames(lapply(drifts[-1], list), LETTERS[2:count]),
      noise = setNames(system$noise, names), observe = as.formula(paste("y ~", terms(1))),
      observation_sd = y ~ 0.5, initial = setNames(rep(list(prior_normal(0, 1)), count), names),
      dt = 0.2, substeps = system$substeps, start = 0, solver = "euler"
    )
    values <- cbind(y = rnorm(8))
    estimates <- state_estimates(quiet_fit(as_rows(values), model, seed = 1))
    expect_close_to_gaussian(estimates, exact_kalman(system, values), 1e-8)
    expect_identical(unique(estimates$scale), c("slow", LETTERS[2:count]))
  }
})

test_that("simulations of three scales have the exact moments, however the noise is written", {
  covariance <- three$step$noise
  mean <- drop(three$step$transition %*% three$mean)
  with_sources <- list(
    x ~ 0.2 * dW(1), y[j] ~ (0.7 - j / 10) * dW(1 + j), z[j] ~ (3 - j / 2) * dW(3 + j)
  )
  for (model in list(three_model(), three_model(noise = with_sources))) {
    ends <- sapply(simulate(model, 1500, 1, times = 0.2), \(one) unlist(one$states[-1]))
    sds <- sqrt(diag(covariance))
    expect_lt(max(abs(rowMeans(ends) - mean) / sds), 0.1)
    expect_lt(max(abs(cov(t(ends)) - covariance) / outer(sds, sds)), 0.12)
    values <- three_data(three)
    fit <- quiet_fit(as_rows(values), model, seed = 1)
    expect_close_to_gaussian(state_estimates(fit), exact_kalman(three, values), 1e-8)
  }
})

test_that("without a step, a sampled scale above a Gaussian one matches the exact filter", {
  fine <- replace(three, c("scale", "dt", "substeps"), list(rep(1, 5), 0.2 / 2^20, numeric()))
  step <- nested_euler_step(fine)
  for (k in 1:20) {
    step$noise <- step$transition %*% tcrossprod(step$noise, step$transition) + step$noise
    step$transition <- step$transition %*% step$transition
  }
  system <- replace(three, "step", list(step))
  values <- three_data(system)
  method <- nested_layers(NULL, enkf_layer(2000), list(sampled_layer(), ekf_layer("shared")))
  fit <- nested_smoother(as_rows(values), three_model(dt = NULL), method, lag = Inf, seed = 1)
  exact <- exact_kalman(system, values)
  expect_close_to_gaussian(state_estimates(fit), exact, 0.06)
  expect_close_to_gaussian(state_estimates(fit, "smoothed"), exact_smoother(system, exact), 0.1)
})

test_that("a nonlinear model of three scales has one answer by Gaussians and by particles", {
  model <- multiscale_model(
    slow = x ~ -x + y,
    fast = list(middle = y ~ -3 * y - y^3 + 2 * z, inner = list(z ~ -8 * (z - cos(x)))),
    noise = list(x ~ 0.3, y ~ 0.5 + x^2 / 4, z ~ 2), observe = list(u ~ x, v ~ y),
    observation_sd = list(u ~ 0.2, v ~ 0.3), bounds = list(z = c(-5, 5)),
    initial = list(x = prior_normal(0, 0.5), y = prior_normal(0, 0.5), z = prior_normal(0, 0.5)),
    dt = 0.1, substeps = c(2, 3), solver = "euler"
  )
  data <- simulate(model, seed = 1, times = 1:30 / 5)$observations
  run <- function(...) {
    state_estimates(nested_smoother(data, model, nested_layers(NULL, ...), seed = 1))
  }
  exact <- run(smc_layer(20000), sampled_layer())
  expect_close_to_gaussian(run(gaussian_layer(), ekf_layer()), exact, 0.06)
  expect_close_to_gaussian(run(gaussian_layer("unscented")), exact, 0.06)
  expect_close_to_gaussian(run(smc_layer(2000), list(sampled_layer(), ukf_layer())), exact, 0.08)
})

test_that("results name the scales, the slowest first", {
  model <- three_model(solver = "euler")
  truth <- simulate(model, seed = 1, times = 1:10 / 5)
  expect_named(truth$states, c("time", "x", "y1", "y2", "z1", "z2"))
  fit <- nested_smoother(truth$observations, model, lag = 2, seed = 1)
  scales <- c("slow", "middle", "middle", "inner", "inner")
  expect_identical(predict(fit, 2.2)$scale, c(scales, rep("observation", 3)))
  expect_identical(unique(nmse(fit, truth)$target), unique(scales))
  expect_named(posterior_samples(fit, 2, "states"), c(".draw", names(truth$states)[-1]))
  window <- window_estimates(fit)
  expect_identical(window$scale, rep(scales[-1], 6))
  expect_equal(tail(window$mean, 4), tail(state_estimates(fit)$mean, 4), tolerance = 0.1)
  # A middle state is held until the last of its inner steps.
  expect_identical(
    diff(window$mean[window$variable == "y" & window$index == 1]) == 0,
    c(TRUE, FALSE, TRUE, TRUE, FALSE)
  )
  expect_output(print(model), "Drift of y\\[1:2\\], in scale middle.*2 by 3 sub-steps")
  expect_s3_class(ggplot2::ggplot_build(autoplot(fit, "field", truth)), "ggplot_built")
  first <- nested_smoother(truth$observations[1:4, ], model, lag = 2, seed = 1)
  expect_identical(update(first, truth$observations[5:10, ]), fit)
})

test_that("mistakes in scales and their layers are named", {
  data <- as_rows(three_data(three))
  expect_refusal(three_model(substeps = 4), "2 whole numbers")
  expect_refusal(three_model(substeps = c(1000, 1000)), "prod")
  expect_refusal(three_model(fast = list(list(y ~ -y), list(z ~ -z))), "name of its own")
  expect_refusal(three_model(fast = list(slow = y ~ -y, b = list(z ~ -z))), "cannot be called")
  expect_refusal(three_model(fast = list(a = y ~ -y, b = list(y ~ -y))), "two scales", "model")
  expect_refusal(three_model(noise = list(y ~ dW(1), z ~ dW(1))), "two scales", "model")
  expect_refusal(nested_layers(fast = list(ekf_layer(), sampled_layer())), "cannot be faster")
  expect_refusal(nested_layers(fast = list(ekf_layer(), smc_layer(3))), "come from one of")
  expect_refusal(
    nested_layers(slow = gaussian_layer(), fast = list(sampled_layer(), ekf_layer())), "EKF"
  )
  expect_refusal(
    nested_smoother(data, three_model(), nested_layers(fast = list(ekf_layer()))), "1 `fast` layer"
  )
  expect_refusal(
    nested_smoother(data, three_model(), smc_enkf_ekf(as_printed = TRUE)), "two scales"
  )
})
