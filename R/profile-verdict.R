# What its profile says of a parameter.

# From its two walks: its `status`, and any `concern`. If it is flat, it describes its ridge
# instead.
judge_profile <- function(walks, summit, is_on_bound, fit) {
  k <- walks[[1]]$position
  name <- walks[[1]]$unknown$name
  limits <- lapply(walks, walk_limit, level_depth(0.95), fit)
  is_open <- vapply(limits, attr, NA, "is_open")
  limits <- unlist(limits)
  span <- describe_limits(limits, is_open)
  # A normal likelihood has a thirteenth of its interval within a depth of 0.15. Noise hides that.
  depth <- min(max(0.15, 2 * sqrt(unlist(lapply(walks, `[[`, "errors"))), na.rm = TRUE), 0.8)
  if (diff(vapply(walks, walk_limit, 1, depth, fit)) >= (0.3 + 0.7 * depth) * diff(limits)) {
    return(c(list(status = "not identified", span = span), ridge_of(walks, summit)))
  }
  values <- point_values(fit, cbind(summit$point, summit$point))
  # Rounding may spoil the likelihood at the very end of a range.
  is_level <- vapply(walks, function(walk) stats::median(walk$heights) > walk$top - 0.01, NA)
  if (is_on_bound || any(is_level & is_open & abs(limits - values[k, ]) < diff(limits) / 100)) {
    return(list(status = "on a bound", concern = c(bound = paste0(
      "`", name, "` is on a bound of its range, so it has no standard error. The data do not ",
      "identify it further: it may lie ", span, "."
    ))))
  }
  error <- sqrt(sum(summit$root[k, ]^2))
  in_errors <- abs(limits - values[k, ]) / (error * value_slopes(fit, summit$point)[k])
  # A limit is far if it lies over four standard errors away, both in the value and on its line.
  places <- value_points(fit, `[<-`(values, k, , limits))[k, ]
  on_line <- ifelse(is_open, Inf, abs(places - summit$point[k]) / error)
  if (max(pmin(in_errors, on_line)) <= 4 && !all(is_open)) {
    return(list(status = "identified"))
  }
  list(status = "weakly identified", concern = c(weakness = paste0(
    "The data identify `", name, "` more weakly than its standard error suggests: it may lie ",
    span,
    "."
  )))
}

describe_limits <- function(limits, is_open) {
  shown <- signif(limits, 3)
  paste("anywhere", if (all(is_open)) {
    "in its range"
  } else if (any(is_open)) {
    paste(c("above", "below")[!is_open], shown[!is_open])
  } else {
    paste("between", shown[1], "and", shown[2])
  })
}
