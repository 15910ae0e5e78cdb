# Which events make a jump, with what inputs, and where it stands among the rows of its time.

# The `events` at which any jump happens on the way, `flags` with a row for each jump, and the
# `inputs` that the jumps see, with NA where they read none. `seen` counts the rows before these.
due_jumps <- function(events, ends, seen, model, clock, is_first) {
  flags <- jump_flags(events, model)
  is_ahead <- events$at >= ends[1] & events$before_row > seen
  on_the_way <- is_ahead & (events$at < max(ends) | events$before_row < Inf)
  inputs <- events$values
  triggers <- input_uses(model)$triggers
  for (k in seq_along(triggers)) {
    trigger <- triggers[[k]]
    doses <- doses_of(trigger, events)
    for (other in setdiff(trigger$inputs, doses)) {
      inputs[other, flags[k, ]] <- held_values(events, other)[flags[k, ]]
    }
    if (trigger$add) inputs[doses, flags[k, ]][is.na(inputs[doses, flags[k, ]])] <- 0
    flags[k, ] <- flags[k, ] & colSums(is.na(inputs[trigger$inputs, , drop = FALSE])) == 0
    doubt_trigger(trigger, subset_events(events, on_the_way), flags[k, on_the_way], model, clock)
  }
  is_due <- colSums(flags) > 0
  if (is_first && any(is_due & events$at < ends[1])) {
    first <- user_time(events$at[is_due][1], clock)
    fail("data", c(
      "A jump at time {format(first)} comes before the model starts.",
      i = "Give the model a {.arg start} at or before it."
    ))
  }
  at <- which(is_due & on_the_way)
  list(events = at, flags = flags[, at, drop = FALSE], inputs = inputs[, at, drop = FALSE])
}

# Where the model leaves it open, an input that every row of data gives is no dose.
doses_of <- function(trigger, events) {
  certain <- Reduce(intersect, trigger$doses)
  is_sparse <- function(set) !all(events$is_filled[setdiff(set, certain)])
  Find(is_sparse, trigger$doses) %||% trigger$doses[[1]]
}

# A row for each jump, and a column for each event.
jump_flags <- function(events, model) {
  triggers <- input_uses(model)$triggers
  flags <- matrix(FALSE, length(triggers), length(events$row))
  for (k in seq_along(triggers)) {
    doses <- doses_of(triggers[[k]], events)
    given <- colSums(!is.na(events$values[doses, , drop = FALSE]))
    flags[k, ] <- given >= if (triggers[[k]]$add) 1 else length(doses)
  }
  flags
}

is_jump_event <- function(events, model) colSums(jump_flags(events, model)) > 0

# At each event: its own value of an input, or else the latest up to its time, or else the first.
held_values <- function(events, input) {
  values <- events$values[input, ]
  given <- which(!is.na(values))
  latest <- values[given[pmax(findInterval(events$at, events$at[given]), 1)]]
  ifelse(is.na(values), latest, values)
}

# `happens` says at which of the events the jump does.
doubt_trigger <- function(trigger, events, happens, model, clock) {
  count_given <- function(set) colSums(!is.na(events$values[set, , drop = FALSE]))
  doses <- doses_of(trigger, events)
  others <- model$inputs[setdiff(unlist(trigger$doses), doses)]
  sets_given <- Reduce(`+`, lapply(trigger$doses, function(set) count_given(set) > 0))
  if (any(sets_given > 0 & sets_given < length(trigger$doses))) {
    caution("data", c(
      "It is ambiguous which input says when a jump happens, as they are not on the same rows.",
      i = "It happens where {.val {model$inputs[doses]}} is given, and {.val {others}} holds.",
      i = "Mark the one that holds its value in {.arg jumps}, as in {.code held({others[1]})}."
    ))
  }
  missed <- which(count_given(doses) > 0 & !happens)[1]
  if (!is.na(missed)) {
    time <- user_time(events$stamps[missed], clock)
    caution("data", c(
      "At time {format(time)}, a jump lacks some of its inputs, and does not happen.",
      i = "It needs {.val {model$inputs[trigger$inputs]}}.",
      i = "Mark one that holds its value between rows with {.code held()} in {.arg jumps}."
    ))
  }
}

