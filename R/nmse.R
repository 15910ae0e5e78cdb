#' Normalised mean squared error against a known truth
#'
#' Measures the error of a fit to simulated data. At each time, the normalised mean squared error
#' (NMSE) is the squared distance between the truth and the posterior mean, divided by the squared
#' length of the true vector. Fixed parameters do not count, nor do states that the fit's history
#' leaves out.
#'
#' @inheritParams parameter_estimates
#' @param truth A simulation from [simulate()][simulate.nestedsmoother_model], or a list like it
#'   with `states` and `parameters`. It must cover the fit's times.
#' @return A tibble with `time`, `target` (`"parameters"`, or the name of a scale) and `nmse`, which
#'   is `NA` where the truth is zero.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' fit <- nested_smoother(truth$observations, model, smc_enkf_ekf(10, 20), seed = 1)
#' aggregate(nmse ~ target, nmse(fit, truth), mean)
#' @export
nmse <- function(fit, truth, type = c("filtered", "smoothed")) {
  fit <- open_fit(fit)
  if (is_grouped(fit)) {
    return(by_group(fit, function(own, label) nmse(own, truth_of_group(truth, label), type)))
  }
  type <- check_choice(type, c("filtered", "smoothed"))
  times <- history_times(fit)
  unknown <- which(unknown_parameters(fit$prior))
  at <- estimated_states(fit, type)
  states <- true_states(truth, element_names(state_sizes(fit$model))[at], times)
  estimates <- state_moments(fit, at, type)$mean
  scales <- places_by_scale(fit$model, at)
  errors <- rbind(
    parameters = relative_error(
      final_at_each_time(fit, "parameters", unknown),
      matrix(
        rep(true_parameters(truth, parameter_names(fit)[unknown]), length(times)), length(unknown)
      )
    ),
    do.call(rbind, lapply(scales, function(own) {
      relative_error(estimates[own, , drop = FALSE], states[own, , drop = FALSE])
    }))
  )
  tibble::tibble(
    time = rep(times, each = nrow(errors)), target = rep(rownames(errors), length(times)),
    nmse = as.vector(errors)
  )
}

relative_error <- function(estimates, truth) {
  if (nrow(estimates) == 0) {
    return(NULL)
  }
  size <- colSums(truth^2)
  ifelse(size > 0, colSums((estimates - truth)^2) / size, NA_real_)
}

check_truth_has <- function(present, needed, part) {
  absent <- setdiff(needed, present)
  if (length(absent) > 0) fail("argument", "{.arg truth${part}} lacks {.val {absent}}.")
}

true_parameters <- function(truth, names) {
  check_truth_has(names(truth$parameters), names, "parameters")
  as.double(unlist(truth$parameters[names]))
}

# A row for each state and a column for each time. Times need only agree to rounding.
true_states <- function(truth, names, times) {
  if (!is.list(truth) || !is.data.frame(truth[["states"]])) {
    bad_argument("truth", "one simulation from `simulate()`", truth)
  }
  check_truth_has(names(truth$states), c("time", names), "states")
  known <- as.double(truth$states$time)
  rows <- match(as.double(times), known)
  rows[is.na(rows)] <- match(signif(as.double(times[is.na(rows)]), 12), signif(known, 12))
  if (anyNA(rows)) {
    fail("argument", "{.arg truth} has no states at time {format(times[is.na(rows)][1])}.")
  }
  stack_columns(truth$states, names, rows)
}
