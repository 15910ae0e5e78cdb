# The values of inputs as events: each a `stamp` and a column of `values`, with NA for an input that
# it does not give. They come from the rows of data, and from a table of inputs on its own times.
# A fit's position keeps an agenda of those that it may yet need.

# Adds the table `inputs` to a table of data, as `listed`, and checks that every input has a source.
join_inputs <- function(table, inputs, model, time, position, arg = "data") {
  if (!is.null(inputs)) {
    if (length(model$inputs) == 0) bad_argument("inputs", "NULL for a model without inputs", inputs)
    table$listed <- read_data(inputs, model, time, table$clock, "inputs", series = character())
    twice <- intersect(table$present, table$listed$present)
    if (length(twice) > 0) {
      fail("data", "{.val {twice}} cannot be in both {.arg {arg}} and {.arg inputs}.")
    }
  }
  absent <- setdiff(needed_inputs(model, position), c(table$present, table$listed$present))
  if (length(absent) > 0 && length(table$time) > 0) {
    fail("data", c(
      "{.arg {arg}} lacks the input{?s} {.val {absent}}.",
      i = "Add a column for each, or pass a table of them on their own times as {.arg inputs}."
    ))
  }
  table
}

# A fit goes on with the table that it was given, and with no further jumps.
needed_inputs <- function(model, position) {
  if (is.null(position) || length(model$inputs) == 0) {
    return(model$inputs)
  }
  model$inputs[!input_uses(model)$optional & !position$agenda$is_listed %||% FALSE]
}

input_uses <- function(model) model_description(model)$input_uses

# For simulating and forecasting, `inputs` has a value for each time, or else times of its own.
table_at_times <- function(times, inputs, model, clock, position = NULL, time = "time") {
  count <- length(times)
  table <- list(time = times, clock = clock, inputs = matrix(NA_real_, length(model$inputs), count))
  time <- c(intersect(c(time, "time"), names(inputs)), "time")[1]
  if (has_own_times(inputs, time, table, model)) {
    return(join_inputs(table, inputs, model, time, position, "inputs"))
  }
  needed <- needed_inputs(model, position)
  if (!is.list(inputs %||% list()) || !all(needed %in% names(inputs)) ||
        length(inputs) > 0 && !any(model$inputs %in% names(inputs))) {
    expected <- paste("a data frame with the columns", toString(model$inputs))
    if (length(model$inputs) == 0) expected <- "NULL for this model"
    bad_argument("inputs", expected, inputs)
  }
  table$present <- intersect(model$inputs, names(inputs))
  columns <- as.list(inputs)[table$present]
  if (!all(lengths(columns) %in% c(1, count))) {
    fail("argument", c(
      "{.arg inputs} must have one row, or one for each of the {count} times.",
      i = "Or give it a column {.val time}."
    ))
  }
  columns <- lapply(Map(read_numbers, columns, table$present), rep_len, count)
  table$inputs <- stack_columns(columns, model$inputs, seq_len(count))
  table
}

has_own_times <- function(inputs, time, table, model) {
  if (inherits(inputs, c("ts", "zoo"))) {
    return(TRUE)
  }
  own <- if (is.list(inputs) && length(model$inputs) > 0) inputs[[time]]
  # One row of inputs that are only held serves for all times, whatever its own.
  if (length(own) <= 1 && (is.null(own) || !input_uses(model)$has_hidden)) {
    return(FALSE)
  }
  own <- as.double(on_clock(read_times(own, time), table$clock, model, time))
  stamps <- as.double(table$time)
  length(own) != length(stamps) || !isTRUE(all.equal(own - stamps, numeric(length(own)), 1e-6))
}

# Those of the agenda, the inputs' table and the data, in order. `row` counts among all of a fit's
# rows, and is 0 for an event that is listed. NULL if the rows of data say all there is.
gather_events <- function(table, stamps, model, position) {
  agenda <- position$agenda
  listed <- table$listed
  if (is.null(agenda) && is.null(listed) && !input_uses(model)$has_hidden) {
    return(NULL)
  }
  is_listed <- agenda$is_listed %||% logical(length(model$inputs))
  # A new source of an input replaces what was listed for it, from its own first time on.
  for (source in list(listed, table)[c(length(listed$time) > 0, TRUE)]) {
    first <- as.double(source$time[1])
    replaced <- agenda$row == 0 & agenda$stamps >= first - stamp_rounding(first, table$clock)
    if (any(replaced)) agenda$values[model$inputs %in% source$present, replaced] <- NA
  }
  events <- list(
    stamps = c(agenda$stamps, as.double(listed$time), stamps),
    values = unname(cbind(agenda$values, listed$inputs, table$inputs)),
    row = c(agenda$row, numeric(length(listed$time)), (position$rows %||% 0) + seq_along(stamps)),
    is_listed = (is_listed | model$inputs %in% listed$present) & !model$inputs %in% table$present
  )
  order <- order(events$stamps, events$row)
  subset_events(events, order[colSums(!is.na(events$values))[order] > 0])
}

subset_events <- function(events, at) {
  list(
    stamps = events$stamps[at], values = events$values[, at, drop = FALSE], row = events$row[at],
    is_listed = events$is_listed
  )
}

# Stamps that miss one of the sorted `ends` only by rounding are put on it.
snap_stamps <- function(stamps, ends, clock) {
  rounding <- stamp_rounding(stamps, clock)
  nearest <- ends[pmax(findInterval(stamps + rounding, ends), 1)]
  ifelse(abs(nearest - stamps) <= rounding, nearest, stamps)
}

# The events that matter once a fit stands at this stamp, after so many rows: the jumps at it, all
# that is listed for later, and the last earlier value of each interpolated input.
remaining_events <- function(events, stamp, rows, model, clock) {
  events <- subset_events(events, events$row <= rows)
  is_past <- snap_stamps(events$stamps, stamp, clock) < stamp
  knots <- vapply(which(input_uses(model)$interpolated), function(k) {
    c(k, max(0, which(is_past & !is.na(events$values[k, ]))))
  }, numeric(2))
  kept <- sort(unique(c(knots[2, knots[2, ] > 0], which(!is_past))))
  remaining <- subset_events(events, kept)
  # The other values of a past event would pass for later than those that are held.
  remaining$values[, is_past[kept]] <- NA
  knots <- t(knots[, knots[2, ] > 0, drop = FALSE])
  remaining$values[cbind(knots[, 1], match(knots[, 2], kept))] <- events$values[knots]
  remaining
}

# How the equations use each input, and how many the engine sees in all.
describe_input_uses <- function(equations, triggers, totals, model) {
  count <- length(model$inputs)
  hidden <- hidden_inputs(count, length(triggers))
  read <- function(parts) positions_read(block_nodes(do.call(c, unname(parts))), "inputs")
  # What a quantity reads counts where the quantity is used.
  held <- seq_len(count) %in% read(equations[!names(equations) %in% c("jump", "where")])
  interpolated <- hidden$levels %in% read(equations)
  optional <- seq_len(count) %in% unlist(triggers) & !held & !interpolated
  has_hidden <- any(interpolated) || length(triggers) + length(totals) > 0
  written <- all(vapply(model$definition[c("slow", "fast")], is_formulas, NA))
  list(
    held = held | !written, interpolated = interpolated, optional = optional, triggers = triggers,
    has_totals = length(totals) > 0, has_hidden = has_hidden, hidden = hidden,
    width = if (has_hidden) max(unlist(hidden)) else count
  )
}
