# Starts that a filter cannot take as they are stated.

# The model as a method starts it.
started_model <- function(model, method) {
  description <- narrow_fast_states(engine_model(filtered_model(model, method)), method$narrowing)
  for (k in seq_along(method$start_sds)) description$initial[[k]]$sd <- method$start_sds[k]
  description
}

# Narrowing a start that stays vague raises the likelihood by the ratio of the sds, and no more.
start_penalty <- function(model, method) {
  if (is.null(method$start_sds)) {
    return(0)
  }
  stated <- method[["stated_sds"]] %||% marginal_field(model_description(model)$initial, "sd")
  sum(log(method$start_sds / stated)[method$start_sds > 0])
}

# The `mean` and `sd` of each state's start at these `parameters`, whether it `is_formula`, and
# whether it `may_narrow`: it is normal, with an sd that is the same for every particle and group.
stated_starts <- function(fit, parameters, rows) {
  description <- model_description(fit$model)
  starts <- list(
    mean = marginal_field(description$initial, "mean"),
    sd = marginal_field(description$initial, "sd"),
    may_narrow = lengths(lapply(description$initial, `[[`, "knots")) == 1
  )
  at <- description$initial_laws[, 1]
  starts$is_formula <- seq_along(starts$sd) %in% at
  if (length(at) == 0) {
    return(starts)
  }
  arguments <- function(nudge) {
    matrix(ncol = length(at), engine_evaluate(
      engine_model(fit$model), "initial", FALSE, as.matrix(starts$mean),
      parameters + nudge * (1 + abs(parameters)) * unknown_parameters(fit$prior),
      rows$inputs[, 1] + nudge, rows$times[1] + nudge
    ))
  }
  own <- arguments(0)
  other <- arguments(0.01)
  is_fixed <- description$initial_laws[, 2] == normal_law & own[2, ] == other[2, ]
  starts$may_narrow[at] <- is_fixed %in% TRUE
  starts$mean[at] <- own[1, ]
  starts$sd[at] <- ifelse(starts$may_narrow[at], abs(own[2, ]), 0)
  starts
}

# Once the data have fixed one combination of vague states and not another, their covariance holds
# both a huge variance and a small one, and rounding loses the small one.
review_vague_start <- function(fit, rows, threads) {
  if (!may_lose_digits(fit) || is.null(fit$position)) {
    return(NULL)
  }
  count <- sum(state_sizes(fit$model))
  slot <- which.max(fit$state$weights) - 1
  posterior <- list(
    means = fit$state$members[slot * count + seq_len(count)],
    variances = fit$state$covariances[slot * choose(count + 1, 2) + cumsum(seq_len(count))]
  )
  parameters <- particle_parameters(fit)[, slot + 1, drop = FALSE]
  method <- narrow_vague_start(fit, parameters, posterior, rows, threads)
  if (!is.null(method)) list(method = method, reason = "the start was vague enough to lose digits")
}

# Where there is no review, as with groups, these `rows` are tried at the priors' means.
narrow_start_at_typical_values <- function(fit, rows, threads) {
  if (!may_lose_digits(fit)) {
    return(fit$method)
  }
  parameters <- as.matrix(marginal_field(prior_marginals(fit), "mean"))
  posterior <- traced_posterior(trace_filters(fit, fit$method, parameters, rows, threads))
  narrow_vague_start(fit, parameters, posterior, rows, threads) %||% fit$method
}

may_lose_digits <- function(fit) {
  state_filter(fit$method)$joint && state_shape(fit)$gaussian > 1 && fit$method$narrowing == 1
}

# Of a trace of one filter, at the last row that it survived.
traced_posterior <- function(trace) {
  last <- max(1, which(is.finite(trace$log_likelihoods)))
  list(means = trace$means[1, , last], variances = trace$variances[1, , last])
}

# The fit's method with a narrower start, or NULL if that would gain nothing. The `posterior` is of
# the states, after these `rows` and at these `parameters`.
narrow_vague_start <- function(fit, parameters, posterior, rows, threads) {
  starts <- stated_starts(fit, parameters, rows)
  # A formula keeps its own sd where `start_sds` is zero.
  with_sds <- function(sds) {
    sds[starts$is_formula & sds == starts$sd] <- 0
    replace(fit$method, c("start_sds", "stated_sds"), list(sds, starts$sd))
  }
  trace <- function(sds, states = FALSE) {
    trace_filters(fit, with_sds(sds), parameters, rows, threads, states = states)
  }
  stated <- fit$method[["start_sds"]] %||% starts$sd
  stated[stated == 0] <- starts$sd[stated == 0]
  if (!isTRUE(any(stated^2 > 1e12 * posterior$variances))) {
    return(NULL)
  }
  enough <- least_vague_sds(starts, stated, posterior, trace)
  # Starts that are all vague give one likelihood, but for rounding. So the narrowest that a wider
  # one agrees with is right. A state that decays may have begun far wider than it ends.
  for (margin in 100^(0:3)) {
    is_vague <- stated > 100 * margin * enough
    if (!any(is_vague)) break
    narrowed <- ifelse(is_vague, margin * enough, stated)
    right <- trace(narrowed)$totals
    wobble <- abs(right - trace(ifelse(is_vague, 3 * narrowed, stated))$totals)
    if (!isTRUE(wobble < 0.02)) next
    if (isTRUE(abs(right - trace(stated)$totals) <= max(0.002, 3 * wobble))) break
    return(with_sds(narrowed))
  }
  NULL
}

# Starting sds that are still vague beside the posterior. Rounding has spoilt the `posterior` that
# came of these `sds`, so they are narrowed by stages, with a `trace` of each.
least_vague_sds <- function(starts, sds, posterior, trace) {
  repeat {
    enough <- pmax(1e4 * sqrt(abs(posterior$variances)), 100 * abs(posterior$means - starts$mean))
    is_vague <- (starts$may_narrow & enough > 0 & sds > 10 * enough) %in% TRUE
    if (!any(is_vague)) {
      return(sds)
    }
    sds[is_vague] <- pmax(enough, 1e-6 * sds)[is_vague]
    posterior <- traced_posterior(trace(sds, states = TRUE))
  }
}

# See stable_fast_spread(). The start is harmless if the data soon make it irrelevant. Members
# would part by chance, so they are judged at the first row.
concern_of_narrowing <- function(fit, rows, threads) {
  method <- fit$method
  if (method$narrowing == 1) {
    return(NULL)
  }
  rows <- first_rows(rows, if (state_filter(method)$joint) 32 else 1)
  traces <- lapply(method$narrowing * c(1, 0.5), function(narrowing) {
    narrowed <- replace(method, "narrowing", narrowing)
    trace_filters(fit, narrowed, posterior_points(fit, 1), rows, threads)
  })
  gaps <- block_columns(state_gaps(traces[[1]], traces[[2]], fit$model), length(rows$steps))
  if (gap_size(gaps, states = state_order(fit$model)) > 0.5) {
    paste0(
      "The solver overflows from the stated `initial` of the fast states, so their sds were ",
      "divided by ", 1 / method$narrowing, ", and the first estimates depend on that. State a ",
      "narrower `initial`, or use more `substeps` or another `solver`."
    )
  }
}
