# The problems on which the default was developed.
first_half <- list(
  relaxation = \() relaxation_problem(
    300, list(a = 0.5, m = 1, s = 1, r = 0.4),
    list(a = lognormal(-1, 1), s = lognormal(0, 1), r = lognormal(-1, 1))
  ),
  relaxation_long = \() relaxation_problem(
    5000, list(a = 0.5, m = 1, s = 1, r = 0.4), list(a = uniform(0, 5), m = normal(0, 100))
  ),
  relaxation_short = \() relaxation_problem(
    8, list(a = 0.5, m = 1, s = 1, r = 0.4), list(m = normal(0, 30), s = lognormal(0, 2))
  ),
  relaxation_wrong_prior = \() relaxation_problem(
    200, list(a = 1, m = 1, s = 1, r = 0.4), list(m = normal(3, 0.5), s = lognormal(-1.2, 0.4))
  ),
  nile = function() {
    model <- scalar_model(
      noise = list(x ~ q), observation_sd = list(y ~ r), prior = list(q = 40, r = 120),
      initial = list(x = prior_normal(1000, 500))
    )
    linear_problem(
      model, \(p) list(A = 0, noise = p$q, error = p$r, mean = 1000, sd = 500), 1, 100,
      list(q = 40, r = 120), list(q = uniform(0, 150), r = uniform(50, 250)), as.vector(Nile)
    )
  },
  pendulum_linear = function() {
    truth <- list(w = 2, g = 0.3)
    model <- multiscale_model(
      slow = list(x ~ v, v ~ -w^2 * x - g * v), noise = list(v ~ 1), observe = list(y ~ x),
      observation_sd = list(y ~ 0.3), prior = truth,
      initial = list(x = prior_normal(0, 1), v = prior_normal(0, 1))
    )
    system <- \(p) list(A = rbind(0:1, -c(p$w^2, p$g)), noise = 0:1, H = 1:0, error = 0.3)
    linear_problem(model, system, 0.25, 400, truth, list(w = uniform(0.2, 8), g = lognormal(-1, 1)))
  },
  trend_vague = function() {
    model <- multiscale_model(
      slow = list(x ~ v, v ~ 0), noise = list(x ~ 0.1, v ~ 0.02), observe = list(y ~ x),
      observation_sd = list(y ~ 0.2),
      initial = list(x = prior_normal(0, 1e4), v = prior_normal(0, 1e4))
    )
    system <- function(p) {
      list(
        A = rbind(0:1, 0), noise = c(0.1, 0.02), H = 1:0, error = 0.2, sd = 1e4, first = c(50, 1)
      )
    }
    linear_problem(model, system, 1, 50)
  },
  ring_20 = \() ring_problem(20, 1:20, 100, list(a = lognormal(0, 1), s = lognormal(0, 1))),
  ring_60 = \() ring_problem(60, seq(1, 59, by = 2), 100, list(c = uniform(0, 3))),
  well_dense = \() well_problem(
    0.3, 0.1, 600, list(a = 2, w = 1.2, s = 1.2), list(a = lognormal(0, 1), w = lognormal(0, 0.5))
  ),
  well_sparse = \() well_problem(1, 1, 150, list(a = 3, w = 1.2, s = 1), list()),
  well_sparse_unknown = \() well_problem(
    0.6, 1, 150, list(a = 2, w = 1.2, s = 1), list(w = uniform(0.5, 2), s = lognormal(0, 0.5))
  ),
  square = function() {
    model <- scalar_model(
      slow = list(x ~ 0.2 * (0.5 - x)), noise = list(x ~ 0.6), observe = list(y ~ x^2),
      observation_sd = list(y ~ 0.5)
    )
    process <- list(drift = \(x, p) 0.2 * (0.5 - x), noise = \(x, p) 0.6, start = stats::dnorm)
    grid_problem(model, process, normal_law(0.5, \(x) x^2), seq(-5, 5, by = 0.04), 1, 100)
  },
  constant_bounded = function() {
    model <- scalar_model(observation_sd = list(y ~ 1), initial = list(x = prior_uniform(0, 2)))
    process <- list(drift = \(x, p) 0, noise = \(x, p) 0, start = \(x) x * 0 + 1, first = 0.1)
    grid_problem(model, process, normal_law(1), seq(0.001, 2, by = 0.002), 1, 30)
  },
  poisson_discoveries = \() law_problem(
    y ~ dpois(exp(x)), stats_law("pois", \(x, p) list(exp(x))), 100, list(a = 0.2, m = 1, s = 0.3),
    list(m = normal(1, 1), s = uniform(0.05, 1)), values = as.vector(discoveries)
  ),
  binomial = \() law_problem(
    y ~ dbinom(10, plogis(x)), stats_law("binom", \(x, p) list(10, stats::plogis(x))), 200,
    list(a = 0.2, m = 0.5, s = 0.5), list(a = lognormal(-1, 1))
  ),
  student = \() law_problem(
    y ~ dstudent(3, x, 0.3), student_law(3, 0.3), 200, list(a = 0.2, m = 0, s = 0.4),
    list(s = lognormal(-1, 1))
  ),
  volatility = \() law_problem(
    y ~ dnorm(0, exp(x / 2)), stats_law("norm", \(x, p) list(0, exp(x / 2))), 1000,
    list(a = 0.05, m = 0, s = 0.3), list(s = lognormal(-1, 0.7))
  ),
  censored = \() law_problem(
    y ~ censored(dnorm(x, 0.3), 0.2), censored_law(0.3, 0.2), 200, list(a = 0.2, m = 0, s = 0.5),
    list(m = normal(0, 1))
  ),
  logistic = function() {
    truth <- list(r = 0.8, k = 100, x = 3)
    model <- scalar_model(
      slow = list(x ~ r * x * (1 - x / k)), observation_sd = list(y ~ 5), prior = truth[1:2],
      initial = list(x = prior_lognormal(1, 0.7))
    )
    path_problem(
      model, \(x, p) list(p$r * x$x * (1 - x$x / p$k)), "x", series_law("norm", identity, 5), 0.5,
      5, 20, truth, list(r = lognormal(0, 1), k = uniform(20, 300), x = lognormal(1, 0.7))
    )
  },
  predator_prey = function() {
    truth <- list(a = 1, c = 1.5, u = 2, v = 1)
    model <- multiscale_model(
      slow = list(u ~ u * (a - v), v ~ v * (u - c)), observe = list(prey ~ u, hunters ~ v),
      observation_sd = list(prey ~ 0.2, hunters ~ 0.2), prior = truth[1:2],
      initial = list(u = prior_normal(2, 0.3), v = prior_normal(1, 0.2))
    )
    unknowns <- list(
      a = lognormal(0, 0.5), c = lognormal(0, 0.5), u = normal(2, 0.3), v = normal(1, 0.2)
    )
    path_problem(
      model, \(x, p) list(x$u * (p$a - x$v), x$v * (x$u - p$c)), c("u", "v"),
      series_law("norm", identity, 0.2), 0.5, 5, 40, truth, unknowns
    )
  },
  van_der_pol = function() {
    model <- multiscale_model(
      slow = list(x ~ v, v ~ 2 * (1 - x^2) * v - x), noise = list(x ~ 0.1, v ~ 0.7),
      observe = list(y ~ x), observation_sd = list(y ~ 0.5),
      initial = list(x = prior_normal(1, 0.5), v = prior_normal(0, 0.5))
    )
    particle_problem(
      model, \(x, p) list(x$v, 2 * (1 - x$x^2) * x$v - x$x), c(0.1, 0.7),
      normal_starts(c(x = 1, v = 0), 0.5), series_law("norm", \(x) x[1], 0.5), 0.5, 10, 60
    )
  },
  lorenz63_noisy = function() {
    model <- multiscale_model(
      slow = lorenz63_formulas, noise = list(x ~ 2, y ~ 2, z ~ 2), observe = list(seen ~ x),
      observation_sd = list(seen ~ 2), prior = list(rho = 28),
      initial = list(x = prior_normal(1, 2), y = prior_normal(-1, 2), z = prior_normal(25, 2))
    )
    particle_problem(
      model, lorenz63_drift, 2, normal_starts(c(x = 1, y = -1, z = 25), 2),
      series_law("norm", \(x) x[1], 2), 0.2, 10, 60
    )
  }
)
