# `where`: named quantities and one-expression functions, which are written out where they are used.

# The formulas as bare calls, and the functions as their arguments and body.
read_where <- function(where) {
  if (rlang::is_formula(where)) where <- list(where)
  if (!is.list(where %||% list())) bad_argument("where", "a list of formulas and functions", where)
  is_function <- vapply(where, is.function, NA)
  check_named(where[is_function], "where")
  functions <- Map(read_function, where[is_function], names(where)[is_function])
  list(
    formulas = unname(lapply(where[!is_function], bare_formula, "where", "rate ~ a * x")),
    functions = functions
  )
}

# A model may have its own function of such a name, which then takes the place of ours. A new law
# is among them, so that it breaks no model that has defined that name.
replaceable_functions <- function() {
  reserved <- c("dnorm", "dlnorm", "dstudent", "dgamma", "dpois", "dnbinom", "dbinom", "dvonmises")
  c("held", "delayed", "law", setdiff(law_functions, reserved))
}

read_function <- function(f, name) {
  body <- if (rlang::is_closure(f)) body(utils::removeSource(f))
  while (rlang::is_call(body, c("{", "return"), n = 1)) body <- body[[2]]
  if (is.null(body) || rlang::is_call(body, "{") || "..." %in% names(formals(f))) {
    fail("model", c(
      "The function {.val {name}} in {.arg where} must be one expression, with named arguments.",
      i = "Give each intermediate step a function or a formula of its own."
    ))
  }
  if (name %in% setdiff(language_functions(), replaceable_functions())) {
    fail("model", "{.arg where} cannot define {.val {name}}: formulas have such a function.")
  }
  list(arguments = as.list(formals(f)), body = body)
}

# The function's body, with the call's arguments in place of its own.
write_out <- function(call, f, formula) {
  name <- as.character(call[[1]])
  given <- tryCatch(
    name_arguments(call, f$arguments),
    error = function(error) bad_formula(formula, "{.code {name}}: {conditionMessage(error)}.")
  )
  for (argument in setdiff(names(f$arguments), names(given))) {
    if (rlang::is_missing(f$arguments[[argument]])) {
      bad_formula(formula, "{.code {name}} needs its argument {.arg {argument}}.")
    }
    given[[argument]] <- replace_names(f$arguments[[argument]], given)
  }
  replace_names(f$body, given)
}

# Unlike substitute(), it leaves the names of functions alone.
replace_names <- function(expr, values) {
  if (is.name(expr) && as.character(expr) %in% names(values)) {
    return(values[[as.character(expr)]])
  }
  if (!is.call(expr) || !any(all.vars(expr) %in% names(values))) {
    return(expr)
  }
  as.call(c(expr[[1]], lapply(as.list(expr)[-1], replace_names, values)))
}

defined_names <- function(formulas) {
  vapply(formulas, function(formula) referenced_name(check_left(formula)), "")
}

# The quantities that these formulas need, each after those that it needs itself.
quantities_needed <- function(formulas, names) {
  defined <- defined_names(names$where)
  known <- c(names(names$variables), names(names$constants), defined, names$later)
  found <- character()
  visit <- function(formulas, path) {
    for (formula in formulas) {
      right <- read_right(formula, names, c(known, all.vars(formula[[2]]), names(formula[[2]])))
      for (name in setdiff(intersect(all.vars(right$whole), c(defined, names$later)), found)) {
        if (name %in% names$later) {
          bad_formula(formula, "An initial value cannot depend on the state {.val {name}}.")
        }
        if (name %in% path) bad_formula(formula, "{.val {name}} is defined in terms of itself.")
        check_formula_size(formula, 0, length(path))
        visit(names$where[defined == name], c(path, name))
        found <<- union(found, name)
      }
    }
  }
  visit(formulas, character())
  found
}

# Works out their sizes, and makes them known.
add_quantities <- function(names, wanted, size) {
  defined <- defined_names(names$where)
  for (name in setdiff(wanted, names(names$variables))) {
    shape <- implied_shapes(names$where[defined == name], names, size)
    names$variables <- c(names$variables, describe_source(shape$sizes, "where"))
    names$dims <- shape$dims
  }
  names
}

# Each quantity is translated once, for all its elements.
quantity_blocks <- function(name, names) {
  if (is.null(names$translated[[name]])) {
    size <- stats::setNames(names$variables[[name]]$size, name)
    formulas <- names$where[defined_names(names$where) == name]
    names$translated[[name]] <- translate_part(formulas, size, names, "where")
  }
  names$translated[[name]]
}

translate_quantity <- function(name, elements, context) {
  blocks <- quantity_blocks(name, context$names)
  used <- Filter(function(block) any(elements %in% block$rows), blocks)
  node <- NULL
  for (block in used) {
    size <- measure_node(block$node)
    context$used$operations <- context$used$operations + size[["operations"]]
    check_formula_size(context$formula, context$used$operations, size[["depth"]])
    at <- match(elements, block$rows)
    own <- subset_node(block$node, replace(at, is.na(at), at[!is.na(at)][1]))
    if (!is.null(node)) own <- operation("ifelse", list(constant_node(0 + !is.na(at)), own, node))
    node <- own
  }
  node
}

measure_node <- function(node) {
  parts <- vapply(node$args, measure_node, c(operations = 0, depth = 0))
  c(operations = 1 + sum(parts[1, ]), depth = 1 + max(0, parts[2, ]))
}

# Those that hold dW() or a draw have no value at a time, and the smoother keeps no history.
reported_quantities <- function(where) {
  unreported <- c("noise", "draws", "firings", "history", "series")
  Filter(
    function(blocks) all_nodes(blocks, function(node) !any(unreported %in% node$sources)), where
  )
}

quantity_part <- function(where) {
  where <- reported_quantities(where)
  sizes <- lengths(lapply(where, block_rows))
  do.call(c, unname(Map(shift_blocks, where, cumsum(sizes) - sizes)))
}

# The states that the quantities need. Keeping one end of a flow in bounds takes all the others.
quantity_states <- function(blocks, flows, sizes) {
  read <- states_read(block_nodes(blocks), sizes)
  as.double(if (any(read %in% flows[, 2])) seq_len(sum(sizes)) else sort(read))
}
