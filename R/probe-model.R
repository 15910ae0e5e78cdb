# What the choice of layers needs to know about a model.

# Which equations are linear in the states, and what share of each kind of state the observed series
# read. Jacobians at scattered points tell both, however the model is written.
probe_model <- function(model, prior, rows) {
  description <- engine_model(model)
  centre <- marginal_field(description$initial, "mean")
  spread <- pmax(marginal_field(description$initial, "sd"), abs(centre) / 10)
  spread[spread == 0] <- 1
  states <- length(centre)
  if (states > many_states) {
    return(
      list(linear = c(slow = FALSE, fast = FALSE, observe = FALSE), seen = c(slow = 0, fast = 0))
    )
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
  # Data with no values yet says nothing about which series will come.
  observed <- rowSums(!is.na(rows$values)) > 0 | all(is.na(rows$values))
  further <- description$laws[observed[seq_len(nrow(description$laws))], 6:7]
  reads <- reads[c(which(observed), further[further > 0]), , drop = FALSE]
  fast <- seq_len(states) <= sum(model$fast)
  list(
    linear = linear, points = points, parameters = parameters,
    hidden_fast = which(fast & colSums(reads) == 0),
    seen = c(
      slow = share_seen(reads[, !fast, drop = FALSE]),
      fast = share_seen(reads[, fast, drop = FALSE])
    )
  )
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

# Fifty slow steps from the start, or as many units of time.
trial_row <- function(model, rows) {
  list(
    first_index = 0, times = rows$times[1] + c(0, 50 * (model$dt %||% 1)), steps = 50L,
    inputs = rows$inputs[, c(1, 1), drop = FALSE], values = NULL
  )
}

# One series that reads many states pins down only one of them.
share_seen <- function(reads) {
  min(sum(colSums(reads) > 0), sum(rowSums(reads) > 0)) / max(ncol(reads), 1)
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
  trial <- trial_row(model, rows)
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
