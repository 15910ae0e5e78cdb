# The three ways in which reduced_dynamics() averages out the fast states. Each takes a model_at()
# and a state, and gives the `drift` and `variance` of every state, of which the slow ones count.

# One way serves all the `points`, so that no jump between two of them comes of the method.
reduce_points <- function(model, parameters, points) {
  fast <- seq_len(sum(without_totals(model$fast)))
  each <- function(reduce) {
    found <- vector("list", length(points$times))
    for (k in seq_along(found)) {
      at <- model_at(model, parameters, points$inputs[, k], points$times[k])
      own <- reduce(at, points$states[, k], fast)
      if (is.null(own)) {
        return(NULL)
      }
      found[[k]] <- own
    }
    parts <- rlang::set_names(names(found[[1]]))
    lapply(parts, function(part) do.call(cbind, lapply(found, `[[`, part)))
  }
  if (length(fast) == 0) {
    return(each(function(at, state, ...) {
      list(drift = at$drift(state), variance = diag(at$covariance(state)))
    }))
  }
  if (length(engine_homogenised_states(averaging_description(model))) == length(fast)) {
    return(c(each(reduce_by_modes), method = "modes"))
  }
  linear <- if (nrow(points$states) <= 40) each(reduce_by_linear_noise)
  if (!is.null(linear)) {
    return(c(linear, method = "linear noise"))
  }
  runs <- each(reduce_by_short_runs)
  size <- function(part) sqrt(rowMeans(runs[[part]][-fast, , drop = FALSE]^2))
  if (isTRUE(any(size("error") > size("drift") / 10))) {
    caution("model", "The drift comes from short runs, whose error is over a tenth of its size.")
  }
  c(runs, method = "short runs")
}

# A linear model's exact steps would leave the engine no plan for its fast states.
averaging_description <- function(model) {
  description <- engine_model(model)
  description$stepping <- choose_stepping(model)
  description
}

reduce_by_modes <- function(at, state, ...) {
  in_engine(engine_homogenise(
    averaging_description(at$model), as.matrix(state), at$parameters, at$inputs, at$time
  ))
}

reduce_by_short_runs <- function(at, state, fast) {
  step <- 0.1 / fastest_rate(at$jacobian(state)[fast, fast])
  runs <- if (is.finite(step)) {
    in_engine(engine_short_runs(
      averaging_description(at$model), matrix(state, length(state), 8), at$parameters, at$inputs,
      at$time, step, 8L
    ))
  }
  if (length(runs$means) < 8) {
    return(list(drift = NaN * state, variance = NaN * state, error = NaN * state))
  }
  means <- do.call(cbind, runs$means)
  ends <- do.call(cbind, runs$states)
  if (!isTRUE(at$description$equations$diffusion$reads_states)) ends <- ends[, 1, drop = FALSE]
  own <- rowMeans(apply(ends, 2, function(end) diag(at$covariance(end))))
  spread <- apply(means, 1, stats::var)
  list(
    drift = rowMeans(means), variance = own + spread * runs$duration,
    error = sqrt(spread / ncol(means))
  )
}

# The states lie on a slow manifold, on to which the fast motions project the drift and the noise.
# The curvature of the drift adds its mean over the fluctuations, and the pull that keeps the slow
# noise on the manifold.
# It is NULL unless the fast states settle there, and the equations are nearly linear across their
# fluctuations.
reduce_by_linear_noise <- function(at, state, fast) {
  balance <- find_balance(at, state, fast)
  if (is.null(balance)) {
    return(NULL)
  }
  state <- balance$state
  size <- length(state)
  jacobian <- at$jacobian(state)
  on_slow <- balance$on_slow
  on_fast <- diag(size) - on_slow
  noise <- at$covariance(state)
  slow_noise <- on_slow %*% noise %*% t(on_slow)
  # Slow directions get a rate too, which makes these solvable and leaves no trace.
  relaxing <- jacobian %*% on_fast
  relax <- function(pushes) -solve(relaxing - balance$rate * on_slow, on_fast %*% pushes, tol = 0)
  lyapunov <- relaxing %x% diag(size) + diag(size) %x% relaxing - balance$rate * on_slow %x% on_slow
  spread <- matrix(solve(lyapunov, c(slow_noise - noise), tol = 0), size)
  drift <- on_slow %*% (at$drift(state) + bend(at, state, spread)) +
    relax(bend(at, state, slow_noise))
  found <- list(drift = drift, variance = pmax(diag(slow_noise), 0))
  if (is_nearly_linear(at, balance, on_fast %*% spread %*% t(on_fast), relax, found, fast)) found
}

# Half of the drift's second derivatives, times a covariance.
bend <- function(at, state, covariance) {
  nudges <- 1e-5 * (abs(state) + sqrt(abs(diag(covariance))))
  total <- 0 * state
  for (k in which(nudges > 0)) {
    moved <- function(side) at$jacobian(replace(state, k, state[k] + side * nudges[k]))
    total <- total + (moved(1) - moved(-1)) %*% covariance[, k] / (4 * nudges[k])
  }
  total
}

