# Whether the data identify each parameter (Raue and others 2009,
# doi:10.1093/bioinformatics/btp358). A standard error comes from the curvature at the maximum. It
# stands if the likelihood has fallen as it predicts, one and two standard errors away. Any other
# parameter is judged by its profile.

# Adds to what find_maximum() gave: the `status` of each unknown, their `covariance`, and
# `concerns`.
judge_maximum <- function(found, tries = 4) {
  landscape <- found$landscape
  threads <- found$threads
  is_whole <- describe_unknowns(landscape$fit)$is_whole
  status <- ifelse(is_whole, "a whole number", "identified")
  top <- found$maxima[[1]]
  runaway <- running_away(landscape, top, threads)
  if (all(is_whole) || any(runaway)) {
    return(c(found, without_errors(landscape$fit, status, runaway)))
  }
  look <- look_round(landscape, top, which(!is_whole), threads)
  bounded <- which(look$is_bounded)
  if (length(bounded) > 0) {
    top <- holding(landscape, top, bounded, threads)
    look <- look_round(landscape, top, setdiff(which(!is_whole), bounded), threads)
  }
  doubted <- sort(union(bounded, which(look$is_odd)))
  walks <- walk_profiles(landscape, list(top), doubted, level_depth(0.95), threads)
  higher <- higher_point(walks)
  if (!is.null(higher) && tries > 0 && is.null(landscape[["guided"]])) {
    better <- climb_from(landscape, list(list(point = higher)), threads)[[1]]
    found$maxima[[1]] <- replace(better, "climbs", top$climbs)
    return(judge_maximum(found, tries - 1))
  }
  verdicts <- lapply(doubted, function(k) {
    own <- Filter(function(walk) walk$position == k, walks)
    c(judge_profile(own, top, k %in% bounded, landscape$fit), position = k)
  })
  judged <- apply_verdicts(landscape, top, status, verdicts, threads)
  found$maxima[[1]]$point <- judged$point
  c(found, judged[c("status", "covariance", "concerns", "is_at_end")])
}

# Gives also the `point` to report, and whether each unknown `is_at_end` of its range there.
apply_verdicts <- function(landscape, summit, status, verdicts, threads) {
  fit <- landscape$fit
  positions <- vapply(verdicts, `[[`, 1, "position")
  status[positions] <- vapply(verdicts, `[[`, "", "status")
  ridges <- verdicts[status[positions] == "not identified"]
  # A parameter that a ridge carries along is no better known, though it seems so at the ridge's
  # end.
  errors <- sqrt(rowSums(summit$root^2))
  for (ridge in ridges) status[ridge$moves > 4 * errors & errors > 0] <- "not identified"
  flat <- which(status == "not identified")
  if (length(flat) > 0) {
    for (ridge in ridges) if (ridge$height > summit$height - 1e-3) summit$point <- ridge$point
    summit <- without_ridges(landscape, summit, which(status == "on a bound"), flat, threads)
  }
  scales <- value_slopes(fit, summit$point)
  scales[!status %in% c("identified", "weakly identified")] <- NA
  if (any(status == "a whole number")) {
    scales <- scales * whole_widening(landscape, summit, scales, threads)
  }
  concerns <- lapply(verdicts[!positions %in% flat], `[[`, "concern")
  list(
    status = status, point = summit$point, covariance = tcrossprod(scales * summit$root),
    is_at_end = may_reach_ends(landscape, summit$point, status == "on a bound", threads),
    concerns = c(unlist(concerns), describe_ridges(ridges, flat, landscape, threads))
  )
}

# The curvature takes a whole number as known. So the others' standard errors grow by these factors,
# to match their profile intervals.
whole_widening <- function(landscape, summit, scales, threads) {
  positions <- which(!is.na(scales))
  depth <- level_depth(0.95)
  walks <- walk_all_ways(landscape, list(summit), positions, depth, depth, threads)
  widths <- vapply(positions, function(k) diff(profile_limits(walks, k, depth, landscape$fit)), 1)
  errors <- (scales * sqrt(rowSums(summit$root^2)))[positions]
  replace(scales, positions, pmax(widths / (2 * depth * errors), 1))
}

# Which of the unknowns that are on a bound can take its very value. One that is a divisor cannot.
may_reach_ends <- function(landscape, point, is_bounded, threads) {
  unknowns <- describe_unknowns(landscape$fit)
  is_at_end <- is_bounded & is.finite(ifelse(point < 0, unknowns$lower, unknowns$upper))
  for (k in which(is_at_end)) {
    moved <- replace(point, k, 1e3 * sign(point[k]))
    is_at_end[k] <- isTRUE(
      abs(diff(smooth_heights(landscape, cbind(point, moved), threads))) < 0.01
    )
    if (is_at_end[k]) point <- moved
  }
  is_at_end
}

