# The functions of formulas that are no functions in R: dW(), total() and linear().

# As normalise() spells them, so that they cannot be taken for a variable of the same name.
special_functions <- c(dW = "dW()", total = "total()", linear = "linear()")

translate_source <- function(expr, domain, context) {
  labels <- if (is_constant(expr[[2]], context)) pick(leaf_table(expr[[2]], context), domain)
  if (is.null(labels) || !isTRUE(all(labels >= 1 & labels <= 1e9 & labels == round(labels)))) {
    bad_formula(context$formula, c(
      "{.code dW()} takes whole numbers from 1, which name the sources of noise.",
      "They do not wrap round a ring by themselves: write {.code dW((j - 2) %% n + 1)}."
    ))
  }
  read_node("noise", labels)
}

# A total is a further state, which gains the expression and is emptied after each time in the
# data. It belongs to the fastest scale that it reads.
translate_total <- function(expr, domain, context) {
  inner <- expr[[2]]
  moves <- any(context$index %in% all.vars(inner))
  keys <- paste(
    if (moves) domain$element, pmin(domain$position, value_lengths(inner, context)[domain$element])
  )
  first <- which(!duplicated(keys))
  node <- translate(inner, lapply(domain, `[`, first), context)
  if (any(c("totals", "noise") %in% node$sources)) {
    bad_formula(context$formula, "{.code total()} cannot hold {.code dW()} or another total.")
  }
  totals <- context$totals
  scale <- if ("fast" %in% node$sources) "fast" else "slow"
  key <- rlang::hash(list(node, length(first)))
  if (is.null(totals$blocks[[key]])) {
    rows <- totals$ends[[scale]] + seq_along(first)
    totals$blocks[[key]] <- list(rows = rows, node = node, scale = scale, formula = context$formula)
    totals$ends[[scale]] <- totals$ends[[scale]] + length(first)
  }
  total <- read_node(scale, totals$blocks[[key]]$rows[match(keys, keys[first])])
  total$sources <- c(scale, "totals")
  total
}

# The variables that hold the totals come last in their scales, and no result shows them.
total_names <- c(slow = "slow totals", fast = "fast totals")

without_totals <- function(sizes) sizes[!names(sizes) %in% total_names]

# The inputs that the engine sees are the model's, followed by these if it needs any of them. Along
# a leg, an interpolated input is its level plus its slope times the time since the leg's start.
hidden_inputs <- function(inputs, jumps = 0) {
  list(
    start = inputs + 1, levels = inputs + 1 + seq_len(inputs),
    slopes = 2 * inputs + 1 + seq_len(inputs), reset = 3 * inputs + 2,
    jumps = 3 * inputs + 2 + seq_len(jumps)
  )
}

translate_linear <- function(expr, domain, context) {
  input <- translate(expr[[2]], domain, context)
  if (!identical(input[["source"]], "inputs")) {
    bad_formula(context$formula, "{.code linear()} takes an input, as in {.code linear(rain)}.")
  }
  hidden <- hidden_inputs(context$inputs)
  every <- rep(1, length(input$at))
  since <- operation("-", list(read_node("time", every), read_node("inputs", hidden$start * every)))
  add_nodes(
    read_node("inputs", hidden$levels[input$at]),
    operation("*", list(read_node("inputs", hidden$slopes[input$at]), since))
  )
}

check_sources <- function(nodes, formula, part) {
  sources <- unlist(lapply(nodes, `[[`, "sources"))
  if ("noise" %in% sources && !part %in% c("noise", "where")) {
    bad_formula(formula, "{.code dW()} belongs in {.arg noise}, and not in {.arg {part}}.")
  }
  if ("totals" %in% sources && !part %in% c("observe", "observation_sd", "where")) {
    bad_formula(formula, "{.code total()} belongs in {.arg observe}, and not in {.arg {part}}.")
  }
}
