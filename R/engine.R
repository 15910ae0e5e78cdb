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

# The engine calls this while it works, so that R can act on an interrupt. On Windows, a sleep of
# no length would not look for one.
poll_interrupts <- function() allowInterrupts(Sys.sleep(0.001))

# The engine's own guards refuse what the checks of a `saved` object let through. Any other
# exception is no fault of the user's.
in_engine <- function(code, saved = NULL) {
  withCallingHandlers(code, "C++Error" = function(error) {
    reason <- conditionMessage(error)
    if (inherits(error, c("std::bad_alloc", "std::length_error", "std::bad_array_new_length"))) {
      fail("limit", "The machine has too little memory: use smaller layers or a smaller model.")
    }
    refused <- grepl("^Rcpp::|^std::invalid_argument$", class(error)[1])
    if (!is.null(saved) && refused) refuse_damaged(saved, reason)
    fail("engine", c(
      "The engine stopped: {sub('[.]$', '', reason)}.",
      i = "If the machine has not run out of threads, this is a fault in the package."
    ))
  })
}

reading <- function(what, code) in_engine(code, saved = what)
