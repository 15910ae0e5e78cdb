one_state <- law_model()
fast_state <- law_model(fast = TRUE)
gaussian_states <- nested_layers(slow = gaussian_layer())

for (name in names(law_cases)) {
  test_that(paste("the", name, "series matches an exact grid filter under every layer"), {
    problem <- law_problem(name, seed = 1)
    check <- function(model, method, tolerances, label) {
      fit <- expect_silent(nested_smoother(problem$data, model, method, seed = 1))
      expect_close_to_grid(fit, problem$exact, tolerances, label)
      fit
    }
    check(one_state, NULL, c(0.03, 0.03, 0.3), "default")
    fit <- check(one_state, gaussian_states, c(0.03, 0.03, 0.3), "Gaussian")
    # With 5,000 members, the Monte Carlo errors are about 0.02, 0.012 and 0.2.
    check(one_state, nested_layers(slow = smc_layer(5000)), c(0.04, 0.03, 0.7), "particles")
    check(one_state, nested_layers(slow = enkf_layer(1000)), c(0.06, 0.04, 1.2), "ensemble")
    for (method in list(smc_smc_ukf(1, 9), smc_enkf_ekf(1, 9, "shared"))) {
      inner <- nested_smoother(problem$data, fast_state, method, seed = 1)
      expect_equal(errors_from_grid(inner, problem$exact), errors_from_grid(fit, problem$exact))
    }
    residuals <- augment(fit)$.std.resid
    expect_gt(stats::ks.test(residuals, "pnorm")$p.value, 0.01)
    if (is.null(law_cases[[name]]$below)) {
      return()
    }
    # A count's residual lies within the step that its distribution function takes there.
    is_count <- all(problem$data[[2]] == round(problem$data[[2]]))
    lowest <- problem$exact$below - is_count * exp(problem$exact$log_likelihood)
    expect_lt(max(residuals - qnorm(problem$exact$below)), 0.06)
    expect_lt(max(qnorm(pmax(lowest, 0)) - residuals), 0.06)
  })
}

test_that("every density is R's, on each instruction set", {
  model <- multiscale_model(
    list(x ~ 0), initial = list(x = 0), inputs = c("a", "b"), dt = 1,
    observe = list(
      y1 ~ dnorm(x + a, b + x), y2 ~ dlnorm(a, b), y3 ~ dstudent(b, a, 2), y4 ~ dgamma(a, b),
      y5 ~ dpois(a), y6 ~ dnbinom(b, mu = a), y7 ~ dbinom(ceiling(b) + 60, a / (1 + a)),
      y8 ~ dvonmises(a, b), y9 ~ censored(dgamma(a, b), 0.5, 3),
      y10 ~ censored(dnbinom(b, mu = a), 2),
      y11 ~ censored(dstudent(b, a, 2), upper = 1), y12 ~ censored(dbinom(60, a / (1 + a)), 9, 30)
    )
  )
  withr::local_seed(1)
  a <- exp(runif(60, -3, 4))
  b <- c(exp(runif(57, -2, 5)), 1e5, 1e8, 19.9)
  y <- exp(rnorm(60))
  n <- rpois(60, 12)
  p <- a / (1 + a)
  cases <- list(
    list(y, dnorm(y, a, b, TRUE)), list(y, dlnorm(y, a, b, TRUE)),
    list(y, dt((y - a) / 2, b, log = TRUE) - log(2)), list(y, dgamma(y, a, b, log = TRUE)),
    list(n, dpois(n, a, TRUE)), list(n, dnbinom(n, b, mu = a, log = TRUE)),
    list(n, dbinom(n, ceiling(b) + 60, p, TRUE)),
    list(y, b * (cos(y - a) - 1) - log(2 * pi * besselI(b, 0, TRUE))),
    list(
      rep(c(0, 4), 30),
      log(ifelse(1:60 %% 2 == 1, pgamma(0.5, a, b), pgamma(3, a, b, lower.tail = FALSE)))
    ),
    list(1, pnbinom(2, b, mu = a, log.p = TRUE)), list(7, pt((a - 1) / 2, b, log.p = TRUE)),
    list(40, pbinom(29, 60, p, FALSE, TRUE))
  )
  for_each_instruction_set(function() {
    for (k in seq_along(cases)) {
      data <- stats::setNames(
        data.frame(1:60, a, b, cases[[k]][[1]]), c("time", "a", "b", paste0("y", k))
      )
      found <- filter_diagnostics(quiet_fit(data, model, seed = 1))$log_likelihood
      expected <- cases[[k]][[2]]
      known <- is.finite(expected) & (k < 9 | expected > -600)
      expect_lt(max(abs(found - expected)[known] / (1 + abs(expected[known]))), 1e-6, label = k)
    }
  })
})

