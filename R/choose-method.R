# Fills in the layers that were left out, and drops those that the problem does not need. This is a
# first choice, the cheapest that is likely to hold, which review_fit() then puts to the test.
# `rows` are the first of so many.
resolve_method <- function(method, model, prior, rows, count = length(rows$steps)) {
  check_method(method)
  # The method may come from another fit, whose centre_to_share() was for that fit's data.
  method$centre <- NULL
  needed <- c(
    parameters = any(unknown_parameters(prior)), slow = TRUE, fast = length(model$fast) > 0
  )
  if (method$as_printed) check_printable(model)
  check_layer_for_each_scale(method$fast, model)
  check_local_errors(method, model)
  # Before the probes below, which go through the parameters one by one.
  size <- method$parameters$size %||% (2 * sum(unknown_parameters(prior)))
  scheme <- if (is.null(method$parameters)) "enkf" else parameter_scheme(method)
  check_memory(parameter_memory(prior, size, scheme))
  chosen <- Filter(function(layer) is.null(method[[layer]]), names(which(needed)))
  delayedAssign("traits", probe_model(stand_in(model), prior, rows))
  delayedAssign("noisy", kind_of(model)$noise_parameters(stand_in(model), prior, rows, traits))
  is_known <- has_known_path(model) && !method$as_printed
  if ("slow" %in% chosen && !is_known) {
    method["slow"] <- list(
      regime_layer(method, model, prior, rows) %||%
        default_local_layer(method, stand_in(model), traits, noisy)
    )
  }
  choose <- function(layer, chosen_layer) {
    if (!layer %in% chosen) {
      return(method[[layer]])
    }
    if (method$as_printed) smc_enkf_ekf()[[layer]] else chosen_layer
  }
  method["fast"] <- list(choose("fast", choose_fast_layer(method, model, prior, traits)))
  method$slow <- method$slow %||% choose("slow", choose_slow_layer(method, model, prior, traits))
  method$is_path <- if (is_known && method$slow$kind == "gaussian") TRUE
  method$chosen <- chosen
  method$linear <- if ("slow" %in% chosen && method$slow$kind != "regimes") all(traits$linear)
  method["parameters"] <- list(
    choose("parameters", choose_parameter_layer(method, model, prior, rows, count, noisy))
  )
  method[names(which(!needed))] <- NULL
  # The predictions of members are too rough for derivatives, so a wide cloud holds the Gaussian.
  if (parameter_scheme(method) == "gaussian" && method$slow$kind != "gaussian") {
    method$parameters <- parameter_ensemble(prior)
    method$chosen <- c("parameters", chosen)
  }
  if (parameter_scheme(method) == "enkf") check_kalman_layer(method$parameters, model, prior)
  check_exact_series(method, model)
  check_layers_for_laws(method, model, prior)
  method$noise_parameters <- if (parameter_layer(method)$gaussian) noisy
  narrows <- needed[["fast"]] && (samples_fast_states(method$fast) || state_filter(method)$joint)
  method$narrowing <- if (narrows) stable_fast_spread(stand_in(model), prior, rows) else 1
  method
}

check_method <- function(method) {
  if (!inherits(method, "nestedsmoother_method")) {
    bad_argument("method", "NULL or a method, such as `smc_enkf_ekf()`", method)
  }
  method
}

# Whether the parameters alone decide the states: they start at known values, and have no noise.
has_known_path <- function(model) {
  description <- model_description(model)
  description$is_noise_free && length(description$exact) == 0 &&
    all(marginal_field(description$initial, "sd") == 0)
}

is_path <- function(method) isTRUE(method$is_path)

# Up to this many states, sigma points are affordable.
few_states <- 6

is_small <- function(model) sum(without_totals(state_sizes(model))) <= few_states

# Whether covariances of all the states fit in the default limit on memory. See check_run_memory().
affords_covariance <- function(model, prior) {
  states <- sum(state_sizes(model))
  copies <- 7 * (sum(unknown_parameters(prior)) + 1)
  8 * (copies * states^2 + 12 * (states + sum(model$series))^2) < 8e9
}

