# Feeds rows to the engine in chunks of about half a second, between which R shows progress.
run_rows <- function(fit, rows, threads, progress) {
  threads <- resolve_threads(threads, fit)
  total <- length(rows$steps)
  check_run_memory(fit, total, threads)
  engine <- engine_open(engine_model(fit$model), engine_settings(fit), fit$state, threads)
  on.exit(engine_close(engine))
  if (progress) cli::cli_progress_bar("Filtering", total = total, format = progress_format)
  done <- 0
  count <- 1
  while (done < total) {
    chunk <- slice_rows(rows, done, min(count, total - done))
    started <- Sys.time()
    records <- engine_run(engine, chunk, poll_interrupts)
    fit <- absorb_records(fit, slice_rows(chunk, 0, records$done), records)
    if (records$done < length(chunk$steps)) {
      refuse_failed_filter(with_state(fit, engine), chunk$stamps[records$done + 1])
    }
    done <- done + records$done
    count <- next_count(records$done, as.double(Sys.time()) - as.double(started))
    if (progress) cli::cli_progress_update(set = done)
  }
  with_state(fit, engine)
}

progress_format <- paste(
  "{cli::pb_name}{cli::pb_bar} {cli::pb_percent} |",
  "{cli::pb_current}/{cli::pb_total} rows | {cli::pb_eta} left"
)

next_count <- function(count, seconds) ceiling(count * min(8, 0.5 / max(seconds, 1e-6)))

with_state <- function(fit, engine) {
  fit$state <- engine_state(engine)
  fit
}

absorb_records <- function(fit, chunk, records) {
  count <- length(chunk$steps)
  if (count == 0) {
    return(fit)
  }
  records <- lapply(records[-1], function(values) values[, seq_len(count), drop = FALSE])
  fit$position <- list(
    rows = chunk$first_index + count, stamp = chunk$stamps[count],
    model_time = chunk$times[count + 1], inputs = chunk$inputs[, count + 1]
  )
  added <- records$diagnostics[match(names(fit$totals), diagnostic_names), , drop = FALSE]
  # One row at a time, because sum() would round differently for different chunks.
  for (row in seq_len(count)) fit$totals <- fit$totals + added[, row]
  block <- c(list(time = matrix(chunk$stamps, 1), observations = chunk$values), records)
  fit$history <- push_history(fit$history, block)
  fit
}

refuse_failed_filter <- function(fit, stamp) {
  fail("filter", c(
    "Every particle failed at time {format(user_time(stamp, fit$clock))}.",
    i = paste(
      "Most likely the solver overflowed or the model gave NaN: try a narrower {.arg prior} or",
      "{.arg initial}, a smaller {.arg dt}, or more {.arg substeps}."
    ),
    i = "The error's {.code $fit} holds the work up to the time before."
  ), fit = fit)
}
