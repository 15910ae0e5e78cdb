# Feeds rows to the engine in chunks of at most about half a second, between which R shows progress
# and writes checkpoints. Without a `checkpoint`, a run that stops is forgotten. `given` holds
# further settings of the parameter layer. The `rows` follow those that the fit has seen, or begin
# with them all.
run_rows <- function(fit, rows, threads, progress, checkpoint = NULL, given = NULL) {
  threads <- resolve_threads(threads, fit, rows)
  total <- length(rows$steps)
  shape <- state_shape(fit)
  check_run_memory(fit, shape, rows, threads)
  done <- rows_seen(fit) - rows$first_index
  table <- join_rows(if (done == 0) fit$past, rows)
  origin <- if (!is.null(fit$state)) "fit"
  engine <- open_engine(fit, table, threads, given, origin)
  on.exit(engine_close(engine))
  poll <- if (threads > 1 || !is_brief(table, shape, fit$model)) poll_interrupts
  chunk_at <- function(from, size) if (size == total) rows else slice_rows(rows, from, size)
  # The fit may lag one chunk behind the engine, so that R stores it while the engine runs the next.
  waiting <- NULL
  catch_up <- function() {
    if (is.null(waiting)) return()
    fit <<- absorb_run(fit, chunk_at(waiting$from, waiting$run$done), waiting$run)
    is_due <- calls_for_collection(waiting$run, waiting$from)
    waiting <<- NULL
    if (is_due) gc(FALSE, full = FALSE)
  }
  so_far <- function() {
    suspendInterrupts(catch_up())
    with_state(fit, engine, table, rows)
  }
  # Runs before the engine closes, however the loop is left.
  on.exit(
    if (done < total && !is.null(checkpoint)) keep_unfinished(so_far(), checkpoint),
    add = TRUE, after = FALSE
  )
  may_lag <- threads > 1 && length(fit$kept[["quantities"]]) == 0
  count <- 1
  saved <- now()
  while (done < total) {
    size <- chunk_size(rows, done, count)
    started <- now()
    suspendInterrupts({
      run <- in_engine(saved = origin, model = fit$model, engine_run(
        engine, replace(table, "past", table$past + done), size,
        wanted_quantities(fit, chunk_at(done, size)), keeps_samples(fit), poll, catch_up
      ))
      waiting <- if (run$done > 0) list(from = done, run = run)
      done <- done + run$done
      if (!may_lag) catch_up()
    })
    if (run$done < size) refuse_failed_filter(so_far(), slice_rows(rows, done, 1))
    if (done == total) break
    count <- min(next_count(size, now() - started), most_rows_in_chunk(run))
    if (now() - saved >= (checkpoint$seconds %||% Inf)) {
      write_checkpoint(so_far(), checkpoint)
      saved <- now()
    }
    progress$reach(rows$first_index + done)
  }
  write_checkpoint(so_far(), checkpoint)
}

open_engine <- function(fit, table, threads, given, origin) {
  settings <- remembered("settings", fit_setup(fit), engine_settings)
  settings$layer <- c(settings$layer, given)
  if (!is.null(the$crew) && parameter_scheme(fit$method) == "replay") {
    settings$spread <- replay_spreader(the$crew, fit, table, threads)
  }
  description <- started_model(fit$model, fit$method)
  in_engine(engine_open(description, settings, fit$state, threads), origin, fit$model)
}

# The records of a chunk are soon garbage, and a few megabytes of that are quickly collected.
most_rows_in_chunk <- function(run) ceiling(2^19 / sum(lengths(run$records)) * run$done)

# Left to itself, R lets the garbage grow to half the size of the fit. That is worth a collection
# after each full chunk once the rows `before` it have made a hundred megabytes of records.
calls_for_collection <- function(run, before) {
  full <- most_rows_in_chunk(run)
  2 * run$done > full && before > 25 * full
}

# Whether a pass over these rows takes only milliseconds. It then needs no thread of its own, which
# would let R look out for interrupts.
is_brief <- function(rows, shape, model) {
  steps <- sum(as.double(rows$steps)) + length(rows$steps)
  stages <- steps * if (length(model$fast) > 0) model$substeps else 1
  size <- shape$states + sum(model$series)
  description <- model_description(model)
  # The cost of chosen steps is unknown, and a law takes a few dozen evaluations.
  cost <- if (description$stepping$tolerance > 0) Inf else 1 + 30 * (nrow(description$laws) > 0)
  cost * stages * size^3 * shape$particles * shape$members < 3e7
}

now <- function() as.double(Sys.time())

next_count <- function(count, seconds) ceiling(count * min(8, 0.5 / max(seconds, 1e-6)))

