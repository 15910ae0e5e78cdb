# Smoothed estimates. Those that have left the lag are a history of their own; those still inside it
# are read from the filter's state.

# In the engine's order.
smoothed_states <- function(fit) {
  fit$kept$states[fit$kept$states > state_shape(fit)$first_smoothed]
}

# From the engine's records: means, sds and the effective number of paths.
smoothed_block <- function(fit, records, stamps) {
  at <- smoothed_states(fit) - state_shape(fit)$first_smoothed
  list(
    time = matrix(stamps, 1), states = records[c(at, (nrow(records) - 1) / 2 + at), , drop = FALSE],
    path_ess = records[nrow(records), , drop = FALSE]
  )
}

# `trail_stamps` are the times inside the lag, and then the last.
record_smoothed <- function(fit, chunk, records, numbers) {
  before <- fit$position$times %||% 0
  stamps <- c(fit$trail_stamps, chunk$stamps[numbers > before & !duplicated(numbers)])
  if (is.finite(fit$lag)) {
    ready <- which(is_kept_time(fit, numbers - fit$lag))
    at <- length(fit$trail_stamps) + numbers[ready] - before - fit$lag
    block <- smoothed_block(fit, records$smoothed[, ready, drop = FALSE], stamps[at])
    fit$smoothed <- push_history(fit$smoothed, block)
  }
  fit$trail_stamps <- utils::tail(stamps, fit$lag + 1)
  fit
}

# The rows of a field, for each kept time but the last.
smoothed_matrix <- function(fit, field, rows) {
  records <- reading("fit", engine_hindsight(fit$state, state_shape(fit)))
  stamps <- utils::head(fit$trail_stamps, -1)
  if (ncol(records) != length(stamps)) refuse_damaged("fit", "its trail is altered")
  numbers <- (fit$position$times %||% 0) - rev(seq_along(stamps))
  inside <- block_columns(smoothed_block(fit, records, stamps), is_kept_time(fit, numbers))
  blocks <- c(fit$smoothed, list(inside))
  last_of_each(bind_blocks(blocks, field, rows), bind_blocks(blocks, "time", 1)[1, ])
}

# Means and sds of the states at positions `at` in the engine's order: a state a row, a time a
# column.
state_moments <- function(fit, at, type) {
  rows <- function(among) c(match(at, among), length(among) + match(at, among))
  if (type == "filtered") {
    values <- final_at_each_time(fit, "states", rows(fit$kept$states))
  } else {
    last <- bind_blocks(list(fit$latest)[!is.null(fit$latest)], "states", rows(fit$kept$states))
    earlier <- smoothed_matrix(fit, "states", rows(smoothed_states(fit)))
    values <- cbind(earlier, last[, ncol(last), drop = FALSE])
  }
  list(mean = values[seq_along(at), , drop = FALSE], sd = values[-seq_along(at), , drop = FALSE])
}

# The positions of the states that have estimates of this type, slow ones first.
estimated_states <- function(fit, type) {
  if (type == "smoothed") check_has_lag(fit, "smoothed states")
  intersect(
    state_order(fit$model), if (type == "smoothed") smoothed_states(fit) else fit$kept$states
  )
}
