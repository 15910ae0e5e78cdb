#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' Summaries of a fit at its last time
#'
#' @param x,object A fit from [nested_smoother()].
#' @param conf.level Number between 0 and 1: the probability of the central interval.
#' @param ... Ignored.
#' @return
#' * `tidy()`: a tibble with a row for each parameter: `term`, `estimate` (the posterior mean),
#'   `std.error` (the posterior standard deviation), `conf.low` and `conf.high`.
#' * `glance()`: a tibble of one row: `logLik`, `nobs` (values observed), `rows`, `time` (the last),
#'   `particles`, `members`, `ess` (at the last time) and `failed` (particles, over the whole run).
#' * `coef()`: the posterior means, named.
#' * `logLik()`: the sum of the log predictive densities. It averages over the parameters, so it
#'   estimates the marginal likelihood and needs no penalty for their number.
#' @examples
#' model <- lorenz96_model(n_slow = 4, fast_per_slow = 2)
#' truth <- simulate(model, seed = 1, times = seq(0.001, 0.2, by = 0.001))
#' fit <- nested_smoother(truth$observations, model, smc_enkf_ekf(10, 20), seed = 1)
#' tidy(fit)
#' glance(fit)
#' coef(fit)
#' logLik(fit)
#' @export
tidy.nestedsmoother_fit <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter.
  fit <- check_fit(x)
  tail <- (1 - check_number(conf.level, 0, 1)) / 2
  tibble::tibble(
    term = parameter_names(fit), estimate = unname(coef(fit)),
    std.error = sqrt(unname(diag(parameter_covariance(fit)))),
    conf.low = parameter_quantiles(fit, tail), conf.high = parameter_quantiles(fit, 1 - tail)
  )
}

#' @rdname tidy.nestedsmoother_fit
#' @export
glance.nestedsmoother_fit <- function(x, ...) {
  fit <- check_fit(x)
  shape <- state_shape(fit)
  tibble::tibble(
    logLik = fit$totals[["log_likelihood"]], nobs = fit$totals[["observed"]],
    rows = fit$position$rows %||% 0, time = user_time(fit$position$stamp %||% NA_real_, fit$clock),
    particles = shape$particles, members = shape$members, ess = 1 / sum(fit$state$weights^2),
    failed = fit$totals[["failed"]]
  )
}

#' @rdname tidy.nestedsmoother_fit
#' @export
coef.nestedsmoother_fit <- function(object, ...) {
  fit <- check_fit(object)
  values <- particle_parameters(fit)
  # Measured from one particle, a fixed parameter keeps its exact value.
  means <- values[, 1] + as.vector((values - values[, 1]) %*% fit$state$weights)
  stats::setNames(means, parameter_names(fit))
}

#' @rdname tidy.nestedsmoother_fit
#' @export
logLik.nestedsmoother_fit <- function(object, ...) {
  fit <- check_fit(object)
  structure(
    fit$totals[["log_likelihood"]],
    df = sum(unknown_parameters(fit$prior)), nobs = fit$totals[["observed"]], class = "logLik"
  )
}

parameter_covariance <- function(fit) {
  anomalies <- t(particle_parameters(fit) - coef(fit)) * sqrt(fit$state$weights)
  colnames(anomalies) <- parameter_names(fit)
  crossprod(anomalies)
}

parameter_quantiles <- function(fit, probability) {
  values <- particle_parameters(fit)
  quantile <- function(k) engine_quantile(values[k, ], fit$state$weights, probability)
  vapply(seq_len(nrow(values)), quantile, 1)
}
