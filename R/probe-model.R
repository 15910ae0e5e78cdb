# What the choice of layers needs to know about a model.

# Which equations are linear in the states, and what share of each kind of state the observed series
# read. Jacobians at scattered points tell both, however the model is written.
probe_model <- function(model, prior, rows) {
  description <- engine_model(model)
  centre <- marginal_field(description$initial, "mean")
  spread <- pmax(marginal_field(description$initial, "sd"), abs(centre) / 10)
  spread[spread == 0] <- 1
  states <- length(centre)
  if (states > most_probed_states) {
    return(read_traits(model, rows))
  }
  scatter <- engine_normals(numeric(5), 0L, states, 4L) * rep(c(0.1, 1, 1, 3), each = states)
  points <- centre + spread * scatter
  priors <- remembered("prior", prior, marginals)
  probits <- engine_normals(numeric(5), 1L, length(priors), 1L) / 2
  parameters <- values_at(priors, probits)
  jacobians <- lapply(rlang::set_names(names(equation_sizes(model))), function(part) {
    try_equation(model, part, TRUE, points, parameters, rows)
  })
  linear <- vapply(jacobians, is_steady, NA, spread = spread)
  if (all(vapply(model$definition[c("slow", "observe")], is_formulas, NA)) &&
      model$kind == "compiled") {
    linear <- linear & vapply(description$equations[names(linear)], `[[`, NA, "linear")
  }
  if (length(model$fast) == 0) linear[["fast"]] <- TRUE
  reads <- matrix(rowSums(is.na(jacobians$observe) | jacobians$observe != 0) > 0, ncol = states)
  reads <- reads[observed_signals(model, rows), , drop = FALSE]
  fast <- seq_len(states) <= sum(model$fast)
  list(
    linear = linear, points = points, parameters = parameters,
    hidden_fast = which(fast & colSums(reads) == 0),
    seen = shares_seen(which(reads, arr.ind = TRUE), model)
  )
}

# The dense Jacobians of a larger model would take too much memory.
most_probed_states <- 1500

# The same from what the equations say of themselves.
read_traits <- function(model, rows) {
  equations <- model_description(model)$equations
  linear <- vapply(equations[names(equation_sizes(model))], `[[`, NA, "linear")
  if (length(model$fast) == 0) linear[["fast"]] <- TRUE
  reads <- equations$observe$pattern
  reads <- reads[reads[, 1] %in% observed_signals(model, rows), , drop = FALSE]
  list(linear = linear, seen = shares_seen(reads, model))
}

# The series that come often enough to keep a Gaussian narrow. Data with no values yet says nothing
# about which will.
regular_series <- function(rows) {
  counts <- unname(rowSums(!is.na(rows$values)))
  counts == max(counts) | counts > max(1, max(counts) / 100)
}

observed_signals <- function(model, rows) {
  observed <- regular_series(rows)
  laws <- model_description(model)$laws
  further <- laws[observed[seq_len(nrow(laws))], 6:7]
  c(which(observed), further[further > 0])
}

# The user's functions need not be defined at scattered points.
try_equation <- function(model, part, jacobian, states, parameters, rows) {
  tryCatch(
    suppressWarnings(engine_evaluate(
      engine_model(model), part, jacobian, states, parameters, rows$inputs[, 1],
      rows$times[2] + (model$dt %||% 0)
    )),
    nestedsmoother_model_error = function(error) {
      outputs <- model_description(model)$equations[[part]]$size
      matrix(NaN, outputs * if (jacobian) nrow(states) else 1, ncol(states))
    }
  )
}

# The Jacobian of all the drifts, at one value of the `states`.
drift_slopes <- function(model, states, parameters, rows) {
  do.call(rbind, lapply(c("fast"[length(model$fast) > 0], "slow"), function(part) {
    found <- try_equation(model, part, TRUE, as.matrix(states), parameters, rows)
    matrix(found, ncol = length(states))
  }))
}

# Fifty steps from the start.
trial_row <- function(rows, step) {
  list(
    first_index = 0, times = rows$times[1] + c(0, 50 * step), steps = 50L,
    inputs = rows$inputs[, c(1, 1), drop = FALSE], values = NULL
  )
}

# `reads` pairs signals with states. One signal that reads many states pins down only one of them.
shares_seen <- function(reads, model) {
  share <- function(own, count) {
    min(length(unique(reads[own, 1])), length(unique(reads[own, 2]))) / max(count, 1)
  }
  is_fast <- reads[, 2] <= sum(model$fast)
  c(slow = share(!is_fast, sum(model$slow)), fast = share(is_fast, sum(model$fast)))
}

# Whether a Jacobian is the same at every point, up to the error of finite differences.
is_steady <- function(jacobian, spread) {
  outputs <- nrow(jacobian) / length(spread)
  effects <- jacobian * rep(spread, each = outputs)
  sizes <- rowSums(matrix(abs(effects[, 1]), outputs))
  isTRUE(all(abs(effects - effects[, 1]) <= 1e-6 * sizes))
}

# A vague initial distribution can hold fast states from which the solver overflows, and which the
# data therefore rule out. Gives the power of 1/2 that narrows it enough, or 1 if none does.
stable_fast_spread <- function(model, prior, rows) {
  description <- engine_model(model)
  if (description$equations$fast$linear || description$stepping$tolerance > 0) {
    return(1)
  }
  trial <- trial_row(rows, model$dt %||% 1)
  priors <- remembered("prior", prior, marginals)
  is_short <- sum(model$fast) * model$substeps < 1e4
  survives <- function(replicate, spread) {
    probits <- engine_normals(c(0, 0, 0, 0, replicate), 0L, length(priors), 1L)
    path <- suppressWarnings(engine_simulate(
      narrow_fast_states(description, spread), trial, values_at(priors, probits), TRUE, 0,
      replicate, if (is_short) NULL else poll_interrupts
    ))
    path$done == 1
  }
  trials <- seq_len(if (model$kind == "functions") 4 else 32)
  spreads <- 2^-(0:6)
  # Parameters that overflow from any start are the parameter layer's to drop.
  failing <- Filter(function(k) !survives(k, 1) && survives(k, min(spreads)), trials)
  if (length(failing) <= length(trials) / 4) {
    return(1)
  }
  Find(function(spread) all(vapply(failing, survives, NA, spread)), spreads[-1])
}

narrow_fast_states <- function(description, spread) {
  if (spread == 1) {
    return(description)
  }
  fast <- seq_len(description$equations$fast$size)
  description$initial[fast] <- lapply(description$initial[fast], function(marginal) {
    marginal$knots <- marginal$mean + spread * (marginal$knots - marginal$mean)
    marginal$sd <- spread * marginal$sd
    marginal
  })
  description
}
