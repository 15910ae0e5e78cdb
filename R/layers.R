#' Layers of a nested smoother
#'
#' A nested smoother has a filter for the parameters. Each of its particles holds a filter for the
#' slow states, and each member of that holds a filter for the fast states. Combine them with
#' [nested_layers()].
#'
#' * `smc_layer()` is a particle filter, for the parameters or the slow states. For states it parts
#'   the copies of a member where noise does not, and takes a sharp observation in stages.
#' * `smc_layer(guided = TRUE)` is a particle filter of the states whose noise is steered towards
#'   the data. Its likelihood is unbiased, and a few dozen members often do the work of thousands.
#'   It takes sharp and exact series too. Its fast states are sampled, and its parameters need an
#'   `smc_layer()`, best with replay. With over 48 states, or with a switch on the states and no
#'   `dt`, its members are not steered.
#' * `enkf_layer()` is a square-root ensemble Kalman filter, for the parameters or the slow states.
#'   For parameters it needs two more particles than there are unknowns, and learns only from
#'   predicted means, so not from the size of the noise, unless the slow layer has a `radius`.
#' * `gaussian_layer()` for the slow states needs no members: they join the fast layer's Gaussian,
#'   with second-order terms in its mean and variance. It is exact for a linear model, and for
#'   states that start at known values and have no noise, which it follows as a path.
#' * `gaussian_layer()` for the parameters is the nested Gaussian filter (Pérez-Vieites and Míguez
#'   2021, \doi{10.1016/j.sigpro.2021.108295}). It keeps to the priors' support, learns from the
#'   size of the noise too, and gives a marginal likelihood. Its posterior has one peak, and is
#'   checked against the likelihood. It needs a Gaussian slow layer, and over any other becomes an
#'   `enkf_layer()`.
#' * `ekf_layer()` and `ukf_layer()` are extended and unscented Kalman filters, for the fast states.
#' * `sampled_layer()` gives each slow member one simulated fast path. Under a jittered
#'   `smc_layer()`, it makes the nested particle filter (Crisan and Míguez 2018,
#'   \doi{10.3150/17-BEJ954}) with a slow `smc_layer()`, and the nested hybrid filter
#'   (Pérez-Vieites, Mariño and Míguez 2018, \doi{10.1103/PhysRevE.98.063305}) with a slow
#'   `enkf_layer()`.
#'
#' With maps or reactions, a slow `smc_layer()` follows the process itself, and needs any fast
#' states to be sampled. Slow Gaussian and ensemble layers follow a stand-in of drifts and normal
#' noise. The exact sum over a few regimes has no constructor: leave the slow layer out to get it.
#' See [nestedsmoother-processes].
#'
#' `vignette("choosing-layers")` says which to use, and where each fails.
#'
#' @param size Whole number: how many particles or members.
#' @param move String: how parameter particles are renewed. `"jitter"` adds noise at every
#'   observation, mirrored at the edges of the prior's support. Its spread is set by the jitter, and
#'   is no posterior. `"replay"` is an SMC sampler: whenever the effective sample size falls, it
#'   draws new particles and filters all the data again for each. It gives the posterior, of any
#'   shape, and a marginal likelihood. Renewals grow dearer but rarer with time. Together they go
#'   through the data about five times, and twice more for each unknown. The fit keeps its data;
#'   but over a guided filter, replay ends at row 16,384 (see
#'   [update()][update.nestedsmoother_fit]).
#' @param jitter_sd `NULL`, one number, or numbers named by parameter: the standard deviation of the
#'   jitter. The default is `0.043 / size^0.75` prior standard deviations, which is the paper's
#'   value for the paper's prior.
#' @param ess_threshold `NULL` or a number from 0 to 1: resample when the effective sample size
#'   falls below this share of `size`. The default is 0.5, and 1 resamples at every observation.
#' @param guided `TRUE` or `FALSE`: whether the slow layer's members are steered by the data.
#' @param inflation `NULL` for none, or a number of at least 1 that multiplies the anomalies before
#'   each update. For parameters, that forgets old data, so that they may drift. For slow states,
#'   `"adaptive"` learns the number from the innovations, between 1 and 2, and mixes 48 or more
#'   members after each row, so that no few of them hold the spread. States that a row cannot
#'   correct are not inflated. With a `radius`, `"adaptive"` gives each state back a share of the
#'   spread that the last row took from it, and learns that share from the series near it.
#' @param radius `NULL`, or a whole number that localises the filter and smoother of the slow
#'   states. A series then updates only the states within that many couplings of those that it
#'   reads, with a weight that falls to zero just beyond. Two states are coupled if the drift or
#'   jump of one reads the other, or if they share noise. So a few dozen members can follow any
#'   number of states, if each is coupled to few others. Fast states must be sampled, and the errors
#'   of the series independent.
#' @param covariance String: `"member"` keeps a fast covariance for each member. `"shared"` keeps
#'   one for each parameter particle, linearised at its members' mean: that is much faster, and as
#'   accurate unless the members' fast states differ widely.
#' @param rule String: how the Gaussian goes through equations that are not linear. `"linearised"`
#'   takes their derivatives, unless the fast layer is `ukf_layer()`. `"unscented"` takes sigma
#'   points, with one scale or two. The parameters' layer is always linearised.
#' @return An object of class `nestedsmoother_layer`.
#' @examples
#' nested_layers(smc_layer(20), enkf_layer(50), ukf_layer("shared"))
#' nested_layers(enkf_layer(12), enkf_layer(200, "adaptive"), sampled_layer())
#' nested_layers(smc_layer(400, move = "replay"), gaussian_layer())
#' nested_layers(smc_layer(400, move = "replay"), smc_layer(32, guided = TRUE))
#' nested_layers(gaussian_layer(), gaussian_layer(), ekf_layer("shared"))
#' @name layers
NULL

