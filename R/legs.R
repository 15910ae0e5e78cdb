# Where inputs change or states jump between two rows, the way from one to the next is in legs. The
# engine takes them as `counts` for the rows, and `values` with a column for each leg: its start,
# end, steps and kind, and then its inputs.

leg_kinds <- c(moving = 0, reset = 1, jump = 2)

# `before` is the stamp from which the way to the first row starts.
add_legs <- function(rows, events, before, model, clock, position) {
  uses <- input_uses(model)
  ends <- c(before, rows$stamps)
  rows[c("events", "is_listed")] <- list(events, events$is_listed)
  events$at <- snap_stamps(events$stamps, ends, clock)
  events$held <- if (is.null(position)) {
    first_values(events, ends, model, clock)
  } else {
    position$inputs[seq_along(model$inputs)]
  }
  doubt_last_values(events, max(ends), model, clock)
  due <- due_jumps(events, ends, model, clock, position)
  points <- cut_way(events, due, ends, rows$times, model, clock)
  # The moving leg that each leg is, or that it comes just before.
  moving <- seq_len(nrow(points) - 1)
  starts <- list(
    reset = which(points$stamp[moving] %in% ends & uses$has_totals),
    jump = match(events$at[due$events], points$stamp), moving = moving
  )
  order <- order(unlist(starts, use.names = FALSE))
  from <- unlist(starts, use.names = FALSE)[order]
  kind <- rep(unname(leg_kinds[names(starts)]), lengths(starts))[order]
  is_moving <- kind == leg_kinds[["moving"]]
  inputs <- inputs_at(events, points$stamp, points$time, from, uses)
  if (uses$has_totals) inputs[[uses$hidden$reset]] <- kind == leg_kinds[["reset"]]
  steps <- replace(points$steps[from + 1], !is_moving, 1)
  fields <- list(points$time[from], points$time[from + is_moving], steps, kind)
  values <- do.call(rbind, c(fields, inputs))
  is_jump <- kind == leg_kinds[["jump"]]
  own <- 4 + seq_along(model$inputs)
  given <- events$values[, due$events, drop = FALSE]
  values[own, is_jump] <- ifelse(is.na(given), values[own, is_jump], given)
  values[4 + uses$hidden$jumps, is_jump] <- due$flags

  counts <- tabulate(findInterval(points$stamp[from], ends), length(rows$stamps))
  rows$legs <- list(counts = counts, values = values)
  rows$steps <- diff(c(0, cumsum(steps))[1 + c(0, cumsum(counts))])
  at_rows <- do.call(rbind, inputs_at(events, ends, rows$times, NULL, uses))
  from_data <- which(!events$is_listed)
  at_rows[from_data, ] <- rows$inputs[from_data, ]
  rows$inputs <- at_rows
  rows
}

# The first value of each input also holds before it. One that only jumps read is zero until then.
first_values <- function(events, ends, model, clock) {
  optional <- input_uses(model)$optional
  vapply(seq_along(model$inputs), function(k) {
    first <- which(!is.na(events$values[k, ]))[1]
    if (!optional[k] && !isTRUE(events$at[first] <= ends[2])) {
      fail("data", c(
        "Input {.val {model$inputs[k]}} has no value at the first time.",
        i = "It needs one at or before {format(user_time(ends[2], clock))}."
      ))
    }
    if (optional[k]) 0 else events$values[k, first]
  }, 1)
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

# The `events` at which any jump happens on the way, and `flags` with a row for each jump.
due_jumps <- function(events, ends, model, clock, position) {
  triggers <- input_uses(model)$triggers
  given <- !is.na(events$values)
  on_the_way <- events$at >= ends[1] & events$at < max(ends)
  flags <- matrix(FALSE, length(triggers), ncol(given))
  for (k in seq_along(triggers)) {
    flags[k, ] <- colSums(!given[triggers[[k]]$inputs, , drop = FALSE]) == 0
    # A weight without a dose is no sign of a missed jump, but a dose without a weight is.
    has_amount <- colSums(given[triggers[[k]]$amounts, , drop = FALSE]) > 0
    missed <- which(on_the_way & has_amount & !flags[k, ])[1]
    if (!is.na(missed)) {
      caution("data", c(
        "At time {format(user_time(events$at[missed], clock))}, a jump lacks some of its inputs.",
        i = "It happens only in rows that give all of {.val {model$inputs[triggers[[k]]$inputs]}}."
      ))
    }
  }
  is_due <- colSums(flags) > 0
  if (is.null(position) && any(is_due & events$at < ends[1])) {
    first <- user_time(events$at[is_due][1], clock)
    fail("data", c(
      "A jump at time {format(first)} comes before the model starts.",
      i = "Give the model a {.arg start} at or before it."
    ))
  }
  at <- which(is_due & on_the_way)
  list(events = at, flags = flags[, at, drop = FALSE])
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
  gaps <- diff(seconds) - if (isTRUE(clock$follows_calendar)) calendar_excess(seconds, clock) else 0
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
  list(counts = c(first$counts, second$counts), values = cbind(first$values, second$values))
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
