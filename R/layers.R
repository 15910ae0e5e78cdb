#' Layers of a nested smoother
#'
#' A nested smoother has a filter for the parameters. Each of its particles holds a filter for the
#' slow states, and each member of that holds a filter for the fast states. Combine them with
#' [nested_layers()].
#'
#' * `smc_layer()` is a particle filter, for the parameters or the slow states.
#' * `enkf_layer()` is a square-root ensemble Kalman filter, for the slow states.
#' * `ekf_layer()` and `ukf_layer()` are extended and unscented Kalman filters, for the fast states.
#'
#' @param size Whole number: how many particles or members.
#' @param move String: how parameter particles are renewed. `"jitter"` adds noise at every
#'   observation, mirrored at the edges of the prior's support. Its spread is set by the jitter, and
#'   is no posterior.
#' @param jitter_sd `NULL`, one number, or numbers named by parameter: the standard deviation of the
#'   jitter. The default is `0.043 / size^0.75` prior standard deviations, which is the paper's
#'   value for the paper's prior.
#' @param ess_threshold `NULL` or a number from 0 to 1: resample when the effective sample size
#'   falls below this share of `size`. The default is 0.5, and 1 resamples at every observation.
#' @param inflation `NULL` for none, or a number of at least 1 that multiplies the anomalies before
#'   each update.
#' @param covariance String: `"member"` keeps a fast covariance for each member. `"shared"` keeps
#'   one for each parameter particle, linearised at its members' mean: that is much faster, and as
#'   accurate unless the members' fast states differ widely.
#' @return An object of class `nestedsmoother_layer`.
#' @examples
#' nested_layers(smc_layer(20), enkf_layer(50), ukf_layer("shared"))
#' @name layers
NULL

#' @rdname layers
#' @export
smc_layer <- function(size, move = c("jitter", "replay"), jitter_sd = NULL, ess_threshold = NULL) {
  if (missing(size)) bad_argument("size", "given", NULL)
  if (!is.null(jitter_sd) && any(check_numbers(jitter_sd) < 0)) {
    bad_argument("jitter_sd", "at least 0", jitter_sd)
  }
  new_layer(
    "smc",
    size = check_count(size), move = check_choice(move, c("jitter", "replay")),
    jitter_sd = jitter_sd,
    ess_threshold = if (is.null(ess_threshold)) 0.5 else check_number(ess_threshold, 0, 1)
  )
}

#' @rdname layers
#' @export
enkf_layer <- function(size, inflation = NULL) {
  if (missing(size)) bad_argument("size", "given", NULL)
  if (is.character(inflation)) {
    check_choice(inflation, "adaptive")
  } else if (!is.null(inflation)) {
    inflation <- check_number(inflation, lower = 1)
  }
  new_layer("enkf", size = check_count(size, lower = 2), inflation = inflation)
}

#' @rdname layers
#' @export
ekf_layer <- function(covariance = c("member", "shared")) {
  new_layer("ekf", covariance = check_choice(covariance, c("member", "shared")))
}

#' @rdname layers
#' @export
ukf_layer <- function(covariance = c("member", "shared")) {
  new_layer("ukf", covariance = check_choice(covariance, c("member", "shared")))
}

#' @rdname layers
#' @export
gaussian_layer <- function() new_layer("gaussian")

#' @rdname layers
#' @export
sampled_layer <- function() new_layer("sampled")

new_layer <- function(kind, ...) structure(list(kind = kind, ...), class = "nestedsmoother_layer")

#' @export
format.nestedsmoother_layer <- function(x, ...) {
  name <- c(
    smc = "SMC", enkf = "EnKF", ekf = "EKF", ukf = "UKF", gaussian = "Gaussian", sampled = "sampled"
  )[[x$kind]]
  toString(c(
    name,
    if (!is.null(x$size)) paste("size", x$size),
    if (!is.null(x$inflation)) paste("inflation", x$inflation),
    if (!is.null(x$covariance)) paste(x$covariance, "covariance")
  ))
}

#' @export
print.nestedsmoother_layer <- function(x, ...) {
  cat("<layer> ", format(x), "\n", sep = "")
  invisible(x)
}
