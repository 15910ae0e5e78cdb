# The log marginal likelihood of a fit: its `value` and `std.error`, and the `reason` if either is
# unknown.
fit_evidence <- function(fit) {
  if (is_grouped(fit)) {
    penalty <- length(fit$labels) * start_penalty(fit$model, fit$method)
    state <- sampler_state(fit$sample)
    if (!any(unknown_parameters(fit$prior) | is_varying(fit$model))) {
      members <- vapply(fit$results, function(own) own$health$monte_carlo[["members"]], 1)
      error <- sqrt(1.2 * sum(members) / length(fit$sample$weights))
      return(list(value = state$log_evidence + penalty, std.error = error))
    }
    return(sampled_evidence(fit$sample, state$log_evidence + penalty))
  }
  total <- fit$health$total[["log_likelihood"]]
  if (!any(unknown_parameters(fit$prior)) || is.null(fit$position)) {
    return(list(value = total, std.error = likelihood_error(fit)))
  }
  parameter_layer(fit$method)$evidence(fit, total)
}

# The engine's SamplerState, from a sample or from a fit's state.
sampler_state <- function(sample) stats::setNames(as.list(sample$sampler), sampler_fields)

sampler_fields <- c(
  "log_evidence", "variance", "diversity", "step", "components", "splitting_gain", "discoveries",
  "searched"
)

# Of an independent sample that would be as good.
effective_size <- function(sample) sampler_state(sample)$diversity / sum(sample$weights^2)

has_collapsed <- function(sample) effective_size(sample) < 0.1 * length(sample$weights)

sampled_evidence <- function(sample, value, added_variance = 0) {
  variance <- sampler_state(sample)$variance + added_variance
  if (is.na(value) || has_collapsed(sample) || isTRUE(variance > 100)) {
    return(unknown_evidence("the sampler has not mixed"))
  }
  if (length(sample$weights) < 20) {
    return(unknown_evidence("so few particles can put it far too low", value))
  }
  list(value = value, std.error = sqrt(max(variance, 0)))
}

unknown_evidence <- function(reason, value = NA_real_) {
  list(value = value, std.error = NA_real_, reason = reason)
}

# The recursion's own, as its last check corrected it. It may have drifted over the rows since.
checked_evidence <- function(fit, total) {
  found <- fit$review$evidence
  if (is.na(found[["shift"]])) {
    return(unknown_evidence("the parameters' posterior is not Gaussian"))
  }
  # Few draws miss a part of any long tail.
  drift <- found[["spread"]] / 5 + if (rows_seen(fit) > fit$review$rows) 0.1 else 0.01
  list(value = total + found[["shift"]], std.error = sqrt(found[["variance"]] + drift^2))
}

# Jitter and the EnKF score their own predictions, of which the first can be far too poor.
predictive_score <- function(fit, total) {
  reason <- "this parameter layer gives only the score of its predictions, which can be far lower"
  unknown_evidence(reason, total + fit$review$evidence[["shift"]])
}

# The sd of the running log-likelihood over seeds, from the spread of the weights at each row. That
# leaves out the errors that a row inherits, which added a fifth to the variance for a random walk.
likelihood_error <- function(fit) {
  variances <- fit$health$monte_carlo
  # The weights of particles that have their own random numbers hold their members' errors already.
  shares_draws <- is.null(fit$method$parameters) ||
    parameter_scheme(fit$method) != "jitter" && fit$method$slow$kind == "enkf"
  sqrt(1.2 * max(variances[[1]] + shares_draws * variances[[2]], 0))
}
