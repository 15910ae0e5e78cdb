# Models and methods in the form that the C++ engine reads.

engine_model <- function(model) {
  description <- remembered("model", model, describe_model)
  if (model$kind == "compiled") description$entry <- load_model_library(description$code)
  description
}

# Keeps the last few results, since a stream of small updates asks for the same one each time.
remembered <- function(what, key, compute) {
  for (entry in the$remembered[[what]]) {
    if (identical(entry$key, key, num.eq = FALSE)) {
      return(entry$value)
    }
  }
  entry <- list(key = key, value = compute(key))
  the$remembered[[what]] <- c(list(entry), utils::head(the$remembered[[what]], 3))
  entry$value
}

describe_model <- function(model) {
  shape <- list(
    fast_size = sum(model$fast), slow_size = sum(model$slow), series = sum(model$series),
    parameters = sum(parameter_sizes(model$prior)), inputs = length(model$inputs),
    substeps = model$substeps,
    initial = marginals(model$initial[names(state_sizes(model))]),
    fast_correlation = model$correlation$fast, slow_correlation = model$correlation$slow,
    series_correlation = model$correlation$series
  )
  equations <- switch(model$kind,
    lorenz96 = lorenz96_for_engine(model),
    compiled = generate_model(model),
    functions = functions_for_engine(model)
  )
  c(shape, equations)
}

engine_settings <- function(fit) {
  method <- fit$method
  outer <- method$parameters %||% smc_layer(1)
  priors <- prior_marginals(fit)
  fixed_inflation <- function(layer) if (is.numeric(layer$inflation)) layer$inflation else 1
  list(
    parameters = parameter_scheme(method), particles = outer$size,
    ess_threshold = outer$ess_threshold %||% 1, inflation = fixed_inflation(outer),
    jitter_sd = jitter_sds(outer, fit$prior, priors), priors = priors, seed = fit$seed,
    slow = method$slow$kind, members = method$slow$size %||% 1L,
    slow_ess_threshold = method$slow$ess_threshold %||% 1,
    slow_inflation = fixed_inflation(method$slow),
    slow_adaptive = identical(method$slow$inflation, "adaptive"),
    fast = method$fast$kind %||% if (method$slow$kind == "gaussian") "ekf" else "sampled",
    shared_covariance = !identical(method$fast$covariance, "member"),
    as_printed = method$as_printed, shape = state_shape(fit)
  )
}

# "jitter", "replay" or "enkf". With nothing to learn, jitter does nothing.
parameter_scheme <- function(method) {
  method$parameters$move %||% method$parameters$kind %||% "jitter"
}

jitter_sds <- function(layer, prior, priors) {
  sizes <- parameter_sizes(prior)
  given <- layer$jitter_sd
  sds <- 0.043 / layer$size^0.75 * marginal_field(priors, "sd")
  if (length(given) == 1 && is.null(names(given))) {
    return(rep(as.double(given), sum(sizes)))
  }
  check_named(given, "jitter_sd")
  check_known(names(given), names(sizes), "jitter_sd", "a parameter")
  owner <- rep(names(sizes), sizes)
  sds[owner %in% names(given)] <- as.double(given[owner[owner %in% names(given)]])
  sds
}

# The engine calls this while it works, so that R can act on an interrupt.
poll_interrupts <- function() allowInterrupts(Sys.sleep(0))
