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
  is_slow <- function(values) {
    has_reactions(fit$model) && (!is.null(named) || may_correct(fit$method, fit$model)) &&
      is_stand_in_slow(landscape, values, threads)
  }
  stage("Searching")
  delayedAssign("smooth", smooth_maximum(landscape, hints, threads))
  delayedAssign("middle", values_at(prior_marginals(fit), numeric(length(prior_marginals(fit)))))
  is_poor <- function(top) {
    smooth$is_coarse && smooth$climbs > 0 || is_slow(all_parameters(fit, top$point))
  }
  # A landscape that is slow or rough is of no help to a correction.
  is_blank <- is_slow(as.matrix(middle)) || length(smooth$maxima) > 0 && is_poor(smooth$maxima[[1]])
  found <- correct_maximum(
    if (is_blank) blank_maximum(landscape) else smooth, named, threads, stage
  )
  if (length(found$maxima) == 0) found <- replace(smooth, "std.error", NA_real_)
  if (length(found$maxima) == 0) refuse_failed_search(fit$model)
  c(found, threads = threads)
}

smooth_maximum <- function(landscape, hints, threads) {
  fit <- landscape$fit
  unknown <- unknown_parameters(fit$prior)
  if (!any(unknown)) {
    return(only_summit(landscape, threads))
  }
  search_finely(landscape, if (!is.null(hints)) value_points(fit, hints[unknown, ]), threads)
}

blank_maximum <- function(landscape) {
  landscape$is_blank <- TRUE
  is_coarse <- any(is_varying(landscape$fit$model))
  list(landscape = landscape, maxima = list(), climbs = 0L, agreeing = 0, is_coarse = is_coarse)
}

# The noise of a stand-in vanishes at a count of zero, and fast reactions make it stiff. It may then
# take far more steps than the reactions themselves do, and is no short cut.
is_stand_in_slow <- function(landscape, values, threads) {
  fit <- landscape$fit
  if (is_exact(fit$method, fit$model)) {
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
