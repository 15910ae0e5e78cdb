# What each slow layer brings to a fit, as the filter of the states under a parameter particle:
# * `filter(method)`: the name of the engine's filter, unless the layer names another;
# * `settings(layer, method, states)`: for the engine;
# * `joint`: whether one Gaussian holds all the states, in place of members;
# * `follows_process`: whether it takes maps and reactions as they are, and not their stand-in;
# * `concerns(fit)`: its own reasons not to trust a fit.

state_filter <- function(method) state_filters[[method$slow$kind]]

state_filters <- list(
  gaussian = list(
    filter = function(method) "gaussian",
    settings = function(layer, method, states) list(),
    joint = TRUE,
    concerns = function(fit) NULL
  ),
  smc = list(
    filter = function(method) if (is_guided(method)) "guided" else "particle",
    settings = function(layer, method, states) {
      list(
        ess_threshold = layer$ess_threshold, resampling = resampling_scheme(method),
        guide_passes = guide_passes(layer, states),
        # Under jitter, the filters are those that were published.
        regularises = !identical(method$parameters$move, "jitter") && !method$as_printed
      )
    },
    joint = FALSE, follows_process = TRUE,
    concerns = function(fit) {
      c(
        members = concern_of_members(fit), likelihood = concern_of_likelihood(fit),
        paths = concern_of_paths(fit)
      )
    }
  ),
  regimes = list(
    filter = function(method) "regimes",
    settings = function(layer, method, states) list(regimes = layer$regimes),
    joint = FALSE, follows_process = TRUE,
    concerns = function(fit) NULL
  ),
  enkf = list(
    filter = function(method) {
      variant <- if (method$as_printed) "perturbed_" else if (is_local(method)) "local_"
      paste0(variant, "ensemble_kalman")
    },
    settings = function(layer, method, states) {
      list(
        radius = layer$radius %||% 0L, inflation = fixed_inflation(layer),
        adaptive_inflation = identical(layer$inflation, "adaptive")
      )
    },
    joint = FALSE,
    concerns = function(fit) c(members = concern_of_ensemble(fit))
  )
)

# The engine's filters, by name: see its FilterKind. They are read as the package loads.
filter_kinds <- NULL

load_filters <- function() filter_kinds <<- engine_filters()

filter_name <- function(method) method$slow[["filter"]] %||% state_filter(method)$filter(method)

# R shapes a fit's state by the layer, so a filter that the layer names must be of that shape.
check_filter <- function(method) {
  if (!is.null(method$parameters[["filter"]])) {
    fail("argument", "Only the {.arg slow} layer can name a {.arg filter}.")
  }
  filter <- method$slow[["filter"]]
  if (is.null(filter)) {
    return()
  }
  suited <- Filter(function(kind) {
    kind$layer == method$slow$kind && kind$is_guided == is_guided(method) &&
      kind$is_local == is_local(method)
  }, filter_kinds)
  check_choice(check_string(filter), names(suited), "filter")
}

is_guided <- function(method) isTRUE(method$slow$guided)

gives_quantiles <- function(method) filter_kinds[[filter_name(method)]]$gives_quantiles

# The most times that the guide linearises the model. A pilot may find that once is enough.
guide_passes <- function(layer, states) {
  if (states > most_guided_states) 0L else layer$passes %||% 6L
}

# The cost of a guide grows with the cube of the states.
most_guided_states <- 48

# How the states that lie in a Gaussian are carried, and what each member holds of the fast scale.
gaussian_settings <- function(method) {
  unscented <- identical(method$fast$kind, "ukf") || identical(method$slow$rule, "unscented")
  sampled <- is.null(method$fast$covariance)
  list(
    rule = if (unscented) "unscented" else "linearised",
    member_kind = if (sampled) "sampled" else if (method$as_printed) "printed" else "gaussian",
    shared_covariance = !identical(method$fast$covariance, "member")
  )
}

# The sizes of a fit's state.
state_shape <- function(fit) remembered("shape", fit_setup(fit), shape_of_setup)

shape_of_setup <- function(fit) {
  method <- fit$method
  members <- method$slow$size %||% 1L
  particles <- count_particles(method, fit$prior)
  if (method$slow$kind == "regimes") {
    members <- members * regime_copies(method$slow, particles, fit$lag)
  }
  states <- sum(state_sizes(fit$model))
  fast <- sum(fit$model$fast)
  joint <- state_filter(method)$joint
  gaussian <- if (joint) states * !is_path(method) else gaussian_fast_states(method$fast, fit$model)
  shared <- !identical(method$fast$covariance, "member")
  smooths_fast <- joint || (any(fit$kept$states <= fast) && !method$as_printed)
  list(
    particles = particles, members = members, states = states,
    gaussian = gaussian, covariances = if (gaussian == 0) 0L else if (shared) 1L else members,
    parameters = sum(parameter_sizes(fit$prior)),
    gaussian_probits = parameter_layer(method)$gaussian,
    noise_parameters = match(method$noise_parameters, element_names(parameter_sizes(fit$prior))),
    neighbours = parameter_scheme(method) == "gaussian", guided = is_guided(method),
    quantiles = gives_quantiles(method),
    lag = min(fit$lag, .Machine$integer.max), first_smoothed = if (smooths_fast) 0L else fast
  )
}

concern_of_members <- function(fit) {
  size <- recent_mean(fit, "member_ess")
  if (size < min(5, 0.1 * fit$method$slow$size)) {
    paste0(
      "The slow layer's effective sample size (ESS) is only ", signif(size, 2),
      ". Raise its `size`, or use `enkf_layer()`."
    )
  }
}

# Replay holds on to a particle whose likelihood was lucky.
concern_of_likelihood <- function(fit) {
  variance <- fit$health$monte_carlo[["members"]]
  if (parameter_scheme(fit$method) == "replay" && isTRUE(variance > 9)) {
    paste0(
      "The particle filter's log-likelihood is noisy, with sd ", signif(sqrt(variance), 2),
      ", so the parameters' posterior is rough. Raise the slow layer's `size` to about ",
      format_count(signif(fit$method$slow$size * variance / 2, 1)), "."
    )
  }
}

concern_of_ensemble <- function(fit) {
  method <- fit$method
  if ("slow" %in% method$chosen && !is_local(method) && method$slow$size < sum(fit$model$slow)) {
    paste(
      "The EnKF has fewer members than there are slow states, so its sds are too small. Name a",
      "larger `slow = enkf_layer()`."
    )
  }
}

concern_of_paths <- function(fit) {
  if (fit$lag == 0 || length(fit$lagged_stamps) < 2) {
    return(NULL)
  }
  sizes <- smoothed_inside_lag(fit)$path_ess
  if (mean(sizes < min(10, fit$method$slow$size / 2)) > 0.25) {
    paste0(
      "The smoothed paths are degenerate: the older ones descend from as few as ",
      signif(min(sizes), 2), " members, so their sds are too small. Try a shorter `lag`, a ",
      "larger `size`, or `enkf_layer()`."
    )
  }
}
