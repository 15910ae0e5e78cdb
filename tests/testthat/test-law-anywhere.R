# Each law as a formula writes it, with R's own density and distribution function.
new_law_case <- function(law, density, chance) list(substitute(law), density, chance)

law_cases <- list(
  new_law_case(dcauchy(x, 2), \(y) dcauchy(y, 1.5, 2), \(y) pcauchy(y, 1.5, 2)),
  new_law_case(dunif(-x, 2), \(y) dunif(y, -1.5, 2), \(y) punif(y, -1.5, 2)),
  new_law_case(dexp(x), \(y) dexp(y, 1.5), \(y) pexp(y, 1.5)),
  new_law_case(dbeta(x, 0.6), \(y) dbeta(y, 1.5, 0.6), \(y) pbeta(y, 1.5, 0.6)),
  new_law_case(dgamma(x / 5, 2), \(y) dgamma(y, 0.3, 2), \(y) pgamma(y, 0.3, 2)),
  new_law_case(dnbinom(x, prob = 0.2), \(y) dnbinom(y, 1.5, 0.2), \(y) pnbinom(y, 1.5, 0.2)),
  new_law_case(dpois(200 * x), \(y) dpois(y, 300), \(y) ppois(y, 300)),
  new_law_case(dbinom(400, x / 5), \(y) dbinom(y, 400, 0.3), \(y) pbinom(y, 400, 0.3)),
  new_law_case(
    truncated(dnorm(x, 1), 4, 6), \(y) dnorm(y, 1.5) / diff(pnorm(c(4, 6), 1.5)),
    \(y) (pnorm(y, 1.5) - pnorm(4, 1.5)) / diff(pnorm(c(4, 6), 1.5))
  ),
  new_law_case(
    truncated(dpois(x), 1, Inf), \(y) dpois(y, 1.5) / (1 - exp(-1.5)),
    \(y) (ppois(y, 1.5) - exp(-1.5)) / (1 - exp(-1.5))
  ),
  new_law_case(
    mixture(dnorm(x, 1), dcauchy(-2, 3), weights = c(0.7, 0.3)),
    \(y) 0.7 * dnorm(y, 1.5) + 0.3 * dcauchy(y, -2, 3),
    \(y) 0.7 * pnorm(y, 1.5) + 0.3 * pcauchy(y, -2, 3)
  ),
  new_law_case(
    mixture(0, dpois(3 * x), weights = c(0.25, 0.75)), \(y) 0.25 * (y == 0) + 0.75 * dpois(y, 4.5),
    \(y) 0.25 + 0.75 * ppois(y, 4.5)
  )
)

# The bound of Dvoretzky, Kiefer and Wolfowitz, which a right sample fails once in 10,000 times.
expect_drawn_from <- function(draws, chance, label) {
  gap <- max(abs(ecdf(draws)(draws) - chance(draws)))
  testthat::expect_lt(gap, sqrt(log(2e4) / 2 / length(draws)), label = label)
}

for (case in law_cases) {
  test_that(paste(deparse1(case[[1]]), "has R's draws and density, as a series and as a map"), {
    model <- multiscale_model(
      maps = list(x ~ x, rlang::new_formula(quote(z), case[[1]])), dt = 1, start = 0,
      observe = list(rlang::new_formula(quote(y), case[[1]])), initial = list(x = 1.5, z = 0)
    )
    for_each_instruction_set(function(...) {
      truth <- simulate(model, seed = 1, times = 1:20000)
      expect_drawn_from(truth$observations$y, case[[3]], "series")
      expect_drawn_from(truth$states$z, case[[3]], "map")
      data <- truth$observations[1:200, ]
      fit <- quiet_fit(data, model, nested_layers(slow = smc_layer(8)), seed = 1)
      expect_equal(logLik(fit)[1], sum(log(case[[2]](data$y))), tolerance = 1e-9)
    })
  })
}

constant_model <- function(series, prior, ...) {
  multiscale_model(
    slow = list(x ~ 0), observe = list(series), initial = list(x = 0), prior = prior, ...
  )
}