test_that("simulations and forecasts draw from each law", {
  model <- one_state
  model$definition$noise <- list()
  model$definition$slow <- list(quote(x ~ 0))
  model$initial$x <- as_prior(0.6, "x", 1)
  draws <- simulate(model, seed = 1, times = 1:4000)$observations
  forecast <- forecast_from_start(model, 1, 8000)
  for (name in names(law_cases)) {
    expected <- withr::with_seed(1, law_cases[[name]]$draw(rep(0.6, 40000)))
    if (name == "angle") expected <- (expected - 0.6 + pi) %% (2 * pi) - pi + 0.6
    expect_gt(
      suppressWarnings(stats::ks.test(draws[[name]], expected))$p.value, 0.001, label = name
    )
    own <- forecast[forecast$variable == name, ]
    expect_lt(abs(own$mean - mean(expected)) / sd(expected), 0.05, label = name)
    expect_lt(abs(own$sd / sd(expected) - 1), 0.1, label = name)
  }
})

test_that("a sharp law is found from a vague start, however far away", {
  for (case in list(c(0, 100), c(0, 1e4), c(-200, 10))) {
    model <- one_state
    model$initial$x <- prior_normal(case[1], case[2])
    model$start <- NULL
    for (data in list(list(count = 2500), list(lognormal = 7), list(share = 3))) {
      grid <- seq(-10, 10, by = 0.001)
      density <- law_cases[[names(data)]]$density(data[[1]], grid) * dnorm(grid, case[1], case[2])
      exact <- grid_posterior(data.frame(grid), log(density))
      fit <- quiet_fit(data.frame(time = 1, data), model, gaussian_states, seed = 1)
      expect_close_to_gaussian(state_estimates(fit), exact, 0.01)
      expect_equal(logLik(fit)[1], log(sum(density) * 0.001), tolerance = 1e-3)
      corrected <- quiet_fit(data.frame(time = 1, data), model, seed = 1)
      expect_close_to_gaussian(state_estimates(corrected), exact, 0.1)
      expect_lt(abs(logLik(corrected) - logLik(fit)), 0.05)
    }
  }
})

test_that("a mean and an sd may read different states, beside a series with additive errors", {
  model <- multiscale_model(
    list(x ~ 0), list(h ~ 0), observe = list(y ~ x, plain ~ x + h),
    observation_sd = list(y ~ exp(h), plain ~ 1), dt = 1,
    initial = list(x = prior_normal(0, 1), h = prior_normal(-0.5, 0.4))
  )
  grid <- expand.grid(x = seq(-5, 5, by = 0.02), h = seq(-3, 2, by = 0.02))
  exact <- grid_posterior(grid, with(grid, {
    dnorm(x, log = TRUE) + dnorm(h, -0.5, 0.4, TRUE) + dnorm(2.5, x, exp(h), TRUE) +
      dnorm(0.3, x + h, log = TRUE)
  }))
  methods <- list(
    gaussian_states, NULL, smc_smc_ukf(1, 5000), smc_enkf_ekf(1, 3000),
    nested_layers(slow = enkf_layer(3000), fast = sampled_layer()),
    nested_layers(slow = smc_layer(20000), fast = sampled_layer())
  )
  for (method in methods) {
    fit <- nested_smoother(data.frame(time = 1, y = 2.5, plain = 0.3), model, method, seed = 1)
    tolerance <- if (identical(method, gaussian_states)) 0.002 else 0.07
    expect_close_to_gaussian(state_estimates(fit), exact, tolerance)
    expect_lt(abs(logLik(fit) - exact$log_evidence - log(501 * 251 * 0.02^2)), tolerance)
  }
})

