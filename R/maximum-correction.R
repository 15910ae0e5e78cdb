# Corrects the maximum of an approximate likelihood. Particle filters are run at a cloud of points
# round it, and a quadratic *surface* is fitted to their gain over the approximation. The sum of the
# two is smooth, and is climbed in turn. Where the approximation explains nothing, the surface
# stands alone. The cloud follows the maximum until that stays within it.

# `found` has the smooth maxima, and `named` is a method with the user's own particle filter.
correct_maximum <- function(found, named, threads, stage) {
  fit <- found$landscape$fit
  is_filter_exact <- is.null(named) && is_exact(fit$method, fit$model)
  found$std.error <- if (is_filter_exact) 0 else NA_real_
  if (!is_filter_exact && (!is.null(named) || may_correct(fit$method, fit$model))) {
    stage("Correcting")
    if (!is.null(named) && any(is_varying(fit$model))) named$approximate <- fit$method
    found <- correct_with(found, named, threads)
  }
  # Effects that quadrature cannot integrate are sampled, which has noise as a particle filter does.
  if (isTRUE(found$is_coarse) && is.null(found$landscape[["guided"]])) {
    is_approximate <- is.na(found$std.error)
    found <- correct_with(found, fit$method, threads)
    if (is_approximate) found$std.error <- NA_real_
  }
  found
}

# With this method, or if it is NULL with the guided filter that suits.
correct_with <- function(found, named, threads) {
  landscape <- found$landscape
  fit <- landscape$fit
  trial <- if (length(found$maxima) > 0) try_guided(landscape, named, found$maxima[[1]], threads)
  if (isTRUE(trial$is_even) && has_gaussian_equations(fit$method, fit$model)) {
    return(replace(found, "std.error", 0))
  }
  landscape$guided <- trial$method %||% named
  corrected <- if (!is.null(trial$method)) {
    found$maxima <- reweigh_maxima(landscape, found$maxima, threads)
    follow_surface(landscape, found$maxima[[1]], threads, may_give_up = TRUE)
  }
  may_sample <- !is.null(landscape[["guided"]]) || landscape$is_blank || has_process(fit$model)
  if (is.null(corrected) && may_sample) {
    corrected <- start_from_sampler(landscape, named, threads)
    if (!is.null(corrected)) found$maxima <- list(list(climbs = 1L))
  }
  if (is.null(corrected)) {
    return(replace(found, "std.error", NA_real_))
  }
  top <- corrected$summit
  final <- true_heights(corrected$landscape, top$point, threads, 128, replicate = 100)
  top[c("height", "climbs")] <- list(final$logLik, found$maxima[[1]]$climbs)
  found$maxima[[1]] <- top
  found[c("landscape", "std.error")] <- list(corrected$landscape, final$std.error)
  found
}

# The variance of one run's log-likelihood. Its mean is low by half of that, which must not vary
# much over the cloud.
surface_variance <- 0.25

# The guided `method` that is precise enough at this summit, or as near as is affordable, and
# whether it `is_even` with the approximation. The method is NULL if no such filter can follow the
# data.
try_guided <- function(landscape, named, summit, threads) {
  if (!is.null(named)) {
    return(list(method = named))
  }
  fit <- landscape$fit
  values <- all_parameters(fit, summit$point)
  budget <- seconds_to_mend(sum(count_rows(landscape$groups))) / 3 /
    cloud_size(length(summit$point))
  for (members in fewest_members * 4^(0:6)) {
    landscape$guided <- guided_method(fit, members)
    seconds <- sweep_seconds(guided_fit(landscape), landscape$groups)
    if (seconds > budget) break
    logs <- colSums(guided_logs(landscape, values, threads, 24, 200))
    variance <- stats::var(logs)
    if (isTRUE(variance < 2)) {
      share <- min(variance / surface_variance, budget / seconds)
      return(list(
        method = guided_method(fit, max(members * share, fewest_members)),
        is_even = max(abs(logs - summit$height)) < 2e-3
      ))
    }
  }
  NULL
}

# The approximation may put its maxima in the wrong order, so the near ones get true heights.
reweigh_maxima <- function(landscape, maxima, threads) {
  near <- utils::head(rival_maxima(maxima, 6), 8)
  if (length(near) == 1) {
    return(near)
  }
  points <- summit_points(near)
  by_height(Map(replace, near, "height", true_heights(landscape, points, threads, 16, 201)$logLik))
}

