# Switches on the states. Each has a guard: a function of the states that passes zero where the
# switch turns, or a whole number if it is periodic. The solver follows the guards along its steps.

# The guards' `blocks`, and the engine's `table`: for each, whether it is periodic, inner and quiet.
# `sizes` are those of the scales.
describe_guards <- function(drifts, diffusion, sizes) {
  find <- function(blocks, in_drift) {
    do.call(c, lapply(blocks, function(block) {
      is_wanted <- function(node) {
        # One kink or sigmoid of a linear term only rises or falls, and so makes no pulse.
        in_drift && (!all(vapply(node$args, is_linear, NA)) || count_bends(block$node) > 1)
      }
      find_guards(block$node, length(block$rows), is_wanted, FALSE)
    }))
  }
  guards <- unique(c(find(drifts, TRUE), find(diffusion$blocks, FALSE)))
  noisy <- if (length(guards) > 0) states_with_noise(drifts, diffusion$loadings[, 1], sizes)
  table <- lapply(guards, function(guard) {
    is_quiet <- !any(states_read(list(guard$node), sizes) %in% noisy)
    matrix(c(guard$is_periodic, guard$is_inner, is_quiet), length(guard$rows), 3, byrow = TRUE)
  })
  list(blocks = stack_blocks(guards), table = do.call(rbind, c(list(no_guards), table)))
}

no_guards <- matrix(NA, 0, 3)

bends <- c("abs", "pmin", "pmax", "plogis", "tanh", "atan")

count_bends <- function(node) {
  if (node$level < level[["member"]]) {
    return(0)
  }
  (node$op %in% bends) + sum(vapply(node$args, count_bends, 1))
}

# `is_wanted(node)` says whether a function without a jump needs a guard.
find_guards <- function(node, places, is_wanted, in_guard) {
  if (node$level < level[["member"]] || is.null(node$args) || places == 0) {
    return(list())
  }
  args <- node$args
  # These can turn back between two points at which the guard around them is looked at.
  turns <- node$op %in% c("abs", "sin", "cos") ||
    node$op %in% c("pmin", "pmax") && all(vapply(args, reads_states, NA))
  jump <- jump_guard(node)
  guard <- jump %||% if (in_guard && turns || is_wanted(node)) bend_guard(node, in_guard)
  own <- if (!is.null(guard)) {
    list(list(
      rows = seq_len(places), node = guard, is_inner = in_guard && (turns || !is.null(jump)),
      is_periodic = node$op %in% c("floor", "ceiling", "%%", "%/%", "sin", "cos")
    ))
  }
  inner <- if (node$op == "sum") sum(node$counts) else places
  c(own, do.call(c, lapply(args, find_guards, inner, is_wanted, in_guard || !is.null(guard))))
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

bend_guard <- function(node, in_guard) {
  argument <- node$args[[1]]
  switch(node$op,
    pmin = ,
    pmax = operation("-", node$args),
    sin = ,
    cos = if (in_guard) operation("/", list(argument, constant_node(pi / 2))),
    # A bell such as exp(-x^2) passes this level on each side of its peak.
    exp = if (!is_linear(argument)) add_nodes(argument, constant_node(1)),
    if (node$op %in% bends) argument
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
