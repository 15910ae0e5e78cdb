# Chaos with too little noise to hide a filter's errors. The likelihood of any affordable filter is
# then rough, and replay would settle on one of its bumps, with intervals far too narrow.

# An EnKF that slowly forgets is wide enough instead. NULL if the user has named one of the layers.
forgetful_method <- function(method, model, prior) {
  if (!all(c("parameters", "slow") %in% method$chosen) || !is_small(model) ||
        has_tails_or_angles(model) || model$kind == "functions") {
    return(NULL)
  }
  fast <- if ("fast" %in% method$chosen) sampled_layer() else method$fast
  with_layers(
    method, parameters = replace(parameter_ensemble(prior), "forgets", TRUE),
    slow = enkf_layer(32, "adaptive"), fast = fast
  )
}

is_forgetful <- function(method) isTRUE(method$parameters$forgets)

# To find chaos by replay takes minutes, so a model that may well be chaotic starts without it.
starting_method <- function(first, model, prior, rows) {
  if (has_process(model)) {
    return(method_without_stand_in(first, model, prior, rows) %||% first)
  }
  if (isTRUE(first$linear) || length(model$definition$noise) > 0) {
    return(first)
  }
  forgetful <- forgetful_method(first, model, prior)
  is_chaos_possible <- function(key) {
    priors <- marginals(prior)
    probits <- engine_normals(numeric(5), 0L, length(priors), 8L)
    draws <- values_at(priors, probits)
    is_chaotic(model, prior, draws, rows)
  }
  key <- list(model, prior, rows$times, rows$inputs)
  if (!is.null(forgetful) && remembered("chaos", key, is_chaos_possible)) forgetful else first
}

# Whether, for some column of `parameters`, the rows magnify a relative change 100,000 times.
is_chaotic <- function(model, prior, parameters, rows) {
  description <- engine_model(model)
  nudges <- 1 + 1e-10 * cos(seq_len(nrow(parameters))) * unknown_parameters(prior)
  path <- function(values, replicate) {
    found <- in_engine(
      engine_simulate(description, rows, values, TRUE, 0, replicate, poll_interrupts)
    )
    do.call(cbind, found$columns[state_order(model)])[seq_len(found$done), , drop = FALSE]
  }
  parts <- function(k) {
    own <- path(parameters[, k], k)
    other <- path(nudges * parameters[, k], k)
    nrow(own) == length(rows$steps) && nrow(other) == nrow(own) &&
      any(apply(abs(own - other), 2, max) > 1e-5 * apply(abs(own), 2, max))
  }
  !is.null(Find(parts, seq_len(ncol(parameters))))
}

# For a forgetful fit, or one that a particle filter could not judge.
review_chaos <- function(fit, rows) {
  forgetful <- forgetful_method(fit$method, fit$model, fit$prior)
  if (is.null(forgetful)) {
    return(NULL)
  }
  early <- first_rows(rows, rows_kept)
  has_chaos <- is_chaotic(fit$model, fit$prior, posterior_points(fit, 4), early)
  if (!is_forgetful(fit$method)) {
    reason <- "the model is chaotic, and too sharply observed for a particle filter"
    return(if (has_chaos) list(method = forgetful, reason = reason, least_gain = -Inf))
  }
  if (!has_chaos) {
    return(list(method = fit$review$first, reason = "the model proved not to be chaotic"))
  }
  list(concern = c(chaos = paste(
    "The model is chaotic and has little or no noise, so no filter here is exact. The parameters",
    "come from an EnKF that slowly forgets, and their intervals are wider than the data allow.",
    "For a posterior and a likelihood, give the states some `noise`."
  )))
}
