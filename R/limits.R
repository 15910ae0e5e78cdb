#' Limits and options
#'
#' The package limits the size of a problem, so that a mistake does not exhaust your memory or run
#' for ever. If you ask for more, you get an error of class `nestedsmoother_limit_error` before any
#' work starts, which names the argument to change. You can raise two of the limits with
#' `options()`.
#'
#' | What | Limit | Option that changes it |
#' |---|---|---|
#' | Estimated memory of a run or simulation | 8e9 bytes | `nestedsmoother.max_memory` |
#' | Solver steps of one path in one call, with sub-steps | 1e9 | `nestedsmoother.max_steps` |
#' | `lag`, unless it is `Inf`; particles; members; draws | 10 million each | |
#' | States, and series | 200,000 each | |
#' | Sub-steps in a slow step | 100,000 | |
#' | Names, numbers and operations in one formula, or in the quantities that it uses | 5,000 | |
#' | The same in all formulas | 50,000 | |
#' | Depth of nesting in a formula; a long sum is shallow | 64 | |
#' | Firings and leaps of one path in one step of reactions | 10 million | |
#' | Arguments of a law, with those of its parts | 64 | |
#' | Values that a formula reads, over all its elements | 20 million | |
#'
#' Beyond a few thousand states, the only filter that stays within the limit on memory is
#' [enkf_layer()] with a `radius`.
#'
#' # Other options
#' * `nestedsmoother.threads` sets the default number of threads.
#' * `nestedsmoother.cache` names the folder in which compiled models are kept, and
#'   `nestedsmoother.max_cache` limits its size in bytes (5e7 by default). See [model_code()].
#' * `nestedsmoother.least_piece_seconds` sets the shortest piece of work that is sent to another
#'   process. See [nestedsmoother-workers].
#'
#' @name nestedsmoother-limits
NULL

max_states <- 200000L
max_substeps <- 100000L
max_terms <- 2e7

check_model_size <- function(sizes, what = "states") {
  total <- sum(as.double(sizes))
  if (total > max_states) {
    fail("limit", c(
      "The model has {format_count(total)} {what}; the limit is {format_count(max_states)}.",
      i = "Reduce its {.arg size}."
    ))
  }
}

check_formula_size <- function(formula, operations, depth) {
  advice <- "Write repeated terms with an index and {.code sum()}."
  if (operations > 5000) bad_formula(formula, c("It has over 5,000 operations.", advice), "limit")
  if (depth > 64) bad_formula(formula, c("It is nested over 64 deep.", advice), "limit")
}

check_model_formulas <- function(definition) {
  parts <- Filter(is_formulas, definition[setdiff(names(definition), c("constants", "dims"))])
  if (length(all.names(as.expression(unlist(parts)), max.names = 50001)) > 50000) {
    fail("limit", "The formulas have over 50,000 operations: write like equations with an index.")
  }
}

check_terms <- function(formula, count) {
  if (isTRUE(count[1] > max_terms)) {
    bad_formula(formula, "It reads over 20 million values: shorten its sums.", "limit")
  }
  TRUE
}

limit_option <- function(name, default) {
  limit <- getOption(name, default)
  if (!is_number(limit) || limit <= 0) {
    bad_argument(sprintf("options(%s)", name), "a positive number", limit)
  }
  limit
}

check_steps <- function(steps, model) {
  total <- sum(steps) * if (length(model$fast) > 0) model$substeps else 1
  limit <- limit_option("nestedsmoother.max_steps", 1e9)
  if (total > limit || any(steps > .Machine$integer.max)) {
    fail("limit", c(
      "These times need {format_count(total)} solver steps; the limit is {format_count(limit)}.",
      i = "Check that the times, {.arg start} and {.arg dt} are in the same unit.",
      i = "Else raise {.arg dt}, or {.code options(nestedsmoother.max_steps)}."
    ))
  }
}

# `numbers` counts doubles, and is named by the advice that would shrink each part.
check_memory <- function(numbers) {
  limit <- limit_option("nestedsmoother.max_memory", 8e9)
  gigabytes <- function(bytes) paste(signif(bytes / 1e9, 3), "GB")
  if (8 * sum(numbers) > limit) {
    fail("limit", c(
      "This needs about {gigabytes(8 * sum(numbers))} of memory; the limit is {gigabytes(limit)}.",
      i = "{names(which.max(numbers))}, or raise {.code options(nestedsmoother.max_memory)}."
    ))
  }
}

# Tabulated priors, the particles' values, and the covariance that replay or an EnKF takes of them.
parameter_memory <- function(prior, particles, scheme) {
  count <- sum(as.double(parameter_sizes(prior)))
  unknown <- sum(unknown_parameters(prior))
  tabulated <- Filter(function(prior) !prior$family %in% c("fixed", "normal"), prior)
  c("Fix some of the unknown parameters" =
      4 * length(knot_probits) * sum(parameter_sizes(tabulated)) + 12 * count * particles +
        6 * (scheme != "jitter") * unknown^2)
}

check_run_memory <- function(fit, shape, rows, threads) {
  model <- fit$model
  shape <- lapply(shape, as.double)
  states <- sum(state_sizes(model))
  series <- sum(model$series)
  padded <- function(count) 8 * ceiling(count / 8)
  smoothed <- states - shape$first_smoothed
  block <- smoothed * padded(shape$members) + 2 * (shape$gaussian * (shape$first_smoothed == 0))^2
  depth <- min(fit$lag, (fit$position$times %||% 0) + length(rows$steps))
  kept <- lengths(fit$kept)
  kept_rows <- ((fit$position$rows %||% 0) + length(rows$steps)) / fit$kept$every
  # A localised filter keeps no covariance of the series.
  paired <- if (is_local(fit$method)) 0 else series
  reached <- if (is_local(fit$method)) most_states_reached(fit$method, model) else 0
  added <- parameter_layer(fit$method)$memory(shape, paired)
  # The running state, the copy that a failure goes back to, and the one that the fit keeps. A
  # guided filter has an anchor in each.
  copies <- (3 + added[["copies"]]) * shape$particles * (1 + shape$guided)
  parameters <- remembered("memory", fit_setup(fit), function(fit) {
    parameter_memory(fit$prior, shape$particles, parameter_scheme(fit$method))
  })
  check_memory(c(
    parameters,
    "Reduce the layers' `size`" = copies * (padded(states) * padded(shape$members) + 100) +
      threads * 6 * series * shape$members + added[["numbers"]],
    "Use `covariance = \"shared\"` or smaller layers" =
      copies * shape$covariances * padded(shape$gaussian)^2 / min(2, max(1, shape$covariances)),
    "Reduce the `radius`" = 2 * series * reached,
    "Use fewer `threads`, a smaller model, or `enkf_layer()` with a `radius`" =
      threads * (6 * (shape$gaussian + paired)^2 + 80 * model$substeps * shape$gaussian),
    "Reduce `lag`, or keep only slow states in `history`" = copies * depth * block,
    "Keep less `history`" =
      kept_rows * (2 * (1 + (fit$lag > 0)) * kept[["states"]] + 3 * kept[["series"]] + 20)
  ))
}
