# Finds the maximum of the likelihood of some rows, whatever filter that takes.

# `fit` has a model, a prior and a seed, and `hints` has further starts, as values of all the
# parameters. Gives the `landscape`, its `maxima` with the highest first, the number of `climbs`
# and of those `agreeing` on the highest, and its `std.error`, which is NA if it is only
# approximate.
find_maximum <- function(fit, asked, groups, threads, hints = NULL, stage = function(name) NULL) {
  fit$lag <- 0
  asked <- check_method(asked %||% nested_layers())
  named <- if (identical(asked$slow$kind, "smc")) resolve_filter(asked, fit, groups, threads)
  fit$method <- resolve_filter(if (is.null(named)) asked else nested_layers(), fit, groups, threads)
  threads <- resolve_threads(threads, fit, NULL)
  landscape <- new_landscape(fit, groups)
  may_go_without <- !is.null(named) || may_correct(fit$method, fit$model)
  middle <- values_at(prior_marginals(fit), numeric(length(prior_marginals(fit))))
  landscape$is_blank <- may_go_without && is_stand_in_slow(landscape, as.matrix(middle), threads)
  unknown <- unknown_parameters(fit$prior)
  stage("Searching")
  found <- if (landscape$is_blank) {
    list(landscape = landscape, maxima = list(), climbs = 0L, agreeing = 0)
  } else if (any(unknown)) {
    search_finely(landscape, if (!is.null(hints)) value_points(fit, hints[unknown, ]), threads)
  } else {
    only_summit(landscape, threads)
  }
  found[c("std.error", "threads")] <- list(0, threads)
  if (is_poor_guide(found, may_go_without, threads)) {
    found$landscape$is_blank <- TRUE
    found$maxima <- list()
  }
  if (!is.null(named) || !is_exact(fit$method, fit$model)) {
    stage("Correcting")
    found <- correct_maximum(found, named, threads)
  }
  # Effects that quadrature cannot integrate are sampled, which has noise as a particle filter does.
  if (isTRUE(found$is_coarse) && is.null(found$landscape[["guided"]])) {
    is_approximate <- is.na(found$std.error)
    found <- correct_with(found, fit$method, threads)
    if (is_approximate) found$std.error <- NA_real_
  }
  if (length(found$maxima) == 0) refuse_failed_search(fit$model)
  found
}

# Whether the landscape is too slow or too rough at its maximum to serve in a correction.
is_poor_guide <- function(found, may_go_without, threads) {
  landscape <- found$landscape
  if (length(found$maxima) == 0 || length(found$maxima[[1]]$point) == 0) {
    return(FALSE)
  }
  values <- all_parameters(landscape$fit, found$maxima[[1]]$point)
  found$is_coarse || may_go_without && is_stand_in_slow(landscape, values, threads)
}

# The noise of a stand-in vanishes at a count of zero, and fast reactions make it stiff. It may then
# take far more steps than the reactions themselves do, and is no short cut.
is_stand_in_slow <- function(landscape, values, threads) {
  fit <- landscape$fit
  if (!has_reactions(fit$model) || is_exact(fit$method, fit$model)) {
    return(FALSE)
  }
  fit[c("time_column", "clock", "kept")] <-
    list("time", list(kind = "numbers", origin = 0, unit = 1), resolve_history(FALSE, fit$model))
  tried <- catch_failure(filter_at(fit, values, 1, first_rows(landscape$groups[[1]], 4), threads))
  !has_failed(tried) && tried$steps[1] > 100 * rows_seen(tried)
}

# With nothing unknown.
only_summit <- function(landscape, threads) {
  fit <- landscape$fit
  height <- sum(
    group_likelihoods(fit, landscape$groups, all_parameters(fit, numeric()), threads)$values
  )
  summit <- list(point = numeric(), root = diag(0), height = height, is_reached = TRUE, climbs = 0L)
  list(
    landscape = landscape, maxima = if (is.finite(height)) list(summit), climbs = 0L, agreeing = 0,
    is_coarse = any(is_varying(fit$model))
  )
}

refuse_failed_search <- function(model) {
  fail("filter", c(
    "The model gave the data no chance at any start.",
    i = "Check that it can make each value, and that the arguments of its laws stay in range.",
    i = "If the solver overflowed, try a narrower {.arg prior}, or {step_advice(model)}."
  ))
}