test_that("noise that reads the state matches an exact grid filter", {
  spread <- function(x) 0.15 * sqrt(x) + 0.05 * x
  model <- walk_model(
    slow = list(x ~ 0.2 * (2 - x)), noise = list(x ~ 0.15 * sqrt(x) + 0.05 * x),
    observation_sd = list(y ~ 0.3), initial = list(x = prior_normal(2, 0.4)), start = 0,
    bounds = list(x = c(0, Inf))
  )
  withr::local_seed(1)
  step <- function(x, k) x + 0.2 * (2 - x) + spread(x) * rnorm(1)
  data <- data.frame(
    time = 1:150, y = Reduce(step, 1:150, 2, accumulate = TRUE)[-1] + rnorm(150, 0, 0.3)
  )
  grid <- seq(0.01, 6, by = 0.02)
  moves <- outer(grid, grid, function(to, x) dnorm(to, x + 0.2 * (2 - x), spread(x)))
  exact <- grid_filter(grid, dnorm(grid, 2, 0.4), moves, data$y, function(y) dnorm(y, grid, 0.3))
  check <- function(slow, tolerances) {
    fit <- nested_smoother(data, model, nested_layers(slow = slow), seed = 1)
    expect_close_to_grid(fit, exact, tolerances, format(fit$method$slow))
  }
  check(NULL, c(0.1, 0.1, 1))
  check(smc_layer(5000), c(0.04, 0.03, 0.7))
  check(enkf_layer(1000), c(0.1, 0.1, 2))
})

test_that("counts are smoothed as on a grid", {
  problem <- law_problem("count", seed = 2, rows = 40)
  grid <- seq(-5, 5, by = 0.04)
  moves <- outer(grid, 0.85 * grid, dnorm, 0.4)
  likelihoods <- outer(exp(1 + grid), problem$data$count, function(rate, y) dpois(y, rate))
  forwards <- Reduce(
    function(mass, k) proportions(drop(moves %*% mass) * likelihoods[, k]), 1:40,
    dnorm(grid, 0, 0.8), accumulate = TRUE
  )[-1]
  backwards <- Reduce(
    function(k, later) proportions(drop((later * likelihoods[, k]) %*% moves)), 2:40,
    rep(1, length(grid)), accumulate = TRUE, right = TRUE
  )
  moments <- mapply(
    function(a, b) colSums(proportions(a * b) * outer(grid, 1:2, `^`)), forwards, backwards
  )
  exact <- list(mean = moments[1, ], sd = sqrt(moments[2, ] - moments[1, ]^2))
  for (slow in list(NULL, enkf_layer(10000), smc_layer(20000))) {
    fit <- nested_smoother(problem$data, one_state, nested_layers(slow = slow), lag = Inf, seed = 1)
    expect_close_to_gaussian(state_estimates(fit, "smoothed"), exact, 0.07)
  }
})

test_that("a law's own parameters have their exact posterior, in a stream as in a batch", {
  model <- walk_model(
    slow = list(x ~ -x), noise = list(x ~ 0.3), observation_sd = NULL,
    observe = list(y ~ dnbinom(size, mu = exp(level + x))),
    initial = list(x = prior_normal(0, 0.3)),
    prior = list(size = prior_uniform(0.5, 8), level = prior_uniform(0, 3))
  )
  y <- withr::with_seed(1, rnbinom(80, 2, mu = exp(1.5 + rnorm(80, 0, 0.3))))
  data <- data.frame(time = 1:80, y)
  grid <- expand.grid(size = seq(0.55, 8, by = 0.1), level = seq(0.8, 2.2, by = 0.04))
  x <- seq(-1.5, 1.5, by = 0.15)
  exact <- grid_posterior(grid, mapply(function(size, level) {
    sum(
      log(outer(y, exp(level + x), function(y, mu) dnbinom(y, size, mu = mu)) %*% dnorm(x, 0, 0.3))
    )
  }, grid$size, grid$level))
  fit <- nested_smoother(data, model, seed = 1, threads = 2)
  expect_close_to_posterior(fit, exact, 0.2, 0.2)
  first <- nested_smoother(data[1:33, ], model, seed = 1, threads = 1)
  expect_identical(update(first, data[34:80, ], threads = 1), fit)
  kalman <- nested_layers(enkf_layer(8))
  expect_concern(nested_smoother(data, model, kalman, seed = 1), "noise", "depends on size")
  known <- nested_smoother(data, model, kalman, prior = list(size = 2), seed = 1)
  expect_lt(abs(coef(known)[["level"]] - exact$mean[["level"]]), exact$sd[["level"]])
})

test_that("a count far from its law draws the warning of an outlier, and heavy tails do not", {
  data <- law_problem("count", seed = 1, rows = 40)$data
  data$count[30] <- 900
  expect_concern(nested_smoother(data, one_state, seed = 1), "outliers", "time 30.*dnbinom")
  data <- law_problem("student", seed = 1, rows = 40)$data
  data$student[30] <- 25
  fit <- expect_silent(nested_smoother(data, one_state, seed = 1))
  expect_lt(abs(state_estimates(fit)$mean[30]), 2)
})

