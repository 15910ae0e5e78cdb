# Four ways to make a problem: its data, and a function that gives its exact answer, all in plain R.
# Each takes the package's `model`, but only passes it on. Rows come every `gap` from time 0, and
# `truth` and `unknowns` are lists named by parameter.

new_problem <- function(model, values, gap, unknowns, answer) {
  values <- stats::setNames(as.data.frame(values), series_names(model))
  list(
    model = model, prior = priors_of(unknowns), answer = answer,
    data = data.frame(time = gap * (seq_len(nrow(values)) - 1), values)
  )
}

series_names <- function(model) {
  sizes <- model$series
  unlist(Map(\(name, size) paste0(name, if (size > 1) seq_len(size)), names(sizes), sizes))
}

# `system(values)` gives, for dx = (A x + b) dt + diag(noise) dW and y = H x + error, a list of `A`,
# `b`, `noise`, `H` and `error`, and the start's `mean` and `sd`.
linear_problem <- function(model, system, gap, rows, truth = list(), unknowns = list(),
                           values = NULL) {
  moves <- \(parameters) exact_moves(system(parameters), gap)
  values <- as.matrix(values %||% simulate_linear(moves(truth), rows))
  filter <- \(parameters) kalman_filter(moves(parameters), t(values))
  new_problem(model, values, gap, unknowns, \() filtered_answer(filter, unknowns, truth))
}

# A Taylor series over a tiny step, which is then doubled.
exact_moves <- function(system, gap) {
  drift <- as.matrix(system$A)
  count <- nrow(drift)
  doublings <- 14
  step <- gap / 2^doublings
  half <- diag(count) + drift * step / 2
  slope <- diag(count) + drift %*% half * step
  shift <- half %*% rep_len(system$b %||% 0, count) * step
  noise <- half %*% diag(system$noise^2 * step, count) %*% t(half)
  for (k in seq_len(doublings)) {
    shift <- slope %*% shift + shift
    noise <- slope %*% tcrossprod(noise, slope) + noise
    slope <- slope %*% slope
  }
  reads <- matrix(system$H %||% diag(count), ncol = count)
  list(
    slope = slope, shift = shift, noise = noise, reads = reads,
    errors = diag(system$error^2, nrow(reads)), mean = rep_len(system$mean %||% 0, count),
    covariance = diag((system$sd %||% 1)^2, count), first = system$first
  )
}

draw_normal <- function(covariance) {
  axes <- eigen(covariance, symmetric = TRUE)
  axes$vectors %*% (sqrt(pmax(axes$values, 0)) * stats::rnorm(nrow(covariance)))
}

simulate_linear <- function(moves, rows) {
  state <- moves$first %||% (moves$mean + draw_normal(moves$covariance))
  do.call(rbind, lapply(seq_len(rows), function(row) {
    if (row > 1) state <<- moves$slope %*% state + moves$shift + draw_normal(moves$noise)
    drop(moves$reads %*% state + draw_normal(moves$errors))
  }))
}

kalman_filter <- function(moves, values) {
  mean <- moves$mean
  ahead <- moves$covariance
  means <- variances <- matrix(0, length(mean), ncol(values))
  log_likelihood <- 0
  is_steady <- FALSE
  for (row in seq_len(ncol(values))) {
    if (!is_steady) {
      root <- chol(moves$reads %*% tcrossprod(ahead, moves$reads) + moves$errors)
      precision <- chol2inv(root)
      log_scale <- sum(log(diag(root)))
      gain <- tcrossprod(ahead, moves$reads) %*% precision
      kept <- diag(length(mean)) - gain %*% moves$reads
      covariance <- kept %*% tcrossprod(ahead, kept) + gain %*% tcrossprod(moves$errors, gain)
      variance <- diag(covariance)
      before <- ahead
      ahead <- moves$slope %*% tcrossprod(covariance, moves$slope) + moves$noise
      is_steady <- max(abs(ahead - before)) < 1e-9 * min(diag(ahead))
    }
    residual <- values[, row] - moves$reads %*% mean
    log_likelihood <- log_likelihood - log_scale - sum(residual * (precision %*% residual)) / 2
    means[, row] <- mean <- mean + gain %*% residual
    variances[, row] <- variance
    mean <- moves$slope %*% mean + moves$shift
  }
  list(log_likelihood = log_likelihood, mean = means, variance = variances)
}

# One state on a `grid`. `process` has the `drift(x, p)`, the `noise(x, p)`, the density `start(x)`
# and perhaps the true `first` state; `law` has `density(y, x, p)` and `draw(x, p)`.
grid_problem <- function(model, process, law, grid, gap, rows, truth = list(), unknowns = list(),
                         values = NULL) {
  values <- values %||% law$draw(simulate_diffusion(process, truth, grid, gap, rows), truth)
  filter <- function(p) {
    moves <- grid_moves(process, p, grid, gap)
    mass <- process$start(grid)
    masses <- matrix(0, length(grid), length(values))
    totals <- numeric(length(values))
    for (row in seq_along(values)) {
      mass <- mass * law$density(values[row], grid, p)
      totals[row] <- sum(mass)
      masses[, row] <- mass / totals[row]
      mass <- if (is.null(moves)) masses[, row] else drop(moves %*% masses[, row])
    }
    mean <- grid %*% masses
    list(log_likelihood = sum(log(totals)), mean = mean, variance = grid^2 %*% masses - mean^2)
  }
  new_problem(model, values, gap, unknowns, \() filtered_answer(filter, unknowns, truth))
}

