# The names that formulas may use: where the values of each come from, and what shape they have.

describe_source <- function(sizes, source) {
  Map(
    function(size, end) list(source = source, size = size, offset = end - size),
    sizes, cumsum(sizes)
  )
}

input_sizes <- function(definition, inputs) {
  definition[["input_sizes"]] %||% stats::setNames(rep(1L, length(inputs)), inputs)
}

# Slow and fast states differ only in their source. Translation fills the two environments.
formula_names <- function(definition, slow, fast, prior, inputs, quantities = integer(),
                          slots = NULL) {
  list(
    variables = c(
      describe_source(slow, "slow"), describe_source(fast, "fast"),
      describe_source(parameter_sizes(prior), "parameters"),
      describe_source(input_sizes(definition, inputs), "inputs"),
      describe_source(c(time = 1L), "time"), describe_source(quantities, "where")
    ),
    constants = definition$constants, cyclic = definition$cyclic,
    dims = as.list(definition[["dims"]]), functions = definition[["functions"]],
    where = definition[["where"]], inputs = length(inputs), translated = new.env(),
    jumps = length(definition[["jumps"]]), totals = new_totals(slow, fast, slots)
  )
}

# The `sizes` of the variables that some formulas define, and the `dims` of every grid. A variable
# is as long as `size` says, or as its formulas show.
implied_shapes <- function(formulas, names, size) {
  defined <- defined_names(formulas)
  sizes <- vapply(unique(defined), function(name) {
    own <- formulas[defined == name]
    grids <- names$dims[intersect(all.vars(as.expression(own)), names(names$dims))]
    if (any(vapply(own, function(formula) length(formula[[2]]) == 4, NA)) && length(grids) > 0) {
      names$dims[[name]] <<- names$dims[[name]] %||% grids[[1]]
    }
    contexts <- lapply(own, read_formula, names, laws = TRUE)
    count <- as.list(size)[[name]] %||% if (name %in% names(names$dims)) {
      prod(names$dims[[name]])
    } else {
      max(vapply(contexts, implied_size, 1))
    }
    like <- Filter(function(dim) prod(dim) == count, grids)
    if (length(like) > 0) names$dims[[name]] <<- names$dims[[name]] %||% like[[1]]
    as.integer(count)
  }, 1L)
  list(sizes = sizes, dims = names$dims)
}

implied_size <- function(context) {
  if (!is.null(context$targets)) {
    return(max(context$targets))
  }
  context$tables <- new.env()
  if (!has_index(context)) {
    return(max(1, value_lengths(context$whole, context)))
  }
  sizes <- c(indexed_sizes(context$whole, context), context$variables[[context$name]]$size)
  if (length(sizes) == 0) {
    bad_formula(context$formula, "Say how long {.val {context$name}} is, in {.arg size}.")
  }
  sizes[1]
}

# The lengths of the vectors, or of the matrices' columns, that are indexed by the bare index.
indexed_sizes <- function(expr, context) {
  if (rlang::is_call(expr, "[") && length(expr) > 2 && is.name(expr[[2]])) {
    name <- referenced_name(expr)
    bare <- identical(expr[[3]], as.name(context$index))
    rows <- if (length(expr) == 4) context$dims[[name]][1]
    return(if (bare) rows %||% context$variables[[name]]$size %||% NROW(context$constants[[name]]))
  }
  if (is.call(expr)) unlist(lapply(as.list(expr)[-1], indexed_sizes, context))
}
