#' The C++ code of a model
#'
#' Formulas are compiled on first use, with `R CMD SHLIB`, for the [instruction_set()] in use. That
#' takes about a second. A model carries no compiled code, so it can be saved and sent to workers.
#'
#' Libraries are kept in the session's temporary folder. To keep them between sessions, name a
#' folder in `options(nestedsmoother.cache)`; processes may share it, and it may be emptied at any
#' time. A library is reused only under the same personal and site `Makevars`, as they stood when
#' the session first needed one, and with a flag such as `-march=native` only on the same machine.
#' Without a compiler, the error has class `nestedsmoother_compile_error`.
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
  parts <- translate_model(model)
  tables <- new_tables(model$definition$constants, sum(model$fast))
  coefficients <- new_coefficients(sum(parameter_sizes(model$prior)))
  equations <- lapply(rlang::set_names(names(equation_sizes(model))), function(part) {
    given <- model$definition[[part]]
    if (is_cpp_function(given)) {
      return(cpp_equation(given, part, model))
    }
    formula_equation(hoist_blocks(parts[[part]], coefficients), tables)
  })
  sds <- describe_sds(parts$sds, on_lanes = TRUE)
  others <- list(
    sds = if (length(sds$constant) == 0) {
      blocks_code(hoist_blocks(parts$sds, coefficients), tables)$body
    },
    derive = if (coefficients$count > 0) blocks_code(unname(coefficients$blocks), tables)$body
  )
  list(
    code = library_source(equations, others, any(vapply(model$definition, is_cpp_function, NA))),
    equations = lapply(equations, `[`, c("pattern", "linear", "steady", "autonomous", "on_lanes")),
    sds = sds,
    derived = coefficients$count, constants = tables$constants, indices = tables$indices
  )
}

formula_equation <- function(blocks, tables) {
  value <- blocks_code(blocks, tables)
  jacobian <- blocks_code(blocks, tables, jacobian = TRUE)
  list(
    value = value$body, jacobian = jacobian$body, pattern = jacobian$pattern,
    linear = all_nodes(blocks, is_linear), steady = all_nodes(blocks, is_linear, steady = TRUE),
    autonomous = all_nodes(blocks, Negate(is_timed)), on_lanes = TRUE
  )
}

library_source <- function(equations, others, with_cmath) {
  values <- paste0(names(equations), "_value")
  jacobians <- paste0(names(equations), "_jacobian")
  bodies <- c(
    rlang::set_names(lapply(equations, `[[`, "value"), values),
    rlang::set_names(lapply(equations, `[[`, "jacobian"), jacobians), others
  )
  bodies <- Filter(Negate(is.null), bodies)
  define <- function(name, body) {
    c(sprintf("void %s(const Call& call) {", name), paste0("  ", body), "}", "")
  }
  address <- function(name) ifelse(name %in% names(bodies), name, "nullptr")
  c(
    if (with_cmath) "#include <cmath>", "#include \"formula.h\"", "",
    "using namespace nestedsmoother;", "using namespace nestedsmoother::formula;", "",
    "namespace {", "", unlist(Map(define, names(bodies), bodies), use.names = FALSE),
    "const EquationFunctions kEquations[] = {", sprintf("  {%s, %s},", values, address(jacobians)),
    "};", "", "}  // namespace", "",
    "extern \"C\" void nestedsmoother_model(ModelFunctions* functions) {",
    sprintf(
      "  *functions = {kContractVersion, kEquations, %d, %s, %s};",
      length(equations), address("derive"), address("sds")
    ),
    "}"
  )
}
