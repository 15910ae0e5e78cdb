# The windows of total(expr, over = ). Each begins with a jump that empties one *slot*, a copy of
# the total's state, and its value reads that slot. Windows that overlap take the slots in turn.
#
# A fit cannot know when its next value will come. So it also opens a window at each value, and at
# each row a whole number of spans later. Its position says when each slot was last emptied.

spanned_totals <- function(model) Filter(has_span, model_description(model)$totals)

# For new fits and simulations: the `model` with enough slots and sections for a list of rows from
# its start, and those `rows` with their windows.
with_windows <- function(model, rows) {
  model <- with_sections(model, rows[[which.max(count_rows(rows))]])
  if (length(spanned_totals(model)) == 0) {
    return(list(model = model, rows = rows))
  }
  plans <- lapply(rows, plan_windows, model, NULL)
  model <- with_slots(model, do.call(c, plans))
  list(model = model, rows = Map(place_windows, rows, plans, list(model)))
}

# The `fit`, and the next `rows` with their windows. If one began before the fit's last time and was
# not opened, the fit goes through its earlier rows again.
continue_windows <- function(fit, rows, threads) {
  if (is.null(rows) || length(spanned_totals(fit$model)) == 0) {
    return(list(fit = fit, rows = rows))
  }
  plans <- plan_windows(rows, fit$model, fit$position)
  missed <- unlist(lapply(plans, function(plan) which(plan$is_missed)))
  if (length(missed) == 0 && identical(with_slots(fit$model, plans), fit$model)) {
    return(list(fit = fit, rows = place_windows(rows, plans, fit$model)))
  }
  seen <- rows_seen(fit)
  if (length(fit$past$stamps) < seen) {
    fail("data", c(
      "The windows of a {.code total()} in the new rows do not follow on from those so far.",
      i = "The fit cannot go back over its earlier rows here: fit all the data again."
    ))
  }
  whole <- with_windows(fit$model, list(with_past(fit, rows)))
  rows <- whole$rows[[1]]
  again <- blank_fit(with_model(fit, whole$model))
  again$review <- plan_review(fit$review$asked, again$model, again$prior, rows, again$kept)
  again$method <- again$review$start
  if (seen > 0) {
    again <- run_reviewed(again, part_of_rows(rows, 0, seen), threads, FALSE, NULL)
    again$position$agenda <- fit$position$agenda
  }
  list(fit = again, rows = part_of_rows(rows, seen, length(rows$steps)))
}

# With at least the slots that it has, and that these plans need.
with_slots <- function(model, plans) {
  before <- vapply(spanned_totals(model), `[[`, 1, "slots")
  slots <- before
  for (plan in plans) slots[plan$number] <- max(slots[plan$number], plan$slots)
  if (all(slots == before)) model else add_totals(replace(model, "slots", list(slots)))
}

# Where each state of a model lies among those of the same model with more slots.
widened_states <- function(model, wider) {
  at <- seq_len(sum(state_sizes(model)))
  at <- at + (at > sum(model$fast)) * (sum(wider$fast) - sum(model$fast))
  totals <- lapply(list(model, wider), function(own) model_description(own)$totals)
  for (k in seq_along(totals[[1]])) {
    states <- totals[[1]][[k]]$states
    at[states] <- totals[[2]][[k]]$states[seq_along(states)]
  }
  as.integer(at)
}

with_model <- function(fit, wider) {
  fit$kept$states <- widened_states(fit$model, wider)[fit$kept$states]
  replace(fit, "model", list(wider))
}

