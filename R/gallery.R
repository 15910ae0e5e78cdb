#' A FitzHugh-Nagumo neuron, with only its voltage observed
#'
#' The fast membrane potential `v` spikes, and the hidden slow variable `w` makes it recover. Print
#' the model to see its equations.
#'
#' The unknown parameters are the injected `current`, the recovery `rate` and the `channel_noise`.
#' [simulate()][simulate.nestedsmoother_model] uses 0.5, 0.08 and 0.05, which give a spike about
#' every 40 time units. The `threshold` and the `electrode_noise` are fixed unless given a prior;
#' the voltage alone cannot tell the `threshold` from the `current`.
#'
#' @param prior `NULL`, or a named list of [priors] or numbers that replace the defaults.
#' @return An object of class `nestedsmoother_model`.
#' @family gallery
#' @examples
#' model <- fitzhugh_nagumo_model()
#' model
#' truth <- simulate(model, seed = 1, times = seq(0.5, 200, by = 0.5))
#' \donttest{
#' fit <- nested_smoother(truth$observations, model, seed = 1)
#' tidy(fit)
#' plot(fit, "states", truth)
#' }
#' @export
fitzhugh_nagumo_model <- function(prior = NULL) {
  model <- multiscale_model(
    slow = list(w ~ rate * (v + threshold - 0.8 * w)),
    fast = list(v ~ v - v^3 / 3 - w + current),
    noise = list(w ~ 0.005, v ~ channel_noise),
    observe = list(voltage ~ v), observation_sd = list(voltage ~ electrode_noise),
    initial = list(w = prior_normal(0, 0.3), v = prior_normal(-1, 0.3)),
    prior = list(
      current = prior_uniform(0, 1), rate = prior_uniform(0.02, 0.2),
      threshold = 0.7, channel_noise = prior_uniform(0.01, 0.2), electrode_noise = 0.1
    ),
    dt = 0.5, substeps = 5
  )
  gallery_model(model, prior, list(current = 0.5, rate = 0.08, channel_noise = 0.05))
}

#' A recharge oscillator for El Niño, forced by fast winds
#'
#' The sea surface `temperature` anomaly and the ocean's `heat` content trade places over a few
#' years, after Jin (1997). A hidden fast `wind`, which forgets its past in a few weeks, forces the
#' temperature. Time is in years, and the series `sst` is in units of about one degree.
#'
#' The unknown parameters are the angular `frequency` and the `damping`, both per year, the
#' `forcing` by the wind, and the observation sd `error`.
#' [simulate()][simulate.nestedsmoother_model] uses 1.6, 1.5, 6 and 0.3.
#'
#' @param prior `NULL`, or a named list of [priors] or numbers that replace the defaults.
#' @param seasonal `TRUE` or `FALSE`: whether anomalies grow faster in some seasons. The growth rate
#'   then gains `growth_cos * cos(2 * pi * time) + growth_sin * sin(2 * pi * time)`, with typical
#'   values of 1 and -1. With dates, `time` counts from the first row.
#' @param state_noise `TRUE` or `FALSE`: whether a warm sea makes the wind gustier. Its noise is
#'   then multiplied by `1 + feedback * tanh(temperature)`, with a typical value of 0.5.
#' @inherit fitzhugh_nagumo_model return
#' @references Jin, F.-F. (1997). An equatorial ocean recharge paradigm for ENSO. Part I.
#'   *Journal of the Atmospheric Sciences*, 54, 811-829.
#' @family gallery
#' @examplesIf requireNamespace("astsa", quietly = TRUE)
#' # The Southern Oscillation Index falls when the sea warms.
#' sst <- -astsa::ENSO / sd(astsa::ENSO)
#' \donttest{
#' fit <- nested_smoother(sst, recharge_oscillator_model(), seed = 1)
#' tidy(fit) # The frequency is at its lower bound: this series oscillates very little.
#' plot(fit, "states")
#' }
#' @export
recharge_oscillator_model <- function(prior = NULL, seasonal = FALSE, state_noise = FALSE) {
  warming <- temperature ~ frequency * heat - damping * temperature + forcing * wind
  if (check_flag(seasonal)) {
    growth <- quote(growth_cos * cos(2 * pi * time) + growth_sin * sin(2 * pi * time))
    warming[[3]] <- bquote(.(warming[[3]]) + (.(growth)) * temperature)
  }
  model <- multiscale_model(
    slow = list(warming, heat ~ -frequency * temperature),
    fast = list(wind ~ -wind / memory),
    noise = if (check_flag(state_noise)) {
      wind ~ sqrt(2 / memory) * (1 + feedback * tanh(temperature))
    } else {
      wind ~ sqrt(2 / memory)
    },
    observe = list(sst ~ temperature), observation_sd = list(sst ~ error),
    initial = list(
      temperature = prior_normal(0, 1), heat = prior_normal(0, 1), wind = prior_normal(0, 1)
    ),
    prior = c(
      list(
        frequency = prior_uniform(0.3, 4), damping = prior_uniform(0.2, 6),
        forcing = prior_uniform(1, 15), error = prior_uniform(0.05, 1)
      ),
      if (seasonal) list(growth_cos = prior_normal(0, 1), growth_sin = prior_normal(0, 1)),
      if (state_noise) list(feedback = prior_uniform(0, 1))
    ),
    constants = list(memory = 0.04), dt = 1 / 24, substeps = 4, time_unit = "years"
  )
  gallery_model(model, prior, list(
    frequency = 1.6, damping = 1.5, forcing = 6, error = 0.3, growth_cos = 1, growth_sin = -1,
    feedback = 0.5
  ))
}

