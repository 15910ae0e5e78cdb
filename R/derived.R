#' Estimates of named quantities
#'
#' Gives estimates of the quantities that a model names in `where`, at each observation time. A
#' filtered estimate uses the data up to that time, and a smoothed one uses later data too. Their
#' uncertainty includes that of both the parameters and the states.
#'
#' `lower` and `upper` are the 2.5% and 97.5% quantiles of the posterior. Unless the posterior is
#' one Gaussian and the quantities are linear, the means, standard deviations (sds) and quantiles
#' are computed from a few thousand points of the posterior. They are then right to about a tenth of
#' an sd, except for the sd of a quantity with a very long tail. This takes time at each row. To
#' save that time, give [keep_history()] a list of variables without any quantities. A quantity that
#' holds `dW()` is left out.
#'
#' The tail of a Gaussian may reach where a quantity is undefined, as `log(x)` is below zero. Such
#' points are left out, unless they are more than 2.5% of the posterior.
#'
#' @inheritParams parameter_estimates
#' @param type String: `"filtered"`, or `"smoothed"` for a fit with a `lag`.
#' @return A tibble with `time`, `variable`, `index`, `mean`, `sd`, `lower` and `upper`. Where a
#'   quantity is undefined, these are `NA`, with a warning.
#' @examples
#' model <- epidemic_model()
#' truth <- simulate(model, seed = 1, times = 1:40)
#' fit <- nested_smoother(truth$observations, model, lag = 10, seed = 1)
#' tail(derived_estimates(fit))
#' head(derived_estimates(fit, "smoothed"))
#' @export
derived_estimates <- function(fit, type = c("filtered", "smoothed")) {
  fit <- open_fit(fit)
  if (is_grouped(fit)) {
    return(by_group(fit, function(own, label) derived_estimates(own, type)))
  }
  type <- check_choice(type, c("filtered", "smoothed"))
  check_has_quantities(fit, type)
  kept <- fit$kept$quantities
  read <- if (type == "smoothed") smoothed_history else final_at_each_time
  values <- read(fit, "quantities", seq_along(quantity_rows(fit)))
  part <- function(k) as.vector(values[k * length(kept) + seq_along(kept), ])
  labels <- element_labels(model_description(fit$model)$quantities, "")[kept, -1]
  table <- moments_table(history_times(fit), labels, part(0), part(1))
  table[c("lower", "upper")] <- list(part(2), part(3))
  undefined <- !is.finite(table$mean + table$sd)
  if (any(undefined)) {
    caution("fit", c(
      "{.val {unique(table$variable[undefined])}} {?is/are} not finite at some times.",
      i = "Those are given as NA. The first is time {format(table$time[undefined][1])}."
    ))
    table[undefined, c("mean", "sd", "lower", "upper")] <- NA_real_
  }
  table
}

check_has_quantities <- function(fit, type) {
  if (length(model_description(fit$model)$quantities) == 0) {
    fail("argument", c(
      "The fit's model names no quantities.",
      i = "Give it some in {.arg where}, as in {.code where = list(ratio ~ a / b)}."
    ))
  }
  if (length(fit$kept$quantities) == 0) {
    fail("argument", c(
      "The fit has kept none of its quantities.",
      i = "Name them among the {.arg variables} of {.fn keep_history}."
    ))
  }
  if (type == "filtered") {
    return()
  }
  check_has_lag(fit, "smoothed quantities")
  if (!smooths_quantities(fit)) {
    fail("argument", c(
      "The fit has not smoothed its quantities.",
      i = "It must keep a fast state in its {.arg history}, if they read any.",
      i = "A fit that was begun before version 0.3.0 must be made again."
    ))
  }
}

# Where the kept quantities' means, sds, lower and upper ends stand in the engine's summary.
quantity_rows <- function(fit) {
  count <- sum(model_description(fit$model)$quantities)
  fit$kept[["quantities"]] + rep(0:3 * count, each = length(fit$kept[["quantities"]]))
}

smooths_quantities <- function(fit) {
  fit$lag > 0 && length(fit$kept[["quantities"]]) > 0 &&
    (is.null(fit$position) || !is.null(fit[["lagged_moments"]])) &&
    all(model_description(fit$model)$quantity_states > state_shape(fit)$first_smoothed)
}

# A quantity may read the time and the inputs. So these have a column for each of the fit's times
# inside the lag, and for each new one.
lagged_moments <- function(fit, chunk, numbers) {
  known <- fit[["lagged_moments"]]
  if (numbers[1] == (fit$position$times %||% 0)) known <- known[, -ncol(known), drop = FALSE]
  last <- 1 + which(!duplicated(numbers, fromLast = TRUE))
  cbind(known, rbind(
    chunk$times[last], chunk$inputs[seq_len(input_uses(fit$model)$width), last, drop = FALSE]
  ))
}

# For the engine: NULL if no quantity is kept, or else the moment that leaves the lag at each row.
wanted_quantities <- function(fit, chunk) {
  if (length(fit$kept[["quantities"]]) == 0) {
    return(NULL)
  }
  leaving <- if (smooths_quantities(fit) && is.finite(fit$lag)) {
    numbers <- time_numbers(fit, chunk)
    moments <- lagged_moments(fit, chunk, numbers)
    moments[, pmax(ncol(moments) - max(numbers) + numbers - fit$lag, 1), drop = FALSE]
  }
  list(lagged_moments = leaving)
}

quantities_inside_lag <- function(fit) {
  moments <- fit$lagged_moments
  reading("fit", engine_smoothed_quantities(
    engine_model(fit$model), fit$state, state_shape(fit), prior_marginals(fit),
    moments[, -ncol(moments), drop = FALSE], poll_interrupts
  ))
}
