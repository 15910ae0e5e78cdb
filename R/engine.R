# Models and methods in the form that the C++ engine reads.

engine_model <- function(model) {
  description <- remembered("model", model, describe_model)
  description$entry <- kind_of(model)$entry(description)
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
  description <- kind_of(model)$for_engine(model)
  sizes <- equation_sizes(model)
  for (part in names(sizes)) {
    description$equations[[part]] <- c(description$equations[[part]], list(
      size = sum(sizes[[part]]), steps = if (part == "fast") model$substeps else 1L,
      correlation = model$correlation[[if (part == "observe") "series" else part]]
    ))
  }
  c(description, list(
    parameters = sum(parameter_sizes(model$prior)), inputs = length(model$inputs),
    initial = marginals(model$initial[names(state_sizes(model))])
  ))
}

engine_settings <- function(fit) {
  method <- fit$method
  shape <- state_shape(fit)
  list(
    layer = c(
      parameter_layer(method)$settings(method$parameters %||% smc_layer(1), fit),
      list(particles = shape$particles, priors = prior_marginals(fit), seed = fit$seed)
    ),
    filter = c(
      state_filter(method)$settings(method$slow, method), gaussian_settings(method),
      # Particles that stand for one Gaussian must differ only through their parameters.
      list(shape = shape, repeats_draws = shape$gaussian_probits)
    )
  )
}

# The engine calls this while it works, so that R can act on an interrupt.
poll_interrupts <- function() allowInterrupts(Sys.sleep(0))
