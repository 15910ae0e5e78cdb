# Models with a gap between their scales, and solvers in plain R that resolve it.

# `eps` is a parameter, so that each is compiled once for every gap.
gap_model <- function(slow, fast, noise, initial, eps, prior = NULL, observe = list(y ~ x),
                      observation_sd = list(y ~ 0.1), ...) {
  multiscale_model(
    slow, fast, noise = noise, observe = observe, observation_sd = observation_sd,
    initial = initial,
    prior = c(prior, list(eps = eps)), start = 0, ...
  )
}

# Each has x's `mean` and `sd` at time 1 as eps goes to zero, and its `drift` and `variance` then.
five_limits <- local({
  limit <- function(slow, mean, sd, drift, variance, fast = z ~ -z / eps) {
    mget(c("slow", "fast", "mean", "sd", "drift", "variance"))
  }
  well <- function(power) integrate(\(z) z^power * exp(2 * z^2 - z^4), -Inf, Inf)$value
  level <- 2 * well(2) / well(0)
  list(
    additive = limit(x ~ -x + z / sqrt(eps), exp(-1), sqrt(1 - exp(-2)), \(x) -x, \(x) 2 + 0 * x),
    squared = limit(x ~ -x + 2 * z^2, 2 - exp(-1), 0, \(x) 2 - x, \(x) 0 * x),
    multiplied = limit(
      x ~ -x + 0.5 * x * z / sqrt(eps), exp(-0.75), sqrt(exp(-1) - exp(-1.5)), \(x) -0.75 * x,
      \(x) x^2 / 2
    ),
    centred = limit(
      x ~ -x + (z^2 - 1) / sqrt(eps), exp(-1), sqrt(1 - exp(-2)), \(x) -x, \(x) 2 + 0 * x
    ),
    bistable = limit(
      x ~ -x + 2 * z^2, level + (1 - level) * exp(-1), 0, \(x) level - x, \(x) 0 * x,
      z ~ (4 * z - 4 * z^3) / eps
    )
  )
})

limit_model <- function(limit, eps) {
  gap_model(limit$slow, limit$fast, z ~ sqrt(2 / eps), list(x = 1, z = prior_normal(0, 1)), eps)
}

# Heun's scheme, for additive noise. `drifts` are formulas, `states` a list with a vector of paths
# for each, and `sds` those of their noises.
resolve_in_r <- function(drifts, sds, states, values, time, step) {
  names(drifts) <- vapply(drifts, \(formula) as.character(formula[[2]]), "")
  rates <- function(at) lapply(drifts[names(at)], \(formula) eval(formula[[3]], c(at, values)))
  count <- ceiling(time / step)
  step <- time / count
  for (k in seq_len(count)) {
    kicked <- states
    for (name in names(sds)) {
      kicked[[name]] <- states[[name]] + stats::rnorm(
        length(states[[1]]), 0, sds[[name]] * sqrt(step)
      )
    }
    first <- rates(states)
    last <- rates(Map(\(own, rate) own + step * rate, kicked, first))
    states <- Map(\(own, a, b) own + step * (a + b) / 2, kicked, first, last)
  }
  states
}

resolve_limit <- function(limit, eps, paths, steps_in_scale) {
  states <- list(x = rep(1, paths), z = stats::rnorm(paths))
  drifts <- list(limit$slow, limit$fast)
  resolve_in_r(drifts, list(z = sqrt(2 / eps)), states, list(eps = eps), 1, eps / steps_in_scale)
}

# `paths` are those of an oracle, and `forecast` has more. It may err by the share `slack` of an sd.
expect_same_law <- function(forecast, paths, label, slack = 0.015) {
  for (name in names(paths)) {
    own <- paths[[name]]
    found <- forecast[forecast$variable == name, ]
    errors <- c(found$mean - mean(own), found$sd - sd(own)) / sd(own)
    chance <- c(1, sd((own - mean(own))^2) / (2 * var(own))) / sqrt(length(own))
    testthat::expect_lt(max(abs(errors) - 4.5 * chance), slack, label = paste(label, name))
  }
}

