# Finds the maximum of the likelihood of some rows, whatever filter that takes.

# `fit` has a model, a prior and a seed, and `hints` has further starts, as values of all the
# parameters. Gives the `landscape`, its `maxima` with the highest first, the number of `climbs`,
# and the `std.error` of the highest, which is NA if that is only approximate.
find_maximum <- function(fit, asked, groups, threads, hints = NULL, stage = function(name) NULL) {
  fit$lag <- 0
  asked <- check_method(asked %||% nested_layers())
  named <- if (identical(asked$slow$kind, "smc")) resolve_filter(asked, fit, groups, threads)
  fit$method <- resolve_filter(if (is.null(named)) asked else nested_layers(), fit, groups, threads)
  threads <- resolve_threads(threads, fit, NULL)
  landscape <- new_landscape(fit, groups)
  unknown <- unknown_parameters(fit$prior)
  stage("Searching")
  found <- if (any(unknown)) {
    search_landscape(landscape, if (!is.null(hints)) value_points(fit, hints[unknown, ]), threads)
  } else {
    only_summit(fit, groups, threads)
  }
  found <- c(found, list(landscape = landscape, std.error = 0, threads = threads))
  if (length(found$maxima) > 0 && any(unknown)) found <- refine_maximum(found, threads)
  if (!is.null(named) || !is_exact(fit$method, fit$model)) {
    stage("Correcting")
    found <- correct_maximum(found, named, threads)
  }
  if (length(found$maxima) == 0) refuse_failed_search(fit$model)
  found
}

# With nothing unknown.
only_summit <- function(fit, groups, threads) {
  found <- estimate_likelihoods(fit, groups, all_parameters(fit, numeric()), threads)
  summit <- list(
    point = numeric(), root = diag(0), height = found$logLik, is_reached = TRUE, climbs = 0L
  )
  list(maxima = if (is.finite(summit$height)) list(summit), climbs = 0L)
}

refuse_failed_search <- function(model) {
  fail("filter", c(
    "The model gave the data no chance at any start.",
    i = "Check that it can make each value, and that the arguments of its laws stay in range.",
    i = "If the solver overflowed, try a narrower {.arg prior}, or {step_advice(model)}."
  ))
}

# Climbs ever finer landscapes, until the next differs too little within a standard error.
refine_maximum <- function(found, threads) {
  while (!is.null(finer <- finer_landscape(found$landscape))) {
    top <- found$maxima[[1]]
    steps <- short_root(top$root, found$landscape$fit)
    points <- top$point + cbind(0, steps, -steps)
    heights <- smooth_heights(found$landscape, points, threads)
    gaps <- (smooth_heights(finer, points, threads) - heights)[heights > top$height - 2]
    if (!isTRUE(max(abs(gaps), 0) > 0.01)) break
    found$landscape <- finer
    is_near <- vapply(found$maxima, `[[`, 1, "height") > top$height - 10 * max(1, abs(gaps))
    near <- seq_len(min(sum(is_near), 8))
    found$maxima[near] <- Map(
      utils::modifyList, climb_from(finer, found$maxima[near], threads),
      lapply(found$maxima[near], `[`, "climbs")
    )
    found$maxima <- by_height(found$maxima)
  }
  found
}

by_height <- function(summits) summits[order(-vapply(summits, `[[`, 1, "height"))]

# A root whose flat directions are cut short: to a factor of e, or to ten sds of an unbounded prior.
# It has a column for each direction in which it moves at all.
short_root <- function(root, fit) {
  unknowns <- describe_unknowns(fit)
  units <- ifelse(is.finite(unknowns$lower) | is.finite(unknowns$upper), 1, 10)
  axes <- svd(root / units, nv = 0)
  kept <- seq_len(sum(!unknowns$is_whole))
  units * axes$u[, kept, drop = FALSE] * rep(pmin(axes$d[kept], 1), each = nrow(root))
}
