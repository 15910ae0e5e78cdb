#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' Summaries of a fit at its last time
#'
#' These functions summarise the posterior of the parameters, given all the data, and the fit as a
#' whole. For the estimates at earlier times, see [parameter_estimates()].
#'
#' @param x,object A fit from [nested_smoother()].
#' @param conf.level,level Number between 0 and 1: the probability of the central interval.
#' @param conf.int,complete,use.fallback Accepted as other methods accept them, with no effect.
#' @param parm `NULL` for all, or the names or positions of parameters.
#' @param ... Must be empty.
#' @return
#' * `tidy()`: a tibble with a row for each parameter: `term`, `estimate` (the posterior mean),
#'   `std.error` (the posterior standard deviation), `conf.low` and `conf.high`.
#' * `glance()`: a tibble of one row: `logLik`, `nobs` (values observed), `rows`, `time` (the last),
#'   `particles`, `members`, `ess` (at the last time), `failed` (particles, over the whole run),
#'   `logLik.std.error`, `effective_size` and `pareto_k`. Under replay, the effective size is that
#'   of an independent sample as good as the particles; otherwise it is `NA`. Pareto's k measures
#'   the tail of the particles' weights after the default's correction, and should be under 0.7
#'   (Vehtari and others 2024, \doi{10.48550/arXiv.1507.02646}). It is `NA` where no parameters
#'   were corrected.
#' * `coef()` and `vcov()`: the posterior means, named, and their covariance matrix.
#' * `logLik()`: the log marginal likelihood. It averages over the parameters, and so needs no
#'   penalty for their number; [AIC()][AIC.nestedsmoother_fit] uses the highest likelihood instead.
#'   The attribute `std.error` is its Monte Carlo error, which does not include the error of a
#'   Gaussian or ensemble filter of the states. Where it cannot be estimated, it is `NA`, and the
#'   attribute `reason` says why. If you name jitter or an EnKF for the parameters, it is the sum of
#'   their log predictive densities, which can be far lower, and `std.error` is `NA`.
#' * `confint()`: the intervals of `tidy()`, as a matrix. `nobs()`: the number of values observed.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' fit <- nested_smoother(truth$observations, model, smc_enkf_ekf(10, 20), seed = 1)
#' tidy(fit)
#' glance(fit)
#' coef(fit)
#' vcov(fit)
#' logLik(fit)
#' @export
tidy.nestedsmoother_fit <- function(x, conf.level = 0.95, ..., # nolint: object_name_linter.
                                    conf.int = TRUE) { # nolint: object_name_linter.
  check_no_dots(...)
  fit <- open_fit(x)
  tail <- (1 - check_number(conf.level, 0, 1)) / 2
  values <- summarise_parameters(fit, tail)
  tibble::tibble(
    term = parameter_names(fit), estimate = values$mean, std.error = values$sd,
    conf.low = values$lower, conf.high = values$upper
  )
}

summarise_parameters <- function(fit, tail = 0.025) {
  probit <- max(stats::qnorm(tail), -40)
  reading("fit", engine_summarise(fit$state, state_shape(fit), prior_marginals(fit), tail, probit))
}

#' @rdname tidy.nestedsmoother_fit
#' @export
glance.nestedsmoother_fit <- function(x, ...) {
  check_no_dots(...)
  fit <- open_fit(x)
  shape <- state_shape(fit)
  evidence <- fit_evidence(fit)
  is_sampled <- parameter_scheme(fit$method) == "replay"
  tibble::tibble(
    logLik = evidence$value, nobs = fit$health$total[["observed"]],
    rows = fit$position$rows %||% 0, time = user_time(fit$position$stamp %||% NA_real_, fit$clock),
    particles = shape$particles, members = shape$members, ess = 1 / sum(fit$state$weights^2),
    failed = fit$health$total[["failed"]], logLik.std.error = evidence$std.error,
    effective_size = if (is_sampled) effective_size(fit$state) else NA_real_,
    pareto_k = if (is_sampled && is_corrected(fit)) pareto_k(fit$state$weights) else NA_real_
  )
}

#' @rdname tidy.nestedsmoother_fit
#' @export
coef.nestedsmoother_fit <- function(object, ..., complete = TRUE) {
  check_no_dots(...)
  fit <- open_fit(object)
  stats::setNames(summarise_parameters(fit)$mean, parameter_names(fit))
}

#' @rdname tidy.nestedsmoother_fit
#' @export
vcov.nestedsmoother_fit <- function(object, ..., complete = TRUE) {
  check_no_dots(...)
  fit <- open_fit(object)
  anomalies <- t(posterior_spread(fit, particle_parameters(fit))$root)
  # The particles give the correlations, and the sds are those of tidy().
  sizes <- sqrt(colSums(anomalies^2))
  scales <- ifelse(sizes > 0, summarise_parameters(fit)$sd / sizes, 0)
  colnames(anomalies) <- parameter_names(fit)
  crossprod(anomalies * rep(scales, each = nrow(anomalies)))
}

#' @rdname tidy.nestedsmoother_fit
#' @export
logLik.nestedsmoother_fit <- function(object, ...) {
  check_no_dots(...)
  fit <- open_fit(object)
  evidence <- fit_evidence(fit)
  structure(
    evidence$value,
    df = sum(unknown_parameters(fit$prior)), nobs = nobs(fit), std.error = evidence$std.error,
    reason = evidence$reason, class = "logLik"
  )
}

#' @rdname tidy.nestedsmoother_fit
#' @export
confint.nestedsmoother_fit <- function(object, parm = NULL, level = 0.95, ...) {
  check_no_dots(...)
  estimates <- tidy(object, conf.level = check_number(level, 0, 1))
  ends <- label_limits(cbind(estimates$conf.low, estimates$conf.high), estimates$term, level)
  ends[chosen_terms(parm, estimates$term, object$prior), , drop = FALSE]
}

# The name of a vector in the `prior` stands for its elements.
chosen_terms <- function(parm, terms, prior) {
  sizes <- parameter_sizes(prior)
  parm <- expand_vectors(parm, element_names(sizes), rep(names(sizes), sizes))
  if (is.numeric(parm)) parm <- terms[parm]
  check_known(parm, terms, "parm", "a parameter")
  as.character(parm %||% terms)
}

label_limits <- function(ends, terms, level) {
  local_plain_numbers()
  `dimnames<-`(ends, list(terms, paste(signif(50 + c(-50, 50) * level, 6), "%")))
}

#' @rdname tidy.nestedsmoother_fit
#' @export
nobs.nestedsmoother_fit <- function(object, ...,
                                    use.fallback = FALSE) { # nolint: object_name_linter.
  glance(object, ...)$nobs
}
