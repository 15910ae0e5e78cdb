# The equations of a model: an R function, or a list of formulas kept as bare calls.

as_equations <- function(x, arg = rlang::caller_arg(x)) {
  if (!is.null(x) && !is.function(x)) bad_argument(arg, "a function", x)
  x %||% list()
}

as_sd_equations <- function(x, arg = rlang::caller_arg(x)) {
  force(arg)
  if (rlang::is_formula(x)) x <- list(x)
  if (!is.vector(x %||% list())) bad_argument(arg, "a list of formulas, or named numbers", x)
  equations <- Map(function(item, name) {
    if (is.numeric(item) && nzchar(name)) {
      item <- call("~", as.name(name), check_numbers(item, arg = arg))
    }
    bare_formula(item, arg)
  }, as.list(x), rlang::names2(x))
  unname(equations)
}

# Without its environment, a formula means the same in every process, and is small to save.
bare_formula <- function(formula, arg) {
  if (!rlang::is_call(formula, "~", n = 2)) {
    bad_argument(arg, "a list of two-sided formulas, such as `list(x ~ -x)`", formula)
  }
  call("~", formula[[2]], formula[[3]])
}

deparse_formula <- function(formula) {
  paste(trimws(deparse(formula, width.cutoff = 500L, nlines = 4)), collapse = " ")
}

defined_variables <- function(equations, part, scope) {
  if (is.function(equations)) function_sizes(equations, part, scope) else integer()
}

evaluate_sds <- function(formulas, sizes, values, arg) {
  sds <- lapply(sizes, numeric)
  for (formula in formulas) {
    name <- deparse(formula[[2]])
    check_known(name, names(sizes), arg, "a variable")
    check_known(all.vars(formula[[3]]), names(values), arg, "a parameter")
    sds[[name]][] <- eval(formula[[3]], values, baseenv())
  }
  unlist(sds, use.names = FALSE)
}

model_deviations <- function(model, values) {
  c(
    evaluate_sds(model$definition$noise, state_sizes(model), values, "noise"),
    evaluate_sds(model$definition$observation_sd, model$series, values, "observation_sd")
  )
}

check_deviations <- function(model) {
  sds <- model_deviations(model, c(prior_means(model$prior), model$definition$constants))
  if (!all(utils::tail(sds, sum(model$series)) > 0)) {
    fail("model", "Every series needs a positive {.arg observation_sd}.")
  }
}
