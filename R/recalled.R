# The past of inputs, series and doses, for delayed(). Each leg and each row carries the values that
# are within reach, as a *history* after its inputs: see formula.h. So rows can be cut, joined and
# saved as any others are.
#
# The variables of a history are the inputs, then the series, and then the inputs again as doses.

recall_node <- function(target, by, context) {
  is_series <- target$source == "series"
  is_dose <- !is_series && identical(context$part, "jumps")
  if (is_zero(by) && !is_series) {
    return(target)
  }
  if (is_zero(by) && isTRUE(context$part %in% c("observe", "observation_sd"))) {
    bad_formula(
      context$formula, "A series can read only earlier values: {.arg by} must be positive."
    )
  }
  variables <- target$at + context$inputs * (is_series || is_dose) + context$delays$series * is_dose
  then <- operation("-", list(read_node("time", rep(1, length(variables))), by))
  operation(if (is_dose) "doses_due" else "recall", list(read_node("history", variables), then))
}

is_delayed_dose <- function(node) node$op == "doses_due"

# A jump as it would be without the delay, with any other inputs held. That says when it is given.
without_delay <- function(block, model) {
  if (length(find_nodes(block$node, is_delayed_dose)) == 0) {
    return(block)
  }
  is_read <- function(node) is_delayed_dose(node) || identical(node[["source"]], "inputs")
  block$node <- rewrite_node(block$node, is_read, function(node) {
    if (!is_delayed_dose(node)) {
      return(operation("held", list(node)))
    }
    read_node("inputs", node$args[[1]]$at - length(model$inputs) - sum(model$series))
  })
  c(block, is_delayed = TRUE)
}

# The positions of the `inputs`, `series` and `doses` that equations recall.
recalled_variables <- function(blocks, model) {
  variables <- sort(positions_read(block_nodes(blocks), "history"))
  ends <- cumsum(c(0, length(model$inputs), sum(model$series)))
  kinds <- findInterval(variables, ends, left.open = TRUE)
  split(variables - ends[kinds], factor(kinds, 1:3, c("inputs", "series", "doses")))
}

has_history <- function(uses) length(unlist(uses$recalled)) > 0

add_history <- function(rows, model, position) {
  uses <- input_uses(model)
  legs <- rows$legs$values
  last_legs <- cumsum(rows$legs$counts)
  # The legs and the rows take turns. Each point sees the events that have come up to its turn.
  points <- data.frame(
    turn = c(0, last_legs + seq_along(last_legs) / (length(last_legs) + 1), seq_len(ncol(legs))),
    time = c(rows$times, legs[1, ])
  )
  old <- matrix(position$inputs[-seq_len(uses$width)] %||% numeric(), 3)
  windows <- lapply(list_recalled(
    rows, points$turn[1 + seq_along(last_legs)], model
  ), function(events) {
    known <- old[, old[1, ] == events$variable, drop = FALSE]
    if (events$is_held) events <- changes_in(events, known, rows)
    times <- c(known[2, ], events$times)
    last <- findInterval(points$turn, c(numeric(ncol(known)), events$turns))
    first <- pmax(
      findInterval(points$time - model$delays$reach * (1 + 1e-9), times, left.open = TRUE), 1
    )
    counts <- pmax(last - pmin(first, last) + 1, 0) * (last > 0)
    at <- sequence(counts, last - counts + 1)
    list(
      point = rep(seq_along(counts), counts),
      numbers = rbind(rep(events$variable, length(at)), times[at], c(known[3, ], events$values)[at])
    )
  })
  histories <- lay_out_histories(windows, nrow(points))
  is_row <- seq_len(nrow(points)) <= length(rows$times)
  rows$inputs <- rbind(rows$inputs[-uses$width, , drop = FALSE], histories[, is_row, drop = FALSE])
  rows$legs$values <- rbind(legs[-nrow(legs), , drop = FALSE], histories[, !is_row, drop = FALSE])
  rows
}

