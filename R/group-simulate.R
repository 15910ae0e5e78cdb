# Simulations of several groups, and of the parameters that vary between them.

check_group_labels <- function(groups) {
  if (is.numeric(groups) && length(groups) == 1) {
    return(seq_len(check_count(groups, upper = 1e6)))
  }
  if (!is.atomic(groups) || length(groups) == 0 || anyNA(groups) || anyDuplicated(groups)) {
    bad_argument("groups", "NULL, a number of groups, or their distinct labels", groups)
  }
  groups
}

# `values` has a column for each set of parameters, which are these `names`. The varying ones come
# last, and are drawn at the first of the `rows`.
draw_varying <- function(values, names, laws, rows, seed, path) {
  if (length(laws) == 0) {
    return(values)
  }
  simulated_effects <- 21L # the engine's number for this purpose
  drawn <- as.matrix(values)
  drawn[nrow(drawn) - length(laws) + seq_along(laws), ] <-
    engine_normals(c(seed, 0, 0, 0, path), simulated_effects, length(laws), ncol(drawn))
  values[] <- engine_apply_laws(laws, drawn, rows$inputs[, 2], rows$times[2])
  failed <- names[rowSums(!is.finite(as.matrix(values))) > 0]
  if (length(failed) > 0) {
    fail("simulation", c(
      "The law of {.val {failed}} has an argument out of its range.",
      i = "Check the priors, or the values, of the parameters that it reads."
    ))
  }
  values
}

join_simulations <- function(simulations, labels, model) {
  stacked <- function(f) stack_groups(labels, lapply(simulations, f))
  varies <- is_varying(model)
  c(
    list(
      observations = stacked(function(own) own$observations),
      states = stacked(function(own) own$states), parameters = simulations[[1]]$parameters[!varies]
    ),
    if (any(varies)) {
      list(varying = stacked(function(own) tibble::as_tibble(as.list(own$parameters[varies]))))
    }
  )
}
