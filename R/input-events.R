# The values of inputs as events: each a stamp and a column of `values`, with NA for an input that
# it does not give. They come from the rows of data, and from a table of inputs on its own times. A
# fit's position keeps an agenda of those that it may yet need.
#
# An event's `row` counts among all of a fit's rows, and is 0 if it is listed in that table. It may
# be a later repeat of that row's dose. Its jump comes `before_row` of its own time, or at Inf after
# them all. For each input, the events also say whether it `is_listed`, and whether it `is_filled`
# in every row of data.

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
  table$is_plan <- TRUE
  keys <- name_key(names(inputs))
  time <- c(names(inputs)[match(name_key(c(time, "time")), keys, 0)], "time")[1]
  if (is.data.frame(inputs) && length(model$inputs) > 0) check_separator(inputs, "inputs")
  if (has_own_times(inputs, time, table, model)) {
    return(join_inputs(table, inputs, model, time, position, "inputs"))
  }
  needed <- needed_inputs(model, position)
  if (is.list(inputs) && length(model$inputs) > 0 && !is.null(names(inputs))) {
    wanted <- c(model$inputs, time, element_names(model$series))
    found <- match_names(names(inputs), unique(wanted), "Column")
    names(inputs)[!is.na(found)] <- found[!is.na(found)]
    if (all(needed %in% found) && any(model$inputs %in% found)) {
      report_unused(names(inputs)[is.na(found)], "column", model$inputs)
    }
  }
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
  if (inherits(inputs, c("ts", "zoo")) || has_records(names(inputs), model$inputs)) {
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

# Those of the agenda, the inputs' table and the data, in order. NULL if the rows of data say all
# there is.
gather_events <- function(table, stamps, model, position) {
  agenda <- position$agenda
  listed <- table$listed
  if (is.null(agenda) && is.null(listed) && !input_uses(model)$has_hidden) {
    return(NULL)
  }
  seen <- position$rows %||% 0
  ahead <- replace_agenda(agenda, listed, TRUE, model)
  parts <- list(
    replace_agenda(ahead, table, isTRUE(table$is_plan), model),
    if (!is.null(listed)) table_events(listed, as.double(listed$time), 0, model),
    table_events(table, stamps, seen + seq_along(stamps), model)
  )
  joined <- function(field) unlist(lapply(parts, `[[`, field))
  is_listed <- (agenda$is_listed %||% FALSE) | model$inputs %in% listed$present
  events <- c(sapply(event_fields, joined, simplify = FALSE), list(
    values = unname(do.call(cbind, lapply(parts, `[[`, "values"))),
    is_listed = is_listed & !model$inputs %in% table$present,
    is_filled = (agenda$is_filled %||% TRUE) & rowSums(is.na(table$inputs)) == 0
  ))
  order <- order(events$stamps, events$row)
  events <- subset_events(events, order[colSums(!is.na(events$values))[order] > 0])
  mark_jumps_taken(events, agenda, position, model, table$clock)
}

event_fields <- c("stamps", "row", "is_repeat", "before_row")

table_events <- function(table, stamps, rows, model) {
  repeats <- repeated_doses(table, model)
  rows <- rep_len(rows, length(stamps))
  is_repeat <- rep(c(FALSE, TRUE), c(length(stamps), length(repeats$row)))
  list(
    stamps = c(stamps, repeats$stamps), row = c(rows, rows[repeats$row]), is_repeat = is_repeat,
    before_row = rep(Inf, length(is_repeat)), values = cbind(table$inputs, repeats$values)
  )
}

# A new source of an input replaces what was listed for it, from its own first time on. A `plan`,
# which is any source but further rows of data, also replaces the repeats of earlier rows' doses.
# A dose in a row of data has been given, so it yields only to the plan's dose of that same time.
replace_agenda <- function(agenda, source, is_plan, model) {
  if (is.null(agenda) || length(source$time) == 0) {
    return(agenda)
  }
  stamps <- as.double(source$time)
  rounding <- stamp_rounding(stamps[1], source$clock)
  is_later <- agenda$stamps >= stamps[1] - rounding
  is_given <- model$inputs %in% source$present & (is_plan | rowSums(!is.na(source$inputs)) > 0)
  agenda$values[is_given, is_later & agenda$row == 0] <- NA
  if (!is_plan) {
    return(agenda)
  }
  is_dose <- is_given & model$inputs %in% dose_names(model)
  agenda$values[is_dose, is_later & agenda$is_repeat] <- NA
  repeats <- repeated_doses(source, model)
  amounts <- cbind(source$inputs, repeats$values)
  for (event in which(is_later & agenda$row > 0 & !agenda$is_repeat)) {
    is_then <- abs(c(stamps, repeats$stamps) - agenda$stamps[event]) <= rounding
    is_restated <- rowSums(amounts[, is_then, drop = FALSE] != 0, na.rm = TRUE) > 0
    agenda$values[is_dose & is_restated, event] <- NA
  }
  agenda
}

# A plan may list again the doses that came before the fit's last row, at its very time.
mark_jumps_taken <- function(events, agenda, position, model, clock) {
  is_taken <- function(own) own$before_row < Inf & is_jump_event(own, model)
  count <- if (any(agenda$before_row < Inf)) sum(is_taken(agenda)) - sum(is_taken(events)) else 0
  if (count > 0) {
    is_now <- snap_stamps(events$stamps, position$stamp, clock) == position$stamp
    again <- which(is_now & is_jump_event(events, model) & !is_taken(events))
    events$before_row[utils::head(again, count)] <- position$rows
  }
  events
}

subset_events <- function(events, at) {
  c(
    lapply(events[event_fields], `[`, at), list(values = events$values[, at, drop = FALSE]),
    events[c("is_listed", "is_filled")]
  )
}

# Values that miss one of the sorted `targets` only by rounding are put on it.
snap_to <- function(values, targets, rounding) {
  nearest <- targets[pmax(findInterval(values + rounding, targets), 1)]
  ifelse(abs(nearest - values) <= rounding, nearest, values)
}

snap_stamps <- function(stamps, ends, clock) snap_to(stamps, ends, stamp_rounding(stamps, clock))

# The events that matter once a fit stands at this stamp, after so many rows: the jumps at it, all
# that is planned for later, and the last earlier value of each input that is carried forward.
remaining_events <- function(events, stamp, rows, model, clock) {
  events <- subset_events(events, events$row <= rows)
  is_past <- snap_stamps(events$stamps, stamp, clock) < stamp
  events$before_row[is_past | events$before_row > rows] <- Inf
  knots <- vapply(which(input_uses(model)$carried), function(k) {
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
describe_input_uses <- function(equations, parts, totals, hidden, model) {
  inputs <- seq_along(model$inputs)
  read <- function(parts) positions_read(block_nodes(do.call(c, unname(parts))), "inputs")
  # What a quantity reads counts where the quantity is used.
  recalled <- recalled_variables(do.call(c, unname(equations)), model)
  held <- inputs %in% c(read(equations[!names(equations) %in% c("jump", "where")]), recalled$inputs)
  interpolated <- hidden$levels %in% read(equations)
  sizes <- c(fast = sum(model$fast), slow = sum(model$slow))
  triggers <- lapply(parts$jumps, describe_trigger, sizes, model, held | interpolated)
  read_by_jumps <- lapply(triggers, `[[`, "inputs")
  spans <- positions_read(lapply(Filter(has_span, totals), `[[`, "span"), "inputs")
  has_hidden <- any(interpolated) ||
    length(triggers) + length(totals) + length(parts$lines) + length(unlist(recalled)) > 0
  written <- all(vapply(model$definition[c("slow", "fast")], is_formulas, NA))
  list(
    held = held | !written, interpolated = interpolated, triggers = triggers,
    optional = inputs %in% setdiff(unlist(read_by_jumps), spans) & !held & !interpolated,
    carried = interpolated | inputs %in% unlist(read_by_jumps[lengths(read_by_jumps) > 1]),
    has_resets = !all(vapply(totals, has_span, NA)), has_hidden = has_hidden, hidden = hidden,
    recalled = recalled, has_lines = length(parts$lines) > 0,
    width = if (has_hidden) max(unlist(hidden)) + (length(unlist(recalled)) > 0) else length(inputs)
  )
}