must_sample_fast_states <- function(method, model) {
  is_local(method) || is_guided(method) || has_process(model) && identical(method$slow$kind, "smc")
}

choose_fast_layer <- function(method, model, prior, traits) {
  if (identical(method$slow$rule, "unscented")) {
    return(ukf_layer("shared"))
  }
  if (must_sample_fast_states(method, model)) {
    return(sampled_layer())
  }
  if (has_known_path(model) && (method$slow$kind %||% "gaussian") == "gaussian") {
    return(ekf_layer("shared"))
  }
  few <- sum(state_sizes(model)) <= few_states
  is_joint <- identical(method$slow$kind, "gaussian") || few && is.null(method$slow)
  # A Gaussian follows nonlinear states only while the data keep it narrow.
  followed <- traits$linear[["fast"]] || traits$seen[["fast"]] >= 0.5
  if (!is_joint && !(followed && affords_covariance(model, prior))) {
    return(sampled_layer())
  }
  carried <- c("fast", "observe", if (is_joint) "slow")
  if (few && !all(traits$linear[carried])) ukf_layer("shared") else ekf_layer("shared")
}

choose_slow_layer <- function(method, model, prior, traits) {
  sampled <- length(model$fast) > 0 && samples_fast_states(method$fast)
  if (!sampled && has_known_path(model)) {
    return(gaussian_layer())
  }
  if (!sampled && is_small(model)) {
    return(small_gaussian_layer(method, traits))
  }
  followed <- traits$linear[["slow"]] || traits$seen[["slow"]] == 1 ||
    parameter_scheme(method) == "gaussian"
  if (!sampled && followed && affords_covariance(model, prior)) {
    return(large_gaussian_layer(model, traits))
  }
  enkf_layer(ensemble_size(model), inflation = if (sum(model$slow) > few_states) "adaptive")
}

ensemble_size <- function(model) {
  min(max(if (model$kind == "functions") 48 else 96, 20 * sum(model$slow)), 1024)
}

small_gaussian_layer <- function(method, traits) {
  is_curved <- !all(traits$linear) && !identical(method$fast$kind, "ekf")
  gaussian_layer(if (is_curved) "unscented" else "linearised")
}

# Without noise, nothing makes up for the spread that a tangent misses.
large_gaussian_layer <- function(model, traits) {
  is_fragile <- !all(traits$linear) && length(model$definition$noise) == 0 && !has_process(model) &&
    length(model$fast) == 0 && model$kind == "compiled" && sum(model$slow) <= 100
  gaussian_layer(if (is_fragile) "unscented" else "linearised")
}

# The SMC sampler gives a posterior of any shape, and is taken wherever it is affordable or has no
# rival. The Gaussian recursion is checked, and gives way to it if need be.
choose_parameter_layer <- function(method, model, prior, rows, count, noisy) {
  method$parameters <- sampler_layer(prior)
  if (is_guided(method) || needs_sampler(method, model, prior)) {
    return(method$parameters)
  }
  if (count <= rows_that_sampler_affords(method, model, prior, rows) && !is_local(method)) {
    return(method$parameters)
  }
  if (method$slow$kind == "gaussian") {
    return(gaussian_layer())
  }
  by_means <- (length(noisy) == 0 || is_local(method)) && !has_tails_or_angles(model)
  if (by_means) parameter_ensemble(prior) else sampler_layer(prior, most = 256)
}

# The worst of more unknowns has a larger error, and their proposal has more to fit. So there are
# 384 particles for one, 1,024 for seven, and 64 for each of many. There are at most `most` for few.
sampler_layer <- function(prior, most = 1024) {
  unknown <- sum(unknown_parameters(prior))
  smc_layer(max(min(64 * max(5 + unknown, 3 * unknown - 3), most), 64 * unknown), "replay")
}

