#' Estimates over time
#'
#' The estimates at each observation time, given the data up to then or, if smoothed, beyond.
#'
#' `lower` and `upper` bound a central 95% interval. For parameters they are quantiles. For states
#' they are those of a normal distribution with the posterior's mean and standard deviation;
#' [posterior_samples()] shows the shape itself. A fixed parameter has `sd` 0.
#'
#' @param fit A fit from [nested_smoother()].
#' @param type String: `"filtered"`, or `"smoothed"` for a fit with a `lag`: each estimate then also
#'   uses the next `lag` observation times. With `as_printed`, only slow states are smoothed.
#' @return A tibble with `time`, then `parameter` or else `scale` (`"slow"` or `"fast"`),
#'   `variable` and `index`, then `mean`, `sd`, `lower` and `upper`.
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
  fit <- check_fit(fit)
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
  fit <- check_fit(fit)
  type <- check_choice(type, c("filtered", "smoothed"))
  at <- estimated_states(fit, type)
  moments <- state_moments(fit, at, type)
  moments_table(history_times(fit), state_labels(fit$model, at), moments$mean, moments$sd)
}

element_labels <- function(sizes, scale) {
  tibble::tibble(
    scale = rep(scale, sum(sizes)), variable = rep(as.character(names(sizes)), sizes),
    index = sequence(sizes)
  )
}

# For positions in the engine's order.
state_labels <- function(model, at) {
  rbind(element_labels(model$fast, "fast"), element_labels(model$slow, "slow"))[at, ]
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
