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
  if (!state_filter(method)$joint || count == 1 || method$narrowing < 1) {
    return(NULL)
  }
  slot <- which.max(fit$state$weights) - 1
  sds <- sqrt(fit$state$covariances[slot * choose(count + 1, 2) + cumsum(seq_len(count))])
  stated <- method$start_sds %||% marginal_field(starts, "sd")
  if (!any(stated > 1e6 * sds)) {
    return(NULL)
  }
  moves <- fit$state$members[slot * count + seq_len(count)] - marginal_field(starts, "mean")
  enough <- pmax(1e4 * sds, 100 * abs(moves), 1e-4 * stated)
  is_vague <- stated > 100 * enough & lengths(lapply(starts, `[[`, "knots")) == 1
  if (!any(is_vague)) {
    return(NULL)
  }
  narrowed <- lapply(c(1, 3), function(times) {
    replace(method, "start_sds", list(ifelse(is_vague, times * enough, stated)))
  })
  parameters <- particle_parameters(fit)[, slot + 1, drop = FALSE]
  totals <- vapply(c(list(method), narrowed), function(method) {
    trace_filters(fit, method, parameters, rows, threads, states = FALSE)$totals
  }, 1)
  # Starts that are all vague give one likelihood, but for rounding.
  if (isTRUE(abs(totals[2] - totals[3]) < min(0.02, abs(totals[1] - totals[2]) / 3)) &&
      abs(totals[1] - totals[2]) > 0.002) {
    list(method = narrowed[[1]], reason = "the start was vague enough to lose digits")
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
