# From an expression to a tree of nodes, each of which stands for its value at every place of a
# domain. A node's level says what it varies with: nothing, the place, or the states too. Its
# `sources` say what it reads.

level <- c(uniform = 0, place = 1, member = 2)

is_leaf <- function(expr, context) {
  !is.call(expr) || rlang::is_call(expr, "[") || is_constant(expr, context)
}

# How many values an expression has for each element, by R's rules without partial recycling.
value_lengths <- function(expr, context) {
  if (is_leaf(expr, context)) {
    return(leaf_table(expr, context)$lengths)
  }
  name <- as.character(expr[[1]])
  if (name %in% c(index_functions, "length")) {
    bad_formula(context$formula, "{.code {name}} can only take numbers, constants and the index.")
  }
  if (name %in% c(reductions, "%*%")) {
    return(
      rep(if (name == "%*%") nrow(left_matrix(expr, context)) else 1, length(context$elements))
    )
  }
  Reduce(function(a, b) {
    clash <- which(a != b & a != 1 & b != 1)[1]
    if (!is.na(clash)) {
      bad_formula(
        context$formula, "{.code {name}} joins vectors of lengths {a[clash]} and {b[clash]}."
      )
    }
    ifelse(a == 1, b, a)
  }, lapply(as.list(expr)[-1], value_lengths, context))
}

left_matrix <- function(expr, context) {
  usable <- is_constant(expr[[2]], context) && !any(context$index %in% all.vars(expr[[2]]))
  matrix <- NULL
  if (usable) {
    for_each_element(expr[[2]], context, function(frame) matrix <<- eval(expr[[2]], frame))
  }
  if (!is.matrix(matrix) || any(value_lengths(expr[[3]], context) != ncol(matrix))) {
    bad_formula(context$formula, c(
      "{.code %*%} needs a constant matrix, then a vector as long as its rows.",
      "For one row, write {.code sum(A[j, ] * x)}."
    ))
  }
  matrix
}

translate <- function(expr, domain, context) {
  if (is_leaf(expr, context)) {
    return(translate_leaf(expr, domain, context))
  }
  name <- as.character(expr[[1]])
  switch(name,
    sum = translate_sum(expr[[2]], domain, context),
    mean = operation("/", list(
      translate_sum(expr[[2]], domain, context),
      constant_node(reduced_lengths(expr, domain, context), context)
    )),
    min = ,
    max = translate_extreme(expr, domain, context),
    "%*%" = translate_product(expr, domain, context),
    switch_safely(name, lapply(as.list(expr)[-1], translate, domain, context))
  )
}

operation <- function(op, args) {
  list(
    op = op, args = args, level = max(vapply(args, `[[`, 1, "level")),
    sources = unique(unlist(lapply(args, `[[`, "sources")))
  )
}

read_node <- function(source, at, level) {
  list(op = "read", source = source, at = at, level = level, sources = source)
}

all_same <- function(values) length(values) > 0 && all(values == values[1])

constant_node <- function(values, context) {
  if (anyNA(values)) bad_formula(context$formula, "A constant part of it is not a number.")
  if (all_same(values)) {
    return(list(op = "number", value = values[1], level = level[["uniform"]]))
  }
  list(op = "constant", values = values, level = level[["place"]])
}

translate_leaf <- function(expr, domain, context) {
  context$used$terms <- context$used$terms + length(domain$element)
  check_terms(context$formula, context$used$terms)
  values <- pick(leaf_table(expr, context), domain)
  if (is_constant(expr, context)) {
    return(constant_node(values, context))
  }
  variable <- context$variables[[referenced_name(expr)]]
  kind <- if (all_same(values)) "uniform" else "place"
  if (variable$source %in% c("slow", "fast")) kind <- "member"
  read_node(variable$source, variable$offset + values, level[[kind]])
}

# Each place of `domain` opens into `counts` places, whose `owner` it is.
open_domain <- function(domain, counts, context) {
  check_terms(context$formula, sum(as.double(counts)))
  owner <- rep(seq_along(counts), counts)
  list(element = domain$element[owner], position = sequence(counts), owner = owner)
}

sum_node <- function(body, inner, domain) {
  list(
    op = "sum", args = list(body), counts = tabulate(inner$owner, length(domain$element)),
    level = max(body$level, level[["place"]]), sources = body$sources
  )
}

factors_of <- function(expr) {
  if (rlang::is_call(expr, "*")) c(factors_of(expr[[2]]), factors_of(expr[[3]])) else list(expr)
}

# Terms with a constant factor of zero are left out, which keeps the Jacobian sparse.
translate_sum <- function(body, domain, context) {
  inner <- open_domain(domain, value_lengths(body, context)[domain$element], context)
  for (factor in Filter(function(expr) is_constant(expr, context), factors_of(body))) {
    inner <- lapply(inner, `[`, !pick(leaf_table(factor, context), inner) %in% 0)
  }
  sum_node(translate(body, inner, context), inner, domain)
}

translate_product <- function(expr, domain, context) {
  matrix <- left_matrix(expr, context)
  inner <- open_domain(domain, rep(ncol(matrix), length(domain$element)), context)
  weights <- matrix[cbind(pmin(domain$position, nrow(matrix))[inner$owner], inner$position)]
  inner <- lapply(inner, `[`, !weights %in% 0)
  terms <- list(
    constant_node(as.double(weights[!weights %in% 0]), context),
    translate(expr[[3]], inner, context)
  )
  sum_node(operation("*", terms), inner, domain)
}

reduced_lengths <- function(expr, domain, context) {
  counts <- value_lengths(expr[[2]], context)[domain$element]
  if (any(counts == 0)) bad_formula(context$formula, "{.code {expr[[1]]}} is given no values.")
  as.double(counts)
}

# A tree of pairwise choices. pick() repeats the last value of a vector that is too short.
translate_extreme <- function(expr, domain, context) {
  longest <- max(reduced_lengths(expr, domain, context), 1)
  context$used$operations <- context$used$operations + longest * length(all.names(expr))
  check_formula_size(context$formula, context$used$operations, 1)
  choose_among <- function(positions) {
    if (length(positions) == 1) {
      domain$position <- rep(positions, length(domain$element))
      return(translate(expr[[2]], domain, context))
    }
    halves <- unname(split(positions, positions > mean(positions)))
    operation(paste0("p", expr[[1]]), lapply(halves, choose_among))
  }
  choose_among(seq_len(longest))
}

is_timed <- function(node) any(c("time", "inputs") %in% node$sources)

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
