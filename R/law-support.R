# Data that a model's laws cannot have produced.

check_support <- function(rows, table, model) {
  description <- model_description(model)
  for (series in description$counted_series) {
    at <- which(rows$values[series, ] %% 1 != 0)
    block <- list(rows = series, formula = call(
      "~", as.name(element_names(model$series)[series]), quote(count)
    ))
    if (length(at) > 0) {
      refuse_value(table, block, c(1, at[1]), "whole numbers, as its sd is 0", model)
    }
  }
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
    support <- law_support(block$form)
    if (support == "positive") refuse(values <= 0, "positive; for a limit, use censored()")
    if (support == "not negative") refuse(values < 0, "zero or more")
    if (support == "shares") {
      refuse(values <= 0 | values >= 1, "between 0 and 1; for a limit, use censored()")
    }
    if (block$law %in% c("truncated", "dunif")) {
      ends <- utils::tail(arguments[seq_len(count_arguments(block$form))], 2)
      refuse(values < known(ends[[1]], -Inf) | values > known(ends[[2]], Inf), "within its limits")
    }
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