# A jump comes after all the observations of its time, unless the rows say otherwise: by NONMEM's
# columns, or by a value of one series on each side of the dose's row. Gives each event's
# `before_row`. Only earlier rows count, so that it does not matter how the rows arrive.
order_jumps <- function(events, rows, table, model, position) {
  before_row <- events$before_row
  numbers <- rows$first_index + seq_along(rows$stamps)
  is_stated <- !is.null(table$records)
  # To a forecast, the doses that the fit has been given are the same from any table.
  least <- if (is.null(rows$values) && !is_stated) rows$first_index else 0
  movable <- which(
    is_jump_event(events, model) & events$row > least & !events$is_repeat & before_row == Inf
  )
  latest <- findInterval(numbers - 1, events$row[movable])
  is_sample <- has_values(rows, TRUE)
  follows <- is_sample & c(NA, events$at[movable])[latest + 1] == rows$stamps
  amounts <- events$values[model$inputs %in% dose_names(model), , drop = FALSE]
  doubted <- NULL
  for (row in which(follows)) {
    pending <- movable[seq_len(latest[row])]
    pending <- pending[events$at[pending] == rows$stamps[row] & before_row[pending] == Inf]
    if (length(pending) == 0) next
    if (is_stated || repeats_sample(rows, row, max(events$row[pending]), position)) {
      before_row[pending] <- numbers[row]
    } else if (any(amounts[, pending] != 0, na.rm = TRUE)) {
      doubted <- c(doubted, row)
    }
  }
  if (length(doubted) > 0 && !doubt_copied_doses(events, rows, table, model)) {
    doubt_order(table$time[doubted[1]])
  }
  before_row
}

# Whether one of a row's series has another value at its time, in a row before number `before`.
repeats_sample <- function(rows, row, before, position) {
  is_earlier <- rows$stamps == rows$stamps[row] & rows$first_index + seq_along(rows$stamps) < before
  if (is.null(rows$values)) {
    return(any(is_earlier))
  }
  series <- which(!is.na(rows$values[, row]))
  any(!is.na(rows$values[series, is_earlier])) ||
    isTRUE(position$stamp == rows$stamps[row]) && any(position$first_sampled[series] < before)
}

# For a fit's position after these rows: each series' first row with a value at the last time.
track_samples <- function(position, rows, model) {
  if (length(input_uses(model)$triggers) == 0) {
    return(NULL)
  }
  last <- rows$stamps[length(rows$stamps)]
  first <- if (isTRUE(position$stamp == last)) position$first_sampled
  first <- first %||% rep(Inf, nrow(rows$values))
  for (row in which(rows$stamps == last)) {
    first <- pmin(first, ifelse(is.na(rows$values[, row]), Inf, rows$first_index + row))
  }
  first
}

doubt_order <- function(time) {
  caution("data", c(
    "At time {format(time)}, a value comes after the row of a dose, and their order is ambiguous.",
    i = "It is taken to be from before the dose. Put it above that row, or in it, to say so.",
    i = "If it is from after the dose, give it a later time, or add NONMEM's column {.val EVID}."
  ))
}

# Joining doses to data by their times copies a dose into each row of its time. Says if it warned.
doubt_copied_doses <- function(events, rows, table, model) {
  row <- events$row - rows$first_index
  at <- which(is_jump_event(events, model) & row > 0 & !events$is_repeat)
  amounts <- events$values[model$inputs %in% dose_names(model), at, drop = FALSE]
  at <- at[has_values(rows, TRUE)[row[at]] & colSums(amounts != 0, na.rm = TRUE) > 0]
  copy <- anyDuplicated(t(rbind(events$at[at], events$values[, at, drop = FALSE])))
  if (copy > 0) {
    caution("data", c(
      "The same dose stands beside several values at time {format(table$time[row[at[copy]]])}.",
      i = "Each of those rows gives it again. If it was given once, leave it in the last of them."
    ))
  }
  copy > 0
}
