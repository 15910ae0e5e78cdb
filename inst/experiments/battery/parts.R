# Pieces that several problems share, each as the package takes it or as an oracle does.

`%||%` <- rlang::`%||%`

# The arguments of multiscale_model() for one state `x` that a series `y` reads, with any replaced.
scalar_model <- function(...) {
  given <- list(...)
  arguments <- list(
    slow = list(x ~ 0), observe = list(y ~ x), initial = list(x = prior_normal(0, 1))
  )
  arguments[names(given)] <- given
  do.call(multiscale_model, arguments)
}

relaxation_model <- function(truth, ...) {
  scalar_model(
    slow = list(x ~ a * (m - x)), noise = list(x ~ s), observation_sd = list(y ~ r), prior = truth,
    ...
  )
}

relaxation_problem <- function(rows, truth, unknowns, gap = 0.5, ...) {
  system <- \(p) list(A = -p$a, b = p$a * p$m, noise = p$s, error = p$r)
  linear_problem(relaxation_model(truth, ...), system, gap, rows, truth, unknowns)
}

ring_problem <- function(count, seen, rows, unknowns) {
  truth <- list(a = 0.6, c = 0.8, s = 1)
  model <- multiscale_model(
    slow = list(x[j] ~ -a * x[j] + c * (x[j - 1] - x[j])), noise = list(x ~ s),
    observe = list(y[j] ~ x[seen[j]]), observation_sd = list(y ~ 0.5),
    constants = list(seen = seen), size = c(x = count, y = length(seen)), cyclic = "x",
    initial = list(x = prior_normal(0, 1)), prior = truth
  )
  behind <- diag(count)[c(count, seq_len(count - 1)), ]
  system <- function(p) {
    list(
      A = p$c * behind - diag(p$a + p$c, count), noise = p$s, H = diag(count)[seen, ], error = 0.5
    )
  }
  linear_problem(model, system, 0.5, rows, truth, unknowns)
}

# A law from R's own functions, whose `arguments(x, p)` are a list.
stats_law <- function(family, arguments) {
  list(
    density = \(y, x, p) do.call(paste0("d", family), c(list(y), arguments(x, p))),
    draw = \(x, p) do.call(paste0("r", family), c(list(length(x)), arguments(x, p)))
  )
}

normal_law <- function(sd, signal = identity) stats_law("norm", \(x, p) list(signal(x), sd))

student_law <- function(df, scale) {
  list(
    density = \(y, x, p) stats::dt((y - x) / scale, df) / scale,
    draw = \(x, p) x + scale * stats::rt(length(x), df)
  )
}

angle_law <- function(kappa) {
  turn <- seq(-pi, pi, length.out = 20001)
  list(
    density = \(y, x, p) exp(kappa * cos(y - x)),
    draw = \(x, p) (x + sample(turn, length(x), TRUE, exp(kappa * cos(turn)))) %% (2 * pi)
  )
}

censored_law <- function(sd, lower) {
  list(
    density = \(y, x, p) if (y <= lower) stats::pnorm(lower, x, sd) else stats::dnorm(y, x, sd),
    draw = \(x, p) pmax(stats::rnorm(length(x), x, sd), lower)
  )
}

# For several states: series that are `signals(x)`, a list, each with a law of one family.
series_law <- function(family, signals, ...) {
  each <- function(name, first, x, more) {
    Map(\(y, mean) do.call(name, c(list(y, mean, ...), more)), first, signals(x))
  }
  list(
    log_density = \(y, x, p) Reduce(`+`, each(paste0("d", family), y, x, list(log = TRUE))),
    draw = \(x, p) unlist(each(paste0("r", family), 1, x, NULL))
  )
}

# A relaxing state under a law.
law_problem <- function(observe, law, rows, truth, unknowns, ...) {
  model <- scalar_model(
    slow = list(x ~ a * (m - x)), noise = list(x ~ s), observe = list(observe), prior = truth
  )
  process <- list(drift = \(x, p) p$a * (p$m - x), noise = \(x, p) p$s, start = stats::dnorm)
  grid_problem(model, process, law, seq(-4.5, 4.5, length.out = 121), 1, rows, truth, unknowns, ...)
}

well_problem <- function(sd, gap, rows, truth, unknowns) {
  model <- scalar_model(
    slow = list(x ~ a * x * (1 - (x / w)^2)), noise = list(x ~ s), observation_sd = list(y ~ r),
    prior = c(truth, r = sd)
  )
  process <- list(
    drift = \(x, p) p$a * x * (1 - (x / p$w)^2), noise = \(x, p) p$s, start = stats::dnorm
  )
  grid <- seq(-3.2, 3.2, length.out = 129)
  grid_problem(model, process, normal_law(sd), grid, gap, rows, truth, unknowns)
}

lorenz63_drift <- function(x, p) {
  list(10 * (x$y - x$x), x$x * ((p$rho %||% 28) - x$z) - x$y, x$x * x$y - 8 / 3 * x$z)
}

lorenz63_formulas <- list(x ~ 10 * (y - x), y ~ x * (rho - z) - y, z ~ x * y - 8 / 3 * z)

normal_starts <- function(means, sds) \(count) Map(\(m, s) stats::rnorm(count, m, s), means, sds)
