# The names that a model's equations may use, with what each stands for and how large it is.

# `initial` is from split_initial(), and `where` from read_where().
new_scope <- function(size, initial, prior, constants, inputs, cyclic, start, where, observe,
                      varying, reactions) {
  shapes <- check_shapes(size)
  size <- vapply(shapes, function(shape) as.integer(min(prod(shape), 1e9)), 1L)
  priors <- as_priors(initial$priors, "initial", size)
  check_model_size(parameter_sizes(priors))
  if (!is.null(inputs) && (!is.character(inputs) || anyNA(inputs))) {
    bad_argument("inputs", "the names of data columns", inputs)
  }
  input_sizes <- vapply(as.character(inputs), function(name) as.list(size)[[name]] %||% 1L, 1L)
  # A series may share its name with a parameter, and the size is then the series'.
  series <- if (is_formulas(observe)) defined_names(observe)
  constants <- check_constants(constants)
  scope <- list(
    size = size, dims = shapes[lengths(shapes) == 2], initial = priors,
    prior = as_priors(prior, "prior", size[!names(size) %in% series], constants),
    constants = constants, inputs = element_names(input_sizes),
    input_sizes = input_sizes, start = start
  )
  check_matrices(c(initial$priors, prior, constants), scope$dims)
  names <- c(
    names(priors), unique(defined_names(initial$formulas)), names(scope$prior),
    names(scope$constants), as.character(inputs), unique(defined_names(where$formulas)), "time",
    unique(defined_names(varying)), reactions
  )
  twice <- intersect(defined_names(varying), names(scope$prior))
  if (length(twice) > 0) {
    fail("model", "{.val {twice}} cannot be in {.arg prior} too: {.arg varying} gives its law.")
  }
  if (anyDuplicated(names)) {
    fail("model", c(
      "The name {.val {names[duplicated(names)][1]}} has two meanings.",
      i = "No two states, parameters, constants, inputs, quantities or reactions may share a name."
    ))
  }
  check_element_names(input_sizes, "inputs")
  # This finds any mistake in the priors that are laws.
  if (length(prior_laws(scope$prior)) > 0) marginals(scope$prior)
  if (!is.character(cyclic)) cyclic <- if (check_flag(cyclic)) names else character()
  check_known(cyclic, names, "cyclic", "a vector")
  c(scope, list(cyclic = cyclic))
}

# A length, or the rows and columns of a grid, for each name.
check_shapes <- function(size) {
  check_named(size)
  lapply(as.list(size), function(shape) {
    if (length(shape) != 2) shape <- list(shape)
    shape <- vapply(shape, check_count, 1L, upper = .Machine$integer.max, arg = "size")
    check_model_size(prod(shape))
    unname(shape)
  })
}

check_matrices <- function(values, dims) {
  for (name in intersect(names(dims), names(values))) {
    given <- dim(values[[name]])
    if (length(given) == 2 && min(given) > 1 && any(given != dims[[name]])) {
      fail("model", c(
        "{.val {name}} is given as a matrix of {given[1]} by {given[2]}.",
        i = "Its {.arg size} is {dims[[name]][1]} by {dims[[name]][2]}."
      ))
    }
  }
}

check_constants <- function(constants) {
  check_named(constants)
  constants <- as.list(constants)
  for (name in names(constants)) {
    values <- constants[[name]]
    if (is_sparse(values)) values <- c(0, nonzero_entries(values)$value)
    check_numbers(values, arg = paste0("constants$", name))
  }
  constants
}

defined_sizes <- function(definition, scope) {
  states <- parameter_sizes(scope$initial)
  names <- formula_names(definition, states, integer(), scope$prior, scope$inputs)
  quantities <- unique(defined_names(names$where))
  names <- add_quantities(names, c(quantities_needed(names$where, names), quantities), scope$size)
  shapes <- lapply(c(slow = "slow", fast = "fast", series = "observe"), function(part) {
    defined_variables(definition, part, scope, names)
  })
  sizes <- lapply(shapes, `[[`, "sizes")
  moved <- c(
    changed_names(definition[["reactions"]], names(states)),
    names(defined_variables(definition, "maps", scope, names)$sizes)
  )
  sizes$slow <- c(
    sizes$slow, states[setdiff(intersect(names(states), moved), names(c(sizes$slow, sizes$fast)))]
  )
  drifting <- c(sizes$slow, sizes$fast)
  complain <- function(names, problem) {
    if (length(names) > 0) fail("model", "{cli::qty(names)}State{?s} {.val {names}}: {problem}.")
  }
  complain(names(drifting)[duplicated(names(drifting))], "both slow and fast")
  complain(setdiff(names(drifting), names(states)), "a drift, but nothing in `initial`")
  complain(
    setdiff(names(states), names(drifting)), "in `initial`, but with no drift, map or reaction"
  )
  complain(names(which(drifting != states[names(drifting)])), "a drift of the wrong length")
  sized <- setdiff(c(names(names$variables), names(sizes$series)), "time")
  check_known(names(scope$size), sized, "size", "a state, series or other variable")
  if (length(sizes$slow) == 0 || length(sizes$series) == 0) {
    fail("model", "{.arg slow} and {.arg observe} each need at least one equation.")
  }
  check_model_size(sizes$series, "series")
  taken <- intersect(element_names(sizes$series), c("time", scope$inputs))
  if (length(taken) > 0) fail("model", "A series cannot be called {.val {taken}}.")
  c(sizes, list(
    dims = shapes$series$dims, quantities = vapply(names$variables[quantities], `[[`, 1L, "size")
  ))
}
