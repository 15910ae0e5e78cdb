# Finds the maximum of the likelihood of some rows, whatever filter that takes.

# `fit` has a model, a prior and a seed, and `hints` has further starts, as values of all the
# parameters. Gives the `landscape`, its `maxima` with the highest first, the number of `climbs`
# and of those `agreeing` on the highest, and its `std.error`, which is NA if it is only approximate.
find_maximum <- function(fit, asked, groups, threads, hints = NULL, stage = function(name) NULL) {
  fit$lag <- 0
  asked <- check_method(asked %||% nested_layers())
  named <- if (identical(asked$slow$kind, "smc")) resolve_filter(asked, fit, groups, threads)
  fit$method <- resolve_filter(if (is.null(named)) asked else nested_layers(), fit, groups, threads)
  threads <- resolve_threads(threads, fit, NULL)
  landscape <- new_landscape(fit, groups)
  unknown <- unknown_parameters(fit$prior)
  stage("Searching")
  landscape$is_blank <- is_stand_in_slow(fit, groups[[1]], threads) &&
    (!is.null(named) || may_correct(fit$method, fit$model))
  found <- if (landscape$is_blank) {
    list(maxima = list(), climbs = 0L)
  } else if (any(unknown)) {
    search_landscape(landscape, if (!is.null(hints)) value_points(fit, hints[unknown, ]), threads)
  } else {
    only_summit(fit, groups, threads)
  }
  found <- c(found, list(landscape = landscape, std.error = 0, threads = threads))
  heights <- summit_heights(found$maxima)
  found$agreeing <- sum(vapply(found$maxima, `[[`, 1, "climbs")[heights > heights[1] - 0.05])
  if (length(found$maxima) > 0 && any(unknown)) found <- refine_maximum(found, threads)
  if (!is.null(named) || !is_exact(fit$method, fit$model)) {
    stage("Correcting")
    found <- correct_maximum(found, named, threads)
  }
  if (length(found$maxima) == 0) refuse_failed_search(fit$model)
  found
}

# The noise of a stand-in vanishes at a count of zero, and fast reactions make it stiff. It may then
# take far more steps than the reactions themselves do, and is no short cut.
is_stand_in_slow <- function(fit, rows, threads) {
  if (!has_reactions(fit$model) || is_exact(fit$method, fit$model)) {
    return(FALSE)
  }
  fit[c("time_column", "clock", "kept")] <-
    list("time", list(kind = "numbers", origin = 0, unit = 1), resolve_history(FALSE, fit$model))
  middle <- values_at(prior_marginals(fit), numeric(length(prior_marginals(fit))))
  tried <- catch_failure(filter_at(fit, as.matrix(middle), 1, first_rows(rows, 4), threads))
  !has_failed(tried) && tried$steps[1] > 100 * rows_seen(tried)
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

# Makes the landscape finer until the next would differ too little within a standard error, and
# climbs that precisely.
refine_maximum <- function(found, threads) {
  top <- found$maxima[[1]]
  delayedAssign("points", top$point + cbind(0, short_root(top$root, found$landscape$fit)))
  heights <- NULL
  change <- 0
  while (!is.null(finer <- finer_landscape(found$landscape))) {
    heights <- heights %||% smooth_heights(found$landscape, points, threads)
    finer_heights <- smooth_heights(finer, points, threads)
    gap <- max(abs(finer_heights - heights)[heights > heights[1] - 2], 0)
    if (!is.finite(gap) || gap < 0.01) break
    found$landscape <- finer
    heights <- finer_heights
    change <- change + gap
  }
  # A rough climb may have stopped on a gentle slope, so those near the highest go on too.
  near <- seq_len(min(sum(summit_heights(found$maxima) >= top$height - 10 * (1 + change)), 8))
  climbed <- climb_from(found$landscape, found$maxima[near], threads)
  found$maxima[near] <- Map(replace, climbed, "climbs", lapply(found$maxima[near], `[[`, "climbs"))
  found$maxima <- by_height(found$maxima)
  # A maximum that has moved far may call for a finer landscape still.
  if (change > 1) refine_maximum(found, threads) else found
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