# The sampler may take five seconds. A stream that could not go on with it for some hundreds of rows
# does not begin with it, and one that it can follow beyond the last review keeps it for good.
rows_that_sampler_affords <- function(method, model, prior, rows) {
  fit <- list(model = model, prior = prior)
  seconds <- function(count) expected_seconds(fit, method, rows, count)
  count <- (5 - seconds(0)) / (seconds(1) - seconds(0))
  if (count < 256) 0 else if (count >= most_rows_reviewed) Inf else count
}

# The other layers take each prior by itself, and learn from predictions.
needs_sampler <- function(method, model, prior) {
  method$slow$kind == "regimes" || has_prior_laws(prior) || length(own_series(model)) > 0
}

check_layers_for_laws <- function(method, model, prior) {
  scheme <- if (!is.null(method$parameters)) parameter_scheme(method) else "replay"
  if (scheme != "replay" && has_prior_laws(prior) ||
        scheme %in% c("gaussian", "enkf") && length(own_series(model)) > 0) {
    fail("argument", c(
      "This {.arg parameters} layer takes no {.code law()}, nor a discrete or dependent prior.",
      i = "Use {.code smc_layer(move = \"replay\")}, or leave the layer out."
    ))
  }
  if (has_process(model) && method$slow$kind == "smc" && !is.null(method$fast$covariance)) {
    fail(
      "argument",
      "With maps or reactions, a particle filter needs {.fn sampled_layer} for the fast states."
    )
  }
}

parameter_ensemble <- function(prior) enkf_layer(2 * sum(unknown_parameters(prior)) + 4)

# The mean of such a series says little about its values.
has_tails_or_angles <- function(model) {
  any(vapply(model_description(model)$series_laws, function(block) {
    is_censored(block) || block$law == "dvonmises"
  }, NA))
}

# What a model has that the paper's does not.
departures <- function(model) {
  description <- model_description(model)
  names(which(c(
    "a solver other than Euler's" = !is_euler(model),
    "maps, reactions or delays" = has_process(model) || !is.null(model[["delays"]]),
    "more than two scales" = length(model[["scales"]]) > 1,
    "a series with a law, or with an sd that reads the states" = nrow(description$laws) > 0,
    "noise that reads the states or has `dW()`" = nrow(description$loadings) > 0,
    "`jumps` or `total()`" = "jump" %in% names(description$equations),
    "`bounds`" = !is.null(model[["bounds"]]),
    "an `observation_sd` of 0" = length(description$exact) > 0
  )))
}

check_printable <- function(model) {
  if (length(departures(model)) > 0) {
    fail("argument", c(
      "The algorithms {.arg as_printed} cannot have {departures(model)[1]}.",
      i = "Use {.code as_printed = FALSE}."
    ))
  }
}

# A point has no chance of meeting an exact value.
check_exact_series <- function(method, model) {
  description <- model_description(model)
  if (length(description$exact) == 0 || method$slow$kind != "smc" || is_guided(method)) {
    return()
  }
  pattern <- description$equations$observe$pattern
  gaussian <- gaussian_fast_states(method$fast, model)
  unseen <- setdiff(description$exact, pattern[pattern[, 2] <= gaussian, 1])
  if (length(unseen) > 0) {
    fail("argument", c(
      "A particle filter cannot take {.val {element_names(model$series)[unseen]}} with an sd of 0.",
      i = "Give it {.code guided = TRUE}, or use {.fn gaussian_layer} or {.fn enkf_layer}."
    ))
  }
}

check_kalman_layer <- function(layer, model, prior) {
  if (has_tails_or_angles(model)) {
    fail("argument", c(
      "An EnKF cannot learn the {.arg parameters} from censored or circular series.",
      i = "Use {.code smc_layer(move = \"replay\")}."
    ))
  }
  least <- sum(unknown_parameters(prior)) + 2
  if (layer$size < least) {
    fail("argument", c(
      "The {.arg size} of the {.arg parameters} layer must be at least {least}, not {layer$size}.",
      i = "An EnKF needs two more particles than there are unknown parameters."
    ))
  }
}
