# Terms that depend on the parameters alone are computed once for each particle, as coefficients
# that follow the parameters.

# Beyond this many, reading them back costs the cache more than computing them again.
max_coefficients <- 4096

new_coefficients <- function(parameters) {
  list2env(list(first = parameters, count = 0, blocks = list()))
}

# The same node, which stands for `places` values, reading coefficients in place of such terms.
hoist_coefficients <- function(node, places, coefficients) {
  if (is.null(node$args)) {
    return(node)
  }
  count <- if (node$level == level[["uniform"]]) 1 else places
  fits <- count > 0 && coefficients$count + count <= max_coefficients
  if (fits && identical(node$sources, "parameters")) {
    key <- rlang::hash(node)
    if (is.null(coefficients$blocks[[key]])) {
      coefficients$blocks[[key]] <- list(rows = coefficients$count + seq_len(count), node = node)
      coefficients$count <- coefficients$count + count
    }
    at <- coefficients$first + coefficients$blocks[[key]]$rows
    return(read_node("parameters", rep_len(at, places)))
  }
  inner <- if (node$op == "sum") sum(node$counts) else places
  node$args <- lapply(node$args, hoist_coefficients, inner, coefficients)
  node
}

hoist_blocks <- function(blocks, coefficients) {
  lapply(blocks, function(block) {
    block$node <- hoist_coefficients(block$node, length(block$rows), coefficients)
    block
  })
}