# For each variable, the `times` and `values` of its events in these rows, and their `turns`. A
# series that is yet to be drawn has NaN.
list_recalled <- function(rows, row_turns, model) {
  uses <- input_uses(model)
  legs <- rows$legs$values
  of_legs <- function(input, at, variable, is_held) {
    list(
      variable = variable, turns = at, times = legs[1, at], values = legs[4 + input, at],
      is_held = is_held
    )
  }
  c(
    lapply(uses$recalled$inputs, function(k) {
      of_legs(k, which(legs[4, ] == leg_kinds[["moving"]]), k, TRUE)
    }),
    lapply(uses$recalled$series, function(k) {
      at <- which(has_values(rows, k))
      list(
        variable = length(model$inputs) + k, turns = row_turns[at], times = rows$times[at + 1],
        values = rows$values[k, at] %||% rep(NaN, length(at)), is_held = FALSE
      )
    }),
    lapply(uses$recalled$doses, function(k) {
      flags <- uses$hidden$jumps[vapply(uses$triggers, function(own) k %in% own$delayed, NA)]
      of_legs(
        k, which(colSums(legs[4 + flags, , drop = FALSE]) > 0),
        length(model$inputs) + sum(model$series) + k, FALSE
      )
    })
  )
}

# An input's first value has held since long before.
changes_in <- function(events, known, rows) {
  if (ncol(known) == 0) {
    first <- list(
      turns = 0, times = -.Machine$double.xmax,
      values = c(events$values, rows$inputs[events$variable, 1])[1]
    )
    events[names(first)] <- Map(c, first, events[names(first)])
  }
  is_new <- diff(c(if (ncol(known) > 0) known[3, ncol(known)] else NA, events$values)) != 0
  for (field in c("turns", "times", "values")) {
    events[[field]] <- events[[field]][!is_new %in% FALSE]
  }
  events
}

# A column for each point, filled up with zeros.
lay_out_histories <- function(windows, points) {
  owners <- unlist(lapply(windows, `[[`, "point"))
  counts <- 3 * tabulate(owners, points)
  check_memory(c("Give the delays a narrower prior" = 4 * points * max(counts)))
  histories <- matrix(0, 1 + max(counts), points)
  histories[1, ] <- 1 + counts
  numbers <- do.call(cbind, lapply(windows, `[[`, "numbers"))[, order(owners)]
  histories[cbind(1 + sequence(counts), rep(seq_len(points), counts))] <- numbers
  histories
}

# Of one column of inputs.
without_filling <- function(inputs, model) {
  uses <- input_uses(model)
  if (has_history(uses)) inputs[seq_len(uses$width - 1 + inputs[uses$width])] else inputs
}

# As cbind(), for inputs or legs whose histories may differ in length.
bind_filled <- function(first, second) {
  fill <- function(own, size) {
    if (nrow(own) < size) rbind(own, matrix(0, size - nrow(own), ncol(own))) else own
  }
  cbind(fill(first, nrow(second)), fill(second, nrow(first)))
}

# A forecast must draw for itself the series that come after its start.
forget_later_series <- function(rows, model) {
  uses <- input_uses(model)
  if (length(uses$recalled$series) == 0) {
    return(rows)
  }
  forget <- function(numbers, before) {
    at <- before + 3 * seq_len((nrow(numbers) - before) / 3)
    is_later <- numbers[at - 2, ] %in% (length(model$inputs) + uses$recalled$series) &
      numbers[at - 1, ] > rows$times[1]
    numbers[at, ][is_later] <- NaN
    numbers
  }
  rows$inputs <- forget(rows$inputs, uses$width)
  rows$legs$values <- forget(rows$legs$values, 4 + uses$width)
  rows
}

# The delayed doses that a jump reads.
dose_blocks <- function(block) {
  lapply(find_nodes(block$node, is_delayed_dose), function(node) {
    list(rows = seq_len(count_places(node)), node = node)
  })
}

# For the engine: the series that each variable is, or 0.
recalled_series <- function(uses, model) {
  series <- uses$recalled$series
  if (has_history(uses)) {
    replace(numeric(length(model$inputs) + max(series, 1)), length(model$inputs) + series, series)
  } else {
    numeric()
  }
}
