# What a fit has averaged, and the test of that against the resolved equations.

has_averaged <- function(steps) any(steps[-(1:2)] > 0)

# The model at one value of its `parameters`, `inputs` and `time`: functions of a matrix of states.
model_at <- function(model, parameters, inputs, time) {
  description <- engine_model(model)
  evaluate <- function(name, states, jacobian = FALSE) {
    in_engine(engine_evaluate(description, name, jacobian, as.matrix(states), parameters, inputs, time))
  }
  scales <- intersect(c("fast", "slow"), names(description$equations))
  loadings <- description$loadings
  list(
    model = model, description = description, parameters = parameters, inputs = inputs, time = time,
    drift = function(states) do.call(rbind, lapply(scales, evaluate, states)),
    jacobian = function(state) {
      do.call(rbind, lapply(scales, function(name) {
        matrix(evaluate(name, state, TRUE), ncol = length(state))
      }))
    },
    # The covariance that the noise adds in a unit of time.
    covariance = function(state) {
      sources <- match(loadings[, 3], unique(loadings[, 3]))
      loads <- matrix(0, nrow(loadings), max(sources, 0))
      if (nrow(loadings) > 0) {
        loads[cbind(seq_along(sources), sources)] <- loadings[, 4] * evaluate("diffusion", state)[loadings[, 2]]
      }
      tcrossprod(outer(seq_along(state), loadings[, 1], `==`) %*% loads)
    }
  )
}

# The Jacobian at a draw from the posterior, as the `rows` end. The states are the draw's.
jacobian_at_end <- function(fit, rows, draw) {
  last <- length(rows$times)
  model_at(fit$model, draw$parameters, rows$inputs[, last], rows$times[last])$jacobian(draw$states)
}

# A line for print(), or none. Where a model's fast states have no modes and were not slowed, a
# state counts as averaged if it relaxes within a step.
describe_averaging <- function(fit, rows) {
  model <- fit$model
  count <- sum(state_sizes(model))
  if (!has_averaged(fit$steps) || count > most_probed_states) {
    return(if (has_averaged(fit$steps)) "the fast states" else character())
  }
  jacobian <- jacobian_at_end(fit, rows, draw_jointly(fit, 1, fit$seed))
  jacobian[!is.finite(jacobian)] <- 0
  span <- diff(range(rows$times))
  kind <- step_kinds[2 + which.max(fit$steps[-(1:2)] * c(1, 1, 2))]
  at <- switch(kind,
    homogenised_steps = engine_homogenised_states(engine_model(model)),
    slowed_steps = seq_len(sum(model$fast)),
    which(-diag(jacobian) >= min(fit$steps[1] / span, max(-diag(jacobian))))
  )
  fast <- fastest_rate(jacobian[at, at])
  slow <- if (kind == "linear_noise_steps" && count <= 200) {
    rates <- Mod(eigen(jacobian, FALSE, TRUE)$values)
    max(rates[rates < min(fit$steps[1] / span, fast / 2)], 0)
  } else {
    fastest_rate(jacobian[-at, -at])
  }
  slow <- max(slow, 1 / span)
  sizes <- state_sizes(model)
  how <- c(
    homogenised_steps = "by their modes", linear_noise_steps = "as linear noise",
    slowed_steps = "by shorter runs"
  )
  sprintf(
    "fast motions of %s, %s; time scale %s against %s, a gap of %s",
    toString(unique(rep(names(sizes), sizes)[at]), width = 40), how[[kind]], signif(1 / fast, 2),
    signif(1 / slow, 2), format_count(signif(fast / slow, 2))
  )
}

# That of the first group that has any.
describe_averaging_of_groups <- function(fit) {
  utils::head(as.character(unlist(lapply(fit$results, `[[`, "averaging"))), 1)
}

# Paths from one draw of the posterior, with the fast states averaged and with them resolved. They
# go as far as the rows are apart, or over as many fast time scales as can be resolved in seconds.
check_averaging <- function(fit, groups, threads) {
  if (!is_grouped(fit)) {
    return(compare_with_resolved(fit, groups[[1]], threads))
  }
  by_group(fit, function(own, label) {
    table <- compare_with_resolved(own, groups[[match(label, fit$labels)]], threads)
    replace(table, "term", list(sprintf("%s[%s]", table$term, group_keys(label))))
  })[c("check", "term", "shift", "ok")]
}

compare_with_resolved <- function(fit, rows, threads) {
  if (!has_averaged(fit$steps)) {
    return(compare_moments(character(), NULL, list(term = character(), mean = numeric(), sd = numeric())))
  }
  most_scales <- 5000
  model <- fit$model
  size <- sum(state_sizes(model))
  draw <- draw_jointly(fit, 1, fit$seed)
  rate <- if (size <= most_probed_states) fastest_rate(jacobian_at_end(fit, rows, draw)) else 0
  last <- length(rows$times)
  way <- list(
    first_index = as.double(last), times = rows$times[last] + c(0, min(max(diff(rows$times)), most_scales / rate)),
    steps = 1L, inputs = rows$inputs[, c(last, last), drop = FALSE], values = NULL
  )
  batches <- 4
  paths <- 8 * min(max(ceiling(400 / size), 4), 64)
  shown <- state_order(model)
  moments <- function(model, seed) {
    fields <- in_engine(engine_forecast(
      engine_model(model), way, draw$parameters[, rep(1, batches), drop = FALSE],
      draw$states[, rep(1, batches * paths), drop = FALSE],
      list(seed = seed, tail = 0.025, stream = 0L, kept = 0), resolve_threads(threads, fit, rows),
      poll_interrupts
    ))
    list(term = state_names(model), mean = fields$mean[shown], sd = fields$sd[shown])
  }
  resolved <- moments(replace(model, "solver", "rk4"), other_seed(fit))
  averaged <- moments(model, fit$seed)
  # A spread that is within the tolerance may be inflated.
  least <- sqrt(model[["tolerance"]] %||% default_tolerance) * abs(resolved$mean - draw$states[shown])
  averaged$sd <- sqrt(averaged$sd^2 + least^2)
  resolved$sd <- sqrt(resolved$sd^2 + least^2)
  compare_moments("averaging", averaged, resolved)
}
