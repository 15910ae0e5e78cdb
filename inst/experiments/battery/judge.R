# Holds the default against an exact answer. With unknowns, that is of them and of the last states.
# Without, it is of the states at every row, and the errors are those that 95% of the rows keep to.
judge_default <- function(problem, answer, seed) {
  seconds <- system.time(fit <- suppressWarnings(nested_smoother(
    problem$data, problem$model, prior = if (length(problem$prior) > 0) problem$prior, seed = seed,
    threads = 1
  )))
  states <- state_estimates(fit)
  found <- states[c("mean", "sd")]
  if (length(problem$prior) > 0) {
    estimates <- tidy(fit)
    at <- match(names(problem$prior), estimates$term)
    parameters <- data.frame(mean = estimates$estimate, sd = estimates$std.error)[at, ]
    found <- rbind(parameters, found[states$time == max(states$time), ])
  }
  worst <- function(errors) {
    max(apply(matrix(abs(errors), NROW(answer$mean)), 1, stats::quantile, 0.95, type = 1))
  }
  mean_error <- worst((found$mean - c(answer$mean)) / c(answer$sd))
  sd_error <- worst(found$sd / c(answer$sd) - 1)
  concerns <- names(summary(fit)$concerns)
  list(
    states = nrow(states) / nrow(problem$data), rows = nrow(problem$data),
    unknowns = length(problem$prior), slow = format(fit$method$slow), mean_error = mean_error,
    sd_error = sd_error, right = mean_error <= 0.25 && sd_error <= 0.2,
    concerns = if (length(concerns) == 0) "none" else paste(concerns, collapse = " "),
    seconds = seconds[["user.self"]]
  )
}
