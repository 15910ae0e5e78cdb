# Evaluates translated formulas in R: for constant sds, and beside equations that are R functions.

# `values` holds a matrix for each source, with a member a column, or a vector that all share.
evaluate_blocks <- function(blocks, values, members = 1) {
  result <- matrix(0, max(block_rows(blocks)), members)
  for (block in blocks) {
    result[block$rows, ] <- suppressWarnings(
      evaluate_node(block$node, values, length(block$rows), members)
    )
  }
  result
}

# NULL for a node that is not constant.
constant_values <- function(node, places) {
  if (length(node$sources) == 0) evaluate_node(node, list(), places, 1)
}

evaluate_node <- function(node, values, places, members) {
  if (node$op == "sum") {
    terms <- evaluate_node(node$args[[1]], values, sum(node$counts), members)
    result <- matrix(0, places, members)
    result[node$counts > 0, ] <- rowsum(terms, rep(seq_len(places), node$counts))
    return(result)
  }
  result <- switch(node$op,
    number = node$value,
    constant = node$values,
    read = if (node$source == "series") {
      values$value
    } else {
      as.matrix(values[[node$source]])[node$at, ]
    },
    do.call(r_function(node$op), lapply(node$args, evaluate_node, values, places, members))
  )
  matrix(as.double(result), places, members)
}
