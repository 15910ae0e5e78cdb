#' Write an equation in C++
#'
#' In place of formulas, `slow`, `fast` and `observe` in [multiscale_model()] take the body of a
#' C++17 function. It is compiled and run as written: an index out of range can crash R.
#'
#' # The contract
#' The body sees `<cmath>` and `const Batch& batch`, defined in the installed header
#' `include/nestedsmoother/model.h`. All indices count from zero.
#'
#' | Field | Meaning |
#' |---|---|
#' | `members` | How many members to compute. |
#' | `slow[i][j]`, `fast[i][j]` | State `i` of member `j`, in the order of the drifts. |
#' | `out[i][j]` | Where drift or series `i` of member `j` goes. Write every row. |
#' | `parameters[k]` | In the order of `prior`, vectors element by element. |
#' | `constants[k]` | In the order of `constants`, matrices column by column; none that is sparse. |
#' | `inputs[k]`, `time` | In the order of `inputs`, and the model's time. |
#'
#' In Euler's slow drift, `fast` holds the average over the sub-steps. Rows are padded to a multiple
#' of eight members, and the padding may be read and written. Threads call the function at once, so
#' it must keep no state, call no R and throw nothing. Write NaN to drop a member.
#'
#' A batch has one set of parameters. So under [gaussian_layer()] the body is called for one
#' parameter particle at a time, and a small model runs much faster as formulas.
#'
#' @param body String: the code that fills `batch.out`.
#' @param defines Whole numbers, named: the states or series that it defines, and their lengths.
#' @param pattern `NULL` for a dense Jacobian, or a two-column character matrix of its entries that
#'   can differ from zero: the element defined, and the state that it depends on.
#' @param jacobian `NULL` for finite differences, or a string: a body that writes the derivative for
#'   each row of `pattern` to that row of `batch.out`.
#' @return An object of class `nestedsmoother_cpp_function`.
#' @examples
#' decay <- cpp_function(
#'   "for (int j = 0; j < batch.members; ++j) {
#'      batch.out[0][j] = -batch.parameters[0] * batch.slow[0][j];
#'    }",
#'   defines = c(x = 1)
#' )
#' model <- multiscale_model(
#'   slow = decay, observe = list(y ~ x), observation_sd = list(y ~ 0.1),
#'   initial = list(x = 1), prior = list(rate = 0.5), dt = 0.01, start = 0
#' )
#' simulate(model, seed = 1, times = 1:3)$states
#' @export
cpp_function <- function(body, defines, pattern = NULL, jacobian = NULL) {
  check_named(defines)
  if (!is.null(pattern) && !(is.character(pattern) && identical(ncol(pattern), 2L))) {
    bad_argument("pattern", "NULL or a character matrix of two columns", pattern)
  }
  if (!is.null(jacobian) && is.null(pattern)) {
    fail("argument", "{.arg jacobian} needs a {.arg pattern}.")
  }
  if (anyDuplicated(pattern)) fail("argument", "{.arg pattern} must list each entry once.")
  lines <- function(text) strsplit(text, "\n", fixed = TRUE)[[1]]
  equation <- list(
    body = lines(check_string(body)), defines = vapply(defines, check_count, 1L, arg = "defines"),
    pattern = pattern, jacobian = if (!is.null(jacobian)) lines(check_string(jacobian))
  )
  structure(equation, class = "nestedsmoother_cpp_function")
}

is_cpp_function <- function(x) inherits(x, "nestedsmoother_cpp_function")

cpp_equation <- function(given, part, model) {
  outputs <- element_names(given$defines)
  states <- element_names(state_sizes(model))
  pattern <- given$pattern
  check_known(pattern[, 1], outputs, "pattern", paste("an element of", part))
  check_known(pattern[, 2], states, "pattern", "a state")
  with_batch <- function(body) {
    if (!is.null(body)) {
      c("[](const Batch& batch) {", body, sprintf("}(Batch(call, %d));", sum(model$fast)))
    }
  }
  pattern <- if (is.null(pattern)) {
    dense_pattern(length(outputs), length(states))
  } else {
    cbind(match(pattern[, 1], outputs), match(pattern[, 2], states))
  }
  c(
    opaque_equation(length(outputs), pattern),
    list(value = with_batch(given$body), jacobian = with_batch(given$jacobian))
  )
}
