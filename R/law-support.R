# Data that a model's laws cannot have produced.

check_support <- function(rows, table, model) {
  description <- model_description(model)
  for (block in description$series_laws) {
    values <- rows$values[block$rows, , drop = FALSE]
    known <- function(node, otherwise) known_argument(node, otherwise, rows, nrow(values))
    # A censored value may be written as any number beyond its limit.
    arguments <- block$arguments
    exact <- values > known(arguments$lower, -Inf) & values < known(arguments$upper, Inf)
    refuse <- function(is_bad, cause) {
      at <- which(exact & is_bad, arr.ind = TRUE)
      if (nrow(at) > 0) refuse_value(table, block, at[1, ], cause, model)
    }
    support <- laws[[block$law]]$support
    if (support == "positive") refuse(values <= 0, "positive; for a limit, use censored()")
    if (support == "counts") refuse(values < 0 | values != round(values), "whole numbers from 0")
    if (block$law == "dbinom") {
      refuse(values > round(known(arguments$size, Inf)), "at most its size")
    }
  }
}

# The value of a law's argument at each row, if neither states nor parameters enter it.
known_argument <- function(node, otherwise, rows, size) {
  if (is.null(node) || !all(node$sources %in% c("inputs", "time"))) {
    return(otherwise)
  }
  given <- list(inputs = rows$inputs[, -1, drop = FALSE], time = t(rows$times[-1]))
  evaluate_node(node, given, size, length(rows$steps))
}

# `at` is the place in the block and the column of the table.
refuse_value <- function(table, block, at, cause, model) {
  series <- element_names(model$series)[block$rows[at[1]]]
  value <- table$values[block$rows[at[1]], at[2]]
  cell <- table$find_cell(series, table$time[at[2]], value)
  bad_cell(
    cell$column, cell$row, value,
    sprintf(
      "Under `%s`, the values must be %s. A missing value is NA.", deparse_formula(block$formula),
      cause
    )
  )
}
