#' Profile likelihoods and their intervals
#'
#' The profile of a parameter is the highest log-likelihood that the others can give, at each of its
#' values. `confint()` gives the values at which that has fallen from the maximum by half the
#' quantile of a chi-squared law with one degree of freedom: by 1.92 for 95%. Unlike a standard
#' error, this interval follows any skew, and does not depend on how the parameter is written.
#'
#' If the profile never falls that far on one side, the interval runs to the end of the parameter's
#' range, which may be infinite. If other maxima lie within the fall, the interval spans them all.
#' Where the likelihood needs particle filters, they are run afresh at each point of the profile.
#'
#' @param fitted,object A result of [maximum_likelihood()]. For `autoplot()`, a profile.
#' @param parm `NULL` for all, or the names or positions of parameters.
#' @param level Number between 0 and 1: the probability of the interval. A profile goes a little
#'   beyond it.
#' @inheritParams nested_smoother
#' @param x A profile.
#' @param ... Must be empty.
#' @return
#' * `profile()`: a tibble of class `nestedsmoother_profile`, with a row for each point: the
#'   `parameter` and its `value`, the `logLik` and its Monte Carlo `std.error`, the `maximum` from
#'   which it was reached, and a matrix `estimates` of all the unknown parameters there.
#' * `confint()`: a matrix with a row for each parameter.
#' * `plot()` and `autoplot()`: a ggplot of each profile, with a dashed line at the interval's fall.
#' @examples
#' level <- multiscale_model(
#'   slow = list(level ~ 0), noise = list(level ~ q), observe = list(flow ~ level),
#'   observation_sd = list(flow ~ r), initial = list(level = prior_normal(1000, 500)),
#'   prior = list(q = prior_uniform(0, 150), r = prior_uniform(50, 250))
#' )
#' best <- maximum_likelihood(Nile, level, seed = 1)
#' confint(best)
#' plot(profile(best))
#' @export
profile.nestedsmoother_maximum <- function(fitted, parm = NULL, level = 0.95, threads = NULL, ...) {
  check_no_dots(...)
  maximum <- open_maximum(fitted)
  fit <- maximum$landscape$fit
  names <- describe_unknowns(fit)$name
  chosen <- intersect(chosen_terms(parm, names(maximum$estimates), fit$prior), names)
  if (length(chosen) == 0) fail("argument", "Only an unknown parameter has a profile.")
  last_depth <- level_depth(level) + 0.5
  walks <- walks_of(maximum, chosen, level_depth(level), last_depth, threads)
  table <- do.call(rbind, lapply(walks, function(walk) {
    # The walks to the two sides share their first point.
    is_passed <- cumsum(cumsum(walk_depths(walk) >= last_depth)) > 1
    at <- which(is.finite(walk$heights) & !is_passed & (walk$way > 0 | seq_along(walk$heights) > 1))
    estimates <- `colnames<-`(t(point_values(fit, walk$points))[at, , drop = FALSE], names)
    tibble::tibble(
      parameter = rep(names[walk$position], length(at)), value = unname(estimates[, walk$position]),
      logLik = walk$heights[at], std.error = walk$errors[at], maximum = walk$maximum, estimates
    )
  }))
  table <- table[order(match(table$parameter, chosen), table$maximum, table$value), ]
  tibble::new_tibble(
    table, level = level, highest = maximum$maxima$logLik[1], class = "nestedsmoother_profile"
  )
}

#' @rdname profile.nestedsmoother_maximum
#' @export
confint.nestedsmoother_maximum <- function(object, parm = NULL, level = 0.95, threads = NULL, ...) {
  check_no_dots(...)
  maximum <- open_maximum(object)
  fit <- maximum$landscape$fit
  depth <- level_depth(level)
  terms <- chosen_terms(parm, names(maximum$estimates), fit$prior)
  names <- describe_unknowns(fit)$name
  walks <- walks_of(maximum, intersect(terms, names), depth, depth, threads)
  ends <- vapply(terms, FUN.VALUE = numeric(2), function(term) {
    limits <- if (term %in% names) profile_limits(walks, match(term, names), depth, fit)
    range(maximum$estimates[[term]], limits)
  })
  label_limits(t(ends), terms, level)
}

# See walk_all_ways().
walks_of <- function(maximum, terms, depth, last_depth, threads) {
  fit <- maximum$landscape$fit
  positions <- match(terms, describe_unknowns(fit)$name)
  walks <- walk_all_ways(
    maximum$landscape, maximum$summits, positions, depth, last_depth,
    resolve_threads(threads, fit, NULL)
  )
  if (!is.null(higher_point(walks, 0.05 + 3 * max(maximum$std.error, 0, na.rm = TRUE)))) {
    caution("fit", c(
      "A profile has found a higher likelihood than the maximum.",
      i = "Call {.fn maximum_likelihood} with another {.arg seed}, or a narrower {.arg prior}."
    ))
  }
  walks
}

#' @rdname profile.nestedsmoother_maximum
#' @export
plot.nestedsmoother_profile <- plot.nestedsmoother_fit

#' @rdname profile.nestedsmoother_maximum
#' @export
autoplot.nestedsmoother_profile <- function(object, ...) {
  check_no_dots(...)
  absent <- setdiff(c("parameter", "value", "logLik", "std.error", "maximum"), names(object))
  if (length(absent) > 0) fail("argument", "The profile lacks the column{?s} {.val {absent}}.")
  level <- attr(object, "level") %||% 0.95
  cut <- level_depth(level)^2 / 2
  table <- tibble::tibble(
    value = object$value, maximum = object$maximum, error = object$std.error,
    height = object$logLik - (attr(object, "highest") %||% max(object$logLik)),
    name = object$parameter
  )
  is_wide <- unsplit(lapply(split(table, table$name), needs_log_axis), table$name)
  table$value[is_wide] <- log10(table$value[is_wide])
  table$name[is_wide] <- sprintf("log10(%s)", table$name[is_wide])
  table$name <- factor(table$name, unique(table$name))
  colour <- plot_colours[["estimate"]]
  new_plot(table, ggplot2::aes(.data$value, .data$height, group = .data$maximum), "free_x") +
    ggplot2::geom_hline(yintercept = -cut, linetype = "22", colour = plot_colours[["data"]]) +
    ggplot2::geom_line(colour = colour) +
    ggplot2::geom_pointrange(
      ggplot2::aes(ymin = .data$height - 2 * .data$error, ymax = .data$height + 2 * .data$error),
      colour = colour, size = 0.1, na.rm = TRUE
    ) +
    ggplot2::scale_x_continuous(guide = ggplot2::guide_axis(check.overlap = TRUE)) +
    ggplot2::coord_cartesian(ylim = c(-2 * cut, max(table$height, 0))) +
    ggplot2::labs(
      x = NULL, y = "Log-likelihood, from its maximum",
      caption = sprintf("The %s%% interval lies above the dashed line.", signif(100 * level, 6))
    )
}

# Whether the falling part of a profile would be squeezed into a twentieth of a plain axis.
needs_log_axis <- function(table) {
  falling <- table$value[table$height < -0.2]
  min(table$value) > 0 && length(falling) > 1 &&
    diff(range(falling)) < diff(range(table$value)) / 20
}
