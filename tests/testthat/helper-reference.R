# The paper's two smoothers in plain R, one member at a time, on the engine's random streams.
# A member is list(x, z, covariance); `setup` holds the model's numbers and the variant.

ring <- function(values, shift) values[(seq_along(values) + shift - 1) %% length(values) + 1]

reference_slow_drift <- function(x, z, theta) {
  coupling <- theta[["H"]] * theta[["C"]] / theta[["B"]]
  -ring(x, -1) * (ring(x, -2) - ring(x, 1)) - x + theta[["F"]] -
    coupling * colSums(matrix(z, ncol = length(x)))
}

reference_fast_drift <- function(x, z, theta, forcing = TRUE) {
  theta[["C"]] * (
    -theta[["B"]] * ring(z, 1) * (ring(z, 2) - ring(z, -1)) - z +
      (forcing * theta[["F"]] + theta[["H"]] * rep(x, each = length(z) / length(x))) / theta[["B"]]
  )
}

# Central differences are exact for the quadratic functions of this model.
quadratic_jacobian <- function(f, at) {
  apply(diag(length(at)), 2, function(direction) (f(at + direction) - f(at - direction)) / 2)
}

sigma_points <- function(mean, covariance) {
  offsets <- t(chol((length(mean) + 1) * covariance))
  cbind(mean, mean + offsets, mean - offsets, deparse.level = 0)
}

sigma_weights <- function(size) c(1, rep(0.5, 2 * size)) / (size + 1)

weighted_covariance <- function(a, b, weights) {
  (a - drop(a %*% weights)) %*% (weights * t(b - drop(b %*% weights)))
}

# Returns the Gaussian after one sub-step, and the linear map that best describes the step.
reference_substep <- function(member, theta, setup) {
  step <- setup$dt / setup$substeps
  move <- function(z) z + step * reference_fast_drift(member$x, z, theta)
  if (setup$fast == "ekf") {
    map <- quadratic_jacobian(move, member$z)
    mean <- move(member$z)
    covariance <- map %*% member$covariance %*% t(map)
  } else {
    weights <- sigma_weights(length(member$z))
    points <- sigma_points(member$z, member$covariance)
    moved <- apply(points, 2, move)
    map <- weighted_covariance(moved, points, weights) %*% solve(member$covariance)
    mean <- drop(moved %*% weights)
    covariance <- weighted_covariance(moved, moved, weights)
  }
  list(
    z = mean, covariance = covariance + diag(step * setup$noise[["z"]]^2, length(mean)), map = map
  )
}

reference_advance <- function(member, theta, normals, setup) {
  count <- setup$substeps
  average <- points <- 0
  with_average <- of_average <- 0 * member$covariance
  for (k in seq_len(count)) {
    after <- reference_substep(member, theta, setup)
    member[c("z", "covariance")] <- after[c("z", "covariance")]
    carried <- after$map %*% with_average
    of_average <- of_average + (carried + t(carried)) / count + member$covariance / count^2
    with_average <- carried + member$covariance / count
    average <- average + member$z / count
    points <- points + sigma_points(member$z, member$covariance) / count
  }
  slow_step <- function(z) member$x + setup$dt * reference_slow_drift(member$x, z, theta)
  noise <- diag(setup$dt * setup$noise[["x"]]^2, length(member$x))
  if (setup$as_printed) {
    weights <- if (setup$fast == "ekf") 1 else sigma_weights(length(member$z))
    ends <- apply(points[, seq_along(weights), drop = FALSE], 2, slow_step)
    spread <- weighted_covariance(ends, ends, weights) + noise
    member$x <- drop(ends %*% weights + t(chol(spread)) %*% normals)
    member$transition <- log(weights) + apply(member$x - ends, 2, log_normal, noise)
    return(member)
  }
  coupling <- quadratic_jacobian(slow_step, average)
  spread <- coupling %*% of_average %*% t(coupling) + noise
  jump <- drop(t(chol(spread)) %*% normals)
  gain <- with_average %*% t(coupling) %*% solve(spread)
  list(
    x = slow_step(average) + jump, z = member$z + drop(gain %*% jump),
    covariance = member$covariance - gain %*% spread %*% t(gain)
  )
}

reference_errors <- function(member, setup) {
  diag(rep(setup$observation_sd^2, lengths(member[c("x", "z")])))
}

reference_predictive <- function(member, setup) {
  total <- reference_errors(member, setup)
  fast <- -seq_along(member$x)
  total[fast, fast] <- total[fast, fast] + member$covariance
  total
}

log_sum_exp <- function(x) max(x) + log(sum(exp(x - max(x))))

reference_weight <- function(member, y, setup) {
  if (!setup$as_printed) {
    return(log_normal(y - c(member$x, member$z), reference_predictive(member, setup)))
  }
  points <- sigma_points(member$z, member$covariance)[, seq_along(member$transition), drop = FALSE]
  errors <- reference_errors(member, setup)
  log_sum_exp(
    member$transition + apply(points, 2, function(z) log_normal(y - c(member$x, z), errors))
  )
}

reference_correct <- function(member, y, setup) {
  total <- reference_predictive(member, setup)
  cross <- cbind(matrix(0, length(member$z), length(member$x)), member$covariance)
  gain <- cross %*% solve(total)
  member$z <- member$z + drop(gain %*% (y - c(member$x, member$z)))
  member$covariance <- member$covariance - gain %*% total %*% t(gain)
  member
}

member_states <- function(members) sapply(members, function(member) c(member$x, member$z))

