# total() in formulas. A total is a further state, which gains the expression. A plain one is
# emptied after each time in the data. One with a span, `over`, has a copy of that state for each of
# its windows that can be open at once: see total-windows.R.

# The variables that hold the totals and lines come last in their scales, and no result shows them.
total_names <- c(slow = "slow totals", fast = "fast totals")

without_totals <- function(sizes) sizes[!names(sizes) %in% total_names]

# Translation lists the totals here, and the `lines` that hold the past of delayed states.
# `slots` says how many copies each one with a span has.
new_totals <- function(slow, fast, slots) {
  list2env(list(
    blocks = list(), lines = list(), ends = c(slow = sum(slow), fast = sum(fast)), slots = slots,
    spans = 0
  ))
}

# A total belongs to the fastest scale that it reads.
translate_total <- function(expr, domain, context) {
  inner <- expr[[2]]
  moves <- any(context$index %in% all.vars(inner))
  keys <- paste(
    if (moves) domain$element, pmin(domain$position, value_lengths(inner, context)[domain$element])
  )
  first <- which(!duplicated(keys))
  node <- translate(inner, lapply(domain, `[`, first), context)
  if (any(c("totals", "noise", "draws", "series") %in% node$sources)) {
    bad_formula(
      context$formula,
      "{.code total()} cannot hold {.code dW()}, a draw, a series or another total."
    )
  }
  span <- if (length(expr) > 2) translate_span(expr[[3]], domain, context)
  total <- add_total(node, length(first), span, context)
  rows <- matrix(total$rows, length(first))[match(keys, keys[first]), , drop = FALSE]
  read <- read_node(total$scale, as.vector(t(rows)))
  read$sources <- c(total$scale, "totals", total_source(total$number))
  if (ncol(rows) == 1) {
    return(read)
  }
  chosen <- hidden_inputs(context$inputs, context$jumps, total$number)$windows[[total$number]]$read
  is_read <- operation("==", list(
    read_node("inputs", rep(chosen, length(rows))), constant_node(as.double(t(col(rows))))
  ))
  sum_node(operation("*", list(is_read, read)), rep(ncol(rows), nrow(rows)))
}

# Marks the nodes that read the total with this number, which is 0 for all the plain ones.
total_source <- function(number) paste("total", number)

translate_span <- function(expr, domain, context) {
  span <- translate(expr, domain, context)
  is_number <- span$op == "number" && is.finite(span$value) && span$value > 0
  if (!is_number && !(identical(span[["source"]], "inputs") && all_same(span$at))) {
    bad_formula(context$formula, c(
      "{.arg over} must be one positive number, or an input.",
      "It is a span of the model's time, as in {.code total(x, over = 7)}."
    ))
  }
  subset_node(span, 1)
}

# Gives the block of its drift. Formulas that have the same total share it.
add_total <- function(node, places, span, context) {
  totals <- context$totals
  key <- rlang::hash(list(node, places, span))
  if (is.null(totals$blocks[[key]])) {
    scale <- if ("fast" %in% node$sources) "fast" else "slow"
    number <- if (is.null(span)) 0 else (totals$spans <- totals$spans + 1)
    slots <- max(totals$slots[number], 1, na.rm = TRUE)
    totals$blocks[[key]] <- list(
      rows = totals$ends[[scale]] + seq_len(places * slots),
      node = subset_node(node, rep(seq_len(places), slots)), scale = scale,
      formula = context$formula, span = span, number = number, slots = slots
    )
    totals$ends[[scale]] <- totals$ends[[scale]] + places * slots
  }
  totals$blocks[[key]]
}

# Each total's `states` in the engine's order, its `span`, `number` and `slots`, and the `series`
# that read it.
describe_totals <- function(blocks, series, fast_size) {
  lapply(unname(blocks), function(block) {
    reads <- function(own) {
      nodes <- c(list(own$node), own$arguments)
      total_source(block$number) %in% unlist(lapply(nodes, `[[`, "sources"))
    }
    readers <- block_rows(Filter(reads, c(series$signals, series$sds, series$laws)))
    if (block$number > 0 && length(readers) == 0) {
      bad_formula(block$formula, c(
        "No series reads this total.", "{.arg over} is the span before each value of a series."
      ))
    }
    c(
      block[c("span", "number", "slots")],
      list(states = block$rows + fast_size * (block$scale == "slow"), series = unique(readers))
    )
  })
}

has_span <- function(total) total$number > 0

# The blocks that empty the totals, each with the node that says when it is `due`.
emptying_blocks <- function(totals, hidden) {
  lapply(totals, function(total) {
    flag <- if (has_span(total)) hidden$windows[[total$number]]$open else hidden$reset
    due <- read_node("inputs", rep(flag, length(total$states)))
    slots <- rep(seq_len(total$slots), each = length(total$states) / total$slots)
    if (total$slots > 1) due <- operation("==", list(due, constant_node(as.double(slots))))
    list(rows = total$states, node = constant_node(0), due = due)
  })
}

calls_function <- function(model, names) {
  definition <- model$definition
  expressions <- c(model_formulas(definition), lapply(definition[["functions"]], `[[`, "body"))
  any(setdiff(names, names(definition[["functions"]])) %in% all.names(as.expression(expressions)))
}

# The model with the states that its totals and delays need.
add_totals <- function(model) {
  model[c("fast", "slow")] <- lapply(model[c("fast", "slow")], without_totals)
  model$initial <- without_totals(model$initial)
  # Translating a large model takes a while.
  sizes <- if (calls_function(model, c("total", "delayed"))) translate_parts(model)$sizes
  for (scale in names(sizes)) {
    totals <- sizes[[scale]][names(sizes[[scale]]) %in% total_names]
    if (length(totals) == 0) next
    model[[scale]] <- sizes[[scale]]
    model$initial <- c(model$initial, as_priors(lapply(totals, numeric), "initial"))
  }
  check_model_size(state_sizes(model))
  model
}
