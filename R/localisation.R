# The localised EnKF: what it needs, and when the default takes it.

is_local <- function(method) !is.null(method$slow$radius)

check_radius <- function(method) {
  if (!is.null(method$parameters$radius)) {
    fail("argument", "Only the {.arg slow} layer can have a {.arg radius}.")
  }
  if (is_local(method) && (method$as_printed || !is.null(method$fast$covariance))) {
    fail("argument", c(
      "A {.arg radius} cannot go with {.arg as_printed}, or a fast EKF or UKF.",
      i = "Use {.fn sampled_layer} for the {.arg fast} states."
    ))
  }
}

check_local_errors <- function(method, model) {
  if (is_local(method) && !is.null(model$correlation$series)) {
    fail("argument", "A {.arg radius} cannot go with an {.arg observation_correlation}.")
  }
}

# How many states a series reaches, on average, at each radius from zero to this one.
states_reached <- function(model, radius) {
  remembered("reached", list(model, radius), function(key) {
    engine_count_near(engine_model(model), radius)
  })
}

most_states_reached <- function(method, model) {
  utils::tail(states_reached(model, method$slow$radius), 1)
}

# NULL unless the model is large and sparse. An exact Kalman filter is worth its cost for longer.
# `noisy` are the unknown parameters that set a noise.
default_local_layer <- function(method, model, traits, noisy) {
  is_large <- sum(model$slow) > if (all(traits$linear)) 2000 else 200
  if (!is_large || !is.null(model$correlation$series) || !is.null(method$fast$covariance) ||
        parameter_scheme(method) == "gaussian" || method$as_printed) {
    return(NULL)
  }
  members <- 32
  reached <- states_reached(model, 16)
  # The error of sampling grows with the states that a series moves, for each member.
  radius <- max(2, sum(reached <= 2 * members) - 1)
  if (reached[radius + 1] <= min(sum(state_sizes(model)) / 3, 2000)) {
    # An unknown noise takes the blame for that error. Inflation would stand in for the states' own.
    own <- element_names(parameter_sizes(model$prior))[model_description(model)$state_noise]
    inflation <- if (!any(noisy %in% own)) "adaptive"
    enkf_layer(if (length(noisy) > 0) 5 * members else members, inflation, radius)
  }
}
