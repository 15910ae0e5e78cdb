# Times as users give them, and the solver's steps between them.

unit_seconds <- c(
  seconds = 1, minutes = 60, hours = 3600, days = 86400, weeks = 7 * 86400,
  months = 365.25 / 12 * 86400, years = 365.25 * 86400
)

check_time_unit <- function(time_unit) {
  if (is.null(time_unit)) {
    return(NULL)
  }
  plural <- sub("s?$", "s", check_string(time_unit))
  plural <- switch(plural, secs = "seconds", mins = "minutes", plural)
  check_choice(plural, names(unit_seconds), "time_unit")
}

time_kind <- function(times) {
  if (inherits(times, "Date")) {
    return("dates")
  }
  if (inherits(times, "POSIXt")) "date-times" else "numbers"
}

check_times <- function(times, arg = rlang::caller_arg(times)) {
  force(arg)
  if (is.character(times) || inherits(times, "POSIXlt")) times <- read_times(times, arg)
  numbers <- if (time_kind(times) == "numbers") times else as.double(times)
  numbers <- check_numbers(numbers, arg = arg)
  if (is.unsorted(numbers)) fail("argument", "{.arg {arg}} must be in increasing order.")
  if (time_kind(times) == "numbers") numbers else times
}

as_seconds <- function(times) as.double(times) * if (time_kind(times) == "dates") 86400 else 1

# Dates count in the model's unit, from its start or else from the first time.
new_clock <- function(times, model) {
  kind <- time_kind(times)
  if (kind != "numbers" && is.null(model$time_unit)) {
    fail("data", c(
      "The times are {kind}, but the model has no {.arg time_unit}.",
      i = "Say what one unit of its time is, for example {.code time_unit = \"days\"}.",
      i = "Or give the times as numbers."
    ))
  }
  if (!is.null(model$start) && (time_kind(model$start) == "numbers") != (kind == "numbers")) {
    fail("data", "The times are {kind}, but the model's {.arg start} is {format(model$start)}.")
  }
  if (kind == "numbers") {
    return(list(kind = kind, origin = 0, unit = 1))
  }
  list(
    kind = kind, origin = as_seconds(model$start %||% times[1]),
    unit = unit_seconds[[model$time_unit]], zone = attr(times, "tzone")
  )
}

model_time <- function(times, clock) (as_seconds(times) - clock$origin) / clock$unit

# From the bare numbers that a fit stores.
user_time <- function(numbers, clock) {
  switch(clock$kind,
    dates = .Date(numbers),
    "date-times" = .POSIXct(numbers, clock$zone),
    numbers
  )
}

# The fewest equal steps no longer than dt, allowing for the rounding in the times themselves.
count_steps <- function(times, dt) {
  from <- times[-length(times)]
  to <- times[-1]
  rounding <- 4 * .Machine$double.eps * pmax.int(abs(from), abs(to))
  (to != from) * pmax.int(1, ceiling((to - from - rounding) / dt * (1 - 1e-9)))
}

check_time_kind <- function(times, clock) {
  if (length(times) > 0 && time_kind(times) != clock$kind) {
    fail("data", "The new times are {time_kind(times)}, but the fit's are {clock$kind}.")
  }
}

# Adds to a sorted table the way to each row, from a fit's position or from the model's start.
schedule_rows <- function(table, model, clock, position) {
  check_time_kind(table$time, clock)
  times <- model_time(table$time, clock)
  start <- if (is.null(model$start)) times[1] else model_time(model$start, clock)
  before <- position$model_time %||% start
  if (times[1] < before) refuse_early_time(table$time[1], model, clock, position)
  steps <- count_steps(c(before, times), model$dt)
  check_steps(steps, model)
  list(
    first_index = position$rows %||% 0, stamps = as.double(table$time), times = c(before, times),
    steps = as.integer(steps), inputs = hold_inputs(table, model, position$inputs),
    values = table$values
  )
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
hold_inputs <- function(table, model, held) {
  inputs <- cbind(held %||% table$inputs[, 1], table$inputs, deparse.level = 0)
  for (k in seq_along(model$inputs)) {
    given <- which(!is.na(inputs[k, ]))
    if (!isTRUE(given[1] <= 1 + sum(table$time == table$time[1]))) {
      fail("data", "Input {.val {model$inputs[k]}} has no value at the first time.")
    }
    inputs[k, ] <- inputs[k, given][pmax(1, findInterval(seq_len(ncol(inputs)), given))]
  }
  inputs
}

slice_rows <- function(rows, from, count) {
  at <- from + seq_len(count)
  ends <- c(from + 1, at + 1)
  list(
    first_index = rows$first_index + from, stamps = rows$stamps[at], times = rows$times[ends],
    steps = rows$steps[at], inputs = rows$inputs[, ends, drop = FALSE],
    values = rows$values[, at, drop = FALSE]
  )
}

# Puts the rows that a fit keeps for replay ahead of the next ones. The engine skips `past` rows.
join_rows <- function(past, rows, taken = 0L) {
  if (is.null(past)) {
    return(c(rows[c("first_index", "times", "steps", "inputs", "values")], past = taken))
  }
  list(
    first_index = 0, times = c(past$times, rows$times[-1]), steps = c(past$steps, rows$steps),
    inputs = cbind(past$inputs, rows$inputs[, -1, drop = FALSE]),
    values = cbind(past$values, rows$values), past = past$past + taken
  )
}
