# Jumps, the emptying of totals and the filling of delay lines, as one equation for the states after
# them. Hidden inputs say which of them are due.

# `sizes` are those of the two scales.
jump_blocks <- function(parts, totals, sizes, hidden) {
  jumps <- Map(function(block, flag) {
    doses <- lapply(dose_blocks(block), function(own) {
      size <- operation("abs", list(own$node))
      if (length(own$rows) %in% c(1, length(block$rows))) {
        size
      } else {
        sum_node(
          subset_node(size, rep(own$rows, length(block$rows))),
          rep(length(own$rows), length(block$rows))
        )
      }
    })
    due <- if (length(doses) > 0) {
      Reduce(add_nodes, doses)
    } else {
      read_node("inputs", rep(flag, length(block$rows)))
    }
    c(block, list(due = due))
  }, parts$jumps, hidden$jumps)
  filling <- filling_blocks(parts$lines, hidden, sizes[["fast"]])
  blocks <- lapply(c(jumps, emptying_blocks(totals, hidden), filling), function(block) {
    node <- operation("ifelse", list(block$due, block$node, state_node(block$rows, sizes)))
    list(rows = block$rows, node = node)
  })
  rest <- setdiff(seq_len(sum(sizes)), block_rows(blocks))
  kept <- lapply(unname(split(rest, rest > sizes[["fast"]])), function(rows) {
    list(rows = rows, node = state_node(rows, sizes))
  })
  if (length(blocks) > 0) c(blocks, kept)
}

state_node <- function(rows, sizes) {
  fast <- sizes[["fast"]]
  if (rows[1] <= fast) read_node("fast", rows) else read_node("slow", rows - fast)
}

# When a jump happens. Of the `inputs` that it reads, some are its doses, and the others hold their
# values between rows, as a body weight does. `doses` lists the sets that could be meant, and has
# only one unless the model leaves that open. If they `add`, any of them makes the jump, with zero
# for the others. `is_held` marks the inputs that other equations read.
describe_trigger <- function(block, sizes, model, is_held) {
  block <- without_delay(block, model)
  read <- positions_read(list(block$node), "inputs")
  read <- read[read <= length(model$inputs)]
  free <- setdiff(read, marked_as_held(block$node))
  if (length(free) == 0) {
    bad_formula(block$formula, c(
      "A jump must read an input, whose values say when it happens.",
      "For example, {.code gut ~ gut + dose}, with {.code inputs = \"dose\"}."
    ))
  }
  doses <- vanishing_sets(block, free, sizes, model)
  if (isTRUE(block$is_delayed) && length(doses) == 0) {
    bad_formula(block$formula, c(
      "A jump with a delayed dose must do nothing where that dose is zero.",
      "For example, {.code gut ~ gut + delayed(dose, lag)}. Give any other dose a state of its own."
    ))
  }
  # In `dose * weight` the arithmetic is the same for both, so only names and other uses can tell.
  prefer <- function(sets, holds) {
    preferred <- Filter(function(set) any(holds[set]), sets)
    if (length(preferred) > 0) preferred else sets
  }
  doses <- prefer(prefer(doses, is_named_dose(model)), !is_held)
  doses <- doses[order(vapply(doses, function(set) min(match(set, read)), 1))]
  list(
    inputs = read, doses = if (length(doses) > 0) doses else list(free), add = length(doses) > 0,
    delayed = if (isTRUE(block$is_delayed)) free
  )
}

is_named_dose <- function(model) grepl("dose|amount|amt|bolus", name_key(model$inputs))

# The smallest sets of the `free` inputs whose zeros make the jump do nothing.
vanishing_sets <- function(block, free, sizes, model) {
  point <- function(count) 1 + sin(seq_len(count)) / 2
  change_without <- function(at) {
    values <- c(lapply(sizes, point), list(
      parameters = point(sum(parameter_sizes(model$prior))), time = 1,
      inputs = replace(point(hidden_inputs(length(model$inputs))$reset), at, 0)
    ))
    value <- function(node) suppressWarnings(evaluate_node(node, values, length(block$rows), 1))
    value(block$node) - value(state_node(block$rows, sizes))
  }
  vanishes_without <- function(at) isTRUE(all(change_without(at) == 0))
  factors <- Filter(vanishes_without, free)
  terms <- Filter(function(at) all(is.finite(change_without(at))), setdiff(free, factors))
  shrink <- function(order) {
    Reduce(function(set, at) {
      if (vanishes_without(setdiff(set, at))) setdiff(set, at) else set
    }, order, terms)
  }
  orders <- if (length(terms) > 0 && vanishes_without(terms)) {
    unique(list(rev(terms), terms, terms[order(is_named_dose(model)[terms])]))
  }
  c(as.list(factors), unique(lapply(orders, shrink)))
}

marked_as_held <- function(node) {
  if (node$op == "held") {
    return(positions_read(node$args, "inputs"))
  }
  unlist(lapply(node$args, marked_as_held))
}