simulate_diffusion <- function(process, truth, grid, gap, rows) {
  x <- process$first %||% sample(grid, 1, prob = process$start(grid))
  step <- gap / 200
  vapply(seq_len(rows), function(row) {
    for (shock in stats::rnorm(200 * (row > 1), 0, sqrt(step))) {
      x <<- x + process$drift(x, truth) * step + process$noise(x, truth) * shock
    }
    x
  }, 1)
}

# The Fokker-Planck equation as a chain of jumps between neighbours. NULL if the state stays put.
grid_moves <- function(process, p, grid, gap) {
  spacing <- grid[2] - grid[1]
  drift <- process$drift(grid, p) / (2 * spacing) + 0 * grid
  spread <- pmax(process$noise(grid, p)^2 / (2 * spacing^2) + 0 * grid, abs(drift))
  if (all(spread == 0)) {
    return(NULL)
  }
  rates <- matrix(0, length(grid), length(grid))
  rates[row(rates) == col(rates) + 1] <- utils::head(spread + drift, -1)
  rates[row(rates) == col(rates) - 1] <- (spread - drift)[-1]
  diag(rates) <- -colSums(rates)
  doublings <- max(5, ceiling(log2(3 * gap * max(spread))))
  moves <- diag(length(grid)) + rates * gap / 2^doublings
  for (k in seq_len(doublings)) moves <- moves %*% moves
  moves
}

# `drift(x, p)` takes and gives a list of states, each a vector over many paths.
runge_kutta <- function(drift, x, p, step) {
  along <- function(slope, share) Map(\(x, slope) x + share * step * slope, x, slope)
  a <- drift(x, p)
  b <- drift(along(a, 0.5), p)
  c <- drift(along(b, 0.5), p)
  along(Map(\(a, b, c, d) a + 2 * (b + c) + d, a, b, c, drift(along(c, 1), p)), 1 / 6)
}

# A system without noise. Its starts are among the `truth`, under the `states`' names, and those
# that are not known among the `unknowns`. `law` has `log_density(y, x, p)` and `draw(x, p)`.
path_problem <- function(model, drift, states, law, gap, steps, rows, truth, unknowns) {
  follow <- function(p, visit) {
    x <- p[states]
    for (row in seq_len(rows)) {
      for (k in seq_len(steps * (row > 1))) x[] <- runge_kutta(drift, x, p, gap / steps)
      visit(row, x)
    }
    do.call(rbind, x)
  }
  values <- NULL
  follow(truth, \(row, x) values <<- rbind(values, law$draw(x, truth)))
  evaluate <- function(drawn) {
    p <- utils::modifyList(truth, drawn)
    total <- 0
    last <- follow(p, \(row, x) total <<- total + law$log_density(values[row, ], x, p))
    list(log_likelihood = total, mean = last, variance = 0 * last)
  }
  starts <- which(names(unknowns) %in% states)
  answer <- function() {
    lapply(exact_posterior(unknowns, evaluate, truth), \(own) own[!seq_along(own) %in% starts])
  }
  new_problem(model, values, gap, unknowns[!names(unknowns) %in% states], answer)
}

# Several states with additive `noise` and known parameters, by a bootstrap filter so large that
# its own error does not matter. `start(count)` draws a list of states.
particle_problem <- function(model, drift, noise, start, law, gap, steps, rows, count = 40000) {
  step <- gap / steps
  shake <- function(x, share) {
    Map(\(x, sd) x + stats::rnorm(length(x), 0, sd * sqrt(share * step)), x, noise)
  }
  advance <- function(x) {
    for (share in c(0.5, rep(1, steps - 1))) x[] <- runge_kutta(drift, shake(x, share), NULL, step)
    shake(x, 0.5)
  }
  x <- start(1)
  values <- do.call(rbind, lapply(seq_len(rows), function(row) {
    if (row > 1) x <<- advance(x)
    law$draw(x, NULL)
  }))
  answer <- function() {
    x <- start(count)
    means <- sds <- matrix(0, length(x), rows)
    for (row in seq_len(rows)) {
      if (row > 1) x <- advance(x)
      weights <- exp(law$log_density(values[row, ], x, NULL))
      moments <- stats::cov.wt(do.call(cbind, x), weights)
      stopifnot(1 / sum(moments$wt^2) > 50)
      means[, row] <- moments$center
      sds[, row] <- sqrt(diag(moments$cov))
      x <- lapply(x, `[`, sample.int(count, count, TRUE, weights))
    }
    list(mean = means, sd = sds)
  }
  new_problem(model, values, gap, list(), answer)
}
