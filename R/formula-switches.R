# Switches in time. A step's time is rounded, and so is whatever a formula makes of it: 16.2 %% 8 is
# a little below 0.2. So a value that lies within its rounding of a switch is put exactly on it.

comparisons <- c("<", "<=", ">", ">=", "==", "!=")

# The node for op(args), which is exact if it is a switch that follows the time and not the states.
switch_safely <- function(op, args) {
  node <- operation(op, args)
  if (!"time" %in% node$sources || node$level == level[["member"]]) {
    return(node)
  }
  snap <- function(value, target) {
    operation("snap", list(value, target, add_nodes(rounding_scale(value), rounding_scale(target))))
  }
  snap_whole <- function(value) operation("snap_whole", list(value, rounding_scale(value)))
  if (op %in% comparisons) {
    return(operation(op, list(snap(args[[1]], args[[2]]), args[[2]])))
  }
  switch(op,
    sign = operation(op, list(snap(args[[1]], constant_node(0)))),
    floor = ,
    ceiling = operation(op, list(snap_whole(args[[1]]))),
    "%/%" = operation("floor", list(snap_whole(operation("/", args)))),
    "%%" = operation("snapped_modulo", c(args, list(rounding_scale(operation("/", args))))),
    node
  )
}

# A node for the size of the numbers whose rounding this one's value carries.
rounding_scale <- function(node) {
  size <- function(node) operation("abs", list(node))
  if (!"time" %in% node$sources || is.null(node$args)) {
    return(size(node))
  }
  first <- node$args[[1]]
  timed <- vapply(node$args, function(arg) "time" %in% arg$sources, NA)
  if (node$op %in% c("+", "-")) {
    add_nodes(rounding_scale(first), rounding_scale(node$args[[2]]))
  } else if (node$op %in% c("negate", "abs", "snapped_modulo", "sin", "cos")) {
    rounding_scale(first)
  } else if (node$op == "*") {
    k <- which(timed)[1]
    operation("*", list(rounding_scale(node$args[[k]]), size(node$args[[3 - k]])))
  } else if (node$op == "/" && !timed[2]) {
    operation("/", list(rounding_scale(first), size(node$args[[2]])))
  } else if (node$op %in% c(comparisons, "floor", "ceiling", "sign")) {
    constant_node(0)
  } else {
    size(node)
  }
}

# Blocks of marks, of which one changes by one or more at each switch in time of these blocks.
# Others mark off the stretches on which a function of time only rises or only falls. So no switch
# can go there and back unseen, and no step can pass over a pulse or a cycle.
switch_blocks <- function(blocks) {
  find <- function(node, places, in_switch) {
    if (!"time" %in% node$sources || is.null(node$args)) {
      return(list())
    }
    marks <- if (node$level < level[["member"]]) mark_of(node, in_switch)
    switches <- !is.null(marks)
    if (!is.null(marks)) {
      at <- seq_len(if (marks$level == level[["uniform"]]) min(places, 1) else places)
      marks <- list(list(rows = at, node = subset_node(marks, at)))
    }
    inner <- if (node$op == "sum") sum(node$counts) else places
    # A snap's further arguments only measure the rounding.
    args <- utils::head(node$args, if (node$op %in% names(switch_functions)) -1 else Inf)
    c(marks, do.call(c, lapply(args, find, inner, in_switch || switches)))
  }
  found <- do.call(c, lapply(blocks, function(block) find(block$node, length(block$rows), FALSE)))
  Filter(function(block) length(block$rows) > 0, unique(found))
}

mark_of <- function(node, in_switch) {
  args <- node$args
  whole <- function(value) switch_safely("floor", list(value))
  switch(node$op,
    recall = ,
    doses_due = operation("count_recalled", args),
    snapped_modulo = whole(operation("/", args[1:2])),
    sin = ,
    cos = {
      quarters <- operation("/", list(args[[1]], constant_node(pi / 2)))
      # Each particle's own turning points would cut the steps of all. A plain cycle needs only that
      # no step is longer than a quarter of it.
      if (in_switch || !"parameters" %in% node$sources) whole(quarters) else quarters
    },
    abs = ,
    exp = ,
    plogis = ,
    tanh = ,
    atan = ,
    "^" = if ("time" %in% args[[1]]$sources) operation("sign", args[1]),
    pmin = ,
    pmax = operation("<", args),
    if (node$op %in% c(comparisons, "floor", "ceiling", "sign")) node
  )
}

# The same operations for R, as in formula.h.
switch_functions <- list(
  snap = function(value, target, scale) {
    ifelse(is.finite(scale) & abs(value - target) <= 2^-50 * scale, target, value)
  },
  snap_whole = function(value, scale) switch_functions$snap(value, floor(value + 0.5), 2 * scale),
  snapped_modulo = function(value, period, scale) {
    turns <- switch_functions$snap_whole(value / period, scale)
    ifelse(turns == floor(turns), 0, value - period * floor(turns))
  }
)