# Along each axis of the fast fluctuations' `spread`, close by and at two sds.
is_nearly_linear <- function(at, balance, spread, relax, found, fast) {
  state <- balance$state
  axes <- covariance_root(spread)
  sds <- sqrt(abs(diag(spread))) + 1e-9 * abs(state) + 1e-300
  residuals <- function(reach) {
    offsets <- reach * cbind(axes, -axes)
    (at$drift(state + offsets) - c(at$drift(state)) - at$jacobian(state) %*% offsets) / reach^2
  }
  near <- residuals(1e-1)
  far <- residuals(2)
  noise <- function(reach) {
    rowMeans(
      apply(state + reach * cbind(axes, -axes), 2, function(point) diag(at$covariance(point)))
    )
  }
  on_slow <- function(pushes) apply(abs(balance$on_slow %*% pushes), 1, max)[-fast]
  variance <- found$variance[-fast]
  isTRUE(all(
    abs(relax(near)) <= 0.1 * sds,
    abs(noise(0.1) - noise(0)) * 100 * ncol(axes) <= 0.02 * noise(0),
    # A reaction's own fluctuations may reach a bound, and that is no fault of the reduction.
    nrow(at$description$flows) > 0 || all(
      abs(relax(far - near)) <= 0.02 * sds,
      on_slow(far - near) <= 0.02 * (on_slow(near) + abs(found$drift[-fast])) +
        1e-9 * sqrt(variance * balance$rate)
    ),
    on_slow(near)^2 / balance$rate <= 0.01 * variance + 1e-16 * found$drift[-fast]^2 / balance$rate
  ))
}

# By Newton's method, the fast states at which the drift has no fast part, with the sums that are
# conserved as they start. Gives that `state`, the projection `on_slow` directions, and a `rate`
# between the slow ones and the fast.
find_balance <- function(at, state, fast) {
  start <- marginal_field(at$description$initial, "mean")
  sums <- fast_sums(at, start, fast)
  count <- length(fast) - nrow(sums)
  for (round in seq_len(if (count > 0) 50 else 0)) {
    jacobian <- at$jacobian(state)
    if (!all(is.finite(jacobian))) break
    split <- split_directions(jacobian, count)
    if (is.null(split)) break
    leading <- t(svd(t(diag(length(state)) - split$on_slow), count, 0)$u)
    slopes <- rbind(sums, leading %*% jacobian)[, fast, drop = FALSE]
    misses <- rbind(sums %*% (state - start), leading %*% at$drift(state))
    change <- tryCatch(solve(slopes, misses, tol = 0), error = function(error) NaN)
    if (!all(is.finite(change))) break
    state[fast] <- state[fast] - change
    if (all(abs(change) <= 1e-9 * max(abs(state)))) {
      return(c(split, list(state = state)))
    }
  }
}

# Rows of weights whose sums the drift conserves, and which hold the fast states back. One that
# takes in slow states counts only if the fast ones would otherwise leave nothing to move slowly.
fast_sums <- function(at, start, fast) {
  size <- length(start)
  scatter <- engine_normals(numeric(5), 0L, size, 2L * size + 4L)
  drifts <- at$drift((abs(start) + 1) * exp(scatter / 2))
  drifts <- drifts[, is.finite(colSums(drifts)), drop = FALSE]
  scales <- sqrt(rowSums(drifts^2)) + 1e-300
  conserved <- function(rows) {
    parts <- svd(cbind(drifts[rows, , drop = FALSE] / scales[rows], diag(0, length(rows))))
    weights <- matrix(0, sum(parts$d < 1e-13), size)
    weights[, rows] <- t(parts$u[, parts$d < 1e-13, drop = FALSE] / scales[rows])
    weights / sqrt(rowSums(weights^2))
  }
  own <- conserved(fast)
  all <- conserved(seq_len(size))
  if (length(fast) - nrow(own) < size - nrow(all) || nrow(all) == 0) {
    return(own)
  }
  parts <- svd(all[, fast, drop = FALSE])
  t(parts$u[, parts$d > 1e-6, drop = FALSE]) %*% all
}

# The matrix sign function parts the `count` fastest directions from the rest, even where two have
# one rate. It is NULL unless those all decay, and are the faster by some margin.
split_directions <- function(jacobian, count) {
  values <- eigen(jacobian, FALSE, TRUE)$values
  slowest <- min(-Re(values[seq_len(count)]))
  if (slowest <= 2 * Mod(values[count + 1])) {
    return(NULL)
  }
  rate <- 0.7 * slowest
  sign <- jacobian / rate + diag(nrow(jacobian))
  for (round in seq_len(10 + log2(Mod(values[1]) / rate))) sign <- (sign + solve(sign, tol = 0)) / 2
  list(on_slow = (diag(nrow(sign)) + sign) / 2, rate = slowest)
}
