# A fit is plain data: what was asked, where the filter stands, and what it recorded on the way.
new_fit <- function(model, prior, method, time, clock, lag, seed) {
  fit <- list(
    format_version = format_version, model = model, prior = prior, method = method,
    time_column = time, clock = clock, lag = lag, seed = resolve_seed(seed),
    position = NULL, state = NULL, totals = c(log_likelihood = 0, observed = 0, failed = 0),
    history = list()
  )
  structure(fit, class = "nestedsmoother_fit")
}

check_fit <- function(fit, arg = rlang::caller_arg(fit)) {
  if (!inherits(fit, "nestedsmoother_fit")) bad_argument(arg, "a fit from `nested_smoother()`", fit)
  fit
}

# The dimensions of the arrays in a fit's state.
state_shape <- function(fit) {
  method <- fit$method
  members <- method$slow$size
  gaussian <- if (is.null(method$fast$covariance)) 0L else sum(fit$model$fast)
  shared <- identical(method$fast$covariance, "shared")
  list(
    particles = method$parameters$size %||% 1L, members = members, gaussian = gaussian,
    covariances = if (gaussian == 0) 0L else if (shared) 1L else members
  )
}

parameter_names <- function(fit) element_names(parameter_sizes(fit$prior))

# A row for each parameter and a column for each particle.
particle_parameters <- function(fit) matrix(fit$state$parameters, ncol = length(fit$state$weights))