# Whether each unknown has gone beyond the end of its line, with the likelihood still rising.
running_away <- function(landscape, summit, threads) {
  unknowns <- describe_unknowns(landscape$fit)
  is_far <- summit$point < -farthest_place & is.finite(unknowns$lower)
  back <- pmax(summit$point, ifelse(is_far, -farthest_place, -Inf))
  rise <- if (any(is_far)) diff(smooth_heights(landscape, cbind(back, summit$point), threads))
  is_far & isTRUE(rise > 1)
}

without_errors <- function(fit, status, runaway) {
  names <- sprintf("`%s`", describe_unknowns(fit)$name[runaway])
  status[any(runaway) & status == "identified"] <- "not identified"
  list(
    status = replace(status, runaway, "on a bound"), covariance = diag(NA_real_, length(status)),
    is_at_end = logical(length(status)), concerns = if (any(runaway)) {
      c(unbounded = cli::pluralize(
        "The likelihood has no maximum: it grows without limit as {names} near{?s/} the end of ",
        "{?its/their} range. The model can then meet some data exactly. Fix an sd, or give it a ",
        "`prior` that stays above zero."
      ))
    }
  )
}

# For the unknowns at these positions: whether each `is_odd`, and whether it `is_bounded`, with an
# end of its range that is as high as the summit.
look_round <- function(landscape, summit, positions, threads) {
  count <- length(summit$point)
  found <- list(is_odd = logical(count), is_bounded = logical(count))
  if (length(positions) == 0) {
    return(found)
  }
  covariance <- tcrossprod(summit$root)[, positions, drop = FALSE]
  steps <- 2 * covariance / rep(sqrt(diag(covariance[positions, , drop = FALSE])), each = count)
  steps[!is.finite(steps)] <- 0
  unknowns <- describe_unknowns(landscape$fit)
  has_lower <- is.finite(unknowns$lower)
  is_low <- has_lower & (summit$point < 0 | is.infinite(unknowns$upper))
  ends <- ifelse(is_low, pmin(summit$point, -farthest_place), pmax(summit$point, farthest_place))
  limited <- intersect(positions, which(has_lower | is.finite(unknowns$upper)))
  at_ends <- matrix(rep(summit$point, 1 + length(limited)), count)
  at_ends[cbind(limited, 1 + seq_along(limited))] <- ends[limited]
  around <- summit$point + cbind(steps, -steps, steps / 2, -steps / 2)
  heights <- smooth_heights(landscape, cbind(at_ends, around), threads)
  found$is_bounded[limited] <- abs(heights[1 + seq_along(limited)] - heights[1]) < 1e-3
  if (has_prior_laws(landscape$fit$prior) || rules_out_values(landscape$fit$model)) {
    # Another parameter, or a value of the data, may set the bound.
    nudges <- 0.01 * diag(sqrt(rowSums(summit$root^2)), count)[, positions, drop = FALSE]
    beside <- smooth_heights(landscape, summit$point + cbind(nudges, -nudges), threads)
    found$is_bounded[positions[rowSums(matrix(beside == -Inf, ncol = 2)) > 0]] <- TRUE
  }
  falls <- heights[1] - heights[-seq_len(ncol(at_ends))]
  if (isTRUE(landscape$surface$stands_alone)) {
    far <- seq_len(2 * length(positions))
    falls[far] <- summit$height -
      true_heights(landscape, around[, far, drop = FALSE], threads, 16, 202)$logLik
  }
  # A normal likelihood falls by two at the far points, and by a half at the near ones.
  falls <- matrix(falls, ncol = 4)
  is_far_off <- falls[, 1:2, drop = FALSE] < 1 | falls[, 1:2, drop = FALSE] > 4
  found$is_odd[positions] <- rowSums(is_far_off) > 0 | abs(falls[, 3] + falls[, 4] - 1) > 0.35
  found
}

# The summit climbed and measured again, while the unknowns at these positions are held.
holding <- function(landscape, summit, held, threads) {
  start <- list(point = summit$point, root = summit$root, held = held)
  replace(
    summit, c("point", "root"), climb_from(landscape, list(start), threads)[[1]][c("point", "root")]
  )
}

# A walk may come upon a way up that the climb had missed.
higher_point <- function(walks, margin = 0.005) {
  rises <- vapply(
    walks, function(walk) max(walk$heights - walk$top - 3 * walk$errors, na.rm = TRUE), 1
  )
  if (max(rises, 0) > margin) {
    walk <- walks[[which.max(rises)]]
    walk$points[, which.max(walk$heights)]
  }
}

# The slope of each value along its line, at a point.
value_slopes <- function(fit, point) {
  values <- point_values(fit, cbind(point - 1e-4, point + 1e-4))
  (values[, 2] - values[, 1]) / 2e-4
}