# Rows that share a time stay together, so that a run can be resumed from its last time.
chunk_size <- function(rows, done, wanted) {
  total <- length(rows$steps)
  end <- min(done + wanted, total)
  while (end < total && rows$stamps[end + 1] == rows$stamps[end]) end <- end + 1
  end - done
}

# The fit has taken in some of the `rows`, with which the `table` ends.
with_state <- function(fit, engine, table, rows) {
  fit$state <- engine_state(engine)
  memory <- engine_memory(engine)
  seen <- rows_seen(fit) - table$first_index
  kept <- if (rows_seen(fit) < memory[["replayed"]] || awaits_review(fit)) {
    seen
  } else {
    memory[["recalled"]]
  }
  fit["past"] <- list(if (min(kept, seen) > 0) latest_rows(table, seen, min(kept, seen)))
  at <- fit$position
  if (!is.null(rows[["events"]]) && isTRUE(at$rows > rows$first_index)) {
    fit$position$agenda <- remaining_events(rows$events, at$stamp, at$rows, fit$model, fit$clock)
  }
  fit
}

# Each row's place among a fit's times, from one. A jump between two rows of a time makes it two.
time_numbers <- function(fit, chunk) {
  is_new_time <- chunk$steps > 0 | chunk$first_index + seq_along(chunk$steps) == 1
  (fit$position$times %||% 0) + cumsum(is_new_time)
}

absorb_run <- function(fit, chunk, run) {
  count <- run$done
  fit$samples <- c(fit[["samples"]], if (length(run$samples) > 0) run$samples)
  records <- run$records
  if (count < ncol(records$diagnostics)) records <- block_columns(records, seq_len(count))
  if (chunk$first_index == 0 && !is.null(fit$method$start_sds)) {
    records$diagnostics["log_likelihood", 1] <-
      records$diagnostics["log_likelihood", 1] + start_penalty(fit$model, fit$method)
  }
  numbers <- time_numbers(fit, chunk)
  fit$health <- absorb_health(fit, chunk, records)
  fit$digest <- absorb_digest(fit, chunk)
  own <- own_series(fit$model)
  for (part in c("predicted_mean", "predicted_sd", "residuals")[length(own) > 0]) {
    records[[part]][own, ] <- NA
  }
  fit <- record_history(fit, chunk, records, numbers)
  if (fit$lag > 0) fit <- record_smoothed(fit, chunk, records, numbers)
  before <- fit$position
  fit$position <- list(
    rows = chunk$first_index + count, times = numbers[count], stamp = chunk$stamps[count],
    model_time = chunk$times[count + 1],
    inputs = without_filling(chunk$inputs[, count + 1], fit$model),
    last_step = last_slow_step(chunk, fit$model) %||% before$last_step
  )
  if (input_uses(fit$model)$has_hidden) {
    fit$position <- c(fit$position, Filter(length, list(
      first_sampled = track_samples(before, chunk, fit$model),
      reports = track_reports(before$reports, chunk, fit$model),
      windows = track_windows(before$windows, chunk, fit$model)
    )))
  }
  fit$steps <- fit$steps + unname(rowSums(records$diagnostics[step_kinds, , drop = FALSE]))
  fit
}

last_slow_step <- function(chunk, model) {
  row <- max(0, which(chunk$steps > 0))
  if (row > 0) {
    legs <- legs_of(slice_rows(chunk, row - 1, 1))$values
    last <- legs[, ncol(legs)]
    length <- (last[2] - last[1]) / last[3]
    list(start = last[2] - length, length = length, inputs = without_filling(last[-(1:4)], model))
  }
}

refuse_failed_filter <- function(fit, row) {
  description <- model_description(fit$model)
  with_laws <- intersect(block_rows(description$series_laws), which(!is.na(row$values)))
  seen <- paste(element_names(fit$model$series)[with_laws], "=", row$values[with_laws])
  fail("filter", c(
    "Every particle failed at time {format(user_time(row$stamps, fit$clock))}.",
    i = if (length(with_laws) > 0) {
      paste(
        "The model may give {.code {seen}} no chance, as for a positive value where a law's mean",
        "is zero. Check also that the arguments of each law stay in their range."
      )
    },
    i = paste(
      if (length(with_laws) > 0) "Or else" else "Most likely",
      "the solver overflowed or the model gave NaN: try a narrower {.arg prior} or",
      "{.arg initial}, or {step_advice(fit$model)}."
    ),
    i = if (length(description$exact) > 0) {
      "A series with an sd of 0 needs states that are uncertain before each of its values."
    },
    i = if (length(description$counted_series) > 0) {
      "A count with an sd of 0 must be one that the process can reach from the value before."
    },
    i = "The error's {.code $fit} holds the work up to the time before."
  ), fit = fit)
}
