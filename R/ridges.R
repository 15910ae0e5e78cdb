# Says which parameters the data cannot tell apart, and which combination of them is flat. The
# `verdicts` are those of judge_profile() on the flat ones.

# Of the level part of some walks: how far each parameter `moves` over it, and the `point` that is
# nearest to the middle of the priors, with its `height`.
ridge_of <- function(walks, summit) {
  points <- do.call(cbind, c(list(summit$point), lapply(walks, `[[`, "points")))
  heights <- c(summit$height, unlist(lapply(walks, `[[`, "heights")))
  is_level <- c(TRUE, unlist(lapply(walks, walk_depths)) < 0.15)
  middle <- which(is_level)[which.min(colSums(points^2)[is_level])]
  list(
    moves = row_ranges(points[, is_level, drop = FALSE]), point = points[, middle],
    height = heights[middle]
  )
}

row_ranges <- function(points) apply(points, 1, function(places) diff(range(places)))

# One concern for each set of the parameters at these positions that move together along a ridge.
describe_ridges <- function(verdicts, positions, landscape, threads) {
  names <- describe_unknowns(landscape$fit)$name
  paths <- lapply(verdicts, function(verdict) {
    points <- if (length(positions) > 1) {
      trace_ridge(landscape, verdict, threads)
    } else {
      as.matrix(verdict$point)
    }
    moves <- row_ranges(points)
    moving <- positions[moves[positions] > 1e-3 * moves[verdict$position]]
    list(points = points, together = sort(union(verdict$position, moving)), span = verdict$span)
  })
  told <- concerns <- NULL
  for (path in paths[order(-lengths(lapply(paths, `[[`, "together")))]) {
    together <- path$together
    if (all(together %in% told)) next
    told <- c(told, together)
    shown <- sprintf("`%s`", names[together])
    concerns <- c(concerns, identification = paste0(
      cli::pluralize("The data do not identify {shown}"),
      if (length(together) == 1) {
        paste0(": it may lie ", path$span, ".")
      } else {
        values <- point_values(landscape$fit, path$points)[together, , drop = FALSE]
        paste0(". ", describe_ridge(values, names[together]))
      }
    ))
  }
  concerns
}

# A few close points on the ridge, between which its parameter changes by a fifth at most.
trace_ridge <- function(landscape, verdict, threads) {
  k <- verdict$position
  relative <- abs(point_values(landscape$fit, verdict$point)[k]) /
    value_slopes(landscape$fit, verdict$point)[k]
  stride <- min(0.1, max(relative / 10, 1e-4), na.rm = TRUE)
  summits <- climb_from(landscape, threads = threads, lapply(-2:2 * stride, function(shift) {
    list(point = replace(verdict$point, k, verdict$point[k] + shift), held = k)
  }))
  summit_points(summits[summit_heights(summits) >= summits[[3]]$height - 0.05])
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
    return(cli::pluralize("The likelihood is flat along a change of {changes}."))
  }
  # The combination that stays the same along the ridge.
  factor <- signif(abs(1 / slopes), 2)
  term <- if (factor == 1) {
    names[2]
  } else {
    if (is_power) paste0(names[2], "^", factor) else paste(factor, "*", names[2])
  }
  operator <- if (is_power) c("/", "*") else c("-", "+")
  sprintf(
    "The likelihood is flat wherever `%s %s %s` stays the same.", names[1],
    operator[1 + (slopes < 0)], term
  )
}

# Holding one parameter of each ridge leaves the standard errors of those that are not on it. So
# each `flat` one is held if the others can still make up for a change in it.
without_ridges <- function(landscape, summit, held, flat, threads) {
  measure <- function() {
    climb_from(landscape, list(list(point = summit$point, held = held)), threads)[[1]]
  }
  measured <- measure()
  for (k in flat) {
    stride <- min(sqrt(sum(measured$root[k, ]^2)), 0.5)
    starts <- lapply(c(-stride, stride), function(shift) {
      list(point = replace(summit$point, k, summit$point[k] + shift), held = c(held, k))
    })
    falls <- measured$height - summit_heights(climb_from(landscape, starts, threads, FALSE))
    # A ridge may end on one side, at another parameter's bound.
    if (min(falls) < 0.005) {
      held <- c(held, k)
      measured <- measure()
    }
  }
  measured
}
