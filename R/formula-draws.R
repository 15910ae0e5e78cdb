# Draws: laws that stand for a value, in maps, in the changes of reactions, and in `where`. Each
# place of one is a row of the source "draws", and comes after those that its arguments read.

new_draws <- function() list2env(list(blocks = list(), count = 0))

# As normalise() spells one: its first argument carries the law's form and the names of the others.
draw_call <- function(law, arguments) {
  marker <- structure(0, form = law$form, arguments = names(law$arguments))
  as.call(c(as.name("draw()"), list(marker), unname(arguments)))
}

translate_draw <- function(expr, domain, context) {
  arguments <- lapply(as.list(expr)[-(1:2)], translate, domain, context)
  form <- attr(expr[[2]], "form")
  draws <- context$draws
  block <- list(
    rows = draws$count + seq_along(domain$element), formula = context$formula,
    law = form_name(form),
    form = form, arguments = stats::setNames(arguments, attr(expr[[2]], "arguments"))
  )
  check_law(block)
  draws$blocks <- c(draws$blocks, list(block))
  draws$count <- draws$count + length(block$rows)
  node <- read_node("draws", block$rows)
  node$sources <- union("draws", intersect(node_sources(arguments), restricted_sources))
  node
}

draw_block_of <- function(node, draws) Find(function(block) node$at[1] %in% block$rows, draws)

# The draws that these nodes need, in order.
draws_needed <- function(nodes, draws) {
  needed <- positions_read(nodes, "draws")
  for (block in rev(draws)) {
    at <- which(block$rows %in% needed)
    if (length(at) > 0) {
      needed <- union(needed, positions_read(lapply(block$arguments, subset_node, at), "draws"))
    }
  }
  as.double(sort(needed))
}

# Those that a node reads through a step, such as a comparison.
stepped_draws <- function(node) {
  if (!"draws" %in% node$sources || node$op == "read") {
    return(NULL)
  }
  is_step <- node$op %in% c(comparisons, "sign") ||
    node$op == "ifelse" && "draws" %in% node$args[[1]]$sources
  c(
    if (is_step) positions_read(node$args[if (node$op == "ifelse") 1 else TRUE], "draws"),
    unlist(lapply(node$args, stepped_draws))
  )
}

# For the engine: `formulas` that give the draws' arguments, which follow so many `earlier` ones,
# and a `table` with a row for each draw. The `nodes` are all that read draws.
describe_draws <- function(draws, nodes, earlier, forms) {
  stepped <- unlist(lapply(c(nodes, do.call(c, lapply(draws, `[[`, "arguments"))), stepped_draws))
  table <- Map(function(block, number) {
    is_lumpy <- block$rows %in% stepped | identical(leaf_supports(block$form), "points")
    cbind(number_form(block$form, forms), earlier + number, seq_along(block$rows), is_lumpy)
  }, draws, seq_along(draws))
  list(
    formulas = lapply(draws, function(block) argument_blocks(block$arguments, length(block$rows))),
    table = unname(do.call(rbind, c(list(no_draws), table)))
  )
}

no_draws <- matrix(0, 0, 4)

# A law's arguments, which the engine asks for one place at a time.
argument_blocks <- function(nodes, places) {
  unname(Map(
    function(row, node) list(rows = rep(row, places), node = node), seq_along(nodes), nodes
  ))
}

# Whether a node's value is always a whole number, if the states at these positions are.
is_whole_node <- function(node, whole, draws, sizes) {
  holds <- function(nodes) all(vapply(nodes, is_whole_node, NA, whole, draws, sizes))
  if (is.null(node$sources)) {
    return(are_whole(constant_values(node, count_places(node))))
  }
  if (identical(node[["source"]], "draws")) {
    block <- draw_block_of(node, draws)
    return(is_discrete_law(block$form) && holds(block$arguments[names(block$arguments) == "value"]))
  }
  if (node$op == "read") {
    return(reads_states(node) && all(states_read(list(node), sizes) %in% whole))
  }
  node$op %in% c(comparisons, "floor", "ceiling", "sign", "%/%", "!", "&", "|") ||
    node$op == "ifelse" && holds(node$args[-1]) ||
    node$op %in% c("+", "-", "*", "negate", "sum", "abs", "pmin", "pmax", "%%") && holds(node$args)
}
