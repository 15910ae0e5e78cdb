#' Estimates over time
#'
#' Gives the estimates of the parameters or of the states at each observation time. A *filtered*
#' estimate uses the data up to that time. A *smoothed* estimate of the states uses later data too,
#' and needs a fit that was made with a `lag`.
#'
#' `lower` and `upper` bound a central 95% interval. They are quantiles of the posterior for
#' parameters, and for states under a guided particle filter, as in a corrected fit. Under any other
#' filter, those of the states come from a normal distribution with the posterior's mean and
#' standard deviation, cut off at any `bounds`. A fixed parameter has `sd` 0.
#'
#' @param fit A fit from [nested_smoother()].
#' @param type String: `"filtered"`, or `"smoothed"` for a fit with a `lag`: each estimate then also
#'   uses the next `lag` observation times. With `as_printed`, only slow states are smoothed.
#' @return A tibble with `time`, then `parameter` or else `scale` (`"slow"`, and `"fast"` or the
#'   model's names for its scales), `variable` and `index`, then `mean`, `sd`, `lower` and `upper`.
#'   For a fit with groups, see [nestedsmoother-groups].
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' fit <- nested_smoother(truth$observations, model, smc_enkf_ekf(10, 20), seed = 1)
#' tail(parameter_estimates(fit), 4)
#' state_estimates(fit)
#'
#' fit <- nested_smoother(truth$observations, model, lag = 10, seed = 1)
#' state_estimates(fit, "smoothed")
#' @export
parameter_estimates <- function(fit) {
  refuse_maximum(fit, "For its estimates, use {.fn tidy}.")
  fit <- open_fit(fit)
  if (is_grouped(fit)) {
    return(shared_progression(fit))
  }
  names <- parameter_names(fit)
  count <- length(names)
  times <- history_times(fit)
  part <- function(k) as.vector(final_at_each_time(fit, "parameters", k * count + seq_len(count)))
  tibble::tibble(
    time = rep(times, each = count), parameter = rep(names, length(times)),
    mean = part(0), sd = part(1), lower = part(2), upper = part(3)
  )
}

#' @rdname parameter_estimates
#' @export
state_estimates <- function(fit, type = c("filtered", "smoothed")) {
  fit <- open_fit(fit)
  if (is_grouped(fit)) {
    return(by_group(fit, function(own, label) state_estimates(own, type)))
  }
  type <- check_choice(type, c("filtered", "smoothed"))
  at <- estimated_states(fit, type)
  state_table(fit, at, type, state_labels(fit$model, at))
}

state_table <- function(fit, at, type, labels) {
  moments <- state_moments(fit, at, type)
  table <- moments_table(history_times(fit), labels, moments$mean, moments$sd)
  for (end in intersect(c("lower", "upper"), names(moments))) table[[end]] <- c(moments[[end]])
  bounded_table(table, fit$model, at)
}

bounded_table <- function(table, model, at) {
  for (column in c("lower", "upper")) table[[column]] <- keep_in_bounds(table[[column]], model, at)
  table
}

element_labels <- function(sizes, scale) {
  tibble::tibble(
    scale = rep_len(scale, sum(sizes)), variable = rep(as.character(names(sizes)), sizes),
    index = sequence(sizes)
  )
}

# For positions in the engine's order.
state_labels <- function(model, at) {
  element_labels(state_sizes(model), state_scales(model))[at, ]
}

# `mean` and `sd` have a row for each label and a column for each time.
moments_table <- function(times, labels, mean, sd) {
  mean <- as.vector(mean)
  sd <- as.vector(sd)
  reach <- stats::qnorm(0.975) * sd
  tibble::new_tibble(c(
    list(time = rep(times, each = nrow(labels))), lapply(labels, rep, length(times)),
    list(mean = mean, sd = sd, lower = mean - reach, upper = mean + reach)
  ))
}