#' @rdname layers
#' @export
smc_layer <- function(size, move = c("jitter", "replay"), jitter_sd = NULL, ess_threshold = NULL,
                      guided = FALSE) {
  if (missing(size)) bad_argument("size", "given", NULL)
  if (!is.null(jitter_sd) && any(check_numbers(jitter_sd) < 0)) {
    bad_argument("jitter_sd", "at least 0", jitter_sd)
  }
  if (!is.null(jitter_sd) && identical(move, "replay")) {
    bad_argument("jitter_sd", "NULL under replay", jitter_sd)
  }
  layer <- new_layer(
    "smc",
    size = check_count(size), move = check_choice(move, c("jitter", "replay")),
    jitter_sd = jitter_sd,
    ess_threshold = if (is.null(ess_threshold)) 0.5 else check_number(ess_threshold, 0, 1)
  )
  if (check_flag(guided)) layer$guided <- TRUE
  layer
}

#' @rdname layers
#' @export
enkf_layer <- function(size, inflation = NULL, radius = NULL) {
  if (missing(size)) bad_argument("size", "given", NULL)
  if (is.character(inflation)) {
    check_choice(inflation, "adaptive")
  } else if (!is.null(inflation)) {
    inflation <- check_number(inflation, lower = 1)
  }
  layer <- new_layer("enkf", size = check_count(size, lower = 2), inflation = inflation)
  if (!is.null(radius)) layer$radius <- check_count(radius, lower = 0, upper = max_states)
  layer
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
gaussian_layer <- function(rule = c("linearised", "unscented")) {
  layer <- new_layer("gaussian")
  if (check_choice(rule, c("linearised", "unscented")) == "unscented") layer$rule <- "unscented"
  layer
}

#' @rdname layers
#' @export
sampled_layer <- function() new_layer("sampled")

new_layer <- function(kind, ...) structure(list(kind = kind, ...), class = "nestedsmoother_layer")

#' @export
format.nestedsmoother_layer <- function(x, ...) {
  name <- c(
    smc = "SMC", enkf = "EnKF", ekf = "EKF", ukf = "UKF", gaussian = "Gaussian",
    sampled = "sampled",
    regimes = "exact sum over regimes"
  )[[x$kind]]
  toString(c(
    if (any(x$is_sampled) && !all(x$is_sampled)) rep("sampled", sum(x$is_sampled)), name, x$rule,
    x[["filter"]], if (isTRUE(x$guided)) "guided",
    if (!is.null(x$size)) paste("size", x$size),
    if (!is.null(x$inflation)) paste("inflation", x$inflation),
    if (isTRUE(x$forgets)) "forgetting",
    if (!is.null(x$radius)) paste("radius", x$radius),
    if (!is.null(x$covariance)) paste(x$covariance, "covariance")
  ))
}

#' @export
print.nestedsmoother_layer <- function(x, ...) {
  check_no_dots(...)
  cat("<layer> ", format(x), "\n", sep = "")
  invisible(x)
}
