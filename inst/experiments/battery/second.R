# The problems that were written after the default was settled.
second_half <- list(
  lake_huron = function() {
    truth <- list(a = 0.2, m = 579, s = 0.8, r = 0.2)
    model <- scalar_model(
      slow = list(x ~ a * (m - x)), noise = list(x ~ s), observation_sd = list(y ~ r),
      prior = truth, initial = list(x = prior_normal(580, 3))
    )
    system <- \(p) list(A = -p$a, b = p$a * p$m, noise = p$s, error = p$r, mean = 580, sd = 3)
    unknowns <- list(a = lognormal(-1, 1), m = normal(500, 200), s = lognormal(0, 1))
    linear_problem(model, system, 1, 98, truth, unknowns, as.vector(LakeHuron))
  },
  relaxation_faint = \() relaxation_problem(
    400, list(a = 0.3, m = 0, s = 0.3, r = 1), list(s = uniform(0, 2), r = gamma_law(2, 1))
  ),
  relaxation_sharp = \() relaxation_problem(
    150, list(a = 2, m = -1, s = 1.5, r = 0.001), list(a = gamma_law(1, 0.2), s = uniform(0.1, 10))
  ),
  relaxation_at_bound = \() relaxation_problem(
    100, list(a = 0.9, m = 0, s = 1, r = 0.3), list(a = beta_law(2, 1), m = uniform(-0.1, 5))
  ),
  relaxation_very_long = \() relaxation_problem(
    10000, list(a = 1.5, m = 0, s = 1, r = 0.2), list(s = lognormal(1, 2))
  ),
  two_compartments = function() {
    truth <- list(k = 0.8, e = 0.2)
    model <- multiscale_model(
      slow = list(u ~ 1 - k * u, v ~ k * u - e * v), noise = list(u ~ 0.3, v ~ 0.1),
      observe = list(y ~ v), observation_sd = list(y ~ 0.2), prior = truth,
      initial = list(u = prior_normal(0, 1), v = prior_normal(0, 1))
    )
    system <- function(p) {
      list(A = rbind(c(-p$k, 0), c(p$k, -p$e)), b = 1:0, noise = c(0.3, 0.1), H = 0:1, error = 0.2)
    }
    linear_problem(model, system, 1, 80, truth, list(k = lognormal(0, 0.5), e = lognormal(-1, 1)))
  },
  slow_and_fast = function() {
    truth <- list(a = 0.5, c = 1)
    model <- multiscale_model(
      slow = list(x ~ -a * x + c * z), fast = list(z ~ -20 * z - 5 * x),
      noise = list(x ~ 0.5, z ~ 4), observe = list(y ~ x), observation_sd = list(y ~ 0.2),
      prior = truth, initial = list(x = prior_normal(0, 1), z = prior_normal(0, 1))
    )
    system <- function(p) {
      list(A = rbind(c(-p$a, p$c), c(-5, -20)), noise = c(0.5, 4), H = 1:0, error = 0.2)
    }
    linear_problem(model, system, 0.2, 500, truth, list(a = lognormal(0, 1), c = uniform(0, 3)))
  },
  ring_8_one_seen = \() ring_problem(8, 1, 300, list(a = lognormal(0, 1), c = lognormal(0, 1))),
  ring_35_short = \() ring_problem(35, 1:35, 10, list(a = uniform(0, 4), s = lognormal(0, 2))),
  ring_50_wrong_prior = \() ring_problem(50, seq(1, 46, by = 5), 150, list(s = lognormal(1, 0.3))),
  well_shallow = \() well_problem(
    0.5, 0.5, 200, list(a = 1, w = 1, s = 0.8), list(s = lognormal(0, 0.7))
  ),
  well_rare_jumps = \() well_problem(0.8, 0.25, 400, list(a = 4, w = 1.3, s = 1), list()),
  square_root_diffusion = function() {
    truth <- list(a = 0.5, s = 0.6)
    model <- scalar_model(
      slow = list(x ~ a * (2 - x)), noise = list(x ~ s * sqrt(x)), observation_sd = list(y ~ 0.3),
      bounds = list(x = c(0, Inf)), initial = list(x = prior_gamma(4, 2)), prior = truth
    )
    process <- list(
      drift = \(x, p) p$a * (2 - x), noise = \(x, p) p$s * sqrt(x),
      start = \(x) stats::dgamma(x, 4, 2)
    )
    grid_problem(
      model, process, normal_law(0.3), seq(0.03, 9, by = 0.06), 0.5, 200, truth,
      list(s = lognormal(-0.5, 0.5))
    )
  },
  saturating_sensor = \() law_problem(
    y ~ dnorm(tanh(2 * x), 0.1), normal_law(0.1, \(x) tanh(2 * x)), 150,
    list(a = 0.2, m = 0, s = 0.5), list(s = lognormal(-1, 0.7))
  ),
  negative_binomial = \() law_problem(
    y ~ dnbinom(size = k, mu = 5 * exp(x)),
    stats_law("nbinom", \(x, p) list(size = p$k, mu = 5 * exp(x))), 200,
    list(a = 0.2, m = 0, s = 0.4, k = 4), list(k = lognormal(1, 1), m = normal(0, 2))
  ),
  rare_counts = \() law_problem(
    y ~ dpois(0.3 * exp(x)), stats_law("pois", \(x, p) list(0.3 * exp(x))), 300,
    list(a = 0.1, m = 0, s = 0.4), list(m = normal(0, 1))
  ),
  coin_flips = \() law_problem(
    y ~ dbinom(1, plogis(2 * x)), stats_law("binom", \(x, p) list(1, stats::plogis(2 * x))), 300,
    list(a = 0.1, m = 0, s = 0.4), list()
  ),
  gamma = \() law_problem(
    y ~ dgamma(k, k / exp(x)), stats_law("gamma", \(x, p) list(p$k, p$k / exp(x))), 200,
    list(a = 0.3, m = 0.5, s = 0.5, k = 3), list(k = uniform(0.5, 10))
  ),
  lognormal = \() law_problem(
    y ~ dlnorm(x, r), stats_law("lnorm", \(x, p) list(x, p$r)), 200,
    list(a = 0.3, m = 0, s = 0.6, r = 0.5), list(r = lognormal(-1, 1), s = lognormal(-1, 1))
  ),
  von_mises = \() law_problem(
    y ~ dvonmises(x, 4), angle_law(4), 200, list(a = 0.3, m = 0.5, s = 0.5),
    list(m = normal(0, 0.7))
  ),
  epidemic = function() {
    truth <- list(b = 1.6, g = 0.5, S = 990, I = 10)
    model <- multiscale_model(
      slow = list(S ~ -b * S * I / 1000, I ~ b * S * I / 1000 - g * I),
      observe = list(y ~ dpois(I)), initial = list(S ~ 990, I ~ 10), prior = truth[1:2]
    )
    drift <- \(x, p) list(-p$b * x$S * x$I / 1000, p$b * x$S * x$I / 1000 - p$g * x$I)
    path_problem(
      model, drift, c("S", "I"), series_law("pois", \(x) x[2]), 1, 10, 15, truth,
      list(b = uniform(0.2, 5), g = lognormal(-1, 1))
    )
  },
  pendulum = function() {
    truth <- list(w = 2, x = 2, v = 0)
    model <- multiscale_model(
      slow = list(x ~ v, v ~ -w^2 * sin(x) - 0.1 * v), observe = list(y ~ x),
      observation_sd = list(y ~ 0.2), prior = truth[1],
      initial = list(x = prior_normal(2, 0.3), v = prior_normal(0, 0.3))
    )
    path_problem(
      model, \(x, p) list(x$v, -p$w^2 * sin(x$x) - 0.1 * x$v), c("x", "v"),
      series_law("norm", \(x) x[1], 0.2), 0.25, 4, 80, truth,
      list(w = lognormal(0.5, 0.5), x = normal(2, 0.3), v = normal(0, 0.3))
    )
  },
  lorenz63_short = function() {
    truth <- list(rho = 28, x = 1, y = 2, z = 22)
    model <- multiscale_model(
      slow = lorenz63_formulas, observe = list(a ~ x, b ~ y, c ~ z), prior = truth[1],
      observation_sd = list(a ~ 1, b ~ 1, c ~ 1),
      initial = list(x = prior_normal(1, 1), y = prior_normal(2, 1), z = prior_normal(22, 1))
    )
    path_problem(
      model, lorenz63_drift, c("x", "y", "z"), series_law("norm", identity, 1), 0.1, 10, 20, truth,
      list(rho = uniform(15, 45), x = normal(1, 1), y = normal(2, 1), z = normal(22, 1))
    )
  },
  duffing = function() {
    model <- multiscale_model(
      slow = list(x ~ v, v ~ x - x^3 - 0.4 * v), noise = list(v ~ 0.6), observe = list(y ~ x),
      observation_sd = list(y ~ 0.6),
      initial = list(x = prior_normal(0, 1), v = prior_normal(0, 1))
    )
    particle_problem(
      model, \(x, p) list(x$v, x$x - x$x^3 - 0.4 * x$v), c(0, 0.6),
      normal_starts(c(x = 0, v = 0), 1), series_law("norm", \(x) x[1], 0.6), 1, 10, 60
    )
  },
  roessler = function() {
    model <- multiscale_model(
      slow = list(x ~ -y - z, y ~ x + 0.2 * y, z ~ 0.2 + z * (x - 5.7)),
      noise = list(x ~ 0.3, y ~ 0.3), observe = list(seen ~ x), observation_sd = list(seen ~ 1),
      initial = list(x = prior_normal(-5, 1), y = prior_normal(2, 1), z = prior_normal(0.1, 0.02))
    )
    particle_problem(
      model, \(x, p) list(-x$y - x$z, x$x + 0.2 * x$y, 0.2 + x$z * (x$x - 5.7)), c(0.3, 0.3, 0),
      normal_starts(c(x = -5, y = 2, z = 0.1), c(1, 1, 0.02)), series_law("norm", \(x) x[1], 1),
      0.5, 10, 60
    )
  }
)
