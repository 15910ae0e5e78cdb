# A small model's whole step under Euler's scheme, as one equation that moves members in place. It
# keeps them in the processor's registers, and computes what the drift and the noise share once.

# NULL for a model that it would not suit. The solver keeps the `linked` states in their bounds.
euler_step_blocks <- function(model, drift, diffusion, linked) {
  states <- length(block_rows(drift))
  loadings <- diffusion$loadings
  suits <- is_euler(model) && model$kind == "compiled" && length(model$fast) == 0 &&
    states %in% 1:16 && NROW(loadings) %in% 1:64
  if (!suits) {
    return(NULL)
  }
  node_at <- function(blocks, row) restrict_blocks(blocks, row)[[1]]$node
  times <- function(a, b) operation("*", list(a, b))
  sources <- match(loadings[, 3], sort(unique(loadings[, 3])))
  bounds <- state_bounds(model)
  lapply(seq_len(states), function(state) {
    kicks <- lapply(which(loadings[, 1] == state), function(k) {
      size <- times(constant_node(loadings[k, 4]), read_node("step", 2))
      times(node_at(diffusion$blocks, loadings[k, 2]), times(size, read_node("noise", sources[k])))
    })
    moved <- add_nodes(read_node("slow", state), times(read_node("step", 1), node_at(drift, state)))
    node <- Reduce(add_nodes, kicks, moved)
    ends <- c(at_least = bounds$lower[state], at_most = bounds$upper[state])
    for (side in names(ends)[is.finite(ends) & !state %in% linked]) {
      node <- operation(side, list(node, constant_node(ends[[side]])))
    }
    list(rows = state, node = node)
  })
}
