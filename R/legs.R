# Where inputs change or states jump between two rows, the way from one to the next is in legs. The
# engine takes them as `counts` for the rows, and `values` with a column for each leg: its start,
# end, steps and kind, and then its inputs.

leg_kinds <- c(moving = 0, reset = 1, jump = 2)

# `before` is the stamp from which the way to the first row starts.
add_legs <- function(rows, events, table, before, model, position) {
  clock <- table$clock
  uses <- input_uses(model)
  ends <- c(before, rows$stamps)
  events$at <- snap_stamps(events$stamps, ends, clock)
  if (length(uses$triggers) > 0) {
    events$before_row <- order_jumps(events, rows, table, model, position)
  }
  rows$events <- subset_events(events, seq_along(events$row))
  rows$is_listed <- events$is_listed
  events$held <- if (is.null(position)) {
    first_values(events, ends, model, clock)
  } else {
    position$inputs[seq_along(model$inputs)]
  }
  doubt_last_values(events, max(ends), model, clock)
  due <- due_jumps(events, ends, rows$first_index, model, clock, is.null(position))
  points <- cut_way(events, due, ends, rows$times, model, clock)
  # The point at which each leg starts, and the row that it leads to.
  moving <- seq_len(nrow(points) - 1)
  starts <- list(
    reset = which(points$stamp[moving] %in% ends & uses$has_resets),
    jump = match(events$at[due$events], points$stamp), moving = moving
  )
  from <- unlist(starts, use.names = FALSE)
  kind <- rep(unname(leg_kinds[names(starts)]), lengths(starts))
  is_moving <- kind == leg_kinds[["moving"]]
  is_jump <- kind == leg_kinds[["jump"]]
  row <- findInterval(points$stamp[from], ends)
  row[is_jump] <- pmin(row[is_jump], events$before_row[due$events] - rows$first_index)

  inputs <- inputs_at(events, points$stamp, points$time, from, uses)
  if (uses$has_resets) inputs[[uses$hidden$reset]] <- kind == leg_kinds[["reset"]]
  steps <- replace(points$steps[from + 1], !is_moving, 1)
  fields <- list(points$time[from], points$time[from + is_moving], steps, kind)
  values <- do.call(rbind, c(fields, inputs))
  own <- 4 + seq_along(model$inputs)
  values[own, is_jump] <- ifelse(is.na(due$inputs), values[own, is_jump], due$inputs)
  if (any(is_jump)) {
    values[4 + uses$hidden$jumps, is_jump] <- due$flags
    values[4 + uses$hidden$slopes, is_jump] <- 0
  }
  order <- order(row, from)
  rows$inputs <- inputs_at_rows(events, ends, rows, uses)
  rows <- with_legs(rows, values[, order, drop = FALSE], row[order])
  if (uses$has_lines && is.null(position)) add_filling(rows, uses) else rows
}

# The delay lines are filled by a jump that comes before all else.
add_filling <- function(rows, uses) {
  leg <- c(
    rows$times[c(1, 1)], 1, leg_kinds[["jump"]],
    replace(rows$inputs[, 1], uses$hidden$reset, filling_flag)
  )
  with_legs(rows, cbind(leg, rows$legs$values, deparse.level = 0), c(1, rows_of_legs(rows$legs)))
}

# `row` is the one that each leg leads to.
with_legs <- function(rows, values, row) {
  counts <- tabulate(row, length(rows$steps))
  rows$legs <- list(counts = counts, values = values)
  rows$steps <- as.integer(diff(c(0, cumsum(values[3, ]))[1 + c(0, cumsum(counts))]))
  rows
}

rows_of_legs <- function(legs) rep(seq_along(legs$counts), legs$counts)

keep_legs <- function(rows, at) {
  legs <- legs_of(rows)
  with_legs(rows, legs$values[, at, drop = FALSE], rows_of_legs(legs)[at])
}

# The same rows, with a moving leg that starts at each of these times.
cut_legs <- function(rows, times, dt) {
  values <- rows$legs$values
  moving <- which(values[4, ] == leg_kinds[["moving"]])
  cuts <- sort(setdiff(times, values[1, moving]))
  hosts <- moving[findInterval(cuts, values[1, moving])]
  at <- sort(c(seq_len(ncol(values)), hosts))
  rows <- keep_legs(rows, at)
  values <- rows$legs$values
  later <- which(duplicated(at))
  values[1, later] <- values[2, later - 1] <- cuts
  for (leg in which(at %in% hosts)) {
    values[3, leg] <- max(count_steps(values[1:2, leg], dt, list(kind = "numbers")), 1)
  }
  with_legs(rows, values, rows_of_legs(rows$legs))
}