# Searches, makes the landscape as fine as its maximum needs, and climbs that precisely. It
# `is_coarse` if no quadrature was fine enough.
search_finely <- function(landscape, hints, threads) {
  found <- c(search_landscape(landscape, hints, threads), list(landscape = landscape, agreeing = 0))
  if (length(found$maxima) == 0) {
    return(found)
  }
  heights <- summit_heights(found$maxima)
  found$agreeing <- sum(vapply(found$maxima, `[[`, 1, "climbs")[heights > heights[1] - 0.05])
  refined <- refine_landscape(landscape, found$maxima[[1]], threads)
  # The search may have climbed an error of the coarse landscape.
  if (refined$gap > 3) {
    return(search_finely(refined$landscape, cbind(hints, found$maxima[[1]]$point), threads))
  }
  # A rough climb may have stopped on a gentle slope, so those near the highest go on too.
  near <- seq_len(min(sum(heights >= heights[1] - 10), 8))
  climbed <- climb_from(refined$landscape, found$maxima[near], threads)
  found$maxima[near] <- Map(replace, climbed, "climbs", lapply(found$maxima[near], `[[`, "climbs"))
  found$maxima <- lapply(by_height(found$maxima), with_positive_sds, refined$landscape, threads)
  is_coarse <- any(is_varying(landscape$fit$model)) && (refined$gap > 0.04 || !refined$is_tested)
  replace(found, c("landscape", "is_coarse"), list(refined$landscape, is_coarse))
}

# The `landscape` that is fine enough within a standard error of this summit, or else the first that
# differs greatly, or the finest. Gives also the last `gap` between two, if it `is_tested` at all.
refine_landscape <- function(landscape, summit, threads) {
  delayedAssign("points", summit$point + cbind(0, short_root(summit$root, landscape$fit)))
  heights <- NULL
  gap <- 0
  while (!is.null(finer <- finer_landscape(landscape))) {
    heights <- heights %||% smooth_heights(landscape, points, threads)
    finer_heights <- smooth_heights(finer, points, threads)
    gaps <- c(finer_heights[1] - summit$height, (finer_heights - heights)[heights > heights[1] - 2])
    gap <- max(abs(gaps), 0, na.rm = TRUE)
    if (gap > 0.01) landscape <- finer
    # The finer of two that are so near has a far smaller error still.
    if (gap < 0.04 || gap > 3) break
    heights <- finer_heights
    summit$height <- heights[1]
  }
  list(landscape = landscape, gap = gap, is_tested = !is.null(heights))
}

# The sign of an sd is ignored, so its mirror image is the same maximum.
with_positive_sds <- function(summit, landscape, threads) {
  fit <- landscape$fit
  is_sd <- which(unknown_parameters(fit$prior)) %in% model_description(fit$model)$noise_parameters
  unknowns <- describe_unknowns(fit)
  for (k in which(is_sd & unknowns$lower == -Inf & unknowns$upper == Inf)) {
    values <- point_values(fit, summit$point)
    if (values[k] >= 0) next
    mirrored <- replace(summit$point, k, value_points(fit, abs(values))[k])
    if (abs(diff(smooth_heights(landscape, cbind(summit$point, mirrored), threads))) < 1e-6) {
      summit$point <- mirrored
      summit$root[k, ] <- -summit$root[k, ]
    }
  }
  summit
}

summit_heights <- function(summits) vapply(summits, `[[`, 1, "height")

summit_points <- function(summits) do.call(cbind, lapply(summits, `[[`, "point"))

by_height <- function(summits) summits[order(-summit_heights(summits))]

# A root whose flat directions are cut short: to a factor of e, or to ten sds of an unbounded prior.
# It has a column for each direction in which it moves at all.
short_root <- function(root, fit) {
  unknowns <- describe_unknowns(fit)
  units <- ifelse(is.finite(unknowns$lower) | is.finite(unknowns$upper), 1, 10)
  axes <- svd(root / units, nv = 0)
  kept <- seq_len(sum(!unknowns$is_whole))
  units * axes$u[, kept, drop = FALSE] * rep(pmin(axes$d[kept], 1), each = nrow(root))
}