test_that("a user's own law gives the posterior of its density, and draws as it says", {
  laplace <- y ~ law(
    log_density = -abs(y - x) / s - log(2 * s), draw = x + s * (dexp(1) - dexp(1))
  )
  model <- constant_model(laplace, list(s = prior_uniform(0.1, 5)))
  draws <- simulate(model, seed = 1, times = 1:5000, parameters = list(s = 2))$observations
  expect_drawn_from(draws$y, \(y) ifelse(y < 0, exp(y / 2) / 2, 1 - exp(-y / 2) / 2), "own")
  grid <- 100:5000 / 1000
  logs <- -sum(abs(draws$y[1:40])) / grid - 40 * log(grid)
  expect_grid_posterior(nested_smoother(draws[1:40, ], model, seed = 1), "s", grid, logs)
})

test_that("a density that is NaN is refused", {
  model <- constant_model(y ~ law(log_density = log(y - x)), NULL)
  expect_error(
    nested_smoother(data.frame(time = 1:3, y = c(1, -1, 1)), model), "log density is NaN at time 2",
    class = "nestedsmoother_error"
  )
})

test_that("a prior may be any law, and may read other parameters", {
  prior <- list(
    a = prior_beta(1, 2), b ~ dunif(0, 1 - a), n ~ dpois(3), h ~ truncated(dcauchy(0, 1), 0, Inf)
  )
  model <- constant_model(y ~ dbinom(10, a + b + x), prior)
  method <- nested_layers(parameters = smc_layer(8000, "replay"))
  fit <- nested_smoother(data.frame(time = 1, y = 3), model, method, seed = 1)
  draws <- posterior_samples(fit, 2000, seed = 1)
  # The prior of a and b is flat on the triangle.
  expect_drawn_from(draws$a + draws$b, \(sum) pbeta(sum, 5, 8), "sum")
  expect_drawn_from(draws$n, \(n) ppois(n, 3), "count")
  expect_drawn_from(draws$h, \(h) 2 * pcauchy(h) - 1, "half Cauchy")
})

test_that("a prior may be one of distributional's", {
  skip_if_not_installed("distributional")
  model <- constant_model(y ~ dnorm(x + k, 1), list(k = distributional::dist_weibull(2, 1)))
  grid <- 1:999 / 200
  logs <- dweibull(grid, 2, log = TRUE) + dnorm(3, grid, log = TRUE)
  fit <- nested_smoother(data.frame(time = 1, y = 3), model, seed = 1)
  expect_grid_posterior(fit, "k", grid, logs)
  counts <- list(k = distributional::dist_poisson(2))
  expect_refusal(constant_model(y ~ dnorm(x + k, 1), counts), "continuous distribution")
})

test_that("priors that read each other in a circle are refused", {
  expect_error(
    constant_model(y ~ dnorm(x + a, 1), list(a ~ dnorm(b, 1), b ~ dnorm(a, 1))), "circle",
    class = "nestedsmoother_error"
  )
})

test_that("a group's parameter may read an earlier one, and an input", {
  model <- constant_model(
    y ~ dnorm(x + b, 0.5), list(slope = prior_uniform(-4, 4)), inputs = "weight",
    varying = list(a ~ dnorm(weight, 1), b ~ dnorm(slope * a, 0.5))
  )
  data <- data.frame(id = 1:30, time = 1, weight = 1:30 / 10)
  data$y <- withr::with_seed(1, rnorm(30, 0.8 * data$weight, sqrt(0.64 + 0.5)))
  grid <- -999:999 / 250
  logs <- vapply(grid, \(s) sum(dnorm(data$y, s * data$weight, sqrt(s^2 + 0.5), log = TRUE)), 1)
  expect_grid_posterior(nested_smoother(data, model, group = "id", seed = 1), "slope", grid, logs)
})

test_that("a law that rules values out gives no warning", {
  model <- constant_model(y ~ dunif(x, a), list(a = prior_uniform(0, 1)))
  data <- data.frame(time = 1:4, y = c(0.1, 0.3, 0.42, 0.2))
  grid <- 421:1000 / 1000
  fit <- expect_silent(nested_smoother(data, model, seed = 1))
  expect_grid_posterior(fit, "a", grid, -4 * log(grid))
})

test_that("a user's own law may be one of counts", {
  model <- constant_model(y ~ law(y * (x + 1) - exp(x + 1) - lgamma(y + 1)), NULL)
  fit <- nested_smoother(data.frame(time = 1:5, y = 0:4), model)
  expect_equal(logLik(fit)[1], sum(dpois(0:4, exp(1), log = TRUE)), tolerance = 1e-6)
})