# Puts a jump before the moving legs that start at these times, with these values of one input.
insert_jumps <- function(rows, times, input, flags) {
  values <- rows$legs$values
  moving <- which(values[4, ] == leg_kinds[["moving"]])
  at <- sort(c(seq_len(ncol(values)), moving[match(times, values[1, moving])]))
  values <- values[, at, drop = FALSE]
  jumps <- which(duplicated(at, fromLast = TRUE))
  ones <- rep(1, length(times))
  values[c(2:4, 4 + input), jumps] <- rbind(times, ones, leg_kinds[["jump"]] * ones, flags)
  with_legs(rows, values, rows_of_legs(rows$legs)[at])
}

# The first value of each input also holds before it. One that only jumps read is zero until then.
first_values <- function(events, ends, model, clock) {
  optional <- input_uses(model)$optional
  vapply(seq_along(model$inputs), FUN.VALUE = 1, function(k) {
    if (optional[k]) {
      return(0)
    }
    first <- which(!is.na(events$values[k, ]))[1]
    if (is.na(first)) refuse_empty_input(model$inputs[k])
    when <- function(stamp) user_time(stamp, clock)
    if (events$at[first] > ends[2] && (events$row[first] == 0 || is_switched(events$values[k, ]))) {
      doubt_late_input(model$inputs[k], when(events$at[first]), when(ends[1]))
    }
    events$values[k, first]
  })
}

# Whether an input is turned on and later off, as the rate of an infusion is.
is_switched <- function(values) values[!is.na(values)][1] != 0 && 0 %in% values

# Where only its changes are given, an input may be meant to be zero until the first.
doubt_late_input <- function(name, first, start) {
  caution("data", c(
    "Input {.val {name}} has no value until time {format(first)}.",
    i = "That value also holds before. Give it one at {format(start)} to say otherwise."
  ))
}

doubt_last_values <- function(events, last, model, clock) {
  reached <- rowSums(!is.na(events$values[, events$at >= last, drop = FALSE])) > 0
  short <- model$inputs[input_uses(model)$interpolated & !reached]
  if (length(short) > 0) {
    caution("data", c(
      "{.val {short}} {?has/have} no value at or after time {format(user_time(last, clock))}.",
      i = "With nothing to interpolate towards, the last value is held."
    ))
  }
}

# The ends of the moving legs: each `stamp`, its model `time`, and the `steps` that lead to it.
cut_way <- function(events, due, ends, times, model, clock) {
  uses <- input_uses(model)
  inside <- function(stamps) stamps[stamps > ends[1] & stamps < max(ends)]
  changes <- lapply(which(uses$held), function(k) {
    given <- which(!is.na(events$values[k, ]))
    events$at[given][diff(c(events$held[k], events$values[k, given])) != 0]
  })
  knots <- inside(events$at[colSums(!is.na(events$values[uses$interpolated, , drop = FALSE])) > 0])
  cuts <- c(unlist(changes), events$at[due$events], if (!is_euler(model)) knots)
  stamp <- sort(unique(c(ends, inside(cuts))))
  time <- times_between(stamp, ends, times, clock)
  points <- data.frame(stamp, time, steps = c(0, pmax(count_steps(time, model$dt, clock), 1)))
  if (is_euler(model)) cut_at_steps(points, setdiff(knots, stamp)) else points
}

# Within each gap of the data, times follow the calendar as closely as that gap's length allows.
times_between <- function(stamps, ends, times, clock) {
  if (clock$kind == "numbers" || length(stamps) == 1) {
    return(if (clock$kind == "numbers") stamps else times[1])
  }
  seconds <- stamps * stamp_seconds(clock)
  gaps <- diff(seconds) - calendar_excess(seconds, clock)
  row <- findInterval(stamps[-length(stamps)], ends)
  share <- stats::ave(gaps, row, FUN = function(own) cumsum(own) / sum(own))
  between <- times[row] + share * (times[row + 1] - times[row])
  c(times[1], ifelse(stamps[-1] == ends[row + 1], times[row + 1], between))
}

