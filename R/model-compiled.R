#' The C++ code of a model
#'
#' Formulas are compiled on first use, with `R CMD SHLIB`, for the [instruction_set()] in use. That
#' takes about a second. A model carries no compiled code, so it can be saved and sent to workers.
#'
#' Libraries are kept in the session's temporary folder. To keep them between sessions, name a
#' folder in `options(nestedsmoother.cache)`; processes may share it, and it may be emptied at any
#' time. Without a compiler, the error has class `nestedsmoother_compile_error`.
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
  writeLines(x)
  invisible(x)
}

generate_model <- function(model) {
  parts <- translate_model(model)
  tables <- new_tables(model$definition$constants)
  equations <- lapply(names(equation_sizes(model)), function(part) {
    given <- model$definition[[part]]
    if (is_cpp_function(given)) {
      return(cpp_equation(given, part, model))
    }
    value <- blocks_code(parts[[part]], tables, sum(model$fast))
    jacobian <- blocks_code(parts[[part]], tables, sum(model$fast), jacobian = TRUE)
    list(value = value$body, jacobian = jacobian$body, pattern = jacobian$pattern)
  })
  deviations <- constant_deviations(parts$deviations)
  # In the order of the contract's ModelFunctions.
  bodies <- c(
    lapply(equations, `[[`, "value"), lapply(equations, `[[`, "jacobian"),
    list(if (length(deviations) == 0) blocks_code(parts$deviations, tables, 0)$body)
  )
  names(bodies) <- c(
    "slow_drift", "fast_drift", "observe", "slow_jacobian", "fast_jacobian", "observe_jacobian",
    "deviations"
  )
  linear <- vapply(names(equation_sizes(model)), function(part) {
    part %in% names(parts) && all(vapply(parts[[part]], function(x) is_linear(x$node), NA))
  }, NA)
  list(
    kind = "compiled",
    code = library_source(bodies, any(vapply(model$definition, is_cpp_function, NA))),
    patterns = lapply(equations, function(equation) equation$pattern), deviations = deviations,
    constants = tables$constants, indices = tables$indices, linear = linear
  )
}

library_source <- function(bodies, with_cmath) {
  given <- !vapply(bodies, is.null, NA)
  define <- function(name, body) {
    c(sprintf("void %s(const Batch& batch) {", name), paste0("  ", body), "}", "")
  }
  c(
    if (with_cmath) "#include <cmath>", "#include \"formula.h\"", "",
    "using namespace nestedsmoother;", "using namespace nestedsmoother::formula;", "",
    "namespace {", "", unlist(Map(define, names(bodies)[given], bodies[given]), use.names = FALSE),
    "}  // namespace", "",
    "extern \"C\" void nestedsmoother_model(ModelFunctions* functions) {",
    "  *functions = {kContractVersion,",
    paste0("                ", ifelse(given, names(bodies), "nullptr"), ","), "  };", "}"
  )
}
