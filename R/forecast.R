# Simulating on from a fit, for predict(), simulate() and hindcast().

# The paths of a batch share their parameters, and so fill the lanes of one vector.
forecast_paths <- function(n, level, seed) {
  per_batch <- 8L
  batches <- ceiling(check_count(n, lower = 2) / per_batch)
  tail <- (1 - check_number(level, 0, 1)) / 2
  if (level > 0.95 && batches * per_batch * tail < 5) {
    caution("simulation", c(
      "Too few paths fall outside an interval of this {.arg level} to tell where it ends.",
      i = "Raise {.arg n}, or lower {.arg level}."
    ))
  }
  list(batches = batches, per_batch = per_batch, tail = tail, seed = resolve_seed(seed))
}

# `kept` is how many quantities have all their draws returned.
check_forecast_memory <- function(model, paths, times, kept = 0) {
  size <- sum(state_sizes(model), model$series)
  check_memory(c(
    "Reduce `times`" = 20 * times * size,
    "Reduce `n`" = paths$batches * paths$per_batch * (12 * size + 2 * kept * times)
  ))
}

rows_ahead <- function(fit, times, inputs) {
  table <- table_at_times(times, inputs, fit$model, fit$clock, fit$position, fit$time_column)
  rows <- schedule_rows(table, fit$model, fit$clock, fit$position)
  doubt_forecast_step(fit, rows)
  rows
}

# Gives summaries with a row for each state, in the engine's order, and then for each series. The
# `draws` of the last `kept` of those are an array by path, quantity and row. The `shares` are of
# the paths that have not overflowed by each row.
run_forecast <- function(fit, rows, paths, threads, kept = 0L) {
  rows["values"] <- list(NULL)
  start <- draw_jointly(fit, paths$batches, paths$seed, paths$per_batch)
  wanted <- c(paths[c("seed", "tail")], stream = fit[["stream"]] %||% 0L, kept = kept)
  fields <- reading("fit", engine_forecast(
    engine_model(fit$model), rows, start$parameters, start$states, wanted,
    resolve_threads(threads, fit, rows), poll_interrupts
  ))
  count <- ncol(start$states)
  dim(fields$draws) <- c(count, kept, length(rows$steps))
  survivors <- fields$survivors[forecast_order(fit$model), , drop = FALSE]
  fields$shares <- apply(survivors, 2, min) / count
  fields
}

# Where the states and the series that users see stand among the engine's.
forecast_order <- function(model) {
  c(state_order(model), sum(state_sizes(model)) + seq_len(sum(model$series)))
}

# The engine's rule: a draw has overflowed if its square would.
is_survivor <- function(draws) !is.na(draws) & abs(draws) < 1e150

check_survivors <- function(shares, times, model) {
  advice <- "Try a shorter forecast, or a model with {step_advice(model)}."
  if (any(shares < 0.5)) {
    fail(
      "simulation", c("Most paths overflowed by time {format(times[shares < 0.5][1])}.", i = advice)
    )
  }
  if (any(shares < 1)) {
    caution("simulation", c(
      paste(
        "{signif(100 * (1 - min(shares)), 2)}% of the paths overflowed, and are left out from",
        "time {format(times[shares < 1][1])} on."
      ),
      i = advice
    ))
  }
}