test_that("data outside a law's support is refused with its row", {
  refuses <- function(data, pattern) {
    expect_refusal(nested_smoother(data, one_state), pattern, "data")
  }
  refuses(data.frame(time = 3:1, Count = c(1, 2, -1)), "\"Count\" has -1 in row 3.*dpois.*whole")
  refuses(data.frame(time = 1:2, clumped = c(NA, 2.5)), "2.5 in row 2")
  refuses(data.frame(time = 1:2, share = c(21, 2)), "21 in row 1.*at most its size")
  refuses(data.frame(time = 1:2, lognormal = 1:0), "0 in row 2.*positive")
  long <- data.frame(time = 1, variable = c("student", "waiting"), value = -1)
  refuses(long, "\"value\" has -1 in row 2")
  beyond <- function(value) {
    logLik(nested_smoother(data.frame(time = 1, capped = value), one_state, seed = 1))
  }
  expect_equal(beyond(5.5), beyond(5))
})

test_that("an exact observation pins its state, where the layer can take one", {
  model <- walk_model(observation_sd = list(y ~ 0), start = 0)
  data <- data.frame(time = 1:3, y = c(1, 0.5, 2))
  for (slow in list(NULL, enkf_layer(4000))) {
    fit <- nested_smoother(data, model, nested_layers(slow = slow), seed = 1)
    expect_equal(state_estimates(fit)$mean, data$y)
    expect_lt(max(state_estimates(fit)$sd), 1e-7)
    expected <- sum(dnorm(diff(c(0, data$y)), 0, sqrt(c(2, 1, 1)), TRUE))
    expect_equal(logLik(fit)[1], expected, tolerance = if (is.null(slow)) 1e-10 else 0.02)
  }
  expect_refusal(nested_smoother(data, model, nested_layers(slow = smc_layer(9))), "sd of 0")
})

test_that("laws work beside R functions, and are refused where they cannot", {
  data <- law_problem("count", seed = 1, rows = 6)$data
  define <- function(observe = list(count ~ dpois(exp(1 + x))), observation_sd = NULL, ...) {
    walk_model(
      slow = function(x) list(x = -0.15 * x), noise = list(x ~ 0.4), observe = observe, start = 0,
      observation_sd = observation_sd, initial = list(x = prior_normal(0, 0.8)), ...
    )
  }
  expect_equal(
    findings(nested_smoother(data, define(), gaussian_states, seed = 1)),
    findings(nested_smoother(data, one_state, gaussian_states, seed = 1)), tolerance = 1e-7
  )
  refuses <- function(pattern, ...) expect_refusal(define(...), pattern, "model")
  refuses("In `y ~ x`.*only if `observe` is written as formulas", function(x) list(y = x), y ~ x)
  refuses("`total\\(\\)` needs `slow` to be written as formulas", y ~ dpois(total(x)))
  refuses("takes no `observation_sd`", y ~ dpois(x), y ~ 1)
  refuses("no formula for \"y\".*or a law", y ~ x)
  refuses("In `y ~ 2 \\* dpois\\(x\\)`.*whole right side", y ~ 2 * dpois(x))
  refuses("arguments are `dnbinom\\(size, mu\\)`", y ~ dnbinom(size = 2))
  refuses("arguments are `dnbinom", y ~ dnbinom(2, mu = x, prob = x))
  refuses("`prob` is out of the range", y ~ dnbinom(2, prob = 1.5))
  refuses("`prob` is out of the range", y ~ dnbinom(2, prob = 0))
  refuses("value itself is the left side", y ~ dpois(y, x))
  refuses("`sdlog` is out of the range", y ~ dlnorm(x, -1))
  refuses("takes a law", y ~ censored(x, 0))
  refuses("only constants and inputs", y ~ censored(dpois(x), x))
  refuses("below `upper`", y ~ censored(dpois(x), 3, 2))
  tied <- matrix(c(1, 0.5, 0.5, 1), 2, dimnames = rep(list(c("y", "w")), 2))
  refuses("cannot be in", list(y ~ dpois(x), w ~ x), w ~ 1, observation_correlation = tied)
  printed <- smc_smc_ukf(as_printed = TRUE)
  expect_refusal(nested_smoother(data, one_state, printed), "cannot have a series with a law")
  censored <- define(count ~ censored(dpois(a * exp(x)), 1), prior = list(a = prior_uniform(1, 2)))
  expect_refusal(nested_smoother(data, censored, nested_layers(enkf_layer(6))), "censored")
})
