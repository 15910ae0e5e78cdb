# Whether a fixed step stands for the differential equation. No change of layers would mend that.

review_model <- function(fit, rows, threads) {
  c(
    step = concern_of_step(fit, rows, threads), averaging = concern_of_averaging(fit, rows),
    start = concern_of_narrowing(fit, rows, threads), delays = concern_of_sections(fit, rows)
  )
}

# Naming Euler's solver says that the discrete model is meant, as in the paper.
approximates_equation <- function(model) {
  !has_tolerance(model) && !has_process(model) && !needs_whole_steps(model) &&
    (model[["solver"]] %||% "rk4") == "rk4"
}

# The longest step times the fastest rate, at each of a few draws from the posterior. A scheme is
# unstable beyond about two.
step_ratios <- function(fit, rows) {
  model <- fit$model
  count <- sum(state_sizes(model))
  legs <- legs_of(rows)$values
  if (!approximates_equation(model) || count > most_probed_states || ncol(legs) == 0) {
    return(0)
  }
  step <- max((legs[2, ] - legs[1, ]) / legs[3, ])
  draws <- draw_jointly(fit, 3, fit$seed)
  steps <- step / steps_by_scale(model)
  scales <- places_by_scale(model, seq_len(count))
  vapply(1:3, function(k) {
    jacobian <- do.call(rbind, lapply(c("fast"[length(steps) > 1], "slow"), function(part) {
      state <- draws$states[, k, drop = FALSE]
      matrix(try_equation(model, part, TRUE, state, draws$parameters[, k], rows), ncol = count)
    }))
    if (!is_euler(model)) {
      return(min(steps) * fastest_rate(jacobian))
    }
    max(steps * vapply(scales, function(own) fastest_rate(jacobian[own, own]), 1))
  }, 1)
}

# A norm bounds the eigenvalues, where those would take too long.
fastest_rate <- function(jacobian) {
  if (length(jacobian) == 0 || !all(is.finite(jacobian))) {
    return(0)
  }
  if (length(jacobian) == 1) {
    return(abs(jacobian[1]))
  }
  if (nrow(jacobian) > 200) norm(jacobian, "I") else max(Mod(eigen(jacobian, FALSE, TRUE)$values))
}

concern_of_step <- function(fit, rows, threads) {
  ratios <- step_ratios(fit, rows) / if (is_euler(fit$model)) 1 else 2
  # A filter that is lost shows nothing of the step, and one of members drowns its effect in noise.
  effect <- if (max(ratios) > 0.05 && !is.null(concern_of_innovations(fit))) {
    if (is_euler(fit$model) || max(ratios) > 0.25) "may be why the predictions fail"
  } else if (max(ratios) > 0.1 && state_filter(fit$method)$joint) {
    effect_of_half_step(fit, rows, threads)
  }
  if (is.null(effect) && min(ratios) > 1) effect <- "overshoots the states' fastest motion"
  if (!is.null(effect)) paste0("The step is too long: it ", effect, ". ", step_remedy(fit$model))
}

step_remedy <- function(model) {
  paste0(
    "Use a smaller `dt`", if (length(model$fast) > 0) " or more `substeps`", ", or leave `dt` out.",
    if (is_euler(model)) " If the discrete model is meant, say so with `solver = \"euler\"`."
  )
}

