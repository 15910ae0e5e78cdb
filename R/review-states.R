# Whether the filter of the states is exact enough. Where a guided particle filter can follow the
# data, it corrects the fit. Elsewhere the innovations judge, and a rival method has to predict the
# data better.
review_states <- function(fit, rows, threads) {
  method <- fit$method
  if (!"slow" %in% method$chosen || is_exact(method, fit$model)) {
    return(NULL)
  }
  if (method$slow$kind == "smc") {
    return(if (is_guided(method)) review_members(fit, rows))
  }
  if (has_process(fit$model)) {
    return(review_stand_in(fit, rows, threads))
  }
  pilot <- if (may_correct(method, fit$model)) run_pilot(fit, rows, threads)
  if (is.null(pilot)) {
    return(review_chaos(fit, rows) %||% review_without_noise(fit, rows) %||%
             review_innovations(fit, rows))
  }
  plan_correction(fit, pilot, rows, threads)
}

# A path is, and a sum over regimes. So is the Kalman filter, if the model is linear and all in it
# is Gaussian.
is_exact <- function(method, model) {
  if (is_path(method) || method$slow$kind == "regimes") {
    return(TRUE)
  }
  description <- model_description(stand_in(model))
  has_gaussian_equations(method, model) && nrow(description$laws) == 0 &&
    !isTRUE(description$equations$diffusion$reads_states)
}

# Whether a Gaussian filter starts right and has linear equations. Laws and noise may yet bend it.
has_gaussian_equations <- function(method, model) {
  description <- model_description(model)
  is_linear <- isTRUE(method$linear) && !isFALSE(description$equations$jump$linear)
  method$slow$kind == "gaussian" && is_linear && is.null(model[["bounds"]]) &&
    (!has_process(model) || description$has_faithful_stand_in) &&
    all(lengths(lapply(description$initial, `[[`, "knots")) == 1) &&
    all(description$initial_laws[, 2] == normal_law)
}

# Without noise, nothing parts the copies of a member, and under chaos no guide sees far enough. A
# plain particle filter parts them itself. That blurs the states, so it puts resampling off.
review_without_noise <- function(fit, rows) {
  method <- fit$method
  if (is_lone(method) && is_small(fit$model) && may_correct(method, fit$model)) {
    plain <- guided_method(fit, fewest_lone_members)
    plain$slow <- smc_layer(4 * fewest_lone_members, ess_threshold = 0.2)
    if (expected_seconds(fit, plain, rows) < seconds_to_confirm) {
      list(method = plain, reason = "no guide could follow the states", least_gain = 0)
    }
  }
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
  is_affordable <- !is.null(rival) && expected_seconds(fit, rival, rows) < 120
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
