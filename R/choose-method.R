# Fills in the layers that were left out, and drops those that the problem does not need.
resolve_method <- function(method, model, prior) {
  method <- method %||% nested_layers()
  if (!inherits(method, "nestedsmoother_method")) {
    bad_argument("method", "NULL or a method, such as `smc_enkf_ekf()`", method)
  }
  default <- smc_enkf_ekf()
  for (layer in c("parameters", "slow", "fast")) {
    method[[layer]] <- method[[layer]] %||% default[[layer]]
  }
  if (all(vapply(prior, is_fixed, NA))) method$parameters <- NULL
  if (length(model$fast) == 0) method$fast <- NULL
  method
}
