test_that("a linear model gets its exact likelihood, for any form of table", {
  grid <- expand.grid(q = c(5, 40, 300), r = c(60, 120))
  found <- log_likelihood(Nile, nile_model(), grid)
  expect_named(found, c("q", "r", "logLik", "std.error"))
  expect_equal(found$logLik, scalar_log_likelihood(c(Nile), 1000, 500^2, 1, 0, grid$q, grid$r))
  expect_identical(found$std.error, numeric(6))
  for (one in list(c(r = 60, q = 5), list(q = 5, r = 60), as.matrix(grid[1, ]))) {
    expect_equal(log_likelihood(Nile, nile_model(), one)$logLik, found$logLik[1])
  }
  fixed <- log_likelihood(Nile, nile_model(), grid[1:3, "q", drop = FALSE], prior = list(r = 60))
  expect_equal(fixed$logLik, found$logLik[1:3])
  expect_identical(nrow(log_likelihood(Nile, nile_model(), grid[0, ])), 0L)
  many <- grid[rep(1:6, 120), ]
  expect_equal(log_likelihood(Nile, nile_model(), many, threads = 2)$logLik, rep(found$logLik, 120))
})

test_that("a nonlinear model gets an unbiased likelihood, with a true error", {
  model <- walk_model(
    slow = list(x ~ 0.2 * (0.5 - x)), noise = list(x ~ s), observe = list(y ~ x^2),
    observation_sd = list(y ~ 0.5), solver = "euler", prior = list(s = prior_uniform(0, 2))
  )
  data <- simulate(model, seed = 1, times = 1:30, parameters = c(s = 0.6))$observations
  x <- seq(-6, 6, by = 0.04)
  moves <- outer(x, 0.1 + 0.8 * x, dnorm, 0.6) * 0.04
  mass <- dnorm(x) * 0.04
  exact <- sum(vapply(data$y, FUN.VALUE = 1, function(y) {
    seen <- mass * dnorm(y, x^2, 0.5)
    mass <<- drop(moves %*% seen) / sum(seen)
    log(sum(seen))
  }))
  found <- log_likelihood(data, model, data.frame(s = rep(0.6, 200)), seed = 1)
  ratios <- exp(found$logLik - exact)
  expect_lt(abs(mean(ratios) - 1), 3.5 * sd(ratios) / sqrt(200))
  expect_lt(abs(log(mean(found$std.error) / sd(found$logLik))), log(1.3))
  expect_lt(sd(found$logLik), 0.2)
  named <- nested_layers(slow = gaussian_layer())
  gaussian <- log_likelihood(data, model, c(s = 0.6), method = named)
  expect_identical(gaussian$std.error, NA_real_)
})

test_that("parameters that vary between groups are integrated out, under every law", {
  y <- c(0, 1, 2, 0, 9, 7, 12, 8, 3, 2, 4, 1)
  data <- data.frame(id = rep(1:3, each = 4), time = 1:4, y)
  laws <- list(
    list(rate ~ dnorm(m, 0.5), function(x) dnorm(x, 3, 0.5)),
    list(rate ~ dlnorm(log(m), 1), function(x) dlnorm(x, log(3), 1)),
    list(rate ~ dstudent(3, m, 0.7), function(x) dt((x - 3) / 0.7, 3) / 0.7),
    list(rate ~ dgamma(0.8, 0.8 / m), function(x) dgamma(x, 0.8, 0.8 / 3))
  )
  for (law in laws) {
    model <- walk_model(
      noise = NULL, initial = list(x ~ rate), observe = list(y ~ dpois(abs(x))),
      observation_sd = NULL, varying = law[1], prior = list(m = prior_uniform(1, 5))
    )
    rate <- midpoints(-20, 40, 60000)
    exact <- sum(vapply(split(data$y, data$id), FUN.VALUE = 1, function(y) {
      log(sum(law[[2]](rate) * Reduce(`*`, lapply(y, dpois, abs(rate)))) / 1000)
    }))
    found <- log_likelihood(data, model, data.frame(m = rep(3, 20)), group = "id", seed = 1)
    expect_lt(abs(mean(found$logLik) - exact), 0.06)
    expect_lt(median(found$std.error), 0.15)
  }
})

test_that("a Gaussian effect is integrated without any error, at every draw", {
  data <- panel_data(6)
  model <- walk_model(
    noise = NULL, initial = list(x ~ b), varying = list(b ~ dnorm(m, 1)),
    prior = list(m = prior_normal(0, 1))
  )
  m <- seq(-3, 3, length.out = 500)
  exact <- Reduce(`+`, lapply(split(data$y, data$site), function(y) {
    covariance <- 1 + diag(length(y))
    errors <- outer(y, m, `-`)
    -(colSums(errors * solve(covariance, errors)) + log(det(2 * pi * covariance))) / 2
  }))
  data$time <- stats::ave(data$y, data$site, FUN = seq_along)
  found <- log_likelihood(data[c("site", "time", "y")], model, data.frame(m), group = "site")
  expect_equal(found$logLik, exact, tolerance = 1e-9)
})

test_that("an overflow gives -Inf, and bad tables are refused", {
  model <- walk_model(slow = list(x ~ exp(a) * x), prior = list(a = prior_normal(0, 1)))
  data <- data.frame(time = 1:5, y = 1)
  found <- log_likelihood(data, model, data.frame(a = c(0, 800)))
  expect_identical(is.finite(found$logLik), c(TRUE, FALSE))
  expect_refusal(log_likelihood(data, model), "`parameters` must be given")
  expect_refusal(log_likelihood(data, model, 1), "a data frame, or a named")
  expect_refusal(log_likelihood(data, model, c(b = 1)), "names \"b\"")
  expect_refusal(log_likelihood(Nile, nile_model(), c(q = 1)), "no column for \"r\"")
  expect_refusal(log_likelihood(data, model, c(a = NA)), "parameters\\$a.*finite")
  expect_refusal(log_likelihood(data, model, c(a = 1), sed = 1), "names \"sed\"")
  wide <- walk_model(slow = list(x ~ -x^3), size = c(x = 49), dt = 0.1)
  data <- simulate(wide, seed = 1, times = 1:3)$observations
  none <- data.frame(row.names = 1)
  found <- expect_caution(log_likelihood(data, wide, none), "approximate", "fit")
  expect_identical(found$std.error, NA_real_)
})

test_that("a group's effect may have two modes, or lie far out in its law", {
  b <- midpoints(-6, 50, 1e5)
  for (case in list(list(y ~ x^2, b^2, c(4.1, 3.8, 4.2)), list(y ~ x, b, c(45.1, 44.9, 45.2)))) {
    model <- walk_model(
      noise = NULL, initial = list(x ~ b), observe = case[1], observation_sd = list(y ~ 0.2),
      varying = list(b ~ dnorm(m, 1)), prior = list(m = prior_normal(0, 1))
    )
    logs <- Reduce(`+`, lapply(case[[3]], dnorm, case[[2]], 0.2, log = TRUE))
    exact <- grid_posterior(data.frame(b), logs + dnorm(b, 0.1, log = TRUE) + log(56))
    data <- data.frame(id = 1, time = 1:3, y = case[[3]])
    found <- log_likelihood(data, model, c(m = 0.1), group = "id", seed = 1)
    expect_lt(abs(found$logLik - exact$log_evidence), 0.03)
  }
})
