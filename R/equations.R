# The equations of a model: an R function, C++, or a list of formulas kept as bare calls.

as_equations <- function(x, arg = rlang::caller_arg(x)) {
  force(arg)
  if (is.function(x) || is_cpp_function(x)) {
    return(x)
  }
  if (!rlang::is_formula(x) && !is.list(x %||% list())) {
    bad_argument(arg, "a list of formulas, or a function", x)
  }
  as_formulas(x, "x ~ -x", arg)
}

is_formulas <- function(equations) is.list(equations) && !is_cpp_function(equations)

as_formulas <- function(x, example, arg = rlang::caller_arg(x)) {
  force(arg)
  if (rlang::is_formula(x)) x <- list(x)
  if (!is.list(x %||% list())) bad_argument(arg, "a list of formulas", x)
  unname(lapply(x, bare_formula, arg, example))
}

as_sd_equations <- function(x, arg = rlang::caller_arg(x)) {
  force(arg)
  if (rlang::is_formula(x)) x <- list(x)
  if (!is.vector(x %||% list())) bad_argument(arg, "a list of formulas, or named numbers", x)
  equations <- Map(function(item, name) {
    if (is.numeric(item) && nzchar(name)) {
      item <- call("~", as.name(name), check_numbers(item, arg = arg))
    }
    bare_formula(item, arg, "x ~ 0.1")
  }, as.list(x), rlang::names2(x))
  unname(equations)
}

# Without its environment, a formula means the same in every process, and is small to save.
bare_formula <- function(formula, arg, example = "x ~ -x") {
  if (!rlang::is_call(formula, "~", n = 2)) {
    bad_argument(arg, sprintf("a list of two-sided formulas, such as `list(%s)`", example), formula)
  }
  call("~", formula[[2]], formula[[3]])
}

deparse_formula <- function(formula, longest = 160) {
  # deparse() recurses, and would run out of stack on a formula that is far too long.
  if (length(all.names(formula, max.names = 5001)) > 5000) formula[[3]] <- quote(...)
  text <- paste(trimws(deparse(formula, width.cutoff = 500L)), collapse = " ")
  if (nchar(text) > longest) paste(substr(text, 1, longest), "...") else text
}

choose_kind <- function(definition) {
  functions <- any(vapply(definition, is.function, NA))
  if (functions && any(vapply(definition, is_cpp_function, NA))) {
    fail("model", "A model cannot have both R functions and C++ as equations.")
  }
  if (functions) "functions" else "compiled"
}

# The `sizes` of the variables that one part defines, and the `dims` of any grids.
defined_variables <- function(definition, part, scope, names) {
  equations <- definition[[part]] %||% list()
  if (!is_formulas(equations)) {
    sizes <- if (is.function(equations)) function_sizes(equations, part, scope)
    return(list(sizes = sizes %||% equations$defines, dims = names$dims))
  }
  if (part == "observe") {
    return(implied_shapes(equations, names, scope$size))
  }
  states <- parameter_sizes(scope$initial)
  for (formula in equations) {
    if (rlang::is_call(formula[[2]], "/")) {
      bad_formula(formula, "Put the state itself on the left: {.code x ~ ...} stands for dx/dt.")
    }
    name <- all.vars(formula[[2]])[1]
    if (!name %in% c(names(states), NA)) {
      bad_formula(formula, "State {.val {name}} needs an entry in {.arg initial}.")
    }
  }
  list(sizes = states[unique(defined_names(equations))])
}
