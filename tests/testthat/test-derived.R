weighted_quantiles <- function(values, weights) {
  sorted <- order(values)
  values[sorted][findInterval(c(0.025, 0.975), cumsum(weights[sorted]) / sum(weights)) + 1]
}

level_with <- function(where, prior = list(q = 40, r = 120)) {
  walk_model(
    noise = list(x ~ q), observation_sd = list(y ~ r), initial = list(x = prior_normal(1000, 500)),
    where = where, prior = prior
  )
}
nile <- data.frame(time = 1:100, y = as.vector(Nile))

test_that("a ratio of variances has the quantiles of the grid's posterior", {
  prior <- list(q = prior_uniform(0, 150), r = prior_uniform(50, 250))
  model <- level_with(list(ratio ~ q^2 / r^2, is_calm ~ q < 40), prior)
  grid <- expand.grid(q = ppoints(300) * 150, r = 50 + ppoints(300) * 200)
  heights <- level_log_likelihood(Nile, grid$q, grid$r, 500, 1000)
  weights <- exp(heights - max(heights))
  exact <- weighted_quantiles(grid$q^2 / grid$r^2, weights)
  for (seed in 1:3) {
    fit <- nested_smoother(nile, model, lag = Inf, seed = seed)
    last <- utils::tail(derived_estimates(fit), 2)
    first <- utils::head(derived_estimates(fit, "smoothed"), 2)
    for (found in list(last, first)) {
      expect_lt(max(abs(log(c(found$lower[1], found$upper[1]) / exact))), 0.35)
      expect_lt(abs(found$mean[2] - weighted.mean(grid$q < 40, weights)), 0.08)
      expect_equal(c(found$lower[2], found$upper[2]), c(0, 1))
    }
  }
})

test_that("a function of a Gaussian state has that function of its quantiles, smoothed too", {
  model <- level_with(list(grown ~ exp(x / 100 - time / 50), is_high ~ x > 900))
  for (lag in c(3, Inf)) {
    fit <- update(nested_smoother(nile[1:40, ], model, lag = lag, seed = 1), nile[41:60, ])
    for (type in c("filtered", "smoothed")) {
      x <- state_estimates(fit, type)
      found <- split(derived_estimates(fit, type), ~variable)
      ends <- exp(cbind(x$lower, x$upper) / 100 - x$time / 50)
      expect_lt(max(abs(cbind(found$grown$lower, found$grown$upper) / ends - 1)), 0.03)
      expect_lt(max(abs(found$is_high$mean - pnorm(x$mean, 900, x$sd))), 0.01)
      expect_true(all(c(found$is_high$lower, found$is_high$upper) %in% 0:1))
    }
  }
})

test_that("a function of a parameter has that function of its quantiles, under every layer", {
  model <- walk_model(
    slow = list(x ~ push - x), where = list(grown ~ exp(3 * push)),
    prior = list(push = prior_normal(0, 1))
  )
  data <- simulate(model, seed = 1, times = 1:12)$observations
  for (layer in list(gaussian_layer(), enkf_layer(20), smc_layer(2000, "replay"))) {
    fit <- quiet_fit(data, model, nested_layers(layer), seed = 1)
    push <- parameter_estimates(fit)
    grown <- derived_estimates(fit)
    misses <- log(cbind(grown$lower, grown$upper)) / 3 - cbind(push$lower, push$upper)
    expect_lt(max(abs(misses) / push$sd), 0.15)
  }
})

test_that("a sum of many Gaussian states has normal quantiles", {
  for (size in c(8, 200)) {
    for (more in list(NULL, square ~ x[1]^2)) {
      model <- walk_model(size = c(x = size), observe = y ~ x[1], where = c(all ~ sum(x), more))
      found <- derived_estimates(nested_smoother(data.frame(time = 1, y = NA), model, seed = 1))
      exact <- c(1, qnorm(c(0.025, 0.975)))
      misses <- unlist(found[1, c("sd", "lower", "upper")]) / sqrt(size) - exact
      expect_lt(max(abs(misses)), if (is.null(more)) 1e-9 else 0.15)
    }
  }
})
