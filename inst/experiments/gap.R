# Whether averaging is right: against known limits, solvers in plain R that resolve the fast states,
# and posteriors on grids. The models and the oracles are those of the tests.
source(file.path("inst", "experiments", "common.R"))
for (helper in c("grid", "scales")) {
  source(file.path("tests", "testthat", sprintf("helper-%s.R", helper)))
}

# At time 1. Simulations come one at a time, and so are fewer.
moments_of_x <- function(kind, model, paths) {
  if (kind == "forecast") {
    start <- nested_smoother(data.frame(time = 0, y = NA), model, seed = 1)
    return(unlist(predict(start, 1, n = paths, seed = 1, threads = 1)[1, c("mean", "sd")]))
  }
  x <- vapply(simulate(model, paths, seed = 1, times = 1, initial = "draw"), \(one) one$states$x, 1)
  c(mean(x), stats::sd(x))
}

run_limit <- function(kind, case, gap) {
  limit <- five_limits[[case]]
  is_bistable <- case == "bistable"
  if (gap > 1000) {
    paths <- if (limit$sd == 0) 2000 else if (kind == "forecast") 2e5 else 6e4
    exact <- c(limit$mean, limit$sd)
    scales <- replace(exact, exact == 0, limit$mean)
  } else {
    paths <- if (is_bistable) 1e4 else if (kind == "forecast") 1e5 else 2e4
    x <- resolve_limit(
      limit, 1 / gap, if (is_bistable) 1e4 else 5e4, if (is_bistable) 100 else 16
    )$x
    exact <- c(mean(x), stats::sd(x))
    scales <- stats::sd(x)
  }
  list(
    measure = c("mean", "sd"),
    value = unname(moments_of_x(kind, limit_model(limit, 1 / gap), paths) - exact) / scales
  )
}

run_posterior <- function(case, gap) {
  is_well <- case == "well"
  data <- if (is_well) well_series(200) else enzyme_series()
  exact <- if (is_well) well_posterior(data) else enzyme_posterior(data)
  model <- if (is_well) driven_well(1 / gap) else enzyme_kinetics(1 / gap, enzyme_prior)
  errors <- lapply(
    1:5,
    \(seed) errors_from_posterior(nested_smoother(data, model, seed = seed, threads = 1), exact)
  )
  list(measure = rep(c("mean", "sd"), each = 2, times = 5), value = unname(unlist(errors)))
}

# Each case is a series, and is fitted at both the gap that it came from and a hundred times that.
run_ring <- function(gap) {
  states <- list(x = matrix(stats::rnorm(8, 3, 3)), z = matrix(stats::rnorm(64, 1, 2)))
  path <- Reduce(
    \(now, row) resolve_ring(now, 1 / gap, 0.05, 0.04), 1:40, states, accumulate = TRUE
  )[-1]
  truth <- lapply(c(x = "x", z = "z"), \(name) sapply(path, `[[`, name))
  data <- data.frame(time = 1:40 / 20, t(truth$x) + stats::rnorm(320, 0, 0.5))
  names(data)[-1] <- paste0("y", 1:8)
  covered <- sapply(c(gap, 100 * gap), function(own) {
    fit <- nested_smoother(
      data, two_scale_ring(1 / own, prior_uniform(5, 15), 8, 8), seed = 1, threads = 1
    )
    found <- split(state_estimates(fit), ~variable)
    covers <- function(name) {
      mean(found[[name]]$lower < truth[[name]] & truth[[name]] < found[[name]]$upper)
    }
    c(abs(tidy(fit)$estimate[1] - 10) < 1.96 * tidy(fit)$std.error[1], covers("x"), covers("z"))
  })
  list(measure = rep(c("forcing", "slow", "fast"), 2), value = c(covered))
}

run_case <- function(kind, case, gap) {
  set.seed(if (kind == "ring") as.integer(case) else round(gap))
  switch(
    kind, posterior = run_posterior(case, gap), ring = run_ring(gap), run_limit(kind, case, gap)
  )
}

cases <- function(...) expand.grid(..., stringsAsFactors = FALSE)
design <- rbind(
  cases(kind = "ring", case = as.character(1:12), gap = 1000),
  cases(kind = "posterior", case = c("well", "enzyme"), gap = c(1e3, 1e6)),
  cases(kind = "forecast", case = names(five_limits), gap = c(10, 33.3, 100, 1e4, 1e6)),
  cases(kind = "simulation", case = names(five_limits), gap = c(1e4, 1e6))
)
results <- run_missing("gap", design, run_case)
print(aggregate(value ~ measure + gap + kind, results, \(values) range(values)))