reference_enkf <- function(members, y, perturbations, setup) {
  count <- length(members)
  states <- member_states(members)
  anomalies <- states - rowMeans(states)
  slow <- seq_along(members[[1]]$x)
  if (setup$as_printed) {
    errors <- reference_errors(members[[1]], setup)
    spread <- tcrossprod(anomalies) / count
    states <- states + spread %*% solve(
      spread + errors, y + sqrt(errors) %*% perturbations - states
    )
    weights <- vapply(members, reference_weight, 1, y, setup)
    members <- lapply(members, reference_correct, y, setup)
    for (j in seq_len(count)) members[[j]]$x <- states[slow, j]
    return(list(members = members, log_likelihood = log_sum_exp(weights) - log(count)))
  }
  noise <- Reduce(`+`, lapply(members, reference_predictive, setup)) / count
  spread <- tcrossprod(anomalies) / (count - 1)
  residual <- y - rowMeans(states)
  root <- chol(spread + noise)
  states <- states + drop(spread %*% solve(spread + noise, residual)) -
    spread %*% solve(root) %*% solve(t(root + chol(noise)), anomalies)
  for (j in seq_len(count)) members[[j]][c("x", "z")] <- list(states[slow, j], states[-slow, j])
  list(
    members = lapply(members, reference_correct, y, setup),
    log_likelihood = log_normal(residual, spread + noise)
  )
}

# Survivors keep their slots, and their further offspring fill the free slots in order.
reference_resample <- function(weights, purpose, row, slot, setup) {
  count <- length(weights)
  uniforms <- stream_uniforms(setup$seed, purpose, count, row, slot)
  positions <- if (setup$as_printed) uniforms else (seq_len(count) - 1 + uniforms[1]) / count
  offspring <- tabulate(findInterval(positions, cumsum(weights)) + 1, count)
  replace(seq_len(count), offspring == 0, rep(seq_len(count), pmax(offspring - 1, 0)))
}

reference_inner <- function(particle, y, row, slot, setup) {
  members <- particle$members
  count <- length(members)
  draw <- function(purpose, rows, step = 0) {
    stream_normals(setup$seed, purpose, rows, count, row, step, slot)
  }
  if (setup$slow == "smc" && row > 0) {
    members <- members[reference_resample(particle$weights, "member_resampling", row, slot, setup)]
  }
  for (step in seq_len(setup$steps) - 1) {
    normals <- asplit(draw("slow_noise", length(members[[1]]$x), step), 2)
    members <- Map(reference_advance, members, list(particle$theta), normals, list(setup))
  }
  if (setup$slow == "enkf") {
    return(c(reference_enkf(members, y, draw("perturbation", length(y)), setup), particle[1:2]))
  }
  weights <- vapply(members, reference_weight, 1, y, setup)
  list(
    members = lapply(members, reference_correct, y, setup), theta = particle$theta,
    weights = exp(weights - log_sum_exp(weights)),
    log_likelihood = log_sum_exp(weights) - log(count)
  )
}

reference_start <- function(model, particles, members, seed) {
  priors <- marginals(model$prior)
  scores <- stream_normals(seed, "prior", 4, particles)
  x <- model$initial$x$arguments
  z <- model$initial$z$arguments
  lapply(seq_len(particles), function(i) {
    normals <- stream_normals(seed, "initial", length(c(x$sd, z$sd)), members, slot = i - 1)
    list(
      theta = stats::setNames(mapply(marginal_value, priors, scores[, i]), names(model$prior)),
      weights = rep(1 / members, members),
      members = lapply(seq_len(members), function(j) {
        list(
          x = x$mean + x$sd * normals[-seq_along(z$sd), j], z = z$mean, covariance = diag(z$sd^2)
        )
      })
    )
  })
}

reference_jitter <- function(theta, normals, model, setup) {
  theta <- theta + setup$jitter_sd * normals
  lower <- vapply(model$prior, function(prior) prior$arguments$lower, 1)
  upper <- vapply(model$prior, function(prior) prior$arguments$upper, 1)
  while (!setup$as_printed && any(theta < lower | theta > upper)) {
    theta <- ifelse(theta < lower, 2 * lower - theta, pmin(theta, 2 * upper - theta))
  }
  theta
}

reference_smoother <- function(data, model, method, seed, steps = 1) {
  setup <- c(model$definition, model[c("dt", "substeps")], list(
    slow = method$slow$kind, fast = method$fast$kind, as_printed = method$as_printed, seed = seed,
    steps = steps, jitter_sd = sqrt(0.05 / method$parameters$size^1.5)
  ))
  count <- method$parameters$size
  particles <- reference_start(model, count, method$slow$size, seed)
  result <- list()
  for (row in seq_len(nrow(data)) - 1) {
    if (row > 0) {
      particles <- particles[reference_resample(weights, "particle_resampling", row, 0, setup)]
    }
    jitter <- stream_normals(seed, "jitter", 4, count, row)
    for (i in seq_len(count)) {
      particle <- particles[[i]][c("theta", "weights", "members")]
      particle$theta <- reference_jitter(particle$theta, jitter[, i], model, setup)
      particles[[i]] <- reference_inner(particle, unlist(data[row + 1, -1]), row, i - 1, setup)
    }
    likelihoods <- vapply(particles, `[[`, 1, "log_likelihood")
    weights <- exp(likelihoods - log_sum_exp(likelihoods))
    means <- sapply(
      particles, function(particle) member_states(particle$members) %*% particle$weights
    )
    result$parameters <- c(result$parameters, sapply(particles, `[[`, "theta") %*% weights)
    result$states <- c(result$states, means %*% weights)
    result$log_likelihood <- c(result$log_likelihood, log_sum_exp(likelihoods) - log(count))
  }
  result
}
