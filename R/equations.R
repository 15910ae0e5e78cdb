# The equations of a model: an R function, C++, or a list of formulas kept as bare calls.

as_equations <- function(x, arg = rlang::caller_arg(x)) {
  force(arg)
  if (is.function(x) || is_cpp_function(x)) {
    return(x)
  }
  if (rlang::is_formula(x)) x <- list(x)
  if (!is.list(x %||% list())) bad_argument(arg, "a list of formulas, or a function", x)
  unname(lapply(x, bare_formula, arg))
}

is_formulas <- function(equations) is.list(equations) && !is_cpp_function(equations)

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

formula_names <- function(slow, fast, prior, inputs, definition) {
  c(
    list(variables = new_variables(slow, fast, prior, inputs)),
    definition[c("constants", "cyclic")]
  )
}

# The variables that one part defines, with their lengths.
defined_variables <- function(definition, part, scope) {
  equations <- definition[[part]]
  if (!is_formulas(equations)) {
    return(
      if (is.function(equations)) function_sizes(equations, part, scope) else equations$defines
    )
  }
  states <- parameter_sizes(scope$initial)
  names <- formula_names(states, integer(), scope$prior, scope$inputs, definition)
  if (part == "observe") {
    return(series_sizes(equations, names, scope$size))
  }
  for (formula in equations) {
    if (rlang::is_call(formula[[2]], "/")) {
      bad_formula(formula, "Put the state itself on the left: {.code x ~ ...} stands for dx/dt.")
    }
    name <- all.vars(formula[[2]])[1]
    if (!name %in% c(names(states), NA)) {
      bad_formula(formula, "State {.val {name}} needs an entry in {.arg initial}.")
    }
  }
  states[unique(vapply(lapply(equations, read_formula, names), target_name, ""))]
}

# In the engine's order: the scales that the model has, the fastest first, and then the series.
equation_sizes <- function(model) {
  Filter(length, list(fast = model$fast, slow = model$slow, observe = model$series))
}

# Every part that is written as formulas, as blocks. The sds come as one part, in the engine's
# order.
translate_model <- function(model) {
  definition <- model$definition
  names <- formula_names(model$slow, model$fast, model$prior, model$inputs, definition)
  sizes <- equation_sizes(model)
  sizes <- sizes[vapply(definition[names(sizes)], is_formulas, NA)]
  parts <- Map(translate_part, definition[names(sizes)], sizes, list(names), names(sizes))
  noise <- translate_part(definition$noise, state_sizes(model), names, "noise", complete = FALSE)
  errors <- translate_part(definition$observation_sd, model$series, names, "observation_sd")
  errors <- lapply(errors, function(block) {
    block$rows <- block$rows + sum(state_sizes(model))
    block
  })
  c(parts, list(sds = c(noise, errors)))
}

# Empty unless every sd is constant.
constant_sds <- function(blocks) {
  varying <- unlist(lapply(blocks, function(block) block$node$sources))
  if (length(varying) > 0) numeric() else as.vector(evaluate_blocks(blocks, list()))
}

# The sds as the engine reads them, with the parameters that they depend on.
describe_sds <- function(blocks, on_lanes) {
  constant <- constant_sds(blocks)
  list(
    constant = constant, steady = all_nodes(blocks, Negate(is_timed)),
    on_lanes = on_lanes || length(constant) > 0,
    parameters = unlist(lapply(blocks, function(block) parameters_read(block$node)))
  )
}

parameters_read <- function(node) {
  c(if (identical(node$source, "parameters")) node$at, unlist(lapply(node$args, parameters_read)))
}

check_sds <- function(blocks, model) {
  for (block in blocks) {
    sources <- block$node$sources
    if (any(c("slow", "fast") %in% sources)) {
      bad_formula(block$formula, c(
        "A standard deviation cannot depend on states.",
        "Transform the state or the series so that its noise is additive, for example by a log."
      ))
    }
    if (length(sources) > 0) next
    sds <- evaluate_node(block$node, list(), length(block$rows), 1)
    observed <- block$rows[1] > sum(state_sizes(model))
    if (!all(is.finite(sds) & sds >= 0) || (observed && any(sds == 0))) {
      bad_formula(block$formula, paste(
        "Every series needs a positive {.arg observation_sd},",
        "and {.arg noise} must be finite and not negative."
      ))
    }
  }
}
