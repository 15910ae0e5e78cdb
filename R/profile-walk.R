# Profiles of the likelihood. A *walk* holds one parameter at places ever further to one side of a
# maximum, and climbs over the others. It has a column of `points` for each, and their `heights`.
# Its steps are measured in *depth*: the root of twice the fall from the highest maximum, which is
# the distance in standard errors if the likelihood is normal.

# Walks both ways from each of these `maxima`, for the unknowns at these positions, to this `depth`.
walk_profiles <- function(landscape, maxima, positions, depth, threads) {
  if (length(positions) == 0) {
    return(list())
  }
  unknowns <- describe_unknowns(landscape$fit)
  plans <- expand.grid(way = c(-1, 1), position = positions, maximum = seq_along(maxima))
  walks <- .mapply(dots = plans, MoreArgs = NULL, function(way, position, maximum) {
    own <- maxima[[maximum]]
    list(
      way = way, position = position, maximum = maximum, points = as.matrix(own$point),
      heights = own$height, errors = 0, roots = list(own$root), top = maxima[[1]]$height,
      unknown = lapply(unknowns, `[`, position)
    )
  })
  for (round in seq_len(60)) {
    starts <- lapply(walks, next_start, depth)
    going <- which(lengths(starts) > 0)
    if (length(going) == 0) break
    summits <- climb_from(landscape, starts[going], threads, is_precise = FALSE)
    found <- list(logLik = summit_heights(summits), std.error = 0)
    if (!is.null(landscape[["guided"]])) {
      found <- true_heights(landscape, summit_points(summits), threads, 32, 300 + round)
    }
    walks[going] <- Map(extend_walk, walks[going], summits, found$logLik, found$std.error)
  }
  walks
}

# The same from each maximum inside the interval of this `depth`, and on to the `last_depth`. Each
# value of a whole number is a hill of its own, so walks also start from the outermost of those.
walk_all_ways <- function(landscape, maxima, positions, depth, last_depth, threads) {
  maxima <- rival_maxima(maxima, depth)
  whole <- which(describe_unknowns(landscape$fit)$is_whole)
  for (walk in walk_profiles(landscape, maxima[1], whole, depth, threads)) {
    last <- max(1, which(walk_depths(walk) < depth))
    outermost <- list(
      point = walk$points[, last], height = walk$heights[last], root = walk$roots[[last]]
    )
    if (last > 1) maxima <- c(maxima, list(outermost))
  }
  walk_profiles(landscape, maxima, positions, last_depth, threads)
}

# The maxima that lie inside the interval of this depth.
rival_maxima <- function(maxima, depth) {
  Filter(function(own) own$height >= maxima[[1]]$height - depth^2 / 2, maxima)
}

# Of the unknown at this position, over all its walks.
profile_limits <- function(walks, position, depth, fit) {
  range(vapply(Filter(function(walk) walk$position == position, walks), walk_limit, 1, depth, fit))
}

walk_places <- function(walk) walk$points[walk$position, ]

# A fall that noise could explain counts as none.
walk_depths <- function(walk) {
  falls <- walk$top - walk$heights
  sqrt(2 * ifelse(falls > 2 * pmin(walk$errors, 0.5, na.rm = TRUE), falls, 0))
}

extend_walk <- function(walk, summit, height, error) {
  order <- order(walk$way * c(walk_places(walk), summit$point[walk$position]))
  walk$points <- cbind(walk$points, summit$point)[, order, drop = FALSE]
  walk$heights <- c(walk$heights, height)[order]
  walk$errors <- c(walk$errors, error)[order]
  walk$roots <- c(walk$roots, list(summit$root))[order]
  walk
}

# The depth that a step aims for. One that falls half as far again is cut in two.
profile_step <- 0.55

