# Whether the parameter layer can hold the posterior's shape.
review_parameters <- function(fit, rows, threads) {
  method <- fit$method
  if (!"parameters" %in% method$chosen) {
    return(NULL)
  }
  if (parameter_scheme(method) == "replay") {
    return(review_particles(fit, rows))
  }
  # The likelihood of members is too rough to show a shape.
  if (!state_filter(method)$joint) {
    return(NULL)
  }
  distance <- if (isTRUE(fit$state$lost_ridge == 1)) Inf else shape_distance(fit, rows, threads)
  propose(
    fit, rows, distance, with_layers(method, parameters = exact_parameter_layer(fit$prior)),
    "the parameters' posterior was far from Gaussian",
    if (is.null(concern_of_shape(fit))) c(shape = rough_shape),
    doubt = 0.5
  )
}

exact_parameter_layer <- function(prior) {
  smc_layer(max(400, 64 * sum(unknown_parameters(prior))), "replay")
}

# A value far out of line leaves few particles however many there are.
review_particles <- function(fit, rows) {
  size <- fit$method$parameters$size
  if (distinct_particles(fit) < size / 5 && fit$health$outliers == 0 && size < 4000) {
    more <- with_layers(fit$method, parameters = enlarged(fit$method$parameters))
    propose(fit, rows, 1, more, sprintf("few of %d particles could be moved", size))
  }
}

# Holds the log posterior against the layer's Gaussian: two sds along its widest axes, and at its
# mirror images, where a product such as b * x has a second peak.
shape_distance <- function(fit, rows, threads) {
  unknown <- which(unknown_parameters(fit$prior))
  priors <- prior_marginals(fit)
  probits <- matrix(fit$state$probits, ncol = length(fit$state$weights))[unknown, , drop = FALSE]
  posterior <- posterior_spread(fit, probits)
  axes <- svd(posterior$root, nv = 0)
  # Over less of the prior than this, a smooth likelihood is quadratic.
  wide <- which(axes$d > 0.1 & seq_along(axes$d) <= 3)
  steps <- 2 * axes$u[, wide, drop = FALSE] * rep(axes$d[wide], each = length(unknown))
  mirrors <- mirror_images(fit, posterior)
  points <- cbind(posterior$mean + cbind(0, steps, -steps), mirrors)
  if (ncol(points) == 1) {
    return(0)
  }
  values <- particle_parameters(fit)[, rep(1, ncol(points)), drop = FALSE]
  for (k in seq_along(unknown)) {
    values[unknown[k], ] <- marginal_value(priors[[unknown[k]]], points[k, ])
  }
  heights <- trace_filters(fit, fit$method, values, rows, threads, states = FALSE)$totals -
    colSums(points^2) / 2
  drops <- replace(heights[1] - heights[-1], is.na(heights[-1]), Inf)
  on_axes <- seq_along(drops) <= 2 * length(wide)
  has_twin <- any(drops[!on_axes] < 4, na.rm = TRUE)
  if (has_twin) Inf else max(0, abs(drops[on_axes] - 2) / 2.5, na.rm = TRUE)
}

# The probits with the sign of one named parameter turned, or of all whose prior allows it. Only
# images outside the Gaussian count.
mirror_images <- function(fit, posterior) {
  unknown <- unknown_parameters(fit$prior)
  priors <- prior_marginals(fit)[unknown]
  signed <- which(marginal_field(priors, "lower") < 0 & marginal_field(priors, "upper") > 0)
  turned <- posterior$mean
  for (k in signed) {
    turned[k] <- marginal_probit(priors[[k]], -marginal_value(priors[[k]], turned[k]))
  }
  is_far <- abs(turned - posterior$mean) > 5 * sqrt(rowSums(posterior$root^2))
  sizes <- parameter_sizes(fit$prior)
  by_name <- split(signed, rep(names(sizes), sizes)[unknown][signed])
  groups <- c(list(signed), utils::head(by_name, 8))
  groups <- Filter(function(group) any(is_far[group]), unique(groups))
  do.call(cbind, lapply(groups, function(group) replace(posterior$mean, group, turned[group])))
}
