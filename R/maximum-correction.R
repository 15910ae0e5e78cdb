# Corrects the maximum of an approximate likelihood. Particle filters are run at a cloud of points
# round it, and a quadratic *surface* is fitted to their gain over the approximation. The sum of the
# two is smooth, and is climbed in turn. Where the approximation explains nothing, the surface
# stands alone. The cloud follows the maximum until that stays within it.

# `found` is from find_maximum(), and `named` is a method with the user's own particle filter.
correct_maximum <- function(found, named, threads) {
  fit <- found$landscape$fit
  found$std.error <- NA_real_
  if (is.null(named) && !may_correct(fit$method, fit$model)) {
    return(found)
  }
  if (!is.null(named) && any(is_varying(fit$model))) named$approximate <- fit$method
  correct_with(found, named, threads)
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
  if (is.null(corrected) && (!is.null(landscape[["guided"]]) || has_process(fit$model))) {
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

cloud_size <- function(unknowns) 8 * ceiling(max(128, 5 * choose(unknowns + 2, 2)) / 8)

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
  seconds <- function(method) sweep_seconds(replace(fit, "method", list(method)), landscape$groups)
  for (members in fewest_members * 4^(0:6)) {
    landscape$guided <- guided_method(fit, members)
    if (seconds(landscape$guided) > budget) break
    logs <- colSums(guided_logs(landscape, values, threads, 24, 200))
    variance <- stats::var(logs)
    if (isTRUE(variance < 2)) {
      share <- min(variance / surface_variance, budget / seconds(landscape$guided))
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
  near <- utils::head(Filter(function(own) own$height > maxima[[1]]$height - 20, maxima), 8)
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
  guided <- replace(fit, "method", list(landscape[["guided"]] %||% guided_method(fit, 256)))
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
    spread <- (points - best) *
      !is_whole * rep(sqrt(run$sample$weights[is_alive]), each = length(best))
    start[c("point", "root")] <- list(best, spread)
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
  summit <- NULL
  narrowed <- 0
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
    summit <- climb_from(landscape, list(list(point = centre, root = root)), threads)[[1]]
    reached <- list(landscape = landscape, summit = c(summit, blur = surface$blur))
    new_root <- short_root(summit$root, fit)
    stretch <- svd(surface$whitening %*% new_root)
    gain <- summit$height - smooth_heights(landscape, centre, threads)
    if (gain < 0.5 / 2^narrowed && all(abs(log(stretch$d)) < log(1.6))) {
      if (!surface$is_bent || narrowed == 2) {
        return(reached)
      }
      narrowed <- narrowed + 1
    }
    distance <- sqrt(sum((surface$whitening %*% (summit$point - centre))^2))
    centre <- centre + (summit$point - centre) * min(1, 2 * cloud_radius(ncol(root)) / distance)
    root <- new_root %*% stretch$v %*% diag(pmin(pmax(stretch$d, 1 / 3), 3) / stretch$d, ncol(root))
  }
  if (!is.null(summit)) utils::modifyList(reached, list(summit = list(is_reached = FALSE)))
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

# In standard errors: the sd of the cloud, and the distance within which it lies.
cloud_sd <- 1.25
cloud_radius <- function(directions) cloud_sd * (sqrt(directions) + 1.5)

# As the engine's Surface takes it, with the `blur` of its maximum, and its `surprise`: the sd of
# the gains in each direction. Where it `is_bent`, no quadratic fits, and the cloud must be
# `narrowed`, which takes more points. NULL if the filters fail at too many of them.
measure_surface <- function(landscape, centre, root, narrowed, threads, round) {
  fit <- landscape$fit
  count <- ncol(root)
  pairs <- 3^narrowed * cloud_size(count) / 2
  z <- engine_normals(c(fit$seed, 0, 5, round, 0), 0L, count, pairs)
  z <- cloud_sd * 0.6^narrowed * cbind(z, -z)
  points <- centre + root %*% z
  logs <- true_heights(landscape, points, threads, 1, round)$logLik
  gains <- logs - smooth_heights(landscape, points, threads)
  alone <- fit_quadratic(z, logs - start_penalties(landscape), logs)
  added <- fit_quadratic(z, gains, logs)
  if (is.null(alone)) {
    return(NULL)
  }
  stands_alone <- anyNA(gains[is.finite(logs)] * 0) || !isTRUE(added$misfit < 1.1 * alone$misfit)
  surface <- if (stands_alone) alone else added
  if (stands_alone) {
    axes <- eigen(-surface$curvature, symmetric = TRUE)
    surface$curvature <- -axes$vectors %*% (pmax(axes$values, 0.1) * t(axes$vectors))
  }
  # The engine's matrices are square, whatever the number of directions.
  size <- length(centre)
  inset <- diag(size)[, seq_len(count), drop = FALSE]
  list(
    centre = centre, whitening = inset %*% qr.solve(root, diag(size), tol = 0),
    height = surface$height,
    slope = inset %*% surface$slope, curvature = inset %*% surface$curvature %*% t(inset),
    radius = if (stands_alone) Inf else cloud_radius(count), stands_alone = stands_alone,
    blur = surface$blur, is_bent = surface$is_bent,
    surprise = stats::mad(gains[is.finite(logs)]) / sqrt(count)
  )
}

# By least squares, of `values` at the columns of `z`. Points whose `heights` lie far below the rest
# are noisier and matter less. NULL if too few have values.
fit_quadratic <- function(z, values, heights) {
  count <- nrow(z)
  pairs <- which(upper.tri(diag(count), diag = TRUE), arr.ind = TRUE)
  terms <- cbind(1, t(z), t(z[pairs[, 1], , drop = FALSE] * z[pairs[, 2], , drop = FALSE]))
  kept <- is.finite(values)
  if (sum(kept) < max(2 * ncol(terms), length(kept) / 3)) {
    return(NULL)
  }
  falls <- (max(heights[kept]) - heights[kept]) / (4 + 2 * count)
  weights <- 1 / pmax(falls, 1)^4
  found <- stats::lm.wfit(terms[kept, , drop = FALSE], values[kept], weights)
  if (found$rank < ncol(terms)) {
    return(NULL)
  }
  misfit <- sqrt(sum(weights * found$residuals^2) / max(sum(weights) - ncol(terms), 1))
  higher <- stats::lm.wfit(
    cbind(terms, t(z^3), t(z^4))[kept, , drop = FALSE], values[kept], weights
  )
  explained <- sum(weights * (found$residuals^2 - higher$residuals^2)) / misfit^2
  slopes <- 1 + seq_len(count)
  halves <- `[<-`(diag(0, count), pairs, found$coefficients[-c(1, slopes)])
  list(
    height = found$coefficients[[1]], slope = found$coefficients[slopes],
    curvature = halves + t(halves), misfit = misfit,
    is_bent = misfit > 0.02 && explained > stats::qchisq(0.995, 2 * count),
    blur = misfit * sqrt(max(diag(chol2inv(qr.R(found$qr)))[slopes]))
  )
}
