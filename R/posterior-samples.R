#' Draws from the posterior
#'
#' Equally weighted draws at the fit's last time. They use R's generator, so `set.seed()` repeats
#' them. Draws from a particle layer repeat its particles' values.
#'
#' @inheritParams parameter_estimates
#' @param n Whole number: how many draws.
#' @param what String: `"parameters"`, `"states"` or `"paths"`.
#' @return A tibble with `.draw`, then a column for each parameter or state.
#' @examples
#' model <- lorenz96_model(n_slow = 4, fast_per_slow = 2)
#' truth <- simulate(model, seed = 1, times = seq(0.001, 0.2, by = 0.001))
#' fit <- nested_smoother(truth$observations, model, smc_enkf_ekf(10, 20), seed = 1)
#' posterior_samples(fit, 5)
#' posterior_samples(fit, 5, "states")
#' @export
posterior_samples <- function(fit, n = 1000, what = c("parameters", "states", "paths")) {
  fit <- check_fit(fit)
  n <- check_count(n)
  switch(check_choice(what, c("parameters", "states", "paths")),
    parameters = draws_table(sample_parameters(fit, n), parameter_names(fit)),
    states = draws_table(sample_states(fit, n), state_names(fit$model)),
    paths = fail("argument", "This fit has no paths: it was made with {.code lag = 0}.")
  )
}

# `values` has a row for each name and a column for each draw.
draws_table <- function(values, names) {
  columns <- stats::setNames(lapply(seq_along(names), function(k) values[k, ]), names)
  tibble::new_tibble(c(list(.draw = seq_len(ncol(values))), columns))
}

sample_parameters <- function(fit, n) {
  weights <- fit$state$weights
  particle_parameters(fit)[, sample.int(length(weights), n, TRUE, weights), drop = FALSE]
}

# Members are numbered through all the particles.
sample_members <- function(fit, n) {
  weights <- rep(fit$state$weights, each = state_shape(fit)$members) * fit$state$member_weights
  sample.int(length(weights), n, TRUE, weights)
}

sample_states <- function(fit, n) {
  shape <- state_shape(fit)
  chosen <- sample_members(fit, n) - 1
  particle <- chosen %/% shape$members
  particle_length <- length(fit$state$members) / shape$particles
  rows <- seq_len(sum(state_sizes(fit$model))) - 1
  at <- outer(rows * shape$members, particle * particle_length + chosen %% shape$members + 1, "+")
  draws <- matrix(fit$state$members[as.vector(at)], ncol = n)
  gaussian <- seq_len(shape$gaussian)
  owner <- if (shape$covariances == 1) particle else chosen
  for (group in split(seq_len(n), owner)[shape$gaussian > 0]) {
    count <- choose(shape$gaussian + 1, 2)
    covariance <- from_triangle(fit$state$covariances[owner[group[1]] * count + seq_len(count)])
    draws[gaussian, group] <- draws[gaussian, group] + gaussian_noise(covariance, length(group))
  }
  draws[state_order(fit$model), , drop = FALSE]
}

# Works from the correlations, so that states in very different units keep their precision.
gaussian_noise <- function(covariance, n) {
  sd <- sqrt(pmax(diag(covariance), 0))
  scale <- ifelse(sd > 0, 1 / sd, 0)
  parts <- eigen(covariance * outer(scale, scale), symmetric = TRUE)
  normals <- matrix(stats::rnorm(length(sd) * n), length(sd))
  sd * (parts$vectors %*% (sqrt(pmax(parts$values, 0)) * normals))
}

from_triangle <- function(values) {
  size <- floor(sqrt(2 * length(values)))
  full <- matrix(0, size, size)
  full[upper.tri(full, diag = TRUE)] <- values
  full + t(full) - diag(diag(full), size)
}