# NULL unless the effect is large both beside the uncertainty and beside the value itself.
effect_of_half_step <- function(fit, rows, threads) {
  unknown <- unknown_parameters(fit$prior)
  draws <- posterior_points(fit, 3 * sum(unknown) + 8)
  rows <- rows_within(0.5, 3 * ncol(draws) * filter_seconds(fit, fit$method, rows), rows)
  if (!any(unknown)) rows <- first_rows(rows, 200)
  whole <- trace_filters(fit, fit$method, draws, rows, threads, states = !any(unknown))
  half <- trace_filters(fit, fit$method, draws, halve_steps(rows), threads, states = !any(unknown))
  if (!any(unknown)) {
    distance <- gap_size(state_gaps(half, whole, fit$model), states = state_order(fit$model))
    is_large <- distance > 1.2 && abs(half$totals - whole$totals) > 0.1 * length(rows$steps)
    return(if (isTRUE(is_large)) "moves the states by a good part of their sd")
  }
  gains <- (half$totals - whole$totals) * rows_seen(fit) / length(rows$steps)
  values <- t(draws[unknown, !is.na(gains), drop = FALSE])
  if (nrow(values) <= ncol(values) + 1) {
    return(NULL)
  }
  slopes <- stats::lm.fit(cbind(1, values), gains[!is.na(gains)])$coefficients[-1]
  root <- posterior_spread(fit, particle_parameters(fit))$root[unknown, , drop = FALSE]
  # Half of the step leaves half of Euler's error.
  shifts <- (1 + is_euler(fit$model)) * root %*% crossprod(root, replace(slopes, is.na(slopes), 0))
  is_large <- abs(shifts) > pmax(1.5 * sqrt(rowSums(root^2)), 0.2 * abs(colMeans(values)))
  if (any(is_large)) paste("biases", toString(parameter_names(fit)[unknown][is_large]))
}

doubt_forecast_step <- function(fit, rows) {
  if (min(step_ratios(fit, rows)) > if (is_euler(fit$model)) 2 else 2.8) {
    caution("simulation", c(
      "The step is too long: it makes the forecast grow where the equations do not.",
      i = "{step_remedy(fit$model)}"
    ))
  }
}

# Under Euler's scheme a slow drift sees the mean of the fast states, and the square of a mean is
# not the mean of a square.
concern_of_averaging <- function(fit, rows) {
  model <- fit$model
  slow <- model_description(model)$equations$slow
  fast <- seq_len(sum(model$fast))
  is_curved <- any((slow$curved %||% !slow$linear) & slow$pattern[, 2] %in% fast)
  if (!is_curved || !is_euler(model) || !approximates_equation(model) || model$substeps == 1) {
    return(NULL)
  }
  draw <- draw_jointly(fit, 1, fit$seed)
  path <- fast_path(fit, draw, rows)
  drifts <- function(fast_states) {
    states <- draw$states[, rep(1, ncol(fast_states)), drop = FALSE]
    states[fast, ] <- fast_states
    try_equation(model, "slow", FALSE, states, draw$parameters, rows)
  }
  step <- (seq_len(ncol(path)) - 1) %/% model$substeps
  each <- drifts(path)
  missed <- rowMeans(each) - rowMeans(drifts(t(rowsum(t(path), step)) / model$substeps))
  wrong <- which(abs(missed) > 0.1 * sqrt(rowMeans(each^2)))
  if (length(wrong) > 0) {
    paste0(
      "Under Euler's solver the drift of ", toString(element_names(model$slow)[wrong], width = 40),
      " sees only the mean of the fast states over a step. It is not linear in them, and a mean ",
      "that is squared is not the mean square. Use `solver = \"rk4\"`, which averages the ",
      "drift itself."
    )
  }
}

# The fast states at each sub-step of a few slow steps from a draw.
fast_path <- function(fit, draw, rows) {
  model <- fit$model
  count <- model$substeps * max(2, min(16, 2000 %/% model$substeps))
  description <- engine_model(model)
  for (scale in description$scales) description$equations[[scale]]$steps <- 1L
  way <- list(
    first_index = 1, times = rows$times[2] + model$dt / model$substeps * 0:count,
    steps = rep(1L, count), inputs = rows$inputs[, rep(1, count + 1), drop = FALSE], values = NULL
  )
  description$initial <- lapply(draw$states, normal_marginal, 0)
  path <- engine_simulate(description, way, draw$parameters, FALSE, fit$seed, 0L, poll_interrupts)
  do.call(rbind, path$columns[seq_len(sum(model$fast))])
}
