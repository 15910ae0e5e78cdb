# Models with several fast scales. Their states are all among the model's `fast` ones, the fastest
# first, and its `scales` say which `variables` and `substeps` each has, the slowest first.

# The fast `equations` as one part, their `substeps` in a slow step, and any `scales`.
read_fast_scales <- function(fast, substeps, is_default) {
  is_scale <- function(part) is.list(part) || is.function(part)
  if (!is.list(fast) || is_cpp_function(fast) || !any(vapply(fast, is_scale, NA))) {
    substeps <- check_count(substeps, upper = max_substeps)
    return(list(equations = as_equations(fast), substeps = substeps))
  }
  check_named(fast)
  taken <- intersect(names(fast), c("slow", "parameters", "observation"))
  if (length(taken) > 0) fail("argument", "A scale in {.arg fast} cannot be called {.val {taken}}.")
  parts <- Map(read_scale, fast, paste0("fast$", names(fast)))
  variables <- lapply(parts, function(formulas) unique(defined_names(formulas)))
  twice <- unlist(variables)[duplicated(unlist(variables))]
  if (length(twice) > 0) fail("model", "State {.val {twice[1]}} is in two scales of {.arg fast}.")
  if (is_default) substeps <- rep(substeps, length(fast))
  if (length(substeps) != length(fast)) {
    expected <- sprintf("%d whole numbers, one for each scale of `fast`", length(fast))
    bad_argument("substeps", expected, substeps)
  }
  if (rlang::is_named(substeps)) substeps <- substeps[names(fast)]
  substeps <- vapply(unname(substeps), check_count, 1L, upper = max_substeps, arg = "substeps")
  list(
    equations = do.call(c, unname(rev(parts))),
    substeps = check_count(prod(substeps), upper = max_substeps, arg = "prod(substeps)"),
    scales = Map(function(variables, substeps) {
      list(variables = variables, substeps = substeps)
    }, variables, substeps)
  )
}

read_scale <- function(part, arg) {
  if (length(part) == 0 || is.function(part) || is_cpp_function(part)) {
    bad_argument(arg, "a list of one or more formulas", part)
  }
  as_formulas(part, "y ~ -y", arg)
}

# The slowest first.
scale_names <- function(model) {
  c("slow", names(model[["scales"]]) %||% "fast"[length(model$fast) > 0])
}

# The scale of each state, in the engine's order. Totals of fast states go with the slowest of them.
state_scales <- function(model, fast = model$fast) {
  variables <- lapply(model[["scales"]], `[[`, "variables")
  owners <- rep(seq_along(variables), lengths(variables))[match(names(fast), unlist(variables))]
  names <- scale_names(model)[1 + replace(owners, is.na(owners), 1)]
  c(rep(names, fast), rep("slow", sum(model$slow)))
}

# Of the states at these positions, the places in `at` of each scale's, the slowest first.
places_by_scale <- function(model, at) {
  split(seq_along(at), factor(state_scales(model)[at], scale_names(model)))
}

# How many steps each scale takes in a slow step, the slowest first.
steps_by_scale <- function(model) {
  substeps <- unlist(lapply(model[["scales"]], `[[`, "substeps")) %||% model$substeps
  names <- scale_names(model)
  stats::setNames(cumprod(c(1, substeps))[seq_along(names)], names)
}

# Only Euler's scheme takes the fast scales in turn. Under the others they move as one.
is_nested <- function(model) length(model[["scales"]]) > 1 && is_euler(model)

# Where the states of each fast scale lie, the fastest first, named by the engine's equations.
nested_positions <- function(model, fast = model$fast) {
  if (!is_nested(model)) {
    return(list())
  }
  scales <- factor(state_scales(model, fast), rev(names(model$scales)))
  stats::setNames(split(seq_along(scales), scales), paste0("scale", seq_along(model$scales)))
}

nested_equations <- function(blocks, model, fast) {
  lapply(nested_positions(model, fast), function(rows) {
    shift_blocks(restrict_blocks(blocks, rows), 1L - rows[1])
  })
}

# Gives those equations their steps and their part of the correlation.
describe_scales <- function(description, model) {
  positions <- nested_positions(model)
  correlation <- description$equations$fast$correlation
  for (k in seq_along(positions)) {
    at <- positions[[k]]
    if (any(correlation[at, -at] != 0)) {
      fail("model", c(
        "Under Euler's solver, {.arg noise_correlation} cannot link states of two scales.",
        i = "Use {.code solver = \"rk4\"}, or leave {.arg dt} out."
      ))
    }
    own <- list(
      steps = rev(model$scales)[[k]]$substeps, correlation = correlation[at, at, drop = FALSE]
    )
    description$equations[[names(positions)[k]]][names(own)] <- own
  }
  description$scales <- c(names(positions) %||% "fast"[length(model$fast) > 0], "slow")
  description
}

# One layer that stands for a list of them. The Gaussian scales share one Gaussian.
merge_fast_layers <- function(layers) {
  if (!rlang::is_bare_list(layers) || length(layers) == 0) {
    return(check_layer(layers, c("ekf", "ukf", "sampled"), "fast"))
  }
  kinds <- vapply(layers, function(layer) {
    check_layer(layer %||% NA, c("ekf", "ukf", "sampled"), "fast")$kind
  }, "")
  if (is.unsorted(kinds != "sampled")) {
    fail("argument", c(
      "In {.arg fast}, a sampled scale cannot be faster than a Gaussian one.",
      i = "List the layers as the model lists its scales, the slowest first."
    ))
  }
  covariances <- unlist(lapply(layers, `[[`, "covariance"))
  covariance <- if ("member" %in% covariances) "member" else "shared"
  layer <- if (is.null(covariances)) sampled_layer() else ekf_layer(covariance)
  if ("ukf" %in% kinds) layer <- ukf_layer(covariance)
  replace(layer, "is_sampled", list(unname(kinds == "sampled")))
}

samples_fast_states <- function(layer) identical(layer$kind, "sampled") || any(layer$is_sampled)

# How many of the leading states lie in the fast layer's Gaussian.
gaussian_fast_states <- function(layer, model) {
  if (is.null(layer$covariance)) {
    return(0L)
  }
  if (!any(layer$is_sampled)) {
    return(sum(model$fast))
  }
  sum(state_scales(model) %in% scale_names(model)[-1][!layer$is_sampled])
}

check_layer_for_each_scale <- function(layer, model) {
  scales <- scale_names(model)[-1]
  count <- length(layer$is_sampled)
  if (count > 0 && length(scales) > 0 && count != length(scales)) {
    fail("argument", c(
      "The method has {count} {.arg fast} layer{?s}, for the fast scales {.val {scales}}.",
      i = "Give a layer for each, or one layer, not in a list, for all."
    ))
  }
}
