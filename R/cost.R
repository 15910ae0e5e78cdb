# What a method is expected to cost on one core. It is a formula and no timing, so that every
# machine decides alike. The constants are rough fits to the benchmarks.

expected_seconds <- function(fit, method, rows, count = length(rows$steps)) {
  unknown <- sum(unknown_parameters(fit$prior))
  scheme <- parameter_scheme(method)
  passes <- c(jitter = 1, given = 1, replay = 5 + 2 * unknown, enkf = 3, gaussian = 4)[[scheme]]
  if (is_guided(method)) passes <- 3
  # The sampler also fits a proposal some ten times for each unknown.
  own <- if (scheme == "replay") 3e-8 * unknown^3 else 0
  pass <- filter_seconds(fit, method, rows) * count / length(rows$steps)
  count_particles(method, fit$prior) * (passes * pass + own)
}

# The first rows that these `seconds` buy, if all of them take `cost`.
rows_within <- function(seconds, cost, rows) {
  first_rows(rows, ceiling(seconds / cost * length(rows$steps)))
}

filter_seconds <- function(fit, method, rows) {
  model <- filtered_model(fit$model, method)
  description <- model_description(model)
  count <- length(rows$steps)
  states <- sum(state_sizes(model))
  series <- sum(!is.na(rows$values)) / count
  laws <- if (nrow(description$laws) > 0) series else 0
  # A chosen step comes with a trial.
  steps <- if (has_tolerance(model) && description$stepping$scheme != "exact") {
    2 * max(fit[["steps"]][1] / max(rows_seen(fit), 1), 1) * count
  } else {
    sum(as.double(rows$steps)) * if (length(model$fast) > 0) model$substeps else 1
  }
  evaluations <- steps * if (is_euler(model)) 1 else 3
  path <- (if (model$kind == "functions") 1e4 * (evaluations + count) else 0) + evaluations * states
  members <- method$slow$size
  if (is_path(method)) {
    return(1e-9 * (path + count * (3 * series + 10 * laws)))
  }
  if (is_local(method)) {
    return(1e-9 * members * (1.5 * path + count * series * most_states_reached(method, model) / 3))
  }
  if (is_guided(method)) {
    return(guided_seconds(model, method$slow, steps, count, series, laws))
  }
  points <- if (identical(method$slow$rule, "unscented")) 2 * states + 1 else 0
  1e-9 * switch(method$slow$kind,
    gaussian = points * steps * drifts_in_step(model) * drift_nanoseconds(model) +
      path * (1 + states / 2) + count * (states^2 * series / 6 + 300 * laws),
    regimes = count * (500 + 20 * members^2),
    smc = members * (1.5 * path + count * (10 + 3 * series + 10 * laws)),
    enkf = members * (1.5 * path + count * series * (series + 2 * states) / 10) +
      count * (2000 + series^3 / 30)
  )
}

# Noise comes between two halves of a Runge-Kutta step.
drifts_in_step <- function(model) {
  description <- model_description(model)
  if (is_euler(model) || description$stepping$scheme == "exact") {
    return(1)
  }
  if (nrow(description$loadings) > 0) 8 else 4
}

# Of one run through `count` rows, which have these `series` and `laws` each, and `steps` in all.
guided_seconds <- function(model, layer, steps, count, series, laws) {
  states <- sum(state_sizes(model))
  substeps <- if (length(model$fast) > 0 && !has_tolerance(model)) model$substeps else 1
  drift <- drift_nanoseconds(model)
  stages <- drifts_in_step(model)
  passes <- min(guide_passes(layer, states), 2.5)
  # A pass of the guide takes a pair of points for each state and each draw.
  points <- 1 + 2 * (states + sum(model$slow) + sum(model$fast) * substeps)
  guide <- steps / substeps * (100 + 15 * states^2 + 3 * states^3) + count * (150 + 500 * laws)
  calls_of_r <- (model$kind == "functions") * (1 + passes + layer$size / 64) *
    (steps * stages + count * (1 + 2 * laws))
  1e-9 * (
    1.5e5 * calls_of_r + passes * guide + (passes * points + layer$size) * steps * stages * drift +
      layer$size * (8 * steps * states + count * (15 + 3 * series + 8 * laws))
  )
}

# Of one value of the parameters, through all the `groups`. Effects take several runs.
sweep_seconds <- function(fit, groups) {
  runs <- if (any(is_varying(fit$model))) 5 else 1
  runs * sum(vapply(groups, filter_seconds, 1, fit = fit, method = fit$method))
}

# Of all the drifts, for one member, with a scheme's own work on the states.
drift_nanoseconds <- function(model) {
  description <- model_description(model)
  drifts <- description$equations[description$scales]
  process <- if (is_process(model)) {
    10 * nrow(description$draws) + 25 * sum(description$network$reactions)
  } else {
    0
  }
  process + 1.5 * sum(state_sizes(model)) + sum(unlist(lapply(drifts, `[[`, "nanoseconds")))
}

block_nanoseconds <- function(block) {
  cost <- function(node, places) {
    if (node$level < level[["member"]] || node$op == "read") {
      return(0)
    }
    code <- if (node$op == "sum") "" else node_rule(node)$code
    if (node$op == "sum") places <- sum(node$counts)
    own <- if (node$op %in% c("/", "sqrt")) 0.5 else if (grepl("@", code)) 2.5 else 0.1
    own * places + sum(vapply(node$args, cost, 1, places))
  }
  cost(block$node, length(block$rows))
}
