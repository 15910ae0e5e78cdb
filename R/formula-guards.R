# Switches on the states. Each has a guard: a function of the states that passes zero where the
# switch turns, or a whole number if it is periodic. The solver follows the guards along its steps.

# The guards' `blocks`, and the engine's `table`: for each, whether it is periodic, inner, quiet and
# smooth. `sizes` are those of the scales.
describe_guards <- function(drifts, diffusion, sizes) {
  delayedAssign("noisy", states_with_noise(drifts, diffusion$loadings[, 1], sizes))
  find <- function(blocks, in_drift) {
    do.call(c, lapply(blocks, function(block) {
      within <- list(
        drift = in_drift, bends = count_bends(block$node, FALSE), guard = FALSE, divisor = FALSE,
        power = FALSE, steep = FALSE
      )
      guards <- lapply(find_guards(block$node, length(block$rows), within), function(guard) {
        c(guard, is_quiet = !any(states_read(list(guard$node), sizes) %in% noisy))
      })
      # A lone threshold makes no pulse, and with noise its time cannot be found.
      is_lone <- length(guards) == 1 && !guards[[1]]$is_periodic && is_linear(guards[[1]]$node)
      if (!is_lone || guards[[1]]$is_quiet) guards
    }))
  }
  guards <- unique(c(find(drifts, TRUE), find(diffusion$blocks, FALSE)))
  table <- lapply(guards, function(guard) {
    flags <- c(guard$is_periodic, guard$is_inner, guard$is_quiet, guard$is_smooth)
    matrix(flags, length(guard$rows), 4, byrow = TRUE)
  })
  list(blocks = stack_blocks(guards), table = do.call(rbind, c(list(no_guards), table)))
}

no_guards <- matrix(NA, 0, 4)

is_kink <- function(node) node$op %in% c("abs", "pmin", "pmax")

# In a divisor, exp() makes a Boltzmann gate, and cosh() a bump.
is_sigmoid <- function(node, in_divisor) {
  node$op %in% c("plogis", "tanh", "atan") ||
    in_divisor && (node$op == "cosh" || node$op == "exp" && is_linear(node$args[[1]]))
}

# For each argument of a node, whether the node divides by it.
are_divisors <- function(node) {
  is_inverse <- node$op == "^" && isTRUE(node$args[[2]][["value"]][1] < 0)
  seq_along(node$args) == if (node$op == "/") 2 else as.integer(is_inverse)
}

count_bends <- function(node, in_divisor) {
  if (node$level < level[["member"]] || is.null(node$args)) {
    return(0)
  }
  inner <- unlist(Map(count_bends, node$args, in_divisor | are_divisors(node)))
  (is_kink(node) || is_sigmoid(node, in_divisor)) + sum(inner)
}

# `within` says where the node stands: in a `drift` with so many `bends`, and whether in a `guard`,
# a `divisor`, a `power`, or a power so `steep` that it turns a wave into pulses.
find_guards <- function(node, places, within) {
  if (node$level < level[["member"]] || is.null(node$args) || places == 0) {
    return(list())
  }
  own <- own_guards(node, places, within)
  is_power <- node$op == "^"
  within$guard <- within$guard || length(own) > 0
  within$power <- within$power || is_power
  within$steep <- within$steep || is_power && !isTRUE(node$args[[2]][["value"]][1] <= 4)
  inner <- if (node$op == "sum") sum(node$counts) else places
  c(own, do.call(c, Map(function(argument, is_divisor) {
    find_guards(argument, inner, replace(within, "divisor", within$divisor || is_divisor))
  }, node$args, are_divisors(node))))
}

own_guards <- function(node, places, within) {
  is_wave <- node$op %in% c("sin", "cos")
  # These can turn back between two points at which the guard around them is looked at.
  turns <- is_wave || node$op == "abs" || is_kink(node) && all(vapply(node$args, reads_states, NA))
  is_enclosed <- within$guard || all(is_wave, within$steep, within$drift)
  jump <- jump_guard(node)
  guards <- if (!is.null(jump)) {
    list(jump)
  } else if (is_enclosed && turns || within$drift && may_make_pulse(node, within)) {
    bend_guards(node, within$divisor)
  }
  lapply(guards, function(guard) {
    list(
      rows = seq_len(places), node = guard, is_inner = is_enclosed && (turns || !is.null(jump)),
      is_periodic = is_wave || node$op %in% c("floor", "ceiling", "%%", "%/%"),
      is_smooth = node$op == "exp" || is_sigmoid(node, within$divisor)
    )
  })
}

# One kink or sigmoid of a linear term only rises or falls, unless it is in a power.
may_make_pulse <- function(node, within) {
  !node$op %in% c("sin", "cos") && (
    within$bends > 1 || within$power || node$op == "cosh" || !all(vapply(node$args, is_linear, NA))
  )
}

jump_guard <- function(node) {
  switch(node$op,
    "<" = ,
    "<=" = ,
    ">" = ,
    ">=" = operation("-", node$args),
    "%%" = ,
    "%/%" = operation("/", node$args),
    sign = ,
    floor = ,
    ceiling = node$args[[1]]
  )
}

# A sigmoid has one on each side of its middle, so that a step ends there.
bend_guards <- function(node, in_divisor) {
  argument <- node$args[[1]]
  if (is_sigmoid(node, in_divisor)) {
    return(lapply(c(-1, 1), function(side) add_nodes(argument, constant_node(side))))
  }
  switch(node$op,
    abs = list(argument),
    pmin = ,
    pmax = list(operation("-", node$args)),
    sin = ,
    cos = list(operation("/", list(argument, constant_node(pi / 2)))),
    # A bell such as exp(-x^2) passes this level on each side of its peak.
    exp = if (!is_linear(argument)) list(add_nodes(argument, constant_node(1)))
  )
}

# Their positions in the engine's order.
states_read <- function(nodes, sizes) {
  c(positions_read(nodes, "fast"), sizes[["fast"]] + positions_read(nodes, "slow"))
}

# Those with noise of their own, and all the states of any drift formula that reads one such. The
# rows of `drifts` count among all the states.
states_with_noise <- function(drifts, noisy, sizes) {
  reads <- lapply(block_nodes(drifts), function(node) states_read(list(node), sizes))
  repeat {
    is_reached <- vapply(reads, function(own) any(own %in% noisy), NA)
    added <- setdiff(block_rows(drifts[is_reached]), noisy)
    if (length(added) == 0) break
    noisy <- c(noisy, added)
  }
  noisy
}
