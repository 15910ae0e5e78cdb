# The door to the engine's optimiser. A *landscape* is a smooth log-likelihood over *points*, which
# have a place on the line for each unknown parameter. A *summit* has a `point`, its `height`, and
# a `root` of the inverse curvature there.

# `fit` need only have its model, prior, method and seed, and `groups` has the rows of each. The
# landscape may gain a `surface`, and a `guided` method that gives the true heights, with noise. One
# that `is_blank` has no smooth likelihood but that surface.
new_landscape <- function(fit, groups) {
  list(
    fit = c(fit[c("model", "prior", "method", "seed")], lag = 0), groups = groups,
    quadrature_level = 1, sharpening = 1, is_blank = FALSE
  )
}

# The same with more nodes for the groups' effects and shorter steps along a path, or NULL if
# neither is possible.
finer_landscape <- function(landscape) {
  fit <- landscape$fit
  tolerance <- model_description(fit$model)$stepping$tolerance / landscape$sharpening
  finer <- landscape
  # No rule has more than a few thousand nodes.
  highest <- c(0, 5, 4, 3, 3, 4)[min(sum(is_varying(fit$model)), 5) + 1]
  if (landscape$quadrature_level < highest) finer$quadrature_level <- landscape$quadrature_level + 1
  if (is_path(fit$method) && has_tolerance(fit$model) && tolerance > 1e-10) {
    finer$sharpening <- 30 * landscape$sharpening
  }
  is_spent <- highest > 0 && landscape$quadrature_level == highest
  if (!identical(finer, landscape) && !is_spent) finer
}

# Calls one of the engine's functions of a landscape.
on_landscape <- function(engine, landscape, threads, ...) {
  fit <- landscape$fit
  description <- started_model(fit$model, fit$method)
  description$stepping$tolerance <- description$stepping$tolerance / landscape$sharpening
  stencil <- stencil_size(fit)
  filter <- c(batch_settings(fit, 4 * stencil), landscape["quadrature_level"])
  filter$steps_together <- description$stepping$tolerance > 0 && !any(is_varying(fit$model)) &&
    state_filter(fit$method)$joint && stencil <= filter$shape$particles
  if (filter$steps_together) filter$shape$particles <- stencil
  given <- list(
    filter = filter, groups = landscape$groups, priors = prior_marginals(fit), seed = fit$seed,
    threads = threads, surface = landscape[["surface"]]
  )
  in_engine(model = fit$model, engine(description, given, ..., poll_interrupts))
}

# How many points give a slope and a curvature.
stencil_size <- function(fit) choose(length(describe_unknowns(fit)$name) + 2, 2)

start_penalties <- function(landscape) {
  length(landscape$groups) * start_penalty(landscape$fit$model, landscape$fit$method)
}

smooth_heights <- function(landscape, points, threads) {
  if (landscape$is_blank && is.null(landscape[["surface"]])) {
    return(rep(-Inf, NCOL(points)))
  }
  on_landscape(engine_heights, landscape, threads, points) + start_penalties(landscape)
}

with_penalties <- function(summits, landscape) {
  penalty <- start_penalties(landscape)
  lapply(summits, function(summit) replace(summit, "height", summit$height + penalty))
}

# Each start is a `point`, with the positions of any parameters that are `held`, and any `root`.
climb_from <- function(landscape, starts, threads, is_precise = TRUE) {
  starts <- lapply(starts, function(start) {
    list(point = start$point, held = start[["held"]], root = start[["root"]] %||% numeric())
  })
  with_penalties(on_landscape(engine_climb, landscape, threads, starts, is_precise), landscape)
}

# The `maxima`, with the highest first, and the number of `climbs`. `hints` are further starts.
search_landscape <- function(landscape, hints, threads) {
  found <- on_landscape(engine_search, landscape, threads, as.double(hints))
  replace(found, "maxima", list(with_penalties(found$maxima, landscape)))
}

# These two turn points into the values of the unknown parameters, and back.
point_values <- function(fit, points) engine_rescale(prior_marginals(fit), points, FALSE)

value_points <- function(fit, values) engine_rescale(prior_marginals(fit), values, TRUE)

# With the fixed parameters too, and a column for each point.
all_parameters <- function(fit, points) {
  values <- matrix(
    marginal_field(prior_marginals(fit), "mean"), length(prior_marginals(fit)), NCOL(points)
  )
  if (length(points) > 0) values[describe_unknowns(fit)$position, ] <- point_values(fit, points)
  values
}

# Of each unknown: its `name`, its `position` among all the parameters, the `lower` and `upper` end
# of its range, and whether it `is_whole`.
describe_unknowns <- function(fit) {
  remembered("unknowns", fit$prior, function(prior) {
    unknown <- unknown_parameters(prior)
    priors <- prior_marginals(fit)[unknown]
    list(
      name = parameter_names(fit)[unknown], position = which(unknown),
      lower = marginal_field(priors, "lower"),
      upper = marginal_field(priors, "upper"),
      is_whole = vapply(priors, \(own) !is.null(own[["law"]]) && is_discrete_law(own$law$form), NA)
    )
  })
}

# Beyond this place on the line, a value has all but reached the end of its range.
farthest_place <- 36

# The `logLik` at each point and its `std.error`. A particle filter is run so many `times`.
true_heights <- function(landscape, points, threads, times, replicate = 0) {
  if (is.null(landscape[["guided"]])) {
    return(list(logLik = smooth_heights(landscape, points, threads), std.error = 0))
  }
  logs <- guided_logs(landscape, all_parameters(landscape$fit, points), threads, times, replicate)
  sum_over_groups(logs, length(landscape$groups))
}

guided_fit <- function(landscape) replace(landscape$fit, "method", list(landscape$guided))

# A row for each group at each column of the `values`, and a column for each run.
guided_logs <- function(landscape, values, threads, times, replicate) {
  repeated <- values[, rep(seq_len(ncol(values)), times), drop = FALSE]
  logs <- group_likelihoods(
    guided_fit(landscape), landscape$groups, repeated, threads, replicate, finer = 10
  )
  matrix(logs$values, ncol = times)
}

summit_heights <- function(summits) vapply(summits, `[[`, 1, "height")

summit_points <- function(summits) do.call(cbind, lapply(summits, `[[`, "point"))

by_height <- function(summits) summits[order(-summit_heights(summits))]

# A root whose flat directions are cut short: to a factor of e, or to ten sds of an unbounded prior.
# It has a column for each direction in which it moves at all.
short_root <- function(root, fit) {
  unknowns <- describe_unknowns(fit)
  units <- ifelse(is.finite(unknowns$lower) | is.finite(unknowns$upper), 1, 10)
  axes <- svd(root / units, nv = 0)
  kept <- seq_len(sum(!unknowns$is_whole))
  units * axes$u[, kept, drop = FALSE] * rep(pmin(axes$d[kept], 1), each = nrow(root))
}
