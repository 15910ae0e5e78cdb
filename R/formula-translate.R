# From an expression to a tree of nodes.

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
    size <- if (name == "%*%") left_matrix(expr, context)$dim[1] else 1
    return(rep(size, length(context$elements)))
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
    "dW()" = translate_source(expr, domain, context),
    "total()" = translate_total(expr, domain, context),
    "draw()" = translate_draw(expr, domain, context),
    "delayed()" = translate_delayed(expr, domain, context),
    "linear()" = translate_linear(expr, domain, context),
    switch_safely(name, lapply(as.list(expr)[-1], translate, domain, context))
  )
}

translate_leaf <- function(expr, domain, context) {
  context$used$terms <- context$used$terms + length(domain$element)
  check_terms(context$formula, context$used$terms)
  values <- pick(leaf_table(expr, context), domain)
  if (is_constant(expr, context)) {
    return(constant_node(values, context))
  }
  variable <- context$variables[[referenced_name(expr)]]
  # A grid may belong to a series of the same name, and the compiled code checks no index.
  if (any(values > variable$size) && variable$source != "series") {
    bad_formula(context$formula, c(
      "Index {max(values)} is out of range: {.val {referenced_name(expr)}} has {variable$size}.",
      "If its {.arg size} is that of a series, give the two different names."
    ))
  }
  if (variable$source == "where") {
    return(translate_quantity(referenced_name(expr), values, context))
  }
  read_node(variable$source, variable$offset + values)
}

# Each place of `domain` opens into `counts` places, whose `owner` it is.
open_domain <- function(domain, counts, context) {
  check_terms(context$formula, sum(as.double(counts)))
  owner <- rep(seq_along(counts), counts)
  list(element = domain$element[owner], position = sequence(counts), owner = owner)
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
  if (length(inner$owner) == 0) {
    return(constant_node(0))
  }
  sum_node(translate(body, inner, context), tabulate(inner$owner, length(domain$element)))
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
