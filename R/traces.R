# Filters at fixed parameters, by which a review compares one method with another.

# A filter for each column of `parameters`. Gives each one's `log_likelihoods`, a column for each
# row, and if asked the `means` and `variances` of the states, as filters by states by rows.
trace_filters <- function(fit, method, parameters, rows, threads, replicate = 0, states = TRUE) {
  fit[c("method", "lag")] <- list(method, 0)
  shape <- shape_of_setup(fit)
  shape[c("particles", "neighbours")] <- list(ncol(parameters), FALSE)
  is_short <- is_brief(rows, shape, fit$model)
  threads <- if (is_short) 1L else resolve_threads(threads, fit, rows)
  trace <- in_engine(model = fit$model, engine_trace(
    started_model(fit$model, method), filter_settings(method, shape), parameters, rows,
    abs(fit$seed) %% 2^31 + 2^32 * replicate, method$slow$kind != "smc", states, threads,
    if (!is_short) poll_interrupts
  ))
  totals <- trace$log_likelihoods + start_penalty(fit$model, method)
  trace$totals <- totals[, ncol(totals)]
  trace$log_likelihoods <- totals - cbind(0, totals[, -ncol(totals), drop = FALSE])
  if (states) {
    dim(trace$means) <- dim(trace$variances) <- c(ncol(parameters), shape$states, ncol(totals))
  }
  trace
}

# With nothing unknown, one draw is as good as many.
posterior_points <- function(fit, count) {
  if (!any(unknown_parameters(fit$prior))) {
    return(particle_parameters(fit))
  }
  draw_jointly(fit, count, fit$seed)$parameters
}

# How far the states of one trace lie from another's, averaged over the filters that live: the
# `shift` of the means, and the `stretch` of the sds. Both are states by rows, in units of 0.4 sd
# and of 30%.
state_gaps <- function(trace, reference, model) {
  means <- reference$means
  # The parameters' uncertainty, and what the solver and rounding leave open, are in every sd.
  centres <- rep(colMeans(means, na.rm = TRUE), each = nrow(means))
  shared <- rep(colMeans((means - centres)^2, na.rm = TRUE), each = nrow(means)) + 1e-300 +
    (means * (1e-9 + 10 * model_description(model)$stepping$tolerance))^2
  own <- trace$variances + shared
  other <- reference$variances + shared
  list(
    shift = colMeans((trace$means - means) / sqrt((own + other) / 2), na.rm = TRUE) / 0.4,
    stretch = colMeans(log(own / other), na.rm = TRUE) / 2 / log(1.3)
  )
}

# The gap that all but a twentieth of the rows keep to, in the worst of these states.
gap_size <- function(gaps, states) {
  squares <- pmax(gaps$shift^2, gaps$stretch^2, 0, na.rm = TRUE)
  rank <- ceiling(0.95 * ncol(squares))
  sqrt(max(vapply(states, function(i) sort.int(squares[i, ], partial = rank)[rank], 1)))
}