# A plan for each total with a span. It has the `old` starts by slot, the `new` ones on the way, for
# each row the start that it `wants`, whether that `is_missed`, and how many `slots` all this needs.
plan_windows <- function(rows, model, position) {
  times <- rows$times[-1]
  from <- rows$times[1]
  lapply(spanned_totals(model), function(total) {
    known <- position$windows[[total$number]]
    is_valued <- has_values(rows, total$series)
    spans <- rep_len(known_argument(total$span, NA, rows, 1), length(times))
    if (!all(spans[is_valued] > 0)) {
      fail("data", "The span of a {.code total()} must be positive, not {min(spans[is_valued])}.")
    }
    rounding <- 1e-9 * spans + 8 * .Machine$double.eps * abs(times)
    points <- sort(unique(c(known$starts, rows$times, rows$legs$values[1, ])))
    wants <- replace(snap_to(times - spans, points, rounding), !is_valued, NA)
    expected <- if (!is.null(rows$values)) {
      expected_starts(unique(rows$times), c(known$last %||% from, times[is_valued]), total$span)
    }
    new <- sort(unique(c(expected, wants)))
    new <- new[new >= from & new < max(times)]
    starts <- c(sort(known$starts), new)
    open <- findInterval(times, starts, left.open = TRUE) - match(wants, starts) + 1
    is_missed <- is_valued & is.na(open)
    if (is.null(position) && !is.null(rows$values)) refuse_early_window(is_missed)
    list(
      number = total$number, old = known$starts, new = new, wants = wants, is_missed = is_missed,
      slots = max(1, open, na.rm = TRUE)
    )
  })
}

# In a simulation or a forecast, every row has.
has_values <- function(rows, series) {
  if (is.null(rows$values)) {
    return(rep(TRUE, length(rows$steps)))
  }
  colSums(!is.na(rows$values[series, , drop = FALSE])) > 0
}

expected_starts <- function(times, value_times, span) {
  since <- times - value_times[findInterval(times, value_times)]
  spans <- since / if (span$op == "number") span$value else Inf
  times[since == 0 | spans > 0.5 & abs(spans - round(spans)) < 1e-9]
}

refuse_early_window <- function(is_missed) {
  if (any(is_missed)) {
    fail("data", c(
      "The {.code total()} in row {which(is_missed)[1]} reaches back before the model starts.",
      i = "Give the model an earlier {.arg start}, or set that value to NA."
    ))
  }
}

# Puts the jumps that open the windows among the legs, in place of any that are there, and tells
# each row which slot to read. `is_unknown` marks the series of a forecast whose windows are missed.
place_windows <- function(rows, plans, model) {
  hidden <- input_uses(model)$hidden$windows
  rows <- cut_legs(
    keep_legs(rows, colSums(opened_slots(rows, hidden)) == 0),
    unlist(lapply(plans, `[[`, "new")), model$dt
  )
  rows$is_unknown <- matrix(FALSE, sum(model$series), length(rows$steps))
  for (total in spanned_totals(model)) {
    plan <- plans[[total$number]]
    old <- as.double(plan$old)[seq_len(total$slots)]
    opened <- rep_len(order(old, na.last = FALSE), length(plan$new))
    rows <- insert_jumps(rows, plan$new, hidden[[total$number]]$open, opened)
    starts <- c(sort(old), plan$new)
    latest <- findInterval(rows$times[-1], starts, left.open = TRUE)
    read <- ifelse(is.na(plan$wants) | plan$is_missed, latest, match(plan$wants, starts))
    slots <- c(1, order(old, na.last = NA), opened)
    rows$inputs[hidden[[total$number]]$read, -1] <- slots[read + 1]
    rows$is_unknown[total$series, plan$is_missed] <- TRUE
  }
  rows
}

# For each total and each leg, the slot that it empties, or 0.
opened_slots <- function(rows, hidden) {
  legs_of(rows)$values[4 + vapply(hidden, `[[`, 1, "open"), , drop = FALSE]
}

# For a fit's position after these rows: each total's `starts` by slot, and its `last` value's time.
track_windows <- function(known, rows, model) {
  totals <- spanned_totals(model)
  opened <- if (length(totals) > 0) opened_slots(rows, input_uses(model)$hidden$windows)
  lapply(totals, function(total) {
    own <- known[[total$number]] %||%
      list(starts = rep(NA_real_, total$slots), last = rows$times[1])
    slots <- opened[total$number, ]
    own$starts[slots] <- legs_of(rows)$values[1, slots > 0]
    own$last <- max(own$last, rows$times[-1][has_values(rows, total$series)])
    own
  })
}

doubt_unknown_windows <- function(rows, times, before) {
  unknown <- which(colSums(rows[["is_unknown"]] %||% matrix(0)) > 0)
  if (length(unknown) > 0) {
    caution("simulation", c(
      "A {.code total()} is NA at {length(unknown)} time{?s}, from {format(times[unknown[1]])} on.",
      i = "Its span there reaches back before {before}."
    ))
  }
}
