# Models and methods in the form that the C++ engine reads.

engine_model <- function(model) {
  description <- model_description(model)
  description$entry <- kind_of(model)$entry(description)
  description
}

# Without the address of any compiled code, so that it needs no compiler.
model_description <- function(model) remembered("model", model, describe_model)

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
  # Totals and the further signals of laws follow the rest, and are correlated with nothing.
  for (part in names(equation_sizes(model))) {
    equation <- description$equations[[part]]
    correlation <- model$correlation[[if (part == "observe") "series" else part]]
    if (!is.null(correlation) && nrow(correlation) < equation$size) {
      given <- seq_len(nrow(correlation))
      correlation <- `[<-`(diag(equation$size), given, given, correlation)
    }
    steps <- if (part == "fast" && !is.null(model$dt)) model$substeps else 1L
    description$equations[[part]] <- c(equation, list(steps = steps, correlation = correlation))
  }
  description <- describe_scales(description, model)
  bounds <- state_bounds(model, !is.null(model[["bounds"]]))
  c(description, list(
    parameters = sum(parameter_sizes(model$prior)), inputs = description$input_uses$width,
    series = sum(model$series), initial = initial_marginals(model),
    lower_bounds = bounds$lower, upper_bounds = bounds$upper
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
    filter = filter_settings(method, shape)
  )
}

filter_settings <- function(method, shape) {
  own <- state_filter(method)$settings(method$slow, method, shape$states)
  c(list(kind = filter_name(method)), own, gaussian_settings(method), list(shape = shape))
}

# The engine calls this while it works, so that R can act on an interrupt. On Windows, a sleep of
# no length would not look for one.
poll_interrupts <- function() allowInterrupts(Sys.sleep(0.001))

# The engine's own guards refuse what the checks of a `saved` object let through. Any other
# exception is no fault of the user's, unless it names one in the `model`.
in_engine <- function(code, saved = NULL, model = NULL) {
  withCallingHandlers(code, "C++Error" = function(error) {
    reason <- conditionMessage(error)
    if (inherits(error, "nestedsmoother::ModelFault") && !is.null(model)) {
      refuse_fault(reason, model)
    }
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

reading <- function(what, code, model = NULL) in_engine(code, what, model)
