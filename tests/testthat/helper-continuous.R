# Exact answers for linear differential equations, from eigenvectors.

# For dx = (a x + b) dt + g dW: x becomes map x + offset + noise of that covariance.
exact_transition <- function(a, b, g, gap) {
  parts <- eigen(a)
  inverse <- solve(parts$vectors)
  integral <- function(rates) ifelse(rates == 0, gap, (exp(rates * gap) - 1) / rates)
  scaled <- inverse %*% tcrossprod(g) %*% t(inverse) * integral(
    outer(parts$values, parts$values, `+`)
  )
  list(
    map = Re(parts$vectors %*% (exp(parts$values * gap) * inverse)),
    offset = drop(Re(parts$vectors %*% (integral(parts$values) * inverse) %*% b)),
    noise = Re(parts$vectors %*% scaled %*% t(parts$vectors))
  )
}

# `system` has a, b, g, h, observation_sd, mean and sd at time 0, and perhaps leave(k, gaussian),
# which acts on the way out of each time; k counts from 0.
continuous_kalman <- function(system, times, y) {
  now <- list(mean = system$mean, covariance = diag(system$sd^2, length(system$sd)))
  steps <- vector("list", length(times))
  total <- 0
  for (k in seq_along(times)) {
    leaving <- (system$leave %||% function(k) list(map = diag(length(now$mean)), offset = 0))(k - 1)
    move <- exact_transition(system$a, system$b, system$g, times[k] - c(0, times)[k])
    map <- move$map %*% leaving$map
    prior_mean <- drop(move$map %*% (leaving$map %*% now$mean + leaving$offset)) + move$offset
    prior_covariance <- map %*% now$covariance %*% t(map) + move$noise
    spread <- system$h %*% prior_covariance %*% t(system$h) +
      diag(system$observation_sd^2, nrow(system$h))
    gain <- prior_covariance %*% t(system$h) %*% solve(spread)
    residual <- as.matrix(y)[k, ] - drop(system$h %*% prior_mean)
    total <- total + log_normal(residual, spread)
    now <- list(
      mean = prior_mean + drop(gain %*% residual),
      covariance = prior_covariance - gain %*% spread %*% t(gain)
    )
    steps[[k]] <- c(now, mget(c("map", "prior_mean", "prior_covariance")))
  }
  smoothed <- steps
  for (k in rev(seq_len(length(times) - 1))) {
    later <- smoothed[[k + 1]]
    gain <- steps[[k]]$covariance %*% t(later$map) %*% solve(later$prior_covariance)
    smoothed[[k]]$mean <- steps[[k]]$mean + drop(gain %*% (later$mean - later$prior_mean))
    smoothed[[k]]$covariance <- steps[[k]]$covariance +
      gain %*% (later$covariance - later$prior_covariance) %*% t(gain)
  }
  c(gaussian_columns(steps), list(smoothed = gaussian_columns(smoothed), log_likelihood = total))
}

# The states of one path at the last of these times.
final_states <- function(model, times, ...) {
  unlist(utils::tail(simulate(model, seed = 1, times = times, ...)$states[-1], 1))
}

# The forecast of a model from its start, with no data.
forecast_from_start <- function(model, times, n) {
  data <- stats::setNames(data.frame(0, NA), c("time", element_names(model$series)[1]))
  predict(nested_smoother(data, model, seed = 1), times, n = n)
}

# Gives a model other steps. Their equations are the same, and so are compiled once.
with_steps <- function(model, dt, solver = NULL, tolerance = NULL) {
  model[c("dt", "solver", "tolerance")] <- list(dt, solver, tolerance)
  model
}
