# Fills in the layers that were left out, and drops those that the problem does not need. The choice
# never depends on the number of rows, so that a stream gets the method that a batch would.
resolve_method <- function(method, model, prior, rows) {
  method <- method %||% nested_layers()
  if (!inherits(method, "nestedsmoother_method")) {
    bad_argument("method", "NULL or a method, such as `smc_enkf_ekf()`", method)
  }
  needed <- c(
    parameters = any(unknown_parameters(prior)), slow = TRUE, fast = length(model$fast) > 0
  )
  # Before the probes below, which go through the parameters one by one.
  size <- method$parameters$size %||% (2 * sum(unknown_parameters(prior)))
  scheme <- if (is.null(method$parameters)) "enkf" else parameter_scheme(method)
  check_memory(parameter_memory(prior, size, scheme))
  chosen <- Filter(function(layer) is.null(method[[layer]]), names(which(needed)))
  delayedAssign("traits", probe_model(model, prior, rows))
  delayedAssign("noisy", kind_of(model)$noise_parameters(model, prior, rows, traits))
  for (layer in rev(chosen)) {
    method[[layer]] <- if (method$as_printed) {
      smc_enkf_ekf()[[layer]]
    } else {
      switch(layer,
        fast = choose_fast_layer(method, model, traits),
        slow = choose_slow_layer(method, model, traits),
        parameters = choose_parameter_layer(model, prior, noisy)
      )
    }
  }
  method[names(which(!needed))] <- NULL
  method$chosen <- chosen
  if (parameter_scheme(method) == "enkf") check_kalman_size(method$parameters, prior)
  method$noise_parameters <- if (parameter_scheme(method) == "enkf") noisy
  narrows <- needed[["fast"]] && (method$fast$kind == "sampled" || method$slow$kind == "gaussian")
  method$narrowing <- if (narrows) stable_fast_spread(model, prior, rows) else 1
  method
}

# Up to this many states, sigma points and replay moves are affordable.
few_states <- 6

# Beyond this many, so is no covariance of them all.
many_states <- 1500

choose_fast_layer <- function(method, model, traits) {
  if (identical(method$slow$rule, "unscented")) {
    return(ukf_layer("shared"))
  }
  states <- sum(state_sizes(model))
  # A Gaussian follows nonlinear states only while the data keep it narrow.
  followed <- traits$linear[["fast"]] || traits$seen[["fast"]] >= 0.5
  if (!identical(method$slow$kind, "gaussian") && (!followed || states > many_states)) {
    return(sampled_layer())
  }
  curved <- !all(traits$linear[c("fast", "observe")])
  if (curved && states <= few_states) ukf_layer("shared") else ekf_layer("shared")
}

choose_slow_layer <- function(method, model, traits) {
  states <- sum(state_sizes(model))
  called <- model$kind == "functions"
  if (!traits$linear[["observe"]] && states <= few_states) {
    return(smc_layer(if (called) 100 else 256))
  }
  followed <- traits$linear[["slow"]] || traits$seen[["slow"]] == 1
  sampled <- length(model$fast) > 0 && method$fast$kind == "sampled"
  if (followed && !sampled && states <= many_states) {
    return(gaussian_layer())
  }
  size <- min(max(if (called) 48 else 96, 24 * sum(model$slow)), 1024)
  enkf_layer(size, inflation = if (sum(model$slow) > few_states) "adaptive")
}

choose_parameter_layer <- function(model, prior, noisy) {
  unknown <- sum(unknown_parameters(prior))
  small <- sum(state_sizes(model)) <= few_states && model$kind != "functions"
  if (length(noisy) == 0 && (!small || unknown > 10)) {
    return(enkf_layer(2 * unknown + 4))
  }
  smc_layer(if (small) max(400, 100 * unknown) else max(100, 40 * unknown), "replay")
}

check_kalman_size <- function(layer, prior) {
  least <- sum(unknown_parameters(prior)) + 2
  if (layer$size < least) {
    fail("argument", c(
      "The {.arg size} of the {.arg parameters} layer must be at least {least}, not {layer$size}.",
      i = "An EnKF needs two more particles than there are unknown parameters."
    ))
  }
}