driven_well <- function(eps) {
  gap_model(
    x ~ a * x - x^3 + s * z / sqrt(eps), z ~ -z / eps, z ~ 1 / sqrt(eps),
    list(x = prior_normal(1, 0.5), z = prior_normal(0, sqrt(0.5))), eps,
    list(a = prior_uniform(0, 3), s = prior_uniform(0.1, 2))
  )
}

# Of its limit, with a = 1 and s = 0.7.
well_series <- function(rows) {
  kicks <- stats::rnorm(100 * rows, 0, 0.7 / 20)
  x <- Reduce(\(x, kick) x + (x - x^3) / 400 + kick, kicks, 1, accumulate = TRUE)
  data.frame(time = seq_len(rows) / 4, y = x[1 + 100 * seq_len(rows)] + stats::rnorm(rows, 0, 0.1))
}

grid_moments <- function(grid, logs) {
  weights <- exp(logs - max(logs)) / sum(exp(logs - max(logs)))
  means <- colSums(weights * grid)
  list(mean = means, sd = sqrt(colSums(weights * grid^2) - means^2))
}

# Of the means in sds, and of the sds as shares.
errors_from_posterior <- function(fit, exact) {
  found <- tidy(fit)[match(names(exact$mean), tidy(fit)$term), ]
  list(mean = (found$estimate - exact$mean) / exact$sd, sd = found$std.error / exact$sd - 1)
}

# Of its limit, by a filter on a grid, with 64 of Euler's steps between two rows.
well_posterior <- function(data) {
  states <- seq(-2.4, 2.4, 0.03)
  grid <- expand.grid(a = seq(0.05, 2.2, 0.1), s = seq(0.42, 1.1, 0.04))
  grid_moments(grid, mapply(grid$a, grid$s, FUN = function(a, s) {
    moves <- 0.03 * outer(states, states + (a * states - states^3) / 256, stats::dnorm, s / 16)
    for (k in 1:6) moves <- moves %*% moves
    density <- \(y) stats::dnorm(y, states, 0.1)
    sum(grid_filter(states, stats::dnorm(states, 1, 0.5), moves, data$y, density)$log_likelihood)
  }))
}

# Substrate and enzyme bind into a complex, which makes a product. At `eps = 0.001`, the rate of
# binding is one.
enzyme_kinetics <- function(eps, prior = list(k2 = 1, K = 1000), substrate = 2000, enzyme = 100) {
  gap_model(
    list(S ~ unbind - bind, P ~ make), list(E ~ unbind - bind + make, C ~ bind - unbind - make),
    list(
      S ~ sqrt(unbind) * dW(2) - sqrt(bind) * dW(1), P ~ sqrt(make) * dW(3),
      E ~ sqrt(unbind) * dW(2) - sqrt(bind) * dW(1) + sqrt(make) * dW(3),
      C ~ sqrt(bind) * dW(1) - sqrt(unbind) * dW(2) - sqrt(make) * dW(3)
    ),
    list(S = substrate, P = 0, E = enzyme, C = 0), eps, prior, y ~ P, y ~ 10,
    where = list(bind ~ S * E / (1000 * eps), unbind ~ K * C / (1000 * eps), make ~ k2 * C),
    bounds = list(S = c(0, Inf), E = c(0, Inf), C = c(0, Inf))
  )
}

# The complex in balance, given all the substrate that is left, free or bound.
balanced_complex <- function(left, constant, enzyme = 100) {
  sum <- left + enzyme + constant
  (sum - sqrt(sum^2 - 4 * enzyme * left)) / 2
}

enzyme_prior <- list(k2 = prior_lognormal(0, 0.5), K = prior_lognormal(7, 0.5))

# Of the model that is reduced on paper, with k2 = 1 and K = 1000.
enzyme_series <- function() {
  grow <- function(product, normal) {
    made <- balanced_complex(2000 - product, 1000) / 50
    product + made + sqrt(made) * normal
  }
  path <- Reduce(grow, stats::rnorm(2000), 0, accumulate = TRUE)
  data.frame(time = 1:40, y = path[1 + 50 * 1:40] + stats::rnorm(40, 0, 10))
}

