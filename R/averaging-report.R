# What a fit has averaged, and the test of that against the resolved equations.

has_averaged <- function(steps) any(steps[-(1:2)] > 0)

# The model at one value of its `parameters`, `inputs` and `time`: functions of a matrix of states.
model_at <- function(model, parameters, inputs, time) {
  description <- engine_model(model)
  evaluate <- function(name, states, jacobian = FALSE) {
    in_engine(
      engine_evaluate(description, name, jacobian, as.matrix(states), parameters, inputs, time)
    )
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
        outputs <- evaluate("diffusion", state)
        loads[cbind(seq_along(sources), sources)] <- loadings[, 4] * outputs[loadings[, 2]]
      }
      tcrossprod(outer(seq_along(state), loadings[, 1], `==`) %*% loads)
    }
  )
}

# As the `rows` end.
model_at_end <- function(fit, rows, parameters) {
  last <- length(rows$times)
  model_at(fit$model, parameters, rows$inputs[, last], rows$times[last])
}

averaging_ways <- c(
  homogenised_steps = "by their modes", linear_noise_steps = "as linear noise",
  slowed_steps = "by shorter runs"
)

# A line for print(), or none. Its rates are medians over a few draws from the posterior.
describe_averaging <- function(fit, rows) {
  sizes <- state_sizes(fit$model)
  if (!has_averaged(fit$steps) || sum(sizes) > most_probed_states) {
    return(if (has_averaged(fit$steps)) "fast motions" else character())
  }
  counts <- stats::setNames(fit$steps, step_kinds)[names(averaging_ways)]
  # Steps of the other two kinds may be slowed as well.
  kind <- if (counts[3] > fit$steps[1] / 2) names(counts)[3] else names(which.max(counts))
  span <- diff(range(rows$times))
  draws <- draw_jointly(fit, 5, fit$seed)
  found <- lapply(1:5, function(k) {
    at <- model_at_end(fit, rows, draws$parameters[, k])
    part_scales(at, draws$states[, k], kind, span / fit$steps[1])
  })
  rate <- function(part) stats::median(vapply(found, `[[`, 1, part))
  slow <- max(rate("slow"), 1 / span)
  sprintf(
    "fast motions of %s, %s; time scale %s against %s, a gap of %s",
    toString(unique(rep(names(sizes), sizes)[found[[1]]$states]), width = 40),
    averaging_ways[[kind]], signif(1 / rate("fast"), 2), signif(1 / slow, 2),
    format_count(signif(rate("fast") / slow, 2))
  )
}

# The `states` that steps of that `kind` average, their `fast` rate, and the `slow` rate of the
# rest. Under linear noise, what relaxes within a `step` counts as averaged.
part_scales <- function(at, state, kind, step) {
  jacobian <- at$jacobian(state)
  jacobian[!is.finite(jacobian)] <- 0
  own <- switch(kind,
    homogenised_steps = engine_homogenised_states(at$description),
    slowed_steps = seq_len(sum(at$model$fast)),
    which(-diag(jacobian) >= min(1 / step, max(-diag(jacobian))))
  )
  fast <- fastest_rate(jacobian[own, own])
  if (kind == "linear_noise_steps" && length(state) <= 200) {
    rates <- Mod(eigen(jacobian, FALSE, TRUE)$values)
    return(list(states = own, fast = fast, slow = max(rates[rates < min(1 / step, fast / 2)], 0)))
  }
  if (kind == "homogenised_steps") {
    nudges <- 1e-4 * (abs(state) + 1e-3)
    drifts <- reduce_by_modes(at, cbind(state, state + diag(nudges)))$drift
    jacobian <- sweep(drifts[, -1] - drifts[, 1], 2, nudges, `/`)
  }
  list(states = own, fast = fast, slow = fastest_rate(jacobian[-own, -own]))
}

# Only the longest of the groups that were last filtered has one.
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
    return(tibble::tibble(check = "", term = "", shift = 0, ok = NA)[0, ])
  }
  most_scales <- 5000
  model <- fit$model
  size <- sum(state_sizes(model))
  draw <- draw_jointly(fit, 1, fit$seed)
  at <- model_at_end(fit, rows, draw$parameters)
  rate <- if (size <= most_probed_states) fastest_rate(at$jacobian(draw$states)) else 0
  way <- list(
    first_index = rows_seen(fit) + 0, steps = 1L, inputs = cbind(at$inputs, at$inputs),
    times = at$time + c(0, min(max(diff(rows$times)), most_scales / rate)), values = NULL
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
  moves <- abs(resolved$mean - draw$states[shown])
  least <- sqrt(model[["tolerance"]] %||% default_tolerance) * moves
  averaged$sd <- sqrt(averaged$sd^2 + least^2)
  resolved$sd <- sqrt(resolved$sd^2 + least^2)
  compare_moments("averaging", averaged, resolved)
}
