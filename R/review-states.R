# Whether the filter of the states is exact enough. Where a guided particle filter can follow the
# data, it corrects the fit. Elsewhere the innovations judge, and a rival method has to predict the
# data better.
review_states <- function(fit, rows, threads) {
  method <- fit$method
  if (!"slow" %in% method$chosen || is_exact(method, fit$model)) {
    return(NULL)
  }
  if (is_guided(method)) {
    return(review_members(fit, rows))
  }
  pilot <- if (may_correct(method, fit$model)) run_pilot(fit, rows, threads)
  if (is.null(pilot)) {
    return(review_chaos(fit, rows) %||% review_innovations(fit, rows))
  }
  plan_correction(fit, pilot, rows)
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

# A trial of another method needs less evidence than a warning does.
review_innovations <- function(fit, rows) {
  sums <- fit$health$total
  excess <- sums[["misfit"]] / sums[["rows"]] - 1
  chance <- 4 * sqrt(2 / sums[["observed"]])
  if (!isTRUE(excess > max(0.25, chance)) && is.null(concern_of_failures(fit))) {
    return(NULL)
  }
  reason <- sprintf("the innovations were %s times too large", signif(sqrt(1 + excess), 2))
  rival <- rival_ensemble(fit)
  is_affordable <- !is.null(rival) && expected_seconds(fit, rival, rows) < seconds_to_mend
  list(method = if (is_affordable) rival, reason = reason, least_gain = 5)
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
  rival <- if (may_correct(method, fit$model)) {
    guided_method(fit, if (is.null(method$parameters)) fewest_lone_members else 64)
  } else if (method$slow$kind == "gaussian") {
    rival_ensemble(fit)
  }
  list(method = rival, reason = "the first choice overflowed")
}