# The start of a walk's next climb, or NULL if it has ended.
next_start <- function(walk, depth) {
  places <- walk_places(walk)
  depths <- walk_depths(walk)
  last <- match(TRUE, depths >= depth, nomatch = length(depths))
  widths <- abs(diff(places))
  finest <- if (walk$unknown$is_whole) 1.5 else 1e-4 * abs(places[last] - places[1])
  allowed <- 1.5 * profile_step + sqrt(4 * pmin(walk$errors[-1], 0.5, na.rm = TRUE))
  # A whole number's limit is no guess between two points.
  if (walk$unknown$is_whole && depths[last] >= depth) allowed[last - 1] <- 0
  steep <- which(diff(depths) > allowed & widths > finest & seq_along(widths) < last)[1]
  from <- if (is.na(steep)) last else steep
  if (!is.na(steep)) {
    move <- (walk$points[, steep + 1] - walk$points[, steep]) / 2
    # A climb that fell far may have lost its way.
    if (depths[steep + 1] > 2 * depth) move[-walk$position] <- 0
  } else if (depths[last] < depth && !has_reached_end(walk)) {
    move <- next_move(walk, depths)
  } else {
    return(NULL)
  }
  point <- walk$points[, from] + move
  if (walk$unknown$is_whole) {
    point[walk$position] <- places[from] + walk$way * max(round(abs(move[walk$position])), 1)
  }
  list(point = point, held = walk$position, root = walk$roots[[from]])
}

# Along the covariance at first, and then straight on. The others move by a few units at most, as a
# climb cannot find its way back from the far end of a line.
next_move <- function(walk, depths) {
  k <- walk$position
  count <- length(depths)
  if (count == 1) {
    root <- walk$roots[[1]]
    move <- c(root %*% root[k, ]) / max(sum(root[k, ]^2), 1e-300)
    stride <- min(profile_step * sqrt(sum(root[k, ]^2)), 1)
    if (stride == 0) stride <- 1
    move <- walk$way * stride * replace(move, k, 1)
  } else {
    rise <- max(depths[count] - depths[count - 1], 0)
    move <- (walk$points[, count] - walk$points[, count - 1]) * min(profile_step / rise, 2.5)
  }
  longest <- 2 * pmax(abs(walk$points[, count]), 1)
  replace(pmin(pmax(move, -longest), longest), k, move[k])
}

# Twenty units are a factor of 500 million. An unbounded parameter goes on for 10,000 prior sds.
has_reached_end <- function(walk) {
  places <- walk$way * walk_places(walk)
  is_linear <- is.infinite(walk$unknown$lower) && is.infinite(walk$unknown$upper)
  if (is_linear || walk$unknown$is_whole) {
    return(max(places) - places[1] > 1e4 * max(abs(places[1]), 1))
  }
  is_bounded <- is.finite(if (walk$way < 0) walk$unknown$lower else walk$unknown$upper)
  max(places) >= min(max(places[1] + 5, 20), if (is_bounded) farthest_place)
}

# The value at which a walk first reaches this depth. If it never does, it is the end of the range,
# with the attribute `is_open`.
walk_limit <- function(walk, depth, fit) {
  places <- walk_places(walk)
  depths <- walk_depths(walk)
  beyond <- match(TRUE, depths >= depth)
  if (is.na(beyond)) {
    return(structure(if (walk$way < 0) walk$unknown$lower else walk$unknown$upper, is_open = TRUE))
  }
  point <- walk$points[, max(beyond - 1, 1)]
  if (beyond > 1 && !walk$unknown$is_whole && is.finite(depths[beyond])) {
    # The points on the last rise, whose depths are in order.
    near <- max(beyond - 3, 1):min(beyond + 1, length(depths))
    rises <- cumsum(c(TRUE, !(diff(depths[near]) > 0 & is.finite(depths[near][-1]))))
    near <- near[rises == rises[near == beyond]]
    point[walk$position] <- stats::splinefun(depths[near], places[near], "hyman")(depth)
  }
  structure(point_values(fit, point)[walk$position], is_open = FALSE)
}

# The depth of an interval of this probability.
level_depth <- function(level) stats::qnorm((1 + check_number(level, 0, 1)) / 2)
