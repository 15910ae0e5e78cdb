#' The C++ code of a model
#'
#' Formulas are compiled on first use, with `R CMD SHLIB`, for the [instruction_set()] in use. That
#' takes about a second. A model carries no compiled code, so it can be saved and sent to workers.
#'
#' Flags in your `Makevars` are used, except that `-ffast-math` and its like are undone, as they
#' would give wrong values. Without a compiler, the error has class `nestedsmoother_compile_error`.
#'
#' # The cache
#' Compiled models are kept between sessions in `tools::R_user_dir("nestedsmoother", "cache")`, or
#' in the folder that `options(nestedsmoother.cache)` names. To keep none, name `tempdir()`, which
#' is also where they go under `R CMD check`. If the folder cannot be written, each session compiles
#' its own models.
#'
#' The models that were used longest ago are deleted when all take more than 50 MB, or the bytes in
#' `options(nestedsmoother.max_cache)`. Other files in the folder are left alone. Processes may
#' share the folder, and it may be emptied at any time. It holds code that R runs, so share it only
#' with users whom you trust.
#'
#' A model is reused only with the same versions of R and of this package, and the same `Makevars`,
#' as they stood when the session first needed one. With a flag such as `-march=native`, it is
#' reused only on the same machine.
#'
#' @param model A model from [multiscale_model()], without R functions.
#' @return A character vector of lines, of class `nestedsmoother_code`, which prints as code.
#' @seealso [cpp_function()], to write the C++ yourself.
#' @examples
#' model_code(fitzhugh_nagumo_model())
#' @export
model_code <- function(model) {
  model <- check_model(model)
  if (model$kind != "compiled") {
    fail("argument", "{.arg model} has no generated code: it is built in, or uses R functions.")
  }
  structure(generate_model(model)$code, class = "nestedsmoother_code")
}

#' @export
print.nestedsmoother_code <- function(x, ...) {
  check_no_dots(...)
  writeLines(x)
  invisible(x)
}

generate_model <- function(model) {
  local_plain_numbers()
  translated <- translate_model(model)
  tables <- new_tables(
    model$definition$constants, sum(model$fast), translated$facts$input_uses$width
  )
  coefficients <- new_coefficients(sum(parameter_sizes(model$prior)))
  equations <- lapply(rlang::set_names(equation_names(model, translated)), function(name) {
    blocks <- translated$equations[[name]]
    if (is.null(blocks)) {
      return(cpp_equation(model$definition[[name]], name, model))
    }
    equation <- describe_equation(blocks, name)
    if (name == "laws") {
      formulas <- lapply(translated$law_formulas, hoist_blocks, coefficients)
      return(c(equation, list(value = laws_code(formulas, tables))))
    }
    blocks <- hoist_blocks(blocks, coefficients)
    equation$value <- blocks_code(blocks, tables)$body
    if (is_differentiated(name)) {
      equation[c("jacobian", "pattern", "curved")] <- blocks_code(blocks, tables, jacobian = TRUE)
    }
    if (name == "fast" && is_euler(model) && !is_nested(model)) {
      equation$substep <- c("using Lanes = SubstepLanes;", equation$value)
    }
    equation
  })
  derive <- if (coefficients$count > 0) blocks_code(unname(coefficients$blocks), tables)$body
  c(translated$facts, list(
    code = library_source(equations, derive, any(vapply(model$definition, is_cpp_function, NA))),
    equations = lapply(equations, function(equation) {
      equation[!names(equation) %in% compiled_parts]
    }),
    derived = coefficients$count, constants = tables$constants, indices = tables$indices
  ))
}

# In the order of the contract's EquationFunctions.
compiled_parts <- c("value", "jacobian", "substep")

library_source <- function(equations, derive, with_cmath) {
  functions <- outer(names(equations), compiled_parts, paste, sep = "_")
  bodies <- unlist(lapply(compiled_parts, function(part) lapply(equations, `[[`, part)), FALSE)
  bodies <- c(rlang::set_names(bodies, as.vector(functions)), list(derive = derive))
  bodies <- Filter(Negate(is.null), bodies)
  define <- function(name, body) {
    c(sprintf("void %s(const Call& call) {", name), paste0("  ", body), "}", "")
  }
  address <- function(name) replace(name, !name %in% names(bodies), "nullptr")
  c(
    if (with_cmath) "#include <cmath>", "#include \"formula.h\"", "",
    "using namespace nestedsmoother;", "using namespace nestedsmoother::formula;", "",
    "namespace {", "", unlist(Map(define, names(bodies), bodies), use.names = FALSE),
    "const EquationFunctions kEquations[] = {",
    sprintf("  {%s},", apply(address(functions), 1, toString)),
    "};", "", "}  // namespace", "",
    "extern \"C\" void nestedsmoother_model(ModelFunctions* functions) {",
    sprintf(
      "  *functions = {kContractVersion, kEquations, %d, %s};", length(equations), address("derive")
    ),
    "}"
  )
}
