# Whether the default's SMC sampler has enough particles for the shape of the posterior. These give
# verdicts: see judge_method().

is_chosen_sampler <- function(method) {
  "parameters" %in% method$chosen && parameter_scheme(method) == "replay"
}

# In a long tail, a few particles decide an sd. Some tails are too long for any number, so the
# particles are raised only once. An error of 10% leaves an sd within 20% in 19 fits of 20.
check_tails <- function(fit, rows, threads) {
  is_first_size <- is_chosen_sampler(fit$method) && fit$method$slow$kind == "gaussian" &&
    identical(fit$method$parameters, sampler_layer(fit$prior))
  if (!is_first_size || !isTRUE(error_of_sds(fit) > 0.1)) {
    return(NULL)
  }
  more <- with_layers(fit$method, parameters = enlarged(fit$method$parameters))
  if (expected_seconds(fit, more, rows) < 10) {
    list(method = more, least_gain = -Inf, reason = "a few particles in a long tail decided an sd")
  }
}

# The largest relative Monte Carlo error in the sd of an unknown.
error_of_sds <- function(fit) {
  weights <- fit$state$weights
  values <- t(particle_parameters(fit))[weights > 0, unknown_parameters(fit$prior), drop = FALSE]
  weights <- weights[weights > 0]
  squares <- sweep(values, 2, colSums(weights * values))^2
  shares <- weights * (sweep(squares, 2, colSums(weights * squares), "/") - 1)
  sqrt(max(colSums(shares^2))) / 2
}

# Each mode needs some dozens of particles, or it may be lost without a sign. So a second run must
# agree with the sampler if it ends with several modes, or with a proposal that fits badly, or if it
# has had to find a mode that it had lost.
check_modes <- function(fit, rows, threads) {
  state <- sampler_state(fit$state)
  has_struggled <- state$diversity < 0.9 || state$discoveries > 0
  if (!is_chosen_sampler(fit$method) || fit$method$slow$kind == "smc" ||
        !has_modes(fit$state) && !has_struggled) {
    return(NULL)
  }
  unknown <- sum(unknown_parameters(fit$prior))
  size <- length(fit$state$weights)
  # Two runs that both lose the smallest modes would agree.
  is_crowded <- has_modes(fit$state) && size / state$components < 10 * (unknown + 2)
  if (!is_crowded && second_run_agrees(fit, rows, threads)) {
    return(list(note = "a second run of the sampler agrees"))
  }
  more <- with_layers(fit$method, parameters = enlarged(fit$method$parameters))
  # Every particle meets every Gaussian of the proposal, of which there may be four times as many.
  pairs <- more$parameters$size * 4 * max(state$components, 8) * unknown^2
  is_affordable <- pairs < 3e7 && more$parameters$size < 20000 &&
    expected_seconds(fit, more, rows) < 60
  list(
    method = if (is_affordable) more, least_gain = -Inf,
    reason = sprintf("%s particles were too few for the posterior's shape", format_count(size)),
    evidence = c(shift = NA, variance = NA, spread = NA),
    concern = c(modes = paste(
      "The parameters' posterior has too many modes or bends for the particles, so its estimates",
      "are rough. If parameters can change sign or swap places without effect, rule that out in",
      "the `prior`. Otherwise name a larger `smc_layer(move = \"replay\")`."
    ))
  )
}

has_modes <- function(sample) {
  state <- sampler_state(sample)
  state$components > 2 && state$splitting_gain > 1
}

second_run_agrees <- function(fit, rows, threads) {
  again <- fit
  again[c("seed", "lag", "review")] <- list(other_seed(fit), 0, new_review(fit$method))
  again$kept$every <- Inf
  other <- catch_failure(run_rows(blank_fit(again), rows, threads, new_progress(FALSE)))
  if (has_failed(other)) {
    return(FALSE)
  }
  states <- lapply(list(fit$state, other$state), sampler_state)
  shift <- states[[2]]$log_evidence - states[[1]]$log_evidence
  variance <- states[[1]]$variance + states[[2]]$variance
  isTRUE(largest_gap(fit, other) < 0.2 && shift^2 < 9 * variance)
}

other_seed <- function(fit) abs(fit$seed) %% 2^31 + 2^31