# Where the approximation is no guide, the sampler's posterior is the first cloud.
start_from_sampler <- function(landscape, named, threads) {
  fit <- landscape$fit
  groups <- landscape$groups
  landscape$guided <- landscape[["guided"]] %||% guided_method(fit, 256)
  guided <- guided_fit(landscape)
  guided$method$parameters <- sampler_layer(fit$prior, most = 256)
  counts <- count_rows(groups)
  seconds <- 20 * guided$method$parameters$size * sweep_seconds(guided, groups)
  if (is.null(named) && seconds > seconds_to_mend(sum(counts))) {
    return(NULL)
  }
  run <- run_sampler(guided, NULL, groups, cbind(0L, counts), 0L, threads)
  if (run$done == 0) {
    return(NULL)
  }
  is_alive <- run$sample$weights > 0
  values <- matrix(run$sample$parameters, ncol = length(is_alive))
  start <- list(point = numeric(), root = diag(0), height = Inf)
  if (any(unknown_parameters(fit$prior))) {
    points <- value_points(fit, values[unknown_parameters(fit$prior), is_alive])
    is_whole <- describe_unknowns(fit)$is_whole
    best <- points[, which.max(run$sample$log_likelihoods[is_alive])]
    scales <- outer(!is_whole, sqrt(run$sample$weights[is_alive]))
    start[c("point", "root")] <- list(best, (points - best) * scales)
  }
  landscape$guided <- try_guided(landscape, named, start, threads)$method
  if (!is.null(landscape$guided)) follow_surface(landscape, start, threads)
}

# Gives the `landscape` with its last surface, and the `summit` of that, whose `blur` is the largest
# Monte Carlo error of its point, in standard errors. NULL if the true likelihood is so unlike the
# approximation that it `may_give_up`, or is mostly zero.
follow_surface <- function(landscape, start, threads, may_give_up = FALSE) {
  fit <- landscape$fit
  if (all(describe_unknowns(fit)$is_whole)) {
    start[c("root", "is_reached", "blur")] <- list(diag(0, length(start$point)), TRUE, 0)
    return(list(landscape = landscape, summit = start))
  }
  centre <- off_bounds(landscape, start, threads)
  root <- short_root(start$root, fit)
  reached <- before <- NULL
  narrowed <- 0
  seconds <- cloud_size(ncol(root)) * sweep_seconds(guided_fit(landscape), landscape$groups)
  most_narrowed <- sum(seconds * 3^(1:2) < seconds_to_confirm / 4)
  for (round in seq_len(16)) {
    landscape$surface <- NULL
    surface <- measure_surface(landscape, centre, root, narrowed, threads, round)
    if (may_give_up && round == 1 && !isTRUE(surface$surprise < 2)) {
      return(NULL)
    }
    if (is.null(surface)) {
      root <- root / 2
      next
    }
    landscape$surface <- surface
    height <- smooth_heights(landscape, centre, threads)
    # The last surface has led downhill, so the step to here is cut short.
    if (isTRUE(height < before$height - 2)) {
      centre <- before$centre + (centre - before$centre) / 4
      root <- before$root / 2
      before$root <- root
      next
    }
    before <- list(centre = centre, root = root, height = height)
    summit <- climb_from(landscape, list(list(point = centre, root = root)), threads)[[1]]
    reached <- list(landscape = landscape, summit = c(summit, blur = surface$blur))
    new_root <- short_root(summit$root, fit)
    stretch <- svd(surface$whitening %*% new_root)
    is_central <- summit$height - height < 0.1
    if (is_central && all(abs(log(stretch$d)) < log(1.6))) {
      if (!surface$may_be_bent || narrowed == most_narrowed) {
        return(reached)
      }
      narrowed <- narrowed + 1
    }
    distance <- sqrt(sum((surface$whitening %*% (summit$point - centre))^2))
    centre <- centre + (summit$point - centre) * min(1, 2 * cloud_radius(ncol(root)) / distance)
    root <- new_root %*% stretch$v %*% diag(pmin(pmax(stretch$d, 1 / 3), 3) / stretch$d, ncol(root))
  }
  if (!is.null(reached)) utils::modifyList(reached, list(summit = list(is_reached = FALSE)))
}

# The approximation may end on a bound that the true likelihood would leave. No cloud could show
# that from the end of the line, so it starts where the approximation begins to fall.
off_bounds <- function(landscape, summit, threads) {
  point <- summit$point
  for (k in which(rowSums(summit$root^2) > 1 & abs(point) > 2)) {
    points <- matrix(point, length(point), 32)
    points[k, ] <- seq(0, point[k], length.out = 32)
    is_level <- smooth_heights(landscape, points, threads) >
      smooth_heights(landscape, point, threads) - 0.3
    point <- points[, match(TRUE, is_level, nomatch = 32)]
  }
  point
}
