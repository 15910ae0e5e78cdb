# The SMC sampler's particles are enough for only so many distinct draws. For more, it goes on at a
# larger size, through the data that the fit keeps.

# `n` draws of the parameters, a column each, or NULL where the fit's own particles must do.
fresh_parameters <- function(fit, n, seed) {
  sample <- if (is_grouped(fit)) fit$sample else fit$state[sample_parts]
  is_sampled <- parameter_scheme(fit$method) == "replay" && any(unknown_parameters(fit$prior))
  is_enough <- n <= min(1 / max(sample$weights), effective_size(sample))
  if (!is_sampled || is_enough || rows_seen(fit) == 0 || !keeps_all_rows(fit)) {
    return(NULL)
  }
  groups <- held_rows(fit)
  size <- max(2 * n, length(sample$weights))
  if (size * sweep_seconds(fit, groups) > 10 || size > 1e5) {
    caution("draws", c(
      "These {n} draws repeat the fit's particles, as new ones would take long to make.",
      i = "They are worth about {round(effective_size(sample))} independent draws."
    ))
    return(NULL)
  }
  # The noise of a particle filter leaves the weights less even.
  threshold <- if (fit$method$slow$kind == "smc") 0.4 else 0.8
  fit$method$parameters[c("size", "ess_threshold")] <- list(as.integer(size), threshold)
  counts <- count_rows(groups)
  # No piece of the fit itself has so high a number.
  piece <- as.integer(2^30 + seed %% 2^30)
  run <- run_sampler(fit, with_room(sample, size), groups, cbind(counts, counts), piece, NULL)
  reach <- cumsum(run$sample$weights)
  shift <- stats::pnorm(engine_normals(c(seed, 0, 3, 0, 0), 0L, 1L, 1L))
  at <- findInterval((seq_len(n) - c(shift)) / n * reach[size], reach, left.open = TRUE) + 1
  matrix(run$sample$parameters, ncol = size)[, at, drop = FALSE]
}

# A sample or a filter's state, with further particles that are copies without weight. Particles of
# a state may differ in length, so its `size` must be a multiple of what it was.
with_room <- function(sample, size) {
  count <- length(sample$weights)
  for (part in setdiff(names(sample), c("weights", "sampler", "linearisation_error"))) {
    sample[[part]] <- rep_len(sample[[part]], length(sample[[part]]) * as.double(size) / count)
  }
  sample$weights <- c(sample$weights, numeric(size - count))
  sample
}

# The fit with a particle of equal weight at each column of `parameters`.
with_particles <- function(fit, parameters) {
  weights <- rep(1 / ncol(parameters), ncol(parameters))
  fit$method$parameters$size <- ncol(parameters)
  fit$kept$every <- Inf
  if (!is_grouped(fit)) {
    fit$state <- filter_at(fit, parameters, weights, held_rows(fit)[[1]], NULL)$state
    return(fit)
  }
  fit$sample[c("parameters", "weights")] <- list(c(parameters), weights)
  replace(fit, "results", list(filter_groups(fit, held_rows(fit), NULL)))
}
