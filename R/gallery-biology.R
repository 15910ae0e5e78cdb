#' An epidemic, seen through counts of new cases
#'
#' `susceptible` people become `infected` and then recover, in a closed population. Each of the two
#' flows is as noisy as a Poisson process of its rate. The series `cases` counts the infections that
#' were reported since the time before, with a negative binomial law. Time is in days from 0, when
#' `seeded` people are infected.
#'
#' The unknown parameters are the rates of `contact` and `recovery`, the share `reported`, and the
#' law's `size`. [simulate()][simulate.nestedsmoother_model] uses 0.6, 0.25, 0.5 and 20. The
#' `population` of 10,000 and the 30 `seeded` are fixed unless given a prior.
#' [derived_estimates()] gives the rate of `infection` and the effective `reproduction` number.
#'
#' @inheritParams fitzhugh_nagumo_model
#' @inherit fitzhugh_nagumo_model return
#' @family gallery
#' @examples
#' model <- epidemic_model()
#' model
#' truth <- simulate(model, seed = 1, times = 1:40)
#' \donttest{
#' fit <- nested_smoother(truth$observations, model, seed = 1)
#' tidy(fit)
#' plot(fit, "derived")
#' }
#' @export
epidemic_model <- function(prior = NULL) {
  model <- multiscale_model(
    slow = list(susceptible ~ -infection, infected ~ infection - recovery * infected),
    where = list(
      infection ~ contact * susceptible * infected / population,
      reproduction ~ contact / recovery * susceptible / population
    ),
    noise = list(
      susceptible ~ -sqrt(infection) * dW(1),
      infected ~ sqrt(infection) * dW(1) - sqrt(recovery * infected) * dW(2)
    ),
    observe = list(cases ~ dnbinom(size = size, mu = reported * total(infection))),
    initial = list(susceptible ~ population - seeded, infected ~ seeded),
    bounds = list(susceptible = c(0, Inf), infected = c(0, Inf)),
    prior = list(
      contact = prior_uniform(0.4, 1), recovery = prior_uniform(0.1, 0.3),
      reported = prior_uniform(0.2, 0.9), size = prior_lognormal(3, 0.5), population = 10000,
      seeded = 30
    ),
    dt = 0.5, solver = "rk4", start = 0
  )
  gallery_model(model, prior, list(contact = 0.6, recovery = 0.25, reported = 0.5, size = 20))
}

#' A Morris-Lecar neuron, with conductances and gating functions
#'
#' The fast membrane potential `v`, in millivolts, is driven by an injected `current`, a leak, a
#' calcium conductance whose gates follow it at once, and a potassium conductance whose hidden
#' gates `n` open slowly. Time is in milliseconds, and the series `voltage` measures `v`.
#'
#' The unknown parameters are the `current`, the conductances `calcium` and `potassium`, and the
#' `channel_noise`. [simulate()][simulate.nestedsmoother_model] uses 100, 4.4, 8 and 0.5, which give
#' a spike about every 85 milliseconds. The gates' `rate` and the `electrode_noise` are fixed unless
#' given a prior. [derived_estimates()] gives the two ionic currents.
#'
#' @inheritParams fitzhugh_nagumo_model
#' @inherit fitzhugh_nagumo_model return
#' @references Morris, C. and Lecar, H. (1981). Voltage oscillations in the barnacle giant muscle
#'   fiber. \doi{10.1016/S0006-3495(81)84782-0}
#' @family gallery
#' @examples
#' model <- morris_lecar_model()
#' model
#' truth <- simulate(model, seed = 1, times = 1:300)
#' \donttest{
#' fit <- nested_smoother(truth$observations, model, seed = 1)
#' tidy(fit)
#' plot(fit, "states", truth)
#' }
#' @export
morris_lecar_model <- function(prior = NULL) {
  model <- multiscale_model(
    slow = list(n ~ rate * (gate(v, 2, 15) - n) / lag(v)),
    fast = list(v ~ (current - 2 * (v + 60) - calcium_current - potassium_current) / 20),
    where = list(
      gate = function(v, half, slope) plogis((v - half) / slope),
      lag = function(v) 2 / (exp((v - 2) / 60) + exp((2 - v) / 60)),
      calcium_current ~ calcium * gate(v, -1.2, 9) * (v - 120),
      potassium_current ~ potassium * n * (v + 84)
    ),
    noise = list(n ~ 0.01 * sqrt(n * (1 - n)), v ~ channel_noise),
    observe = list(voltage ~ v), observation_sd = list(voltage ~ electrode_noise),
    initial = list(n = prior_beta(4, 36), v = prior_normal(-40, 5)), bounds = list(n = c(0, 1)),
    prior = list(
      current = prior_uniform(80, 140), calcium = prior_uniform(3, 6),
      potassium = prior_uniform(6, 10), channel_noise = prior_uniform(0.2, 1.5), rate = 0.04,
      electrode_noise = 1
    ),
    dt = 1, substeps = 2, solver = "rk4"
  )
  typical <- list(current = 100, calcium = 4.4, potassium = 8, channel_noise = 0.5)
  gallery_model(model, prior, typical)
}

#' A drug that is swallowed, absorbed and eliminated
#'
#' Each `dose` enters the `gut`, from which it is absorbed into the `central` compartment, and
#' eliminated from there. The series `concentration` is lognormal about the amount in that
#' compartment over its `volume`. A value at or below the `detection_limit` says only that. Time is
#' in hours from 0. The model is linear, and so is solved exactly. It gives no chance to a level
#' above the limit until after the first dose, so leave out any such row.
#'
#' The unknown parameters are the rates of `absorption` and `elimination`, the `volume`, and the
#' relative `error`. [simulate()][simulate.nestedsmoother_model] uses 1.5, 0.09, 30 and 0.15. The
#' concentrations alone cannot tell the two rates apart; the priors say that absorption is faster.
#'
#' @inheritParams fitzhugh_nagumo_model
#' @param detection_limit Positive number: the least concentration that is measured.
#' @inherit fitzhugh_nagumo_model return
#' @family gallery
#' @examples
#' # One subject's theophylline, in mg per litre, after one dose in mg.
#' subject <- Theoph[Theoph$Subject == 2, ]
#' data <- data.frame(time = subject$Time, concentration = subject$conc)
#' doses <- data.frame(time = 0, dose = subject$Dose[1] * subject$Wt[1])
#' \donttest{
#' fit <- nested_smoother(data, compartment_model(), seed = 1, inputs = doses)
#' tidy(fit)
#' predict(fit, times = c(26, 36), inputs = data.frame(time = 25, dose = 300))
#' }
#' @export
compartment_model <- function(prior = NULL, detection_limit = 0.1) {
  model <- multiscale_model(
    slow = list(gut ~ -absorption * gut, central ~ absorption * gut - elimination * central),
    jumps = list(gut ~ gut + dose), inputs = "dose",
    where = list(level ~ central / volume, half_life ~ log(2) / elimination),
    observe = list(concentration ~ censored(dlnorm(log(level), error), lower = detection_limit)),
    initial = list(gut = 0, central = 0),
    prior = list(
      absorption = prior_lognormal(0.4, 0.6), elimination = prior_lognormal(-2.4, 0.5),
      volume = prior_lognormal(3.4, 0.5), error = prior_lognormal(-1.8, 0.5)
    ),
    constants = list(detection_limit = check_positive(detection_limit)), start = 0
  )
  gallery_model(model, prior, list(absorption = 1.5, elimination = 0.09, volume = 30, error = 0.15))
}
