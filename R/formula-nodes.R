# A translated formula is a tree of nodes, each of which stands for its value at every place of a
# domain. A node's level says what it varies with: nothing, the place, or the states too. Its
# `sources` say what it reads. A block is a node with the `rows` that its places are written to.

level <- c(uniform = 0, place = 1, member = 2)

operation <- function(op, args) {
  list(
    op = op, args = args, level = max(vapply(args, `[[`, 1, "level")),
    sources = node_sources(args)
  )
}

node_sources <- function(nodes) unique(unlist(lapply(nodes, `[[`, "sources")))

# The node for one of our own expressions, whose names are those of the `given` nodes.
node_of <- function(expr, given) {
  if (!is.call(expr)) {
    return(if (is.name(expr)) given[[as.character(expr)]] else constant_node(expr))
  }
  args <- lapply(as.list(expr)[-1], node_of, given)
  name <- as.character(expr[[1]])
  if (name == "(") {
    args[[1]]
  } else {
    operation(if (name == "-" && length(args) == 1) "negate" else name, args)
  }
}

# A node that is the same at every place counts as one.
count_places <- function(node) {
  own <- length(node[["counts"]] %||% node[["values"]] %||% node[["at"]])
  if (own > 0 || node$op == "sum") own else max(1, vapply(node$args, count_places, 1))
}

# Puts change(node) in place of each outermost node that `is_chosen`.
rewrite_node <- function(node, is_chosen, change) {
  if (is_chosen(node) || is.null(node$args)) {
    return(if (is_chosen(node)) change(node) else node)
  }
  args <- lapply(node$args, rewrite_node, is_chosen, change)
  if (node$op == "sum") sum_node(args[[1]], node$counts) else operation(node$op, args)
}

find_nodes <- function(node, is_chosen) {
  if (is_chosen(node)) list(node) else do.call(c, lapply(node$args, find_nodes, is_chosen))
}

# For each of the `rows`, the sum of the places of these blocks that are written to it.
gather_blocks <- function(blocks, rows) {
  terms <- lapply(Filter(function(block) any(block$rows %in% rows), blocks), function(block) {
    by_row <- split(seq_along(block$rows), factor(block$rows, unique(rows)))
    owned <- by_row[match(rows, unique(rows))]
    body <- subset_node(block$node, unlist(owned, use.names = FALSE))
    if (all(lengths(owned) == 1)) body else sum_node(body, unname(lengths(owned)))
  })
  if (length(terms) == 0) constant_node(0) else Reduce(add_nodes, terms)
}

# These differ from member to member.
member_sources <- c("slow", "fast", "signals", "noise", "draws", "firings")

read_node <- function(source, at) {
  kind <- if (source %in% member_sources) "member" else if (all_same(at)) "uniform" else "place"
  list(op = "read", source = source, at = at, level = level[[kind]], sources = source)
}

all_same <- function(values) length(values) > 0 && all(values == values[1])

# Unlike `%% 1`, this does not warn of huge values.
are_whole <- function(values) all(is.finite(values) & values == floor(values))

constant_node <- function(values, context) {
  if (anyNA(values)) bad_formula(context$formula, "A constant part of it is not a number.")
  if (all_same(values)) {
    return(list(op = "number", value = values[1], level = level[["uniform"]]))
  }
  list(op = "constant", values = values, level = level[["place"]])
}

is_zero <- function(node) node$op == "number" && node$value == 0

# Each place adds up `counts` consecutive places of the body.
sum_node <- function(body, counts) {
  # Written out, a short sum that all members share is computed once for them.
  if (length(counts) == 1 && counts %in% 1:12 && body$level < level[["member"]]) {
    return(Reduce(add_nodes, lapply(seq_len(counts), subset_node, node = body)))
  }
  list(
    op = "sum", args = list(body), counts = counts, level = max(body$level, level[["place"]]),
    sources = body$sources
  )
}

add_nodes <- function(a, b) operation("+", list(a, b))

# The node for these of its places, which may repeat.
subset_node <- function(node, at) {
  if (node$op == "sum") {
    starts <- cumsum(node$counts) - node$counts
    inner <- sequence(node$counts[at], starts[at] + 1)
    return(sum_node(subset_node(node$args[[1]], inner), node$counts[at]))
  }
  switch(node$op,
    number = node,
    constant = constant_node(node$values[at]),
    read = replace(read_node(node$source, node$at[at]), "sources", list(node$sources)),
    operation(node$op, lapply(node$args, subset_node, at))
  )
}

subset_block <- function(block, at) {
  block$rows <- block$rows[at]
  block$node <- subset_node(block$node, at)
  block
}

shift_blocks <- function(blocks, offset) {
  lapply(blocks, function(block) replace(block, "rows", list(block$rows + offset)))
}

block_rows <- function(blocks) unlist(lapply(blocks, `[[`, "rows"))

# Gives blocks consecutive rows, in their order.
stack_blocks <- function(blocks) {
  sizes <- lengths(lapply(blocks, `[[`, "rows"))
  unname(Map(function(block, size, end) {
    replace(block, "rows", list(end - size + seq_len(size)))
  }, blocks, sizes, cumsum(sizes)))
}

zero_blocks <- function(rows) if (length(rows) > 0) list(list(rows = rows, node = constant_node(0)))

reads_states <- function(node) any(c("slow", "fast") %in% node$sources)

is_timed <- function(node) any(c("time", "inputs") %in% node$sources)

# The positions that nodes read from a source.
positions_read <- function(nodes, source) {
  unique(unlist(lapply(nodes, function(node) {
    if (identical(node[["source"]], source)) node$at else if (source %in% node$sources) {
      positions_read(node$args, source)
    }
  })))
}

block_nodes <- function(blocks) lapply(blocks, `[[`, "node")

# In the states. If `steady`, the slopes must also depend on nothing but the parameters.
is_linear <- function(node, steady = FALSE) {
  if (node$level < level[["member"]] || node$op == "read") {
    return(TRUE)
  }
  moving <- vapply(node$args, function(arg) {
    arg$level == level[["member"]] || (steady && is_timed(arg))
  }, NA)
  keeps <- switch(node$op,
    "*" = !all(moving),
    "/" = !moving[2],
    ifelse = !moving[1],
    node$op %in% c("+", "-", "negate", "sum")
  )
  keeps && all(vapply(node$args, is_linear, NA, steady))
}

all_nodes <- function(blocks, holds, ...) {
  all(vapply(blocks, function(block) holds(block$node, ...), NA))
}
