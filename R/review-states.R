# Whether the filter of the states is exact enough. Where a particle filter can follow the data, it
# is the judge. Elsewhere the innovations are, and a rival method has to predict the data better.
review_states <- function(fit, rows, threads) {
  method <- fit$method
  if (!"slow" %in% method$chosen || is_exact(method, fit$model)) {
    return(NULL)
  }
  if (method$slow$kind == "smc") {
    return(review_members(fit, rows, threads))
  }
  audit <- if (!is_forgetful(method)) audit_states(fit, rows, threads)
  if (is.null(audit)) {
    return(review_chaos(fit, rows) %||% review_innovations(fit, rows))
  }
  particles <- if (is_within_particle_reach(fit$model)) particle_method(fit, audit$members)
  found <- propose(
    fit, rows, audit$distance, particles,
    sprintf("a particle filter put %s elsewhere", audit$what),
    c(approximation = concern_of_approximation(fit, audit, particles)),
    # With the parameters fixed, a particle filter costs no more than its audit.
    doubt = if (is.null(method$parameters)) 0.4 else 0.7
  )
  if (audit$distance < 1) {
    found$note <- sprintf("a particle filter agrees on %s rows", format_count(audit$rows))
  }
  found
}

# A path is. So is the Kalman filter, if the model is linear and all in it is Gaussian.
is_exact <- function(method, model) {
  if (is_path(method)) {
    return(TRUE)
  }
  description <- model_description(model)
  is_linear <- isTRUE(method$linear) && !isFALSE(description$equations$jump$linear)
  method$slow$kind == "gaussian" && is_linear && is.null(model[["bounds"]]) &&
    nrow(description$laws) == 0 && !isTRUE(description$equations$diffusion$reads_states) &&
    all(lengths(lapply(description$initial, `[[`, "knots")) == 1) &&
    all(description$initial_laws[, 2] == law_code("dnorm"))
}

# The members that a particle filter needs grow exponentially with the series that it must fit.
most_particle_series <- 8
most_particle_states <- 200

is_within_particle_reach <- function(model) {
  sum(model$series) <= most_particle_series && sum(state_sizes(model)) <= most_particle_states &&
    length(model_description(model)$exact) == 0
}

# NULL if the layers that the user has named do not allow it.
particle_method <- function(fit, members) {
  method <- fit$method
  parameters <- method$parameters
  if ("parameters" %in% method$chosen) {
    parameters <- sampler_layer(fit$prior, most = 256)
  }
  if (identical(parameters$kind, "gaussian")) {
    return(NULL)
  }
  fast <- if ("fast" %in% method$chosen) sampled_layer() else method$fast
  members <- 2^min(max(ceiling(log2(members)), 6), 17)
  # Each resampling blurs a state without noise, so a large filter puts it off.
  slow <- smc_layer(members, ess_threshold = if (is.null(parameters)) 0.2)
  with_layers(method, parameters = parameters, slow = slow, fast = fast)
}

concern_of_approximation <- function(fit, audit, particles) {
  paste0(
    "The filter's Gaussian approximation does not hold: a particle filter puts ", audit$what,
    " up to ", signif(0.4 * audit$distance, 2), " sds elsewhere. ",
    if (is.null(particles)) {
      "Try `slow = smc_layer()` with many members, on as small a part of the model as you can."
    } else {
      paste0("For a slower and more exact fit, name `slow = smc_layer(", particles$slow$size, ")`.")
    }
  )
}

# A trial of another method needs less evidence than a warning does.
review_innovations <- function(fit, rows) {
  sums <- fit$health$total
  excess <- sums[["misfit"]] / sums[["rows"]] - 1
  chance <- 4 * sqrt(2 / sums[["observed"]])
  if (!isTRUE(excess > max(0.25, chance)) && is.null(concern_of_failures(fit))) {
    return(NULL)
  }
  reason <- sprintf("the innovations were %s times too large", signif(sqrt(1 + excess), 2))
  c(propose(fit, rows, Inf, rival_ensemble(fit), reason), least_gain = 5)
}

rival_ensemble <- function(fit) {
  method <- fit$method
  if (method$slow$kind == "gaussian" && isTRUE(method$linear)) {
    return(NULL)
  }
  size <- if (method$slow$kind == "enkf") 4 * method$slow$size else ensemble_size(fit$model)
  parameters <- method$parameters
  if (parameter_scheme(method) == "gaussian") {
    parameters <- if (length(method$noise_parameters) > 0 || has_tails_or_angles(fit$model)) {
      sampler_layer(fit$prior, most = 256)
    } else {
      parameter_ensemble(fit$prior)
    }
  }
  fast <- if ("fast" %in% method$chosen) sampled_layer() else method$fast
  slow <- enkf_layer(size, "adaptive", method$slow$radius)
  with_layers(method, parameters = parameters, slow = slow, fast = fast)
}

# A Gaussian can overflow where paths do not.
review_failure <- function(fit) {
  method <- fit$method
  if (!"slow" %in% method$chosen || is_exact(method, fit$model)) {
    return(NULL)
  }
  rival <- if (is_within_particle_reach(fit$model)) {
    particle_method(fit, if (is.null(method$parameters)) 2048 else 64)
  } else if (method$slow$kind == "gaussian") {
    rival_ensemble(fit)
  }
  list(method = rival, reason = "the first choice overflowed")
}

# Whether a particle filter has enough members: for a likelihood that replay can work with, or else
# for states that repeat from one seed to another.
review_members <- function(fit, rows, threads) {
  size <- fit$method$slow$size
  more <- if (size < 2^17) with_layers(fit$method, slow = enlarged(fit$method$slow))
  if (!is.null(fit$method$parameters)) {
    sd <- sqrt(fit$health$monte_carlo[["members"]])
    reason <- sprintf("the log-likelihood of %s members had sd %.1f", format_count(size), sd)
    return(propose(fit, rows, sd / 2.5, more, reason))
  }
  tried <- rows_within(0.5, filter_seconds(fit, fit$method, rows), rows)
  traces <- lapply(1:2, function(replicate) {
    trace_filters(fit, fit$method, particle_parameters(fit), tried, threads, replicate)
  })
  gaps <- state_gaps(traces[[1]], traces[[2]], fit$model)
  distance <- gap_size(gaps, states = state_order(fit$model)) / sqrt(2)
  if (anyNA(c(traces[[1]]$totals, traces[[2]]$totals))) distance <- Inf
  propose(
    fit, rows, distance, more,
    sprintf("the states of %s members did not repeat", format_count(size)),
    c(members = paste(
      "The particle filter's states change with the seed by a good part of their sd. Name a larger",
      "`slow = smc_layer()`, or give the states more `noise`."
    )),
    doubt = 0.6
  )
}
