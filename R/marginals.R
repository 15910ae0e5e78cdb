# The engine sees each scalar prior as a map to a value from its probit: the standard normal
# quantile of its prior probability.

knot_probits <- seq(-8, 8, length.out = 4097)

# Each half comes from its own tail, where probabilities keep their precision.
tabulate_quantiles <- function(quantile, ...) {
  tail <- stats::pnorm(-abs(knot_probits))
  low <- knot_probits <= 0
  cummax(c(quantile(tail[low], ...), quantile(tail[!low], ..., lower.tail = FALSE)))
}

truncated_normal_knots <- function(mean, sd, lower, upper) {
  if (lower > mean) {
    return(-rev(truncated_normal_knots(-mean, sd, -upper, -lower)))
  }
  ends <- stats::pnorm(c(lower, upper), mean, sd, log.p = TRUE)
  share <- stats::pnorm(knot_probits) + stats::pnorm(-knot_probits) * exp(ends[1] - ends[2])
  knots <- stats::qnorm(ends[2] + log(pmin(share, 1 - 2^-53)), mean, sd, log.p = TRUE)
  cummax(pmin(pmax(knots, lower), upper))
}

tabulated_marginal <- function(knots, lower, upper) {
  if (!all(is.finite(knots))) {
    fail("argument", "A prior is too wide: its quantiles overflow. Narrow it.")
  }
  weights <- stats::dnorm(knot_probits) / sum(stats::dnorm(knot_probits))
  mean <- sum(weights * knots)
  sd <- sqrt(sum(weights * (knots - mean)^2))
  list(knots = knots, lower = lower, upper = upper, mean = mean, sd = sd)
}

normal_marginal <- function(mean, sd, lower = -Inf, upper = Inf) {
  if (lower == -Inf && upper == Inf) {
    return(list(knots = mean, lower = lower, upper = upper, mean = mean, sd = sd))
  }
  tabulated_marginal(truncated_normal_knots(mean, sd, lower, upper), lower, upper)
}

marginal_builders <- list(
  fixed = function(value) normal_marginal(value, 0),
  normal = normal_marginal,
  uniform = function(lower, upper) {
    tabulated_marginal(tabulate_quantiles(stats::qunif, lower, upper), lower, upper)
  },
  lognormal = function(...) tabulated_marginal(tabulate_quantiles(stats::qlnorm, ...), 0, Inf),
  gamma = function(...) tabulated_marginal(tabulate_quantiles(stats::qgamma, ...), 0, Inf),
  beta = function(...) tabulated_marginal(tabulate_quantiles(stats::qbeta, ...), 0, 1),
  table = function(table) table,
  # See add_law_marginals().
  law = function(element) normal_marginal(0, 1)
)

# One marginal for each element of each prior. Equal elements share their table.
marginals <- function(priors) {
  each <- lapply(unname(priors), function(prior) {
    keys <- do.call(paste, lapply(prior$arguments, function(values) match(values, values)))
    first <- which(!duplicated(keys))
    built <- .mapply(marginal_builders[[prior$family]], lapply(prior$arguments, `[`, first), NULL)
    built[match(keys, keys[first])]
  })
  each <- as.list(unlist(each, recursive = FALSE))
  if (any(vapply(priors, `[[`, "", "family") == "law")) add_law_marginals(each, priors) else each
}

marginal_field <- function(marginals, field) vapply(marginals, `[[`, 1, field)

# The same map as the engine's, from probits to values.
marginal_value <- function(marginal, probits) {
  knots <- marginal$knots
  if (length(knots) == 1) {
    return(marginal$mean + marginal$sd * probits)
  }
  position <- (probits + 8) / 16 * (length(knots) - 1)
  left <- pmin.int(pmax.int(floor(position), 0), length(knots) - 2)
  values <- knots[left + 1] + (position - left) * (knots[left + 2] - knots[left + 1])
  pmin.int(pmax.int(values, marginal$lower), marginal$upper)
}

marginal_probit <- function(marginal, values) {
  if (length(marginal$knots) == 1) {
    return((values - marginal$mean) / marginal$sd)
  }
  stats::approx(marginal$knots, knot_probits, values, rule = 2, ties = mean)$y
}

# The values of all, from a probit for each, or from a matrix with a row for each.
values_at <- function(marginals, probits) {
  values <- matrix(probits, length(marginals), NCOL(probits))
  has_law <- vapply(marginals, function(own) !is.null(own[["law"]]), NA)
  for (k in which(!has_law)) values[k, ] <- marginal_value(marginals[[k]], values[k, ])
  laws <- lapply(
    marginals[has_law][order(marginal_field(marginals[has_law], "depth"))], `[[`, "law"
  )
  if (any(has_law)) values <- engine_apply_laws(laws, values, numeric(), 0)
  if (is.matrix(probits) && ncol(probits) > 1) values else c(values)
}
