# Whether the data identify each parameter (Raue and others 2009, doi:10.1093/bioinformatics/btp358).
# A standard error comes from the curvature at the maximum. It stands if the likelihood has fallen as
# it predicts, one and two standard errors away. Any other parameter is judged by its profile.

# Adds to what find_maximum() gave: the `status` of each unknown, their `covariance`, and `concerns`.
judge_maximum <- function(found, tries = 4) {
  landscape <- found$landscape
  fit <- landscape$fit
  threads <- found$threads
  unknowns <- describe_unknowns(fit)
  top <- found$maxima[[1]]
  status <- ifelse(unknowns$is_whole, "a whole number", "identified")
  if (all(unknowns$is_whole)) {
    return(c(found, list(status = status, covariance = diag(NA_real_, length(status)))))
  }
  look <- look_round(landscape, top, which(!unknowns$is_whole), threads)
  bounded <- which(!is.na(look$bound))
  if (length(bounded) > 0) {
    top <- holding(landscape, top, bounded, threads)
    look$is_odd <- look_round(landscape, top, setdiff(which(!unknowns$is_whole), bounded), threads)$is_odd
  }
  doubted <- sort(union(bounded, which(look$is_odd)))
  walks <- if (length(doubted) > 0) walk_profiles(landscape, list(top), doubted, level_depth(0.95), threads)
  higher <- higher_point(walks)
  if (!is.null(higher) && tries > 0 && is.null(landscape[["guided"]])) {
    better <- climb_from(landscape, list(list(point = higher)), threads)[[1]]
    found$maxima[[1]] <- replace(better, "climbs", top$climbs)
    return(judge_maximum(found, tries - 1))
  }
  verdicts <- lapply(doubted, function(k) {
    judge_profile(Filter(function(walk) walk$position == k, walks), top, k %in% bounded, fit)
  })
  status[doubted] <- vapply(verdicts, `[[`, "", "status")
  ridges <- verdicts[status[doubted] == "not identified"]
  # A parameter that a ridge carries along is no better known, though it seems so at the ridge's end.
  errors <- sqrt(rowSums(top$root^2))
  for (ridge in ridges) status[ridge$moves > 4 * errors & errors > 0] <- "not identified"
  is_flat <- status == "not identified"
  measured <- top
  if (any(is_flat)) {
    for (ridge in ridges) if (ridge$height > top$height - 1e-3) top$point <- ridge$point
    measured <- without_ridges(landscape, top, which(status == "on a bound"), which(is_flat), threads)
  }
  found$maxima[[1]]$point <- ifelse(status == "on a bound", look$bound, measured$point)
  c(found, list(
    status = status,
    covariance = value_covariance(fit, measured, !status %in% c("identified", "weakly identified")),
    concerns = c(
      unlist(lapply(verdicts, `[[`, "concern")), describe_ridges(ridges, which(is_flat), landscape, threads)
    )
  ))
}

# For the unknowns at these positions: whether each `is_odd`, and the place of the `bound` that is
# as high as the summit, if there is one.
look_round <- function(landscape, summit, positions, threads) {
  count <- length(summit$point)
  found <- list(is_odd = logical(count), bound = rep(NA_real_, count))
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
  reached <- limited[heights[1 + seq_along(limited)] > heights[1] - 1e-3]
  found$bound[reached] <- ends[reached]
  if (has_prior_laws(landscape$fit$prior) || rules_out_values(landscape$fit$model)) {
    # Another parameter, or a value of the data, may set the bound.
    nudges <- 0.01 * diag(sqrt(rowSums(summit$root^2)), count)[, positions, drop = FALSE]
    beside <- smooth_heights(landscape, summit$point + cbind(nudges, -nudges), threads)
    reached <- setdiff(positions[rowSums(matrix(beside == -Inf, ncol = 2)) > 0], reached)
    found$bound[reached] <- summit$point[reached]
  }
  falls <- heights[1] - heights[-seq_len(ncol(at_ends))]
  if (isTRUE(landscape$surface$stands_alone)) {
    far <- seq_len(2 * length(positions))
    falls[far] <- summit$height - true_heights(landscape, around[, far, drop = FALSE], threads, 16, 202)$logLik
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
  replace(summit, c("point", "root"), climb_from(landscape, list(start), threads)[[1]][c("point", "root")])
}

# A walk may come upon a way up that the climb had missed.
higher_point <- function(walks, margin = 0.005) {
  rises <- vapply(walks, function(walk) max(walk$heights - walk$top - 3 * walk$errors, na.rm = TRUE), 1)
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

value_covariance <- function(fit, summit, is_void) {
  tcrossprod(ifelse(is_void, NA, value_slopes(fit, summit$point)) * summit$root)
}

# From a parameter's two walks: its `status`, and any `concern`. If it is flat, it describes its
# ridge instead.
judge_profile <- function(walks, summit, is_on_bound, fit) {
  k <- walks[[1]]$position
  name <- walks[[1]]$unknown$name
  limits <- lapply(walks, walk_limit, level_depth(0.95), fit)
  is_open <- vapply(limits, attr, NA, "is_open")
  limits <- unlist(limits)
  span <- describe_limits(limits, is_open)
  # A normal likelihood has a thirteenth of its interval within this depth.
  if (diff(vapply(walks, walk_limit, 1, 0.15, fit)) >= 0.4 * diff(limits)) {
    return(c(list(status = "not identified", position = k, span = span), ridge_of(walks, summit)))
  }
  if (is_on_bound) {
    return(list(status = "on a bound", concern = c(bound = paste0(
      "`", name, "` is on a bound of its range, so it has no standard error. The data identify ",
      "only that it lies ", span, "."
    ))))
  }
  # A limit is far if it lies over four standard errors away, both in the value and on its line.
  values <- point_values(fit, cbind(summit$point, summit$point))
  error <- sqrt(sum(summit$root[k, ]^2))
  is_far <- abs(limits - values[k, ]) > 4 * error * value_slopes(fit, summit$point)[k] &
    (is_open | abs(value_points(fit, `[<-`(values, k, , limits))[k, ] - summit$point[k]) > 4 * error)
  if (!any(is_far) && !all(is_open)) {
    return(list(status = "identified"))
  }
  list(status = "weakly identified", concern = c(weakness = paste0(
    "The data identify `", name, "` more weakly than its standard error suggests: it may lie ",
    sub("^(above|below)", "anywhere \\1", span), "."
  )))
}

describe_limits <- function(limits, is_open) {
  shown <- signif(limits, 3)
  if (all(is_open)) {
    "anywhere in its range"
  } else if (any(is_open)) {
    paste(c("above", "below")[!is_open], shown[!is_open])
  } else {
    paste("between", shown[1], "and", shown[2])
  }
}
