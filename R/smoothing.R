# Smoothed estimates. Those that have left the lag are a history of their own; those still inside it
# are read from the filter's state.

# In the engine's order.
smoothed_states <- function(fit) {
  fit$kept$states[fit$kept$states > state_shape(fit)$first_smoothed]
}

smoothed_inside_lag <- function(fit) reading("fit", engine_smoothed(fit$state, state_shape(fit)))

# A block of history from some columns of the engine's records.
smoothed_block <- function(fit, records, stamps, columns) {
  at <- smoothed_states(fit) - state_shape(fit)$first_smoothed
  block <- list(
    time = matrix(stamps, 1),
    states = engine_stack(records[state_parts(fit, "smoothed")], at, columns),
    path_ess = records$path_ess[, columns, drop = FALSE]
  )
  block$quantities <- records[["smoothed_quantities"]][quantity_rows(fit), columns, drop = FALSE]
  block
}

# `lagged_stamps` are the times inside the lag, and then the last.
record_smoothed <- function(fit, chunk, records, numbers) {
  before <- fit$position$times %||% 0
  stamps <- c(fit$lagged_stamps, chunk$stamps[numbers > before & !duplicated(numbers)])
  if (is.finite(fit$lag)) {
    ready <- which(is_kept_time(fit, numbers - fit$lag))
    at <- length(fit$lagged_stamps) + numbers[ready] - before - fit$lag
    fit$smoothed <- append_history(fit$smoothed, seq_along(at), function(some) {
      smoothed_block(fit, records, stamps[at[some]], ready[some])
    })
  }
  if (smooths_quantities(fit)) {
    moments <- lagged_moments(fit, chunk, numbers)
    fit$lagged_moments <- moments[, utils::tail(seq_along(stamps), fit$lag + 1), drop = FALSE]
  }
  fit$lagged_stamps <- utils::tail(stamps, fit$lag + 1)
  fit
}

# The rows of a field, for each kept time but the last.
smoothed_matrix <- function(fit, field, rows) {
  records <- smoothed_inside_lag(fit)
  if (field == "quantities") records <- c(records, quantities_inside_lag(fit))
  stamps <- utils::head(fit$lagged_stamps, -1)
  if (ncol(records$path_ess) != length(stamps)) refuse_damaged("fit", "its lag is altered")
  numbers <- (fit$position$times %||% 0) - rev(seq_along(stamps))
  kept <- which(is_kept_time(fit, numbers))
  inside <- smoothed_block(fit, records, stamps[kept], kept)
  blocks <- c(fit$smoothed, list(inside))
  stamps <- bind_blocks(blocks, "time", 1)[1, ]
  is_superseded <- duplicated(c(stamps, fit$position$stamp), fromLast = TRUE)[seq_along(stamps)]
  bind_blocks(blocks, field, rows)[, !is_superseded, drop = FALSE]
}

# The same for every kept time. At the last, the smoothed estimates are the filtered ones, which are
# in the rows `filtered` of that field.
smoothed_history <- function(fit, field, rows, filtered = rows) {
  last <- bind_blocks(list(fit$latest)[!is.null(fit$latest)], field, filtered)
  cbind(smoothed_matrix(fit, field, rows), last[, ncol(last), drop = FALSE])
}

# Means, sds and any quantiles of the states at positions `at` in the engine's order: a state a row,
# a time a column.
state_moments <- function(fit, at, type) {
  parts <- sub("_", "", state_parts(fit, ""))
  rows <- function(among) c(outer(match(at, among), length(among) * (seq_along(parts) - 1), `+`))
  values <- if (type == "filtered") {
    final_at_each_time(fit, "states", rows(fit$kept$states))
  } else {
    smoothed_history(fit, "states", rows(smoothed_states(fit)), rows(fit$kept$states))
  }
  moments <- lapply(stats::setNames(seq_along(parts) - 1, parts), function(k) {
    values[k * length(at) + seq_along(at), , drop = FALSE]
  })
  replace(moments, "mean", list(keep_in_bounds(moments$mean, fit$model, at)))
}

# The positions of the states that have estimates of this type, slow ones first.
estimated_states <- function(fit, type) {
  if (type == "smoothed") check_has_lag(fit, "smoothed states")
  intersect(
    state_order(fit$model), if (type == "smoothed") smoothed_states(fit) else fit$kept$states
  )
}
