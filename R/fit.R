# A fit is plain data: what was asked, where the filter stands, and what it recorded on the way.
new_fit <- function(model, prior, method, time, clock, lag, seed, kept,
                    review = new_review(method)) {
  fit <- list(
    format_version = format_versions[["fit"]], model = model, prior = prior, method = method,
    time_column = time, clock = clock, lag = lag, seed = resolve_seed(seed), kept = kept,
    review = review, position = NULL, state = NULL, past = NULL, health = new_health(model),
    history = list(), latest = NULL, smoothed = list(), lagged_stamps = numeric(),
    steps = numeric(length(step_kinds)), digest = new_digest(model)
  )
  structure(fit, class = "nestedsmoother_fit")
}

# The same fit before its first row.
blank_fit <- function(fit, method = fit$method) {
  new_fit(
    fit$model, fit$prior, method, fit$time_column, fit$clock, fit$lag, fit$seed, fit$kept,
    fit$review
  )
}

rows_seen <- function(fit) {
  if (is_grouped(fit)) sum(count_rows(rows_of_groups(fit))) else fit$position$rows %||% 0
}

# Checks a fit that a user has passed, and brings it to the current format. A maximum of the
# likelihood stands for the fit at its estimate.
open_fit <- function(fit, arg = rlang::caller_arg(fit)) {
  if (is_maximum(fit)) {
    return(fit_at_maximum(fit))
  }
  if (!inherits(fit, "nestedsmoother_fit")) bad_argument(arg, "a fit from `nested_smoother()`", fit)
  fit <- migrate_fit(fit)
  if (is_grouped(fit)) check_saved_groups(fit) else check_saved_fit(fit)
}

# The parts that no row changes. What follows from them alone is remembered.
fit_setup <- function(fit) {
  parts <- c("model", "prior", "method", "time_column", "clock", "lag", "seed", "kept")
  unclass(fit)[names(fit) %in% parts]
}

check_has_rows <- function(fit) {
  if (!is_grouped(fit) && is.null(fit$position)) {
    fail("argument", "This fit stopped before its first row.")
  }
  fit
}

check_lag <- function(lag) {
  if (identical(lag, Inf)) {
    return(lag)
  }
  if (!is_number(lag) || lag != round(lag) || lag < 0 || lag > 1e7) {
    bad_argument("lag", "`Inf` or a whole number from 0 to 10,000,000", lag)
  }
  as.double(lag)
}

check_has_lag <- function(fit, what) {
  if (fit$lag == 0) {
    fail("argument", c(
      "This fit has no {what}: it was made with {.code lag = 0}.",
      i = paste(
        "Fit again with a {.arg lag}: for example {.code lag = 20}, or {.code lag = Inf} for all",
        "the data."
      )
    ))
  }
}

parameter_names <- function(fit) element_names(parameter_sizes(fit$prior))

prior_marginals <- function(fit) remembered("prior", fit$prior, marginals)

# A row for each parameter and a column for each particle.
particle_parameters <- function(fit) matrix(fit$state$parameters, ncol = length(fit$state$weights))

unknown_probits <- function(fit) {
  probits <- matrix(fit$state$probits, ncol = length(fit$state$weights))
  probits[remembered("unknown", fit$prior, unknown_parameters), , drop = FALSE]
}

# The posterior mean of values that have a column for each particle, and a root of their covariance.
posterior_spread <- function(fit, values) {
  if (state_shape(fit)$neighbours) {
    spread <- matrix(fit$state$spread, ncol(values) - 1, byrow = TRUE)
    return(list(mean = values[, 1], root = (values[, -1, drop = FALSE] - values[, 1]) %*% spread))
  }
  mean <- as.vector(values %*% fit$state$weights)
  list(mean = mean, root = (values - mean) * rep(sqrt(fit$state$weights), each = nrow(values)))
}
