#' Models of counts, maps, regimes, jumps and delays
#'
#' One ready-made model of each kind of [process][nestedsmoother-processes]. Print one to see its
#' formulas, and copy them as a start for your own.
#'
#' * `outbreak_model()` has whole numbers of susceptible `S` and infected `I` in a closed
#'   `population`, which begins with one case and so may see no outbreak at all. The series `cases`
#'   is a Poisson count of a share `reported` of those who are ill. Time is in days, and the
#'   defaults suit the influenza in a boarding school of `pomp::bsflu`.
#' * `telegraph_model()` has a `gene` that switches on and off at the rate `switching`, and makes
#'   `rna` while it is on. The series `spots` is a binomial count of those molecules. The faster the
#'   gene, the less bursty they are; a very fast one is averaged out.
#' * `ricker_model()` is Ricker's map for a population `N`, with a random shock each year. The
#'   series `count` is a Poisson count.
#' * `regime_model()` has a `regime` of 0 or 1, which stays as it is for a step with probability
#'   `stay_low` or `stay_high`. The series `y` is normal about `low` or `high`.
#' * `jump_volatility_model()` is for daily `returns` in percent. Their log variance `h` answers to
#'   the last return through the `leverage`, and with a small `chance` a return holds a jump.
#' * `mackey_glass_model()` is the delay equation of Mackey and Glass (1977,
#'   \doi{10.1126/science.267326}) for a density `x` of blood cells, seen as `y`. It is chaotic when
#'   the `delay` is over about 17.
#'
#' [simulate()][simulate.nestedsmoother_model] uses typical values of the unknown parameters, and
#' returns them.
#'
#' @inheritParams fitzhugh_nagumo_model
#' @inherit fitzhugh_nagumo_model return
#' @family gallery
#' @examples
#' model <- outbreak_model()
#' model
#' truth <- simulate(model, seed = 2, times = 1:14)
#' \donttest{
#' fit <- nested_smoother(truth$observations, model, seed = 1)
#' tidy(fit)
#' }
#' @name process-models
NULL

#' @rdname process-models
#' @export
outbreak_model <- function(prior = NULL) {
  model <- multiscale_model(
    reactions = list(
      infection = c(S = -1, I = 1) ~ contact * S * I / population, c(I = -1) ~ recovery * I
    ),
    observe = list(cases ~ dpois(reported * I)), initial = list(S ~ population - 1, I = 1),
    prior = list(
      contact = prior_uniform(0.5, 4), recovery = prior_uniform(0.1, 1), reported = 0.95,
      population = 763
    ),
    start = 0
  )
  gallery_model(model, prior, list(contact = 1.9, recovery = 0.5))
}

#' @rdname process-models
#' @export
telegraph_model <- function(prior = NULL) {
  model <- multiscale_model(
    reactions = list(
      c(gene = 1) ~ switching * (1 - gene), c(gene = -1) ~ switching * gene,
      c(rna = 1) ~ transcription * gene, c(rna = -1) ~ decay * rna
    ),
    observe = list(spots ~ dbinom(rna, seen)),
    initial = list(gene ~ dbinom(1, 0.5), rna ~ dpois(transcription / decay / 2)),
    prior = list(
      transcription = prior_lognormal(3.5, 0.7), decay = prior_lognormal(0, 0.7), switching = 2,
      seen = 0.6
    ),
    start = 0
  )
  gallery_model(model, prior, list(transcription = 40, decay = 1))
}

#' @rdname process-models
#' @export
ricker_model <- function(prior = NULL) {
  model <- multiscale_model(
    maps = list(N ~ r * N * exp(-N + shock)), where = list(shock ~ dnorm(0, sigma)),
    observe = list(count ~ dpois(phi * N)), initial = list(N = 7),
    prior = list(
      r = prior_lognormal(3.5, 0.7), sigma = prior_uniform(0.05, 1), phi = prior_uniform(5, 20)
    ),
    dt = 1, start = 0
  )
  gallery_model(model, prior, list(r = exp(3.8), sigma = 0.3, phi = 10))
}

#' @rdname process-models
#' @export
regime_model <- function(prior = NULL) {
  model <- multiscale_model(
    maps = list(regime ~ dbinom(1, ifelse(regime == 1, stay_high, 1 - stay_low))),
    observe = list(y ~ dnorm(ifelse(regime == 1, high, low), error)),
    initial = list(regime ~ dbinom(1, 0.5)),
    prior = list(
      stay_low = prior_uniform(0, 1), stay_high = prior_uniform(0, 1), low = prior_normal(0, 3),
      high ~ truncated(dnorm(0, 3), low, Inf), error = prior_lognormal(0, 1)
    ),
    dt = 1
  )
  gallery_model(model, prior, list(stay_low = 0.9, stay_high = 0.8, low = -1, high = 2, error = 1))
}

#' @rdname process-models
#' @export
jump_volatility_model <- function(prior = NULL) {
  model <- multiscale_model(
    maps = list(
      h ~ dnorm(level + memory * (h - level) + leverage * s * shock, s * sqrt(1 - leverage^2))
    ),
    # A jump must not pass for a huge shock.
    where = list(shock ~ 4 * tanh((delayed(returns, 0) - drift) * exp(-h / 2) / 4)),
    observe = list(returns ~ mixture(
      dnorm(drift, exp(h / 2)), dnorm(drift, sqrt(exp(h) + jump^2)), weights = c(1 - chance, chance)
    )),
    initial = list(h ~ dnorm(level, s / sqrt(1 - memory^2))),
    prior = list(
      level = prior_normal(0, 1), memory = prior_beta(20, 1.5), s = prior_uniform(0.02, 0.6),
      leverage = prior_uniform(-0.9, 0.9), chance = prior_beta(2, 100), jump = 4, drift = 0.06
    ),
    dt = 1
  )
  gallery_model(
    model, prior, list(level = -0.3, memory = 0.98, s = 0.15, leverage = -0.4, chance = 0.01)
  )
}

#' @rdname process-models
#' @export
mackey_glass_model <- function(prior = NULL) {
  model <- multiscale_model(
    slow = list(x ~ growth * past / (1 + past^10) - decay * x),
    where = list(past ~ delayed(x, delay)), observe = list(y ~ x),
    observation_sd = list(y ~ error), initial = list(x = 0.5),
    prior = list(
      delay = prior_uniform(10, 25), growth = prior_uniform(0.15, 0.3), decay = 0.1,
      error = prior_lognormal(-3, 1)
    ),
    start = 0
  )
  gallery_model(model, prior, list(delay = 17, growth = 0.2, error = 0.05))
}
