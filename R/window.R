#' The fast path within the last slow step
#'
#' Other results give the fast states only at the observation times. This function estimates them
#' after each sub-step of the last slow step, given all the data. The fit needs a `lag` of at least
#' 1, and its model fixed steps under Euler's solver or `"rk4"`.
#'
#' Each draw is a simulated path that is adjusted to end at a posterior draw of the states. That is
#' exact for a linear model, and otherwise good while the fast states change little in one slow
#' step.
#'
#' @inheritParams posterior_samples
#' @param n Whole number: how many draws the estimates come from.
#' @param seed Whole number. By default it is the fit's, so that the result repeats.
#' @return A tibble as from [state_estimates()]. Dates become date-times.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' window_estimates(nested_smoother(truth$observations, model, lag = 1, seed = 1))
#' @export
window_estimates <- function(fit, n = 2000, seed = NULL) {
  fit <- open_fit(fit)
  if (is_grouped(fit)) {
    return(by_group(fit, function(own, label) window_estimates(own, n, seed)))
  }
  n <- check_count(n, lower = 2)
  window <- draw_window(fit, n, resolve_seed(seed %||% fit$seed))
  values <- matrix(window$values, ncol = n)
  mean <- rowMeans(values)
  sd <- sqrt(rowSums((values - mean)^2) / (n - 1))
  table <- moments_table(window$times, state_labels(fit$model, window$states), mean, sd)
  bounded_table(table, fit$model, window$states)
}

# The values have a row for each fast state, and a column for each sub-step of each draw.
draw_window <- function(fit, n, seed) {
  model <- fit$model
  if (length(model$fast) == 0) fail("argument", "The model has no fast states.")
  if (has_tolerance(model) || identical(model[["solver"]], "stiff")) {
    fail("argument", "A window needs fixed steps: a {.arg dt}, under Euler's solver or {.val rk4}.")
  }
  if (has_process(model)) fail("argument", "A model with maps or reactions has no window.")
  check_has_lag(fit, "fast window")
  step <- fit$position$last_step %||% fail("argument", "The fit has not yet made a slow step.")
  if (step$length == 0) fail("argument", "The fit's last step was a jump, which has no window.")
  shape <- state_shape(fit)
  fast <- sum(model$fast)
  sources <- shape$gaussian + reading("fit", engine_step_draws(engine_model(model)))
  check_memory(c("Reduce `n` or `substeps`" = 4 * sources * (n + shape$states)))
  draws <- draw_jointly(fit, n, seed, paths = TRUE)
  covariances <- matrix(fit$state$start_covariances, ncol = shape$particles)
  values <- matrix(0, fast * model$substeps, n)
  for (at in split(seq_len(n), draws$particles)) {
    particle <- draws$particles[at[1]] + 1
    stepper <- new_stepper(
      model, step, particle_parameters(fit)[, particle],
      matrix(covariances[, particle], shape$gaussian)
    )
    normals <- engine_normals(c(seed, 0, 0, 1, particle), 0L, sources, length(at))
    values[, at] <- bridge(
      stepper, draws$starts[, at, drop = FALSE], draws$states[, at, drop = FALSE], normals
    )
  }
  if (!all(is.finite(values))) fail("simulation", "The solver overflowed in the last slow step.")
  times <- step$start + step$length * seq_len(model$substeps) / model$substeps
  shown <- intersect(state_order(model), seq_len(fast))
  values <- keep_in_bounds(matrix(values, fast)[shown, , drop = FALSE], model, shown)
  list(values = values, states = shown, times = recent_user_time(times, fit))
}

# Matheron's rule: the least change to the normal draws that makes the step end where it should.
bridge <- function(stepper, starts, ends, normals) {
  sources <- nrow(normals)
  if (sources == 0) {
    return(stepper(starts, normals)$window)
  }
  centre <- matrix(rowMeans(starts), nrow(starts), sources)
  nudge <- diag(0.01, sources)
  slopes <- (stepper(centre, nudge)$end - stepper(centre, -nudge)$end) / 0.02
  if (!all(is.finite(slopes))) {
    return(NaN)
  }
  scales <- sqrt(rowSums(slopes^2))
  scales[scales == 0] <- Inf
  parts <- svd(slopes / scales)
  inverse <- parts$v %*% (ifelse(parts$d > 1e-6, 1 / parts$d, 0) * t(parts$u))
  for (iteration in 1:2) {
    normals <- normals + inverse %*% ((ends - stepper(starts, normals)$end) / scales)
  }
  window <- stepper(starts, normals)$window
  fast <- seq_len(attr(stepper, "fast"))
  window[nrow(window) - length(fast) + fast, ] <- ends[fast, ]
  window
}

# One slow step as a function of its starting means and of all the standard normal draws in it.
new_stepper <- function(model, step, parameters, covariance) {
  description <- engine_model(model)
  root <- covariance_root(covariance)
  gaussian <- seq_len(nrow(root))
  stepper <- function(states, normals) {
    states[gaussian, ] <- states[gaussian, ] + root %*% normals[gaussian, , drop = FALSE]
    noise <- normals[seq_len(nrow(normals)) > nrow(root), , drop = FALSE]
    engine_step(description, step, parameters, states, noise)
  }
  structure(stepper, fast = sum(model$fast))
}

# Works from the correlations, so that states in very different units keep their precision.
covariance_root <- function(covariance) {
  if (length(covariance) == 0) {
    return(matrix(0, 0, 0))
  }
  sd <- sqrt(pmax(diag(covariance), 0))
  scale <- ifelse(sd > 0, 1 / sd, 0)
  parts <- eigen(covariance * outer(scale, scale), symmetric = TRUE)
  # The symmetric root, as the signs of eigenvectors flip with rounding.
  sd * parts$vectors %*% (sqrt(pmax(parts$values, 0)) * t(parts$vectors))
}
