# Starts that a filter cannot take as they are stated.

# The model as a method starts it.
started_model <- function(model, method) {
  description <- narrow_fast_states(engine_model(model), method$narrowing)
  for (k in seq_along(method$start_sds)) description$initial[[k]]$sd <- method$start_sds[k]
  description
}

# Narrowing a start that stays vague raises the likelihood by the ratio of the sds, and no more.
start_penalty <- function(model, method) {
  if (is.null(method$start_sds)) {
    return(0)
  }
  stated <- marginal_field(model_description(model)$initial, "sd")
  sum(log(method$start_sds / stated)[stated > 0])
}

# Once the data have fixed one combination of vague states and not another, their covariance holds
# both a huge variance and a small one, and rounding loses the small one.
review_vague_start <- function(fit, rows, threads) {
  method <- fit$method
  starts <- model_description(fit$model)$initial
  count <- length(starts)
  if (!state_filter(method)$joint || count == 1 || method$narrowing < 1 || is.null(fit$position)) {
    return(NULL)
  }
  slot <- which.max(fit$state$weights) - 1
  parameters <- particle_parameters(fit)[, slot + 1, drop = FALSE]
  trace <- function(sds, states = FALSE) {
    narrowed <- replace(method, "start_sds", list(sds))
    trace_filters(fit, narrowed, parameters, rows, threads, states = states)
  }
  stated <- method$start_sds %||% marginal_field(starts, "sd")
  variances <- fit$state$covariances[slot * choose(count + 1, 2) + cumsum(seq_len(count))]
  if (!isTRUE(any(stated^2 > 1e12 * variances))) {
    return(NULL)
  }
  means <- fit$state$members[slot * count + seq_len(count)]
  enough <- least_vague_sds(starts, stated, means, variances, trace)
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
    method$start_sds <- narrowed
    return(list(method = method, reason = "the start was vague enough to lose digits"))
  }
  NULL
}

# Starting sds that are still vague beside the posterior. Rounding has spoilt the `means` and
# `variances` that came of these `sds`, so they are narrowed by stages, with a `trace` of each.
least_vague_sds <- function(starts, sds, means, variances, trace) {
  is_normal <- lengths(lapply(starts, `[[`, "knots")) == 1
  repeat {
    enough <- pmax(1e4 * sqrt(abs(variances)), 100 * abs(means - marginal_field(starts, "mean")))
    is_vague <- (is_normal & enough > 0 & sds > 10 * enough) %in% TRUE
    if (!any(is_vague)) {
      return(sds)
    }
    sds[is_vague] <- pmax(enough, 1e-6 * sds)[is_vague]
    found <- trace(sds, states = TRUE)
    last <- max(1, which(is.finite(found$log_likelihoods)))
    means <- found$means[1, , last]
    variances <- found$variances[1, , last]
  }
}

# See stable_fast_spread(). The first row shows whether the data have made the start irrelevant.
concern_of_narrowing <- function(fit, rows, threads) {
  method <- fit$method
  if (method$narrowing == 1 || isTRUE(kind_of(fit$model)$is_published)) {
    return(NULL)
  }
  traces <- lapply(method$narrowing * c(1, 0.5), function(narrowing) {
    narrowed <- replace(method, "narrowing", narrowing)
    trace_filters(fit, narrowed, posterior_points(fit, 1), first_rows(rows, 1), threads)
  })
  gaps <- state_gaps(traces[[1]], traces[[2]], fit$model)
  if (gap_size(gaps, states = state_order(fit$model)) > 0.7) {
    paste0(
      "The solver overflows from the stated `initial` of the fast states, so their sds were ",
      "divided by ", 1 / method$narrowing, ", and the first estimates depend on that. State a ",
      "narrower `initial`, or use more `substeps` or another `solver`."
    )
  }
}