#' Stochastic volatility with a slow and a fast factor
#'
#' The log variance of daily returns is a `level`, plus a `trend` that lasts for months and a
#' `burst` that lasts for days. Time is in trading days, and returns are in percent.
#'
#' With `exact = TRUE`, the series `returns` is normal with mean zero and that variance. Otherwise
#' the series `log_square` is the log of the squared return. Its error is the log of a chi-squared
#' variable, with mean -1.27 and sd \eqn{\pi / \sqrt{2}}{pi / sqrt(2)}, which the model treats as
#' normal: that is faster, but gives a quasi-likelihood and learns less. Subtract the mean return
#' first: the log of a return of zero is infinite.
#'
#' The unknown parameters are the `level` and the factors' long-run sds, `trend_sd` and `burst_sd`.
#' [simulate()][simulate.nestedsmoother_model] uses -0.3, 0.7 and 1.
#'
#' @param prior `NULL`, or a named list of [priors] or numbers that replace the defaults. The
#'   factors' lifetimes `trend_days` and `burst_days` are fixed unless they are given a prior.
#' @param exact `TRUE` or `FALSE`: whether the series is the return itself, with its exact law.
#' @inherit fitzhugh_nagumo_model return
#' @family gallery
#' @examples
#' returns <- 100 * diff(log(as.vector(EuStockMarkets[, "DAX"])))
#' data <- data.frame(time = seq_along(returns), log_square = log((returns - mean(returns))^2))
#' \donttest{
#' fit <- nested_smoother(data, volatility_model(), seed = 1)
#' tidy(fit)
#' plot(fit, "states")
#' }
#' @export
volatility_model <- function(prior = NULL, exact = FALSE) {
  model <- multiscale_model(
    slow = list(trend ~ -trend / trend_days),
    fast = list(burst ~ -burst / burst_days),
    noise = list(trend ~ trend_sd * sqrt(2 / trend_days), burst ~ burst_sd * sqrt(2 / burst_days)),
    observe = if (check_flag(exact)) {
      returns ~ dnorm(0, exp((level + trend + burst) / 2))
    } else {
      log_square ~ level + trend + burst - 1.27
    },
    observation_sd = if (!exact) log_square ~ pi / sqrt(2),
    initial = list(trend = prior_normal(0, 1), burst = prior_normal(0, 1)),
    prior = list(
      level = prior_normal(0, 2), trend_sd = prior_uniform(0, 2), burst_sd = prior_uniform(0, 2),
      trend_days = 100, burst_days = 2
    ),
    dt = 1, substeps = 4
  )
  gallery_model(model, prior, list(level = -0.3, trend_sd = 0.7, burst_sd = 1))
}

gallery_model <- function(model, prior, typical) {
  model$prior <- model_prior(model, prior)
  model$typical <- typical[names(typical) %in% names(model$prior)]
  model
}
