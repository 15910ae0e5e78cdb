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
  model <- fit$model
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
  1e-9 * switch(method$slow$kind,
    gaussian = path * (1 + states / 2) + count * (states^2 * series / 6 + 300 * laws),
    smc = members * (1.5 * path + count * (10 + 3 * series + 10 * laws)),
    enkf = members * (1.5 * path + count * series * (series + 2 * states) / 10) +
      count * (2000 + series^3 / 30)
  )
}

# Of one run through `count` rows, which have these `series` and `laws` each, and `steps` in all.
guided_seconds <- function(model, layer, steps, count, series, laws) {
  states <- sum(state_sizes(model))
  substeps <- if (length(model$fast) > 0 && !has_tolerance(model)) model$substeps else 1
  drift <- drift_nanoseconds(model)
  stages <- if (is_euler(model)) 1 else 4
  passes <- min(guide_passes(layer), 2.5)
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

# Of all the drifts, for one member.
drift_nanoseconds <- function(model) {
  parts <- unlist(model$definition[intersect(c("slow", "fast", "where"), names(model$definition))])
  code <- lapply(parts, function(part) if (is.function(part)) body(part) else part)
  calls <- unlist(lapply(code, all.names))
  1.5 * (sum(state_sizes(model)) + sum(calls == "/")) +
    6 * sum(calls %in% c("exp", "log", "plogis", "sin", "cos", "tanh", "sqrt"))
}
