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

table_ahead <- function(fit, times, inputs) {
  times <- check_times(times)
  clock <- clock_ahead(fit) %||% new_clock(times, fit$model, "times")
  times <- place_times(times, clock, fit$model)
  table_at_times(times, inputs, fit$model, clock, fit$position, fit$time_column)
}

# A fit that has seen no row, as of a new group, takes its clock from the times that it is asked
# for.
clock_ahead <- function(fit) if (!is.null(fit$position)) fit$clock

rows_ahead <- function(fit, table) {
  rows <- schedule_rows(table, fit$model, fit$position)
  doubt_forecast_step(fit, rows)
  if (isTRUE(rows$stamps[1] != fit[["usual_start"]])) {
    caution("simulation", c(
      "The new group starts at its first time, {format(table$time[1])}.",
      i = "The others all start at {format(user_time(fit$usual_start, fit$clock))}.",
      i = "To start there too, add that time, or give the model a {.arg start}."
    ))
  }
  plans <- plan_windows(rows, fit$model, fit$position)
  if (length(plans) == 0) {
    return(rows)
  }
  model <- with_slots(fit$model, plans)
  rows <- place_windows(rows, plans, model)
  doubt_unknown_windows(rows, table$time, "the fit's last time, to where no value's span began")
  c(rows, list(model = model))
}

# Gives summaries with a row for each state, in the engine's order, and then for each series. The
# `draws` of the last `kept` of those are an array by path, quantity and row. The `shares` are of
# the paths that have not overflowed by each row.
run_forecast <- function(fit, rows, paths, threads, kept = 0L) {
  check_can_draw(fit$model)
  rows <- forget_later_series(rows, fit$model)
  rows["values"] <- list(NULL)
  laws <- if (rows$first_index == 0) model_description(fit$model)$varying_laws
  # Most of the spread of a new group is in its own parameters, so each path draws them.
  if (length(laws) > 0) {
    paths[c("batches", "per_batch")] <- list(paths$batches * paths$per_batch, 1L)
  }
  start <- draw_jointly(fit, paths$batches, paths$seed, paths$per_batch)
  stream <- fit[["stream"]] %||% 0L
  start$parameters <- draw_varying(
    start$parameters, parameter_names(fit), laws, rows, paths$seed, stream
  )
  count <- ncol(start$states)
  # The windows of totals may need more states ahead than the fit has.
  model <- rows[["model"]] %||% fit$model
  size <- sum(state_sizes(model))
  at <- widened_states(fit$model, model)
  states <- `[<-`(matrix(0, size, count), at, , start$states)
  series <- seq_len(sum(model$series))
  at <- c(at, size + series)
  drawn <- utils::tail(at, kept) - min(utils::tail(at, kept), Inf) + 1
  wanted <- c(paths[c("seed", "tail")], stream = stream, kept = max(drawn, 0))
  fields <- reading("fit", model = model, engine_forecast(
    engine_model(model), rows, start$parameters, states, wanted,
    resolve_threads(threads, fit, rows), poll_interrupts
  ))
  dim(fields$draws) <- c(count, wanted$kept, length(rows$steps))
  if (length(drawn) < wanted$kept) fields$draws <- fields$draws[, drawn, , drop = FALSE]
  for (name in c("mean", "sd", "lower", "upper", "survivors")) {
    if (name != "survivors") fields[[name]][size + series, ][rows[["is_unknown"]]] <- NA
    fields[[name]] <- fields[[name]][at, , drop = FALSE]
  }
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
