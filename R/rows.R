# Rows as the engine takes them: each with its values, and the way to it from the row before.

# Adds to a sorted table the way to each row, from a fit's position or from the model's start.
schedule_rows <- function(table, model, position) {
  clock <- table$clock
  stamps <- as.double(table$time)
  last <- position$stamp
  if (!is.null(last)) stamps[abs(stamps - last) <= stamp_rounding(last, clock)] <- last
  times <- model_times(stamps, clock, position)
  start <- if (is.null(model$start)) times[1] else if (clock$kind == "numbers") model$start else 0
  before <- position$model_time %||% start
  if (times[1] < before) refuse_early_time(table$time[1], model, clock, position)
  steps <- count_steps(c(before, times), model$dt, clock)
  if (length(steps) > 3 && is_euler(model) && !needs_whole_steps(model)) {
    doubt_rounded_times(diff(times), steps[-1], model$dt)
  }
  events <- gather_events(table, stamps, model, position)
  rows <- list(
    first_index = position$rows %||% 0, stamps = stamps, times = c(before, times), steps = steps,
    inputs = if (is.null(events)) hold_inputs(table, model, position$inputs), values = table$values
  )
  check_steps(steps, model)
  rows$steps <- as.integer(steps)
  if (!is.null(events)) {
    origin <- if (clock$kind == "numbers") before else clock$origin / stamp_seconds(clock)
    # The origin of date-times went through seconds, and may have moved in its last bits.
    if (before == times[1]) origin <- stamps[1]
    rows <- add_legs(rows, events, table, last %||% origin, model, position)
  }
  if (needs_whole_steps(model)) rows <- on_whole_steps(rows, model)
  if (has_history(input_uses(model))) rows <- add_history(rows, model, position)
  if (!is.null(rows$values)) {
    check_support(rows, table, model)
    if (input_uses(model)$has_resets) check_total_spacing(rows, table, model, position)
  }
  rows
}

refuse_early_time <- function(time, model, clock, position) {
  if (is.null(position)) {
    fail("data", "Time {format(time)} is before the model's {.arg start}, {format(model$start)}.")
  }
  fail("data", c(
    paste(
      "Time {format(time)} is before the fit's last time,",
      "{format(user_time(position$stamp, clock))}."
    ),
    i = "A fit only moves forwards. To use earlier data, fit again from the start."
  ))
}

# An input keeps its value until a row gives a new one. The first also holds before the first row.
# One that is listed in a table of its own, or that only jumps read, is zero until then.
hold_inputs <- function(table, model, held, is_listed = NULL) {
  first <- held[seq_along(model$inputs)] %||% table$inputs[, 1]
  inputs <- cbind(first, table$inputs, deparse.level = 0)
  optional <- input_uses(model)$optional | is_listed %||% FALSE
  if (is.null(held)) inputs[optional, 1] <- 0
  for (k in seq_along(model$inputs)) {
    given <- which(!is.na(inputs[k, ]))
    if (length(given) == 0) refuse_empty_input(model$inputs[k])
    if (given[1] > 1 && is_switched(inputs[k, ])) {
      doubt_late_input(model$inputs[k], table$time[given[1] - 1], table$time[1])
    }
    inputs[k, ] <- inputs[k, given][pmax(1, findInterval(seq_len(ncol(inputs)), given))]
  }
  inputs
}

refuse_empty_input <- function(name) {
  fail("data", c("Input {.val {name}} has no value yet.", i = "Give it one in some row."))
}

slice_rows <- function(rows, from, count) {
  at <- from + seq_len(count)
  ends <- c(from + 1, at + 1)
  list(
    first_index = rows$first_index + from, stamps = rows$stamps[at], times = rows$times[ends],
    steps = rows$steps[at], inputs = rows$inputs[, ends, drop = FALSE],
    values = rows$values[, at, drop = FALSE], legs = slice_legs(rows[["legs"]], from, count),
    is_listed = rows[["is_listed"]]
  )
}

# Rows of a longer run, which keep its table of inputs.
part_of_rows <- function(rows, from, to) {
  if (from == 0 && to == length(rows$steps)) {
    return(rows)
  }
  c(slice_rows(rows, from, to - from), list(events = rows[["events"]]))
}

first_rows <- function(rows, count) slice_rows(rows, 0, min(count, length(rows$steps)))

# The same rows with twice the steps between them.
halve_steps <- function(rows) {
  legs <- rows[["legs"]]$values
  if (is.null(legs)) {
    rows$steps <- 2L * rows$steps
    return(rows)
  }
  legs[3, ] <- legs[3, ] * (1 + (legs[4, ] == leg_kinds[["moving"]]))
  with_legs(rows, legs, rows_of_legs(rows$legs))
}

# Puts the rows that a fit keeps for replay ahead of the next ones. The engine skips `past` rows.
join_rows <- function(past, rows, taken = 0L) {
  joined <- if (is.null(past)) {
    c(rows[c("first_index", "stamps", "times", "steps", "inputs", "values")], past = taken)
  } else {
    list(
      first_index = past$first_index, stamps = c(past$stamps, rows$stamps),
      times = c(past$times, rows$times[-1]), steps = c(past$steps, rows$steps),
      inputs = bind_filled(past$inputs, rows$inputs[, -1, drop = FALSE]),
      values = cbind(past$values, rows$values), past = past$past + taken
    )
  }
  if (!is.null(past[["legs"]]) || !is.null(rows[["legs"]])) {
    joined$legs <- legs_of(rows)
    if (!is.null(past)) joined$legs <- join_legs(legs_of(past), joined$legs)
  }
  joined
}

# The last `count` of the `seen` rows of a table, as the past of a fit.
latest_rows <- function(table, seen, count) {
  if (count < length(table$steps)) table <- slice_rows(table, seen - count, count)
  join_rows(NULL, table, as.integer(count))
}

keeps_all_rows <- function(fit) is_grouped(fit) || length(fit$past$stamps) == rows_seen(fit)
