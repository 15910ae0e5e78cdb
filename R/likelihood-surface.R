# The quadratic that is fitted to noisy log-likelihoods at a cloud of points. See
# maximum-correction.R.

cloud_size <- function(unknowns) 8 * ceiling(max(128, 5 * choose(unknowns + 2, 2)) / 8)

# In standard errors: the sd of the cloud, and the distance within which it lies.
cloud_sd <- 1.25
cloud_radius <- function(directions) cloud_sd * (sqrt(directions) + 1.5)

# As the engine's Surface takes it, with the `blur` of its maximum, and its `surprise`: the sd of
# the gains in each direction. It `may_be_bent` if no quadratic fits, or if it must hold all the
# skew alone. The cloud is then `narrowed`, which takes more points. NULL if the filters fail at too
# many of them.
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
    blur = surface$blur, may_be_bent = surface$is_bent || stands_alone,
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
  # Of all higher powers, only these bias the slope and the mean curvature.
  squares <- colSums(z^2)
  extended <- cbind(terms, t(z) * squares, squares^2)
  higher <- stats::lm.wfit(extended[kept, , drop = FALSE], values[kept], weights)
  explained <- sum(weights * (found$residuals^2 - higher$residuals^2)) / misfit^2
  slopes <- 1 + seq_len(count)
  is_bent <- misfit > 0.02 && explained > stats::qchisq(0.9, count + 1)
  bias <- if (is_bent) higher$coefficients[slopes] - found$coefficients[slopes] else 0
  halves <- `[<-`(diag(0, count), pairs, found$coefficients[-c(1, slopes)])
  list(
    height = found$coefficients[[1]], slope = found$coefficients[slopes],
    curvature = halves + t(halves), misfit = misfit,
    is_bent = is_bent,
    blur = sqrt(max(misfit^2 * diag(chol2inv(qr.R(found$qr)))[slopes] + bias^2))
  )
}
