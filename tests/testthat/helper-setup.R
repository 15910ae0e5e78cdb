purposes <- c(
  prior = 0, initial = 1, jitter = 2, particle_resampling = 3, member_resampling = 4,
  slow_noise = 5, fast_noise = 6, perturbation = 7, simulated_initial = 8, simulated_noise = 9,
  simulated_observation = 10
)

# The engine's own draws, a member a column. Rows, steps and slots count from zero.
stream_normals <- function(seed, purpose, rows, members, row = 0, step = 0, slot = 0) {
  engine_normals(c(seed, row, step, 0, slot), purposes[[purpose]], rows, members)
}

stream_uniforms <- function(seed, purpose, count, row, slot = 0) {
  place <- c(seed, row, 0, 0, slot)
  vapply(seq_len(count) - 1, engine_uniform, 1, place = place, purpose = purposes[[purpose]])
}

for_each_instruction_set <- function(check) {
  previous <- instruction_set()
  on.exit(use_instruction_set(previous))
  for (set in available_instruction_sets()) {
    use_instruction_set(set)
    check()
  }
}

small_lorenz <- function(...) lorenz96_model(n_slow = 4, fast_per_slow = 2, substeps = 3, ...)

small_truth <- function(model, rows = 30, seed = 1) {
  simulate(model, seed = seed, times = seq_len(rows) / 1000)
}

expect_refusal <- function(code, pattern, kind = "argument") {
  error <- testthat::expect_error(code, class = paste0("nestedsmoother_", kind, "_error"))
  testthat::expect_s3_class(error, "nestedsmoother_error")
  testthat::expect_match(gsub("\\s+", " ", conditionMessage(error)), pattern)
  invisible(error)
}

# Short runs from wide priors rightly draw the warning that a fit is not to be trusted yet.
quiet_fit <- function(...) suppressWarnings(nested_smoother(...), "nestedsmoother_fit_warning")

all_results <- function(fit) {
  list(parameter_estimates(fit), state_estimates(fit), filter_diagnostics(fit), logLik(fit))
}

nile_model <- function() {
  multiscale_model(
    slow = list(level ~ 0), noise = list(level ~ q),
    observe = list(flow ~ level), observation_sd = list(flow ~ r),
    initial = list(level = prior_normal(1000, 500)),
    prior = list(q = prior_uniform(0, 150), r = prior_uniform(50, 250)), dt = 1
  )
}

# A random walk seen with noise, in which any argument can be replaced.
walk_model <- function(...) {
  arguments <- list(
    slow = list(x ~ 0), noise = list(x ~ 1), observe = list(y ~ x), observation_sd = list(y ~ 1),
    initial = list(x = prior_normal(0, 1)), dt = 1
  )
  arguments[names(list(...))] <- list(...)
  eval(as.call(c(quote(multiscale_model), sapply(names(arguments), as.name))), arguments)
}

large_ensemble <- function(size = 20000) nested_layers(slow = enkf_layer(size))

# The drift or the series ("slow", "fast" or "observe"), for states in the engine's order.
evaluate_model <- function(model, part, states, parameters = numeric(), jacobian = FALSE,
                           inputs = numeric(), time = 0) {
  engine_evaluate(engine_model(model), part, jacobian, as.matrix(states), parameters, inputs, time)
}

# Small and nonlinear, with parameters in both drifts.
relaxing_model <- function(...) {
  multiscale_model(
    slow = list(x ~ -0.5 * x - 0.2 * x^3 + push * z), fast = list(z ~ -rate * (z - cos(x))),
    noise = list(x ~ 0.3, z ~ 1), observe = list(u ~ x, v ~ z),
    observation_sd = list(u ~ 0.2, v ~ 0.3),
    initial = list(x = prior_normal(0, 0.5), z = prior_normal(0, 0.5)),
    prior = list(push = prior_normal(1, 0.5), rate = prior_uniform(1, 6)),
    dt = 0.2, substeps = 4, start = 0, ...
  )
}

every_method <- function() {
  parameters <- list(
    jitter = smc_layer(6), replay = smc_layer(8, "replay"), enkf = enkf_layer(6),
    gaussian = gaussian_layer()
  )
  slow <- list(smc = smc_layer(10), enkf = enkf_layer(10, "adaptive"), gaussian = gaussian_layer())
  fast <- list(
    ekf = ekf_layer(), ekf_shared = ekf_layer("shared"), ukf = ukf_layer(),
    ukf_shared = ukf_layer("shared"), sampled = sampled_layer()
  )
  grid <- expand.grid(
    p = names(parameters), s = names(slow), f = names(fast), stringsAsFactors = FALSE
  )
  grid <- grid[grid$s != "gaussian" | grid$f %in% c("ekf", "ukf"), ]
  grid <- grid[grid$p != "gaussian" | grid$s == "gaussian", ]
  methods <- Map(nested_layers, parameters[grid$p], slow[grid$s], fast[grid$f])
  c(
    stats::setNames(methods, do.call(paste, grid)),
    list(
      printed_ekf = smc_enkf_ekf(4, 6, as_printed = TRUE),
      printed_ukf = smc_smc_ukf(4, 6, as_printed = TRUE)
    )
  )
}

expect_concern <- function(code, kind, pattern) {
  fit <- expect_caution(code, pattern, "fit")
  testthat::expect_match(summary(fit)$concerns[[kind]], pattern)
  fit
}

# Gives the value of code that draws exactly one warning, of this kind.
expect_caution <- function(code, pattern, kind = "data") {
  warnings <- list()
  value <- withCallingHandlers(code, warning = function(warning) {
    warnings <<- c(warnings, list(warning))
    invokeRestart("muffleWarning")
  })
  testthat::expect_length(warnings, 1)
  testthat::expect_s3_class(warnings[[1]], paste0("nestedsmoother_", kind, "_warning"))
  testthat::expect_match(gsub("\\s+", " ", conditionMessage(warnings[[1]])), pattern)
  invisible(value)
}

# With one step a row this is an AR(1), and any other number of steps gives another likelihood.
ar_model <- function(...) walk_model(slow = x ~ -0.8 * x, ...)

# What a fit found, whatever its times are called.
findings <- function(fit) c(as.list(state_estimates(fit)[c("mean", "sd")]), logLik = logLik(fit)[1])

# In posterior sds, what other random numbers may change. Only the sampler's differ between
# releases.
monte_carlo_tolerance <- function(fit) {
  if (parameter_scheme(fit$method) == "replay") 6 / sqrt(fit$method$parameters$size) else 0.05
}

# `expected` is a table from tidy().
expect_same_posterior <- function(fit, expected, label = NULL) {
  actual <- tidy(fit)
  testthat::expect_identical(actual$term, expected$term)
  shifts <- as.matrix(actual[2:3] - expected[2:3]) / expected$std.error
  testthat::expect_lt(max(abs(shifts), 0, na.rm = TRUE), monte_carlo_tolerance(fit), label = label)
}