# Euler's steps are part of its model, so the knots of an interpolated input do not move them. The
# legs end at the steps on both sides of each knot instead.
cut_at_steps <- function(points, knots) {
  if (length(knots) == 0) {
    return(points)
  }
  counted <- cumsum(points$steps)
  leg <- findInterval(knots, points$stamp)
  within <- (knots - points$stamp[leg]) / diff(points$stamp)[leg] * points$steps[leg + 1]
  numbers <- sort(unique(c(counted, counted[leg] + floor(within), counted[leg] + ceiling(within))))
  leg <- findInterval(numbers, counted)
  share <- (numbers - counted[leg]) / c(points$steps[-1], 1)[leg]
  along <- function(values) values[leg] + share * c(diff(values), 0)[leg]
  data.frame(stamp = along(points$stamp), time = along(points$time), steps = c(0, diff(numbers)))
}

# A vector for each of the engine's inputs: along the legs that start `from` these of the points, or
# at all the points if that is NULL.
inputs_at <- function(events, stamps, times, from, uses) {
  at <- from %||% seq_along(stamps)
  inputs <- rep(list(numeric(length(at))), uses$width)
  if (uses$has_hidden) inputs[[uses$hidden$start]] <- times[at]
  given <- NULL
  for (k in seq_along(events$held)) {
    own <- which(!is.na(events$values[k, ]))
    # The inputs of one table mostly share their times.
    if (!identical(own, given)) {
      given <- own
      latest <- 1 + findInterval(stamps[at], events$at[given])
      knots <- events$stamps[given]
      delayedAssign("leaving", interpolator(knots, stamps[at]))
      delayedAssign("arriving", interpolator(knots, stamps[at + 1], from_left = TRUE))
    }
    values <- events$values[k, given]
    inputs[[k]] <- c(events$held[k], values)[latest]
    if (!uses$interpolated[k]) next
    inputs[[uses$hidden$levels[k]]] <- level <- leaving(values)
    if (is.null(from)) next
    inputs[[uses$hidden$slopes[k]]] <- (arriving(values) - level) / diff(times)[from]
  }
  inputs
}

# Where several rows share a time, each sees only the values of those up to itself.
inputs_at_rows <- function(events, ends, rows, uses) {
  inputs <- do.call(rbind, inputs_at(events, ends, rows$times, NULL, uses))
  numbers <- rows$first_index + seq_along(ends) - 1
  for (k in seq_along(events$held)) {
    given <- which(!is.na(events$values[k, ]) & !events$is_repeat)
    is_event <- rep(c(TRUE, FALSE), c(length(given), length(ends)))
    order <- order(c(events$at[given], ends), c(events$row[given], numbers))
    latest <- cummax(order * is_event[order])[!is_event[order]]
    inputs[k, ] <- c(events$held[k], events$values[k, given])[latest + 1]
  }
  inputs
}

# A function from values at the knots to values `at` other points. Unlike approx(), it takes two
# values at one knot as a step from the first to the second.
interpolator <- function(knots, at, from_left = FALSE) {
  before <- findInterval(at, knots, left.open = from_left)
  low <- pmax(before, 1L)
  high <- pmin(before + 1L, length(knots))
  share <- replace((at - knots[low]) / (knots[high] - knots[low]), high == low, 0)
  function(values) values[low] + share * (values[high] - values[low])
}

join_legs <- function(first, second) {
  list(counts = c(first$counts, second$counts), values = bind_filled(first$values, second$values))
}

slice_legs <- function(legs, from, count) {
  if (!is.null(legs)) {
    counts <- legs$counts[from + seq_len(count)]
    at <- sum(legs$counts[seq_len(from)]) + seq_len(sum(counts))
    list(counts = counts, values = legs$values[, at, drop = FALSE])
  }
}

# The legs of some rows, which are one for each gap if they have none of their own.
legs_of <- function(rows) {
  moves <- which(rows$steps > 0)
  rows[["legs"]] %||% list(
    counts = as.integer(rows$steps > 0),
    values = rbind(
      rows$times[moves], rows$times[moves + 1], rows$steps[moves], rep(0, length(moves)),
      rows$inputs[, moves, drop = FALSE]
    )
  )
}