# Of that model. Its counts are so large that an extended Kalman filter is all but exact.
enzyme_posterior <- function(data) {
  grid <- expand.grid(k2 = seq(0.6, 2, 0.01), K = seq(300, 3000, 20))
  logs <- stats::dlnorm(grid$k2, 0, 0.5, TRUE) + stats::dlnorm(grid$K, 7, 0.5, TRUE)
  rate <- function(product) grid$k2 * balanced_complex(2000 - product, grid$K)
  mean <- variance <- 0
  for (y in data$y) {
    for (k in 1:5) {
      middle <- mean + rate(mean) / 10
      variance <- variance * exp(0.4 * (rate(middle + 0.5) - rate(middle - 0.5))) + rate(middle) / 5
      mean <- mean + rate(middle) / 5
    }
    logs <- logs + stats::dnorm(y, mean, sqrt(variance + 100), TRUE)
    mean <- mean + variance / (variance + 100) * (y - mean)
    variance <- 100 * variance / (variance + 100)
  }
  grid_moments(grid, logs)
}

# By Euler's scheme, with k2 = 1 and K = 1000.
resolve_enzyme <- function(eps, paths, time, step) {
  complex <- product <- numeric(paths)
  count <- function(rates) rates * step + sqrt(pmax(rates, 0) * step) * stats::rnorm(paths)
  for (k in seq_len(round(time / step))) {
    bound <- count((2000 - product - complex) * (100 - complex) / (1000 * eps)) -
      count(complex / eps)
    made <- count(complex)
    complex <- complex + bound - made
    product <- product + made
  }
  list(S = 2000 - product - complex, P = product, C = complex)
}

# In the form of Fatkullin and Vanden-Eijnden (2004, doi:10.1016/j.jcp.2004.04.013).
two_scale_ring <- function(eps, forcing = 10, slow = 6, each = 4, start = prior_normal(3, 3)) {
  gap_model(
    x[k] ~ x[k - 1] * (x[k + 1] - x[k - 2]) - x[k] + forcing - 0.8 * mean(z[(k - 1) * J + 1:J]),
    z[l] ~ (-z[l + 1] * (z[l + 2] - z[l - 1]) - z[l] + x[ceiling(l / J)]) / eps, x ~ 0.5,
    list(x = start, z = prior_normal(1, 2)), eps, list(forcing = forcing),
    observation_sd = y ~ 0.5, size = c(x = slow, z = slow * each), cyclic = TRUE,
    constants = list(J = each)
  )
}

# The drifts of that ring, for matrices with a path in each column. The fast one is for eps = 1.
ring_drifts <- function(x, z, forcing = 10) {
  at <- function(states, shift) {
    states[(seq_len(nrow(states)) + shift - 1) %% nrow(states) + 1, , drop = FALSE]
  }
  owner <- rep(seq_len(nrow(x)), each = nrow(z) / nrow(x))
  list(
    x = at(x, -1) * (at(x, 1) - at(x, -2)) - x + forcing -
      0.8 * rowsum(z, owner) * nrow(x) / nrow(z),
    z = -at(z, 1) * (at(z, 2) - at(z, -1)) - z + x[owner, , drop = FALSE]
  )
}

# By the classical Runge-Kutta scheme, with the slow noise after each step. With `eps = 0`, the slow
# states are held, and `time` is in fast units.
resolve_ring <- function(states, eps, time, step = 0.025) {
  moved <- function(by, share) {
    list(x = states$x + share * step * eps * by$x, z = states$z + share * step * by$z)
  }
  for (k in seq_len(round(time / step / if (eps > 0) eps else 1))) {
    first <- do.call(ring_drifts, states)
    second <- do.call(ring_drifts, moved(first, 0.5))
    third <- do.call(ring_drifts, moved(second, 0.5))
    fourth <- do.call(ring_drifts, moved(third, 1))
    states <- moved(Map(\(a, b, c, d) a + 2 * (b + c) + d, first, second, third, fourth), 1 / 6)
    states$x <- states$x + stats::rnorm(length(states$x), 0, 0.5 * sqrt(step * eps))
  }
  states
}
