# The paper's system under several patterns of observation, and the best that a filter can do.

narrow_prior <- list(
  F = prior_uniform(4, 14), H = prior_uniform(0.2, 2), C = prior_uniform(5, 15),
  B = prior_uniform(8, 20)
)

patterns <- list(
  paper = list(gap = 0.001, fast = 1:50, prior = NULL),
  sparse = list(gap = 0.05, fast = 1:50, prior = narrow_prior),
  sparse_wide = list(gap = 0.05, fast = 1:50, prior = NULL),
  partial = list(gap = 0.01, fast = seq(1, 49, by = 2), prior = narrow_prior),
  hidden = list(gap = 0.05, fast = integer(), prior = narrow_prior),
  unknown_noise = list(gap = 0.001, fast = 1:50, prior = NULL)
)

# nolint start: T_and_F_symbol_linter.
written_lorenz96 <- function(more_slow = NULL, ...) {
  slow <- x[j] ~ -x[j - 1] * (x[j - 2] - x[j + 1]) - x[j] + F - H * C / B * sum(
    z[5 * (j - 1) + 1:5]
  )
  fast <- z[l] ~ -C * B * z[l + 1] * (z[l + 2] - z[l - 1]) - C * z[l] + C * F / B +
    H * C / B * x[ceiling(l / 5)]
  multiscale_model(
    c(slow, more_slow), fast,
    size = c(x = 10, z = 50), cyclic = TRUE, observe = list(x[j] ~ x[j], z[l] ~ z[l]),
    dt = 0.001, substeps = 10, start = 0, ...
  )
}
steady_parameters <- list(F ~ 0, H ~ 0, C ~ 0, B ~ 0)
# nolint end

true_sds <- c(sx = 1 / 2, sz = 1 / 16, rx = 0.1, rz = 0.001)

pattern_model <- function(name) {
  built_in <- lorenz96_model()
  if (name != "unknown_noise") {
    return(built_in)
  }
  sds <- lapply(c(sx = 0, sz = -2, rx = -1, rz = -5), prior_lognormal, 1.5)
  written_lorenz96(
    noise = list(x ~ sx, z ~ sz), observation_sd = list(x ~ rx, z ~ rz),
    initial = built_in$initial, prior = c(built_in$prior, sds)
  )
}

# Twenty time units. `parameters` may hold priors, from which the truth is then drawn.
simulate_pattern <- function(name, seed, parameters = NULL) {
  pattern <- patterns[[name]]
  times <- seq(pattern$gap, 20, by = pattern$gap)
  truth <- simulate(lorenz96_model(), seed = seed, times = times, parameters = parameters)
  truth$observations <- truth$observations[c(1:11, 11 + pattern$fast)]
  truth
}

# The floor: one Gaussian filter on the states and the parameters together, started at the truth.
floor_errors <- function(truth) {
  start <- simulate(lorenz96_model(), seed = 1, times = 0)$states
  known <- lapply(truth$parameters, prior_normal, sd = 0.1)
  model <- written_lorenz96(
    steady_parameters,
    noise = list(x ~ 1 / 2, z ~ 1 / 16), observation_sd = list(x ~ 0.1, z ~ 0.001),
    initial = c(known, list(x = unname(unlist(start[2:11])), z = unname(unlist(start[12:61]))))
  )
  method <- nested_layers(slow = gaussian_layer(), fast = ekf_layer())
  fit <- suppressWarnings(nested_smoother(truth$observations, model, method, seed = 1, threads = 1))
  estimates <- state_estimates(fit)
  means <- function(variables) {
    matrix(estimates$mean[estimates$variable %in% variables], ncol = nrow(truth$states))
  }
  last <- utils::tail(estimates[estimates$variable %in% names(known), ], 4)
  parameters <- means(names(known))
  list(
    parameters = mean_nmse(parameters, truth$parameters + 0 * parameters),
    final = mean_nmse(as.matrix(last$mean), as.matrix(truth$parameters)),
    slow = mean_nmse(means("x"), t(truth$states[2:11])),
    fast = mean_nmse(means("z"), t(truth$states[12:61])), sd = last$sd
  )
}

# A column for each time.
mean_nmse <- function(estimates, truth) mean(colSums((estimates - truth)^2) / colSums(truth^2))

raw_nmse <- function(truth, columns) {
  if (!all(columns %in% names(truth$observations))) {
    return(NA_real_)
  }
  mean_nmse(t(truth$observations[columns]), t(truth$states[columns]))
}
