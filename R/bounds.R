# The bounds of the states.

check_bounds <- function(bounds, model) {
  if (length(bounds) == 0) {
    return(NULL)
  }
  if (!is.list(bounds)) bad_argument("bounds", "a list such as `list(x = c(0, Inf))`", bounds)
  check_named(bounds)
  sizes <- without_totals(state_sizes(model))
  check_known(setdiff(names(bounds), element_names(sizes)), names(sizes), "bounds", "a state")
  model$bounds <- Map(function(ends, name) {
    if (!is.numeric(ends) || length(ends) != 2 || !isTRUE(ends[1] < ends[2])) {
      bad_argument(paste0("bounds$", name), "two increasing numbers, such as `c(0, Inf)`", ends)
    }
    as.double(ends)
  }, bounds, names(bounds))
  check_start_in_bounds(model)
  model$bounds
}

check_start_in_bounds <- function(model) {
  sizes <- state_sizes(model)
  ends <- state_bounds(model)
  initial <- marginals(model$initial[names(sizes)])
  mean <- marginal_field(initial, "mean")
  reach <- 3 * marginal_field(initial, "sd")
  by_formula <- rep(names(sizes), sizes) %in% defined_names(model$definition[["initial"]])
  outside <- (mean + reach < ends$lower | mean - reach > ends$upper) & !by_formula
  if (any(outside)) {
    names <- element_names(sizes)[outside]
    fail("model", "{.arg initial} puts {.val {names}} outside {.arg bounds}.")
  }
}

# `lower` and `upper`, for the states at these positions in the engine's order. A bound on an
# element overrides that on its vector.
state_bounds <- function(model, at = TRUE) {
  sizes <- state_sizes(model)
  given <- c(model[["bounds"]], list(c(-Inf, Inf)))
  own <- match(element_names(sizes), names(model[["bounds"]]))
  whole <- match(rep(names(sizes), sizes), names(model[["bounds"]]), nomatch = length(given))
  ends <- matrix(unlist(given), 2)[, ifelse(is.na(own), whole, own)[at], drop = FALSE]
  list(lower = ends[1, ], upper = ends[2, ])
}

# `values` goes through the states at these positions, again and again.
keep_in_bounds <- function(values, model, at = TRUE) {
  if (is.null(model[["bounds"]])) {
    return(values)
  }
  ends <- state_bounds(model, at)
  values[] <- pmin(pmax(values, ends$lower), ends$upper)
  values
}

# The same for a fit's draws, which have a column each and share the columns of `parameters` in
# turn. As in a solver, what a flow has taken from beyond a bound goes back.
draws_in_bounds <- function(values, parameters, fit, at = TRUE) {
  model <- fit$model
  if (is.null(model[["bounds"]]) || !all(at) || is.null(fit$position)) {
    return(keep_in_bounds(values, model, at))
  }
  states <- matrix(values, sum(state_sizes(model)))
  own <- rep(seq_len(ncol(parameters)), each = ncol(states) / ncol(parameters))
  values[] <- engine_keep_in_bounds(
    engine_model(model), states, parameters[, own, drop = FALSE], fit$position$inputs,
    fit$position$model_time
  )
  values
}

# Normal and uniform priors are cut off at the bounds. The engine stops any other draw at them.
initial_marginals <- function(model) {
  priors <- model$initial[names(state_sizes(model))]
  if (!is.null(model[["bounds"]])) {
    priors <- Map(function(prior, at) {
      ends <- state_bounds(model, at)
      given <- prior$arguments
      cut <- list(lower = pmax(given$lower, ends$lower), upper = pmin(given$upper, ends$upper))
      if (!is.null(given$lower) && all(cut$lower < cut$upper)) prior$arguments[names(cut)] <- cut
      prior
    }, priors, element_positions(state_sizes(model)))
  }
  marginals(priors)
}
