# The posterior of a few unknowns, by quadrature or importance sampling over their probits.

# A prior as the package takes it, and as R's own quantile function.
unknown <- function(prior, quantile, ...) {
  list(prior = prior, value = function(probit) quantile(stats::pnorm(probit), ...))
}
normal <- function(mean, sd) list(prior = prior_normal(mean, sd), value = \(u) mean + sd * u)
lognormal <- function(mean, sd) {
  list(prior = prior_lognormal(mean, sd), value = \(u) exp(mean + sd * u))
}
uniform <- function(lower, upper) unknown(prior_uniform(lower, upper), stats::qunif, lower, upper)
gamma_law <- function(shape, rate) unknown(prior_gamma(shape, rate), stats::qgamma, shape, rate)
beta_law <- function(a, b) unknown(prior_beta(a, b), stats::qbeta, a, b)

priors_of <- function(unknowns) lapply(unknowns, `[[`, "prior")

# `evaluate` takes a named list with a vector of values for each unknown. It gives the
# `log_likelihood` of each point, and the last states' `mean` and `variance`, a column for each.
# The search begins at the values `near`. Gives the moments of the unknowns and then the states.
exact_posterior <- function(unknowns, evaluate, near) {
  at <- function(probits) {
    values <- Map(\(own, k) own$value(probits[k, ]), unknowns, seq_along(unknowns))
    found <- evaluate(values)
    heights <- found$log_likelihood - colSums(probits^2) / 2
    heights[is.na(heights)] <- -Inf
    c(found, list(values = do.call(rbind, values), heights = heights))
  }
  start <- mapply(unknowns, near[names(unknowns)], FUN = function(own, value) {
    stats::uniroot(\(u) own$value(u) - value, c(-1, 1), extendInt = "upX", tol = 1e-10)$root
  })
  frame <- laplace_frame(\(probits) at(probits)$heights, start)
  reach <- 5.5
  nodes <- standard_nodes(length(unknowns), reach)
  for (round in 1:12) {
    probits <- frame$centre + frame$root %*% nodes$points
    found <- at(probits)
    weights <- exp(found$heights - max(found$heights) - nodes$log_densities)
    own <- stats::cov.wt(t(nodes$points), weights, method = "ML")
    if (max(abs(own$center), abs(own$cov - diag(length(start)))) < 0.3) {
      # A long tail can hold much of the variance, so the grid grows until its rim holds none.
      squares <- colSums(nodes$points^2)
      if (length(start) > 2 || sum((own$wt * squares)[squares > (reach - 1)^2]) < 0.005) break
      reach <- 2 * reach
      nodes <- standard_nodes(length(unknowns), reach)
      next
    }
    frame <- list(
      centre = drop(frame$centre + frame$root %*% own$center),
      root = frame$root %*% t(chol(own$cov + diag(0.02, length(start))))
    )
  }
  stopifnot(round < 12, length(start) < 4 || 1 / sum(own$wt^2) > 300)
  kept <- own$wt > 0
  means <- rbind(found$values, found$mean)[, kept, drop = FALSE]
  variances <- rbind(0 * found$values, found$variance)[, kept, drop = FALSE]
  mean <- drop(means %*% own$wt[kept])
  list(mean = mean, sd = sqrt(drop((variances + (means - mean)^2) %*% own$wt[kept])))
}

# Newton's method, with differences taken on the scale of the peak as it is known so far.
laplace_frame <- function(heights, start) {
  count <- length(start)
  frame <- list(centre = start, root = diag(1e-3, count))
  pairs <- which(upper.tri(diag(count)), arr.ind = TRUE)
  both <- diag(count)[, pairs[, 1], drop = FALSE] + diag(count)[, pairs[, 2], drop = FALSE]
  stencil <- 0.1 * cbind(0, diag(count), -diag(count), both)
  for (round in 1:30) {
    found <- heights(frame$centre + frame$root %*% stencil)
    up <- found[1 + seq_len(count)] - found[1]
    down <- found[1 + count + seq_len(count)] - found[1]
    bends <- diag(up + down, count)
    bends[pairs] <- bends[pairs[, 2:1, drop = FALSE]] <-
      found[-seq_len(1 + 2 * count)] - found[1] - up[pairs[, 1]] - up[pairs[, 2]]
    axes <- eigen(-bends / 0.01 + 1e-2 * crossprod(frame$root), symmetric = TRUE)
    scaling <- axes$vectors %*% diag(abs(axes$values)^-0.5, count)
    frame$root <- frame$root %*% scaling
    slope <- crossprod(scaling, (up - down) / 0.2)
    trials <- frame$centre + frame$root %*% slope %*% c(1, 0.3, 0.05, 0)
    frame$centre <- trials[, which.max(heights(trials))]
    if (round > 1 && sum(slope^2) < 0.05) break
  }
  frame
}

# A grid that has this `reach` in sds, or beyond three unknowns a sample with heavy tails.
standard_nodes <- function(count, reach) {
  if (count <= 3) {
    axis <- seq(-reach, reach, by = 11 / c(30, 14, 12)[count])
    points <- unname(t(expand.grid(rep(list(axis), count))))
    is_inside <- colSums(points^2) < 1.12 * reach^2
    return(list(points = points[, is_inside, drop = FALSE], log_densities = 0))
  }
  draws <- 3000
  points <- matrix(stats::rnorm(count * draws), count) /
    rep(sqrt(stats::rchisq(draws, 6) / 6), each = count)
  list(points = points, log_densities = -(6 + count) / 2 * log1p(colSums(points^2) / 6))
}

# `filter(values)` gives the `log_likelihood`, and the states' `mean` and `variance` at each row.
# With nothing unknown the answer is those; otherwise it is the posterior at the last row.
filtered_answer <- function(filter, unknowns, truth) {
  if (length(unknowns) == 0) {
    found <- filter(truth)
    return(list(mean = found$mean, sd = sqrt(found$variance)))
  }
  exact_posterior(unknowns, near = truth, function(values) {
    each <- .mapply(\(...) filter(utils::modifyList(truth, list(...))), values, NULL)
    last <- function(part) do.call(cbind, lapply(each, \(own) own[[part]][, ncol(own[[part]])]))
    list(
      log_likelihood = vapply(each, `[[`, 1, "log_likelihood"),
      mean = last("mean"), variance = last("variance")
    )
  })
}
