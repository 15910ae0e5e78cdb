# The parts of a formula that R evaluates when the model is built: indices and constants.
#
# A `context` is one formula, with its index variables (or none) and the elements that it runs over.

is_constant <- function(expr, context) {
  !any(all.vars(expr) %in% names(context$variables)) &&
    !any(c(special_functions, "draw()") %in% all.names(expr))
}

# Nothing but the listed functions and the model's constants can be reached from here.
constant_scope <- function(context) {
  names <- c(
    setdiff(names(formula_rules), history_functions), reductions, index_functions, "%*%", "length"
  )
  bounded <- function(count) check_terms(context$formula, count)
  functions <- utils::modifyList(sapply(names, r_function), list(
    ":" = function(from, to) if (bounded(abs(to - from))) from:to,
    seq_len = function(count) if (bounded(count)) seq_len(count),
    seq = function(from, to, by = 1) if (bounded(abs((to - from) / by))) seq(from, to, by),
    "[" = function(x, ...) {
      name <- deparse(substitute(x))
      dims <- if (...length() == 1) length(x) else dim(x) %||% length(x)
      given <- as.list(substitute(list(...)))[-1]
      if (length(given) != length(dims)) {
        bad_formula(context$formula, "{.val {name}} cannot take {length(given)} indices.")
      }
      frame <- parent.frame()
      do.call(`[`, c(list(x), Map(function(index, size) {
        evaluate_index(index, frame, name, size, context)
      }, given, dims)))
    }
  ))
  list2env(context$constants, parent = list2env(functions, parent = emptyenv()))
}

whole_index <- function(at, name, size, context) {
  if (is.logical(at) && length(at) == size && !anyNA(at)) at <- which(at)
  if (!is.numeric(at) || !all(is.finite(at)) || any(abs(at - round(at)) > 1e-8)) {
    bad_formula(context$formula, "An index of {.val {name}} is not a whole number.")
  }
  round(at)
}

evaluate_index <- function(index, frame, name, size, context) {
  if (rlang::is_missing(index)) {
    return(seq_len(size))
  }
  excluded <- rlang::is_call(index, "negate")
  at <- whole_index(eval(if (excluded) index[[2]] else index, frame), name, size, context)
  # As in R. Only an index that moves, such as j - 2, is negative because it has gone round a ring.
  if (!excluded && length(at) > 0 && all(at < 0) && !any(context$index %in% all.vars(index))) {
    excluded <- TRUE
    at <- -at
  }
  if (name %in% context$cyclic) at <- (at - 1) %% size + 1
  if (any(at < 1 | at > size)) {
    bad_formula(context$formula, c(
      "Index {at[at < 1 | at > size][1]} is out of range: {.val {name}} has {size} element{?s}.",
      "Check {.arg size}. For a ring set {.arg cyclic}; else give the ends formulas of their own."
    ))
  }
  if (excluded) setdiff(seq_len(size), at) else at
}

# The vectors that evaluate(frame) gives for each element, end to end. They are worked out once if
# `expr` does not use the index.
for_each_element <- function(expr, context, evaluate) {
  frame <- new.env(parent = context$scope)
  count <- length(context$elements)
  varies <- any(context$index %in% all.vars(expr))
  total <- 0
  values <- withCallingHandlers(
    lapply(if (varies) context$elements else 1, function(element) {
      indices <- if (varies) index_values(element, context)
      for (k in seq_along(indices)) frame[[context$index[k]]] <- indices[k]
      value <- evaluate(frame)
      total <<- total + length(value)
      check_terms(context$formula, total)
      if (is_sparse(value)) as.vector(value) else value
    }),
    simpleError = function(error) bad_formula(context$formula, "{conditionMessage(error)}")
  )
  sizes <- lengths(values)
  list(
    values = as.double(unlist(values)), lengths = rep_len(sizes, count),
    starts = rep_len(cumsum(sizes) - sizes, count)
  )
}

# A constant's values, or the places that a reference such as `x[j + 1]` reads.
leaf_table <- function(expr, context) {
  key <- rlang::hash(expr)
  context$tables[[key]] <- context$tables[[key]] %||% if (is_constant(expr, context)) {
    for_each_element(expr, context, function(frame) {
      check_fits_grid(suppressWarnings(eval(expr, frame)), context)
    })
  } else {
    reference_table(expr, context)
  }
}

# A matrix with a grid's number of cells in another shape would be read scrambled.
check_fits_grid <- function(value, context) {
  if (!is.matrix(value) || min(dim(value)) == 1) {
    return(value)
  }
  grids <- Filter(function(dim) prod(dim) == length(value), context$dims[all.vars(context$formula)])
  if (length(grids) > 0 && !any(vapply(grids, function(dim) all(dim == dim(value)), NA))) {
    shapes <- vapply(list(dim(value), grids[[1]]), paste, "", collapse = " by ")
    bad_formula(context$formula, sprintf("A matrix is %s, for a grid of %s.", shapes[1], shapes[2]))
  }
  value
}

referenced_name <- function(expr) deparse(if (is.name(expr)) expr else expr[[2]], backtick = FALSE)

reference_table <- function(expr, context) {
  if (is.name(expr)) expr <- call("[", expr, rlang::missing_arg())
  name <- referenced_name(expr)[1]
  if (!is.name(expr[[2]]) || !length(expr) %in% 3:4) {
    bad_formula(context$formula, "Only a name can be indexed, by one index or two.")
  }
  if (!is_constant(expr[-2], context)) {
    bad_formula(
      context$formula, "An index of {.val {name}} must not depend on states or parameters."
    )
  }
  dims <- if (length(expr) == 3) context$variables[[name]]$size else context$dims[[name]]
  if (is.null(dims)) refuse_flat(name, context)
  for_each_element(expr, context, function(frame) {
    first <- evaluate_index(expr[[3]], frame, name, dims[1], context)
    if (length(dims) == 1) {
      return(first)
    }
    grid_places(list(first, evaluate_index(expr[[4]], frame, name, dims[2], context)), dims)
  })
}

# A `domain` lists the values wanted of an expression: for which element of the formula, and which
# position in the expression's vector. A single value serves every position.
pick <- function(table, domain) {
  position <- pmin(domain$position, table$lengths[domain$element])
  table$values[table$starts[domain$element] + position]
}
