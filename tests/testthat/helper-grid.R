# An exact filter for one state, on an even grid.

# `moves[i, j]` is the density of going from grid[j] to grid[i], and likelihood(value) and
# below(value) give a value's density and distribution function at each grid point.
grid_filter <- function(grid, start, moves, values, likelihood, below = NULL) {
  moves <- sweep(moves, 2, colSums(moves), `/`)
  mass <- start / sum(start)
  result <- matrix(NA_real_, length(values), 4)
  colnames(result) <- c("mean", "sd", "log_likelihood", "below")
  for (k in seq_along(values)) {
    mass <- drop(moves %*% mass)
    if (!is.null(below)) result[k, "below"] <- sum(mass * below(values[k]))
    mass <- mass * likelihood(values[k])
    result[k, "log_likelihood"] <- log(sum(mass))
    mass <- mass / sum(mass)
    mean <- sum(mass * grid)
    result[k, c("mean", "sd")] <- c(mean, sqrt(sum(mass * (grid - mean)^2)))
  }
  as.data.frame(result)
}

# Root mean squares of the errors of the means, in exact sds, and of the sds' relative errors.
errors_from_grid <- function(fit, exact) {
  estimates <- state_estimates(fit)
  estimates <- estimates[estimates$variable == "x", ]
  c(
    mean = sqrt(mean(((estimates$mean - exact$mean) / exact$sd)^2)),
    sd = sqrt(mean((estimates$sd / exact$sd - 1)^2)),
    log_likelihood = abs(logLik(fit)[1] - sum(exact$log_likelihood))
  )
}

expect_close_to_grid <- function(fit, exact, tolerances, label) {
  errors <- errors_from_grid(fit, exact)
  testthat::expect(
    all(errors < tolerances), sprintf("%s: the errors are %s.", label, toString(signif(errors, 2)))
  )
}

# Each law as our formula, and as R's own density, distribution function and generator.
law_cases <- local({
  case <- function(formula, density, below, draw) mget(c("formula", "density", "below", "draw"))
  from_stats <- function(formula, family, arguments) {
    apply_to <- function(prefix) {
      function(y, x) do.call(paste0(prefix, family), c(list(y), arguments(x)))
    }
    case(formula, apply_to("d"), apply_to("p"), function(x) apply_to("r")(length(x), x))
  }
  censor <- function(formula, law, lower, upper, step = 0) {
    density <- function(y, x) {
      if (y <= lower) {
        return(law$below(lower, x))
      }
      if (y >= upper) 1 - law$below(upper - step, x) else law$density(y, x)
    }
    case(formula, density, NULL, function(x) pmin(pmax(law$draw(x), lower), upper))
  }
  angle <- function(y, x) exp(3 * cos(y - x)) / (2 * pi * besselI(3, 0))
  turn <- seq(-pi, pi, length.out = 20001)
  cases <- list(
    from_stats(volatile ~ dnorm(0, exp(x / 2)), "norm", function(x) list(0, exp(x / 2))),
    from_stats(lognormal ~ dlnorm(1 + x, 0.4), "lnorm", function(x) list(1 + x, 0.4)),
    case(
      student ~ dstudent(4, x, 0.5), function(y, x) stats::dt((y - x) / 0.5, 4) / 0.5,
      function(y, x) stats::pt((y - x) / 0.5, 4), function(x) x + 0.5 * stats::rt(length(x), 4)
    ),
    from_stats(waiting ~ dgamma(3, 3 / exp(x)), "gamma", function(x) list(3, 3 / exp(x))),
    from_stats(count ~ dpois(exp(1 + x)), "pois", function(x) list(exp(1 + x))),
    from_stats(
      clumped ~ dnbinom(mu = exp(2 + x), size = 5), "nbinom",
      function(x) list(size = 5, mu = exp(2 + x))
    ),
    from_stats(share ~ dbinom(20, plogis(x)), "binom", function(x) list(20, stats::plogis(x))),
    case(angle ~ dvonmises(x, 3), angle, NULL, function(x) {
      (x + sample(turn, length(x), TRUE, angle(turn, 0))) %% (2 * pi)
    })
  )
  normal <- from_stats(NULL, "norm", function(x) list(x, 0.4))
  cases <- c(cases, list(
    censor(clipped ~ censored(dnorm(x, 0.4), -0.3, 1), normal, -0.3, 1),
    censor(capped ~ censored(dpois(exp(1 + x)), upper = 5), cases[[5]], -1, 5, step = 1)
  ))
  stats::setNames(cases, vapply(cases, function(case) all.vars(case$formula)[1], ""))
})

# An AR(1) with a series for each law. With `fast`, that state is the fast one.
law_model <- function(fast = FALSE) {
  process <- list(x ~ -0.15 * x)
  multiscale_model(
    slow = if (fast) list(idle ~ 0) else process, fast = if (fast) process, noise = list(x ~ 0.4),
    observe = unname(lapply(law_cases, `[[`, "formula")),
    initial = c(list(x = prior_normal(0, 0.8)), if (fast) list(idle = 0)),
    dt = 1, substeps = 1, start = 0
  )
}

# Data from R's own generators, and the exact filter for them.
law_problem <- function(name, seed, rows = 150) {
  case <- law_cases[[name]]
  values <- withr::with_seed(seed, {
    case$draw(as.vector(stats::filter(stats::rnorm(rows, 0, 0.4), 0.85, "recursive")))
  })
  grid <- seq(-5, 5, by = 0.04)
  exact <- grid_filter(
    grid, stats::dnorm(grid, 0, 0.8), outer(grid, 0.85 * grid, stats::dnorm, 0.4), values,
    function(y) case$density(y, grid), if (!is.null(case$below)) function(y) case$below(y, grid)
  )
  list(data = stats::setNames(data.frame(seq_len(rows), values), c("time", name)), exact = exact)
}
