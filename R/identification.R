# Whether the data identify each parameter (Raue and others 2009, doi:10.1093/bioinformatics/btp358).
# A standard error comes from the curvature at the maximum. It stands if the likelihood has fallen as
# it predicts, two standard errors away. Any other parameter is judged by its profile.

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
  flat <- status[doubted] == "not identified"
  measured <- without_ridges(landscape, top, bounded, doubted[flat], threads)
  snapped <- status == "on a bound"
  found$maxima[[1]]$point[snapped] <- look$bound[snapped]
  c(found, list(
    status = status, covariance = value_covariance(fit, measured, status != "identified"),
    concerns = c(
      unlist(lapply(verdicts[!flat], `[[`, "concern")), describe_ridges(verdicts[flat], fit)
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
  around <- summit$point + cbind(steps, -steps)
  heights <- smooth_heights(landscape, cbind(at_ends, around), threads)
  reached <- limited[heights[1 + seq_along(limited)] > heights[1] - 1e-3]
  found$bound[reached] <- ends[reached]
  falls <- heights[1] - heights[-seq_len(ncol(at_ends))]
  if (isTRUE(landscape$surface$stands_alone)) {
    falls <- summit$height - true_heights(landscape, around, threads, 16, 202)$logLik
  }
  # A normal likelihood falls by two.
  found$is_odd[positions] <- rowSums(matrix(falls < 1 | falls > 4, ncol = 2)) > 0
  found
}

# The summit with its curvature measured again, while the unknowns at these positions are held.
holding <- function(landscape, summit, held, threads) {
  start <- list(point = summit$point, root = summit$root, held = held)
  replace(summit, "root", climb_from(landscape, list(start), threads)[[1]]["root"])
}

# Holding one parameter of each ridge leaves the standard errors of those that are not on it.
without_ridges <- function(landscape, summit, held, flat, threads) {
  flat <- setdiff(flat, held)
  while (length(flat) > 0) {
    is_odd <- look_round(landscape, summit, flat, threads)$is_odd
    if (!any(is_odd)) break
    held <- c(held, which(is_odd)[1])
    flat <- setdiff(flat, held)
    summit <- holding(landscape, summit, held, threads)
  }
  summit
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

# From a parameter's two walks: its `status`, and any `concern`, or else its `ridge` of points.
judge_profile <- function(walks, summit, is_on_bound, fit) {
  k <- walks[[1]]$position
  unknown <- walks[[1]]$unknown
  limits <- lapply(walks, walk_limit, level_depth(0.95), fit)
  is_open <- vapply(limits, attr, NA, "is_open")
  limits <- unlist(limits)
  reach <- abs(limits - point_values(fit, summit$point)[k])
  error <- sqrt(sum(summit$root[k, ]^2))
  in_errors <- reach / (error * value_slopes(fit, summit$point)[k])
  # A normal likelihood has a thirteenth of its interval within this depth.
  plateau <- diff(vapply(walks, walk_limit, 1, 0.15, fit))
  is_flat <- all(is_open) || any(is.infinite(limits)) || plateau > 0.4 * diff(limits) ||
    !is_on_bound && any(is_open & in_errors > 4)
  span <- describe_limits(limits, is_open)
  if (is_flat) {
    ridge <- do.call(cbind, lapply(walks, function(walk) {
      walk$points[, utils::head(which(walk_depths(walk) < 0.7), 4), drop = FALSE]
    }))
    return(list(status = "not identified", position = k, span = span, ridge = ridge))
  }
  if (is_on_bound) {
    return(list(status = "on a bound", concern = c(bound = paste0(
      "`", unknown$name, "` is on a bound of its range, ", signif(limits[which.min(reach)], 4),
      ", so it has no standard error. The data identify only that it lies ", span, "."
    ))))
  }
  places <- value_points(fit, `[<-`(point_values(fit, cbind(summit$point, summit$point)), k, , limits))
  is_skewed <- any(!is_open & in_errors > 4 & abs(places[k, ] - summit$point[k]) > 4 * error)
  list(status = "identified", concern = if (is_skewed) {
    c(skew = paste0(
      "The standard error of `", unknown$name, "` understates its uncertainty. Its 95% profile ",
      "interval lies ", span, "."
    ))
  })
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

# One concern for each set of parameters that move together along a ridge.
describe_ridges <- function(verdicts, fit) {
  positions <- vapply(verdicts, `[[`, 1, "position")
  names <- describe_unknowns(fit)$name
  told <- concerns <- NULL
  for (verdict in verdicts) {
    moves <- apply(verdict$ridge, 1, function(places) diff(range(places)))
    others <- setdiff(positions[moves[positions] > 0.02 * moves[verdict$position]], verdict$position)
    if (verdict$position %in% told && all(others %in% told)) next
    together <- c(verdict$position, others)
    told <- c(told, if (length(others) > 0) together)
    concerns <- c(concerns, identification = if (length(others) == 0) {
      sprintf(
        "The data do not identify `%s`: it may lie %s.", names[together],
        sub("^(above|below|between)", "anywhere \\1", verdict$span)
      )
    } else {
      values <- point_values(fit, verdict$ridge)[together, , drop = FALSE]
      paste0(
        "The data do not identify ", cli::ansi_collapse(sprintf("`%s`", names[together])), ". ",
        describe_ridge(values, names[together])
      )
    })
  }
  concerns
}

# `values` has a row for each parameter. Their path is described as straight, in the values or in
# their logarithms, whichever fits it better.
describe_ridge <- function(values, names) {
  line <- function(values) {
    fitted <- stats::lm.fit(cbind(1, values[1, ]), t(values[-1, , drop = FALSE]))
    spreads <- apply(values[-1, , drop = FALSE], 1, stats::var)
    list(
      slopes = signif(matrix(fitted$coefficients, 2)[2, ], 2),
      misfit = sum(colSums(as.matrix(fitted$residuals)^2) / spreads)
    )
  }
  plain <- line(values)
  logs <- if (all(values * values[, 1] > 0)) line(log(abs(values)))
  is_power <- isTRUE(logs$misfit < plain$misfit + 1e-6)
  slopes <- if (is_power) logs$slopes else plain$slopes
  if (length(names) > 2) {
    changes <- sprintf("`%s` by %s%s", names, c(1, slopes), if (is_power) "%" else "")
    return(paste0("The likelihood is flat along a change of ", cli::ansi_collapse(changes), "."))
  }
  # The combination that stays the same along the ridge.
  factor <- signif(abs(1 / slopes), 2)
  term <- if (factor == 1) names[2] else if (is_power) paste0(names[2], "^", factor) else paste(factor, "*", names[2])
  operator <- if (is_power) c("/", "*") else c("-", "+")
  sprintf(
    "The likelihood is flat wherever `%s %s %s` stays the same.", names[1], operator[1 + (slopes < 0)], term
  )
}
