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
                          model = NULL) {
  variables <- c(
    describe_source(slow, "slow"), describe_source(fast, "fast"),
    describe_source(parameter_sizes(prior), "parameters"),
    describe_source(input_sizes(definition, inputs), "inputs"),
    describe_source(c(time = 1L), "time"), describe_source(quantities, "where"),
    describe_source(definition[["reaction_sizes"]] %||% integer(), "firings")
  )
  # A name that a series shares with anything else means the other.
  series <- describe_source(model$series %||% provisional_series(definition), "series")
  taken <- c(names(variables), names(definition$constants), defined_names(definition[["where"]]))
  list(
    variables = c(variables, series[setdiff(names(series), taken)]),
    constants = definition$constants, cyclic = definition$cyclic,
    dims = as.list(definition[["dims"]]), functions = definition[["functions"]],
    where = definition[["where"]], inputs = length(inputs), translated = new.env(),
    jumps = length(definition[["jumps"]]), totals = new_totals(slow, fast, model[["slots"]]),
    draws = new_draws(), delays = delay_settings(model)
  )
}

# Until their formulas have been read, the series count as long as their left sides show.
provisional_series <- function(definition) {
  formulas <- if (is_formulas(definition[["observe"]])) definition[["observe"]]
  sizes <- vapply(formulas, function(formula) {
    index <- if (length(formula[[2]]) == 3) formula[[2]][[3]]
    if (is_number(index)) max(index, 1) else 1
  }, 1)
  vapply(split(sizes, defined_names(formulas)), max, 1)
}

# The `sizes` of variables whose laws may read each other, as priors do. Each is found after those
# that it reads, unless `size` gives it.
ordered_sizes <- function(formulas, names, size) {
  defined <- defined_names(formulas)
  sizes <- vapply(as.list(size)[intersect(defined, names(size))], as.integer, 1L)
  known <- names$variables[!names(names$variables) %in% defined]
  for (name in order_by_reading(formulas, defined, names(sizes))) {
    names$variables <- c(known, describe_source(sizes, "parameters"))
    is_read <- name %in% unlist(lapply(formulas[defined == name], function(own) all.vars(own[[3]])))
    if (is_read) {
      names$variables <- c(names$variables, describe_source(
        stats::setNames(1L, name), "parameters"
      ))
    }
    sizes[name] <- implied_shapes(formulas[defined == name], names, size)$sizes
  }
  sizes[unique(defined)]
}

order_by_reading <- function(formulas, defined, done) {
  reads <- lapply(split(formulas, defined), function(own) {
    intersect(unlist(lapply(own, function(formula) all.vars(formula[[3]]))), defined)
  })
  reads <- Map(setdiff, reads, Map(c, names(reads), list(done)))[setdiff(defined, done)]
  names(reads)[order(reading_depths(lapply(reads, match, names(reads)), names(reads)))]
}

# How long a chain each item reads, given the positions that it `reads`.
reading_depths <- function(reads, labels) {
  depths <- rep(NA_real_, length(reads))
  while (anyNA(depths)) {
    open <- which(is.na(depths))
    depths[open] <- vapply(reads[open], function(own) max(depths[own] + 1, 0), 1)
    if (all(is.na(depths[open]))) {
      circle <- labels[intersect(open, unlist(reads[open]))]
      fail("model", c(
        "The laws of {.val {circle}} read {?itself/each other} in a circle.",
        i = "Give one of them a law that reads none of the others."
      ))
    }
  }
  depths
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
  context$variables <- Filter(function(variable) variable$source != "series", context$variables)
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
    if (!name %in% c(names(context$variables), names(context$constants))) bare <- FALSE
    return(if (bare) rows %||% context$variables[[name]]$size %||% NROW(context$constants[[name]]))
  }
  if (is.call(expr)) unlist(lapply(as.list(expr)[-1], indexed_sizes, context))
}
