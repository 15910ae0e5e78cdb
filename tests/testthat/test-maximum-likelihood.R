# `errors` are the standard errors of the first so many of the oracle's `estimates`.
expect_maximum <- function(best, estimates, errors, log_likelihood, tolerance = 0.02) {
  found <- tidy(best, conf.int = FALSE)
  found <- found[match(names(estimates), found$term), ]
  expect_lt(max(abs(found$estimate - estimates) / found$std.error), 0.05)
  expect_lt(max(abs(found$std.error[seq_along(errors)] / errors - 1)), tolerance)
  expect_lt(abs(logLik(best) - log_likelihood), 0.02)
}

nile <- maximum_likelihood(Nile, nile_model(), seed = 1)
nile_height <- function(sds) level_log_likelihood(Nile, sds[1], sds[2], 500, 1000)

test_that("the Nile's level has the maximum of StructTS(), and its own curvature", {
  vague <- multiscale_model(
    slow = list(level ~ 0), noise = list(level ~ q), observe = list(flow ~ level),
    observation_sd = list(flow ~ r), initial = list(level = prior_normal(1120, 1e5)),
    prior = list(q = prior_lognormal(0, 1), r = prior_lognormal(0, 1)), dt = 1
  )
  sds <- stats::setNames(sqrt(stats::StructTS(Nile, "level")$coef), c("q", "r"))
  height <- function(sds) level_log_likelihood(Nile, sds[1], sds[2], 1e5, 1120)
  errors <- sqrt(diag(solve(-stats::optimHess(sds, height))))
  for (seed in 1:3) {
    expect_maximum(maximum_likelihood(Nile, vague, seed = seed), sds, errors, height(sds))
  }
})

test_that("an ARMA model has the maximum of arima()", {
  arma <- multiscale_model(
    maps = list(x ~ ar * x + ma * last + shock, last ~ shock), where = list(shock ~ dnorm(0, s)),
    observe = list(y ~ mean + x), observation_sd = list(y ~ 0), initial = list(x = 0, last = 0),
    prior = list(
      ar = prior_uniform(-1, 1), ma = prior_uniform(-1, 1), mean = prior_normal(0, 5),
      s = prior_lognormal()
    ),
    dt = 1, start = -100
  )
  peer <- stats::arima(lh, c(1, 0, 1), method = "ML")
  best <- maximum_likelihood(data.frame(time = 1:48, y = c(lh)), arma, seed = 1)
  estimates <- c(stats::setNames(coef(peer), c("ar", "ma", "mean")), s = sqrt(peer$sigma2))
  expect_maximum(best, estimates, sqrt(diag(vcov(peer))), logLik(peer))
  expect_equal(AIC(best, peer)$AIC, rep(AIC(peer), 2), tolerance = 1e-4)
})

test_that("a growth curve has the maximum and the profile intervals of nls()", {
  growth <- multiscale_model(
    slow = list(x ~ x * (1 - x / Asym) / scal), observe = list(circumference ~ x),
    initial = list(x ~ Asym / (1 + exp(xmid / scal))), observation_sd = list(circumference ~ s),
    prior = list(
      Asym = prior_lognormal(5, 1), xmid = prior_normal(500, 500), scal = prior_lognormal(6, 1),
      s = prior_lognormal(3, 1)
    ),
    start = 0
  )
  peer <- stats::nls(circumference ~ SSlogis(age, Asym, xmid, scal), Orange)
  best <- maximum_likelihood(Orange, growth, time = "age", group = "Tree", seed = 1)
  # nls() leaves the residuals' own curvature out, and divides by n - 3.
  expect_maximum(best, coef(peer), sqrt(diag(vcov(peer)) * 32 / 35), logLik(peer), 0.1)
  # Its limits are at a quantile of t, which is this fall of the likelihood.
  level <- stats::pchisq(35 * log1p(stats::qt(0.975, 32)^2 / 32), 1)
  gaps <- confint(best, 1:3, level) - suppressMessages(confint(peer))
  expect_lt(max(abs(gaps) / sqrt(diag(vcov(peer)))), 0.02)
})

test_that("a correlated slope and intercept have the maximum of lme()", {
  skip_if_not_installed("nlme")
  lines <- multiscale_model(
    slow = list(x ~ slope), initial = list(x ~ intercept), observe = list(distance ~ x),
    observation_sd = list(distance ~ s), start = 0,
    varying = list(
      intercept ~ dnorm(a, sa),
      slope ~ dnorm(b + rho * sb * (intercept - a) / sa, sb * sqrt(1 - rho^2))
    ),
    prior = list(
      a = prior_normal(0, 30), b = prior_normal(0, 3), sa = prior_lognormal(),
      sb = prior_lognormal(-1, 1), rho = prior_uniform(-1, 1), s = prior_lognormal()
    )
  )
  data <- as.data.frame(nlme::Orthodont)[1:3]
  peer <- nlme::lme(distance ~ age, data, ~ age | Subject, method = "ML")
  spread <- nlme::getVarCov(peer)
  estimates <- c(
    a = nlme::fixef(peer)[[1]], b = nlme::fixef(peer)[[2]], sa = sqrt(spread[1, 1]),
    sb = sqrt(spread[2, 2]), rho = stats::cov2cor(spread)[1, 2], s = peer$sigma
  )
  best <- suppressWarnings(
    maximum_likelihood(data, lines, time = "age", group = "Subject", seed = 1)
  )
  expect_maximum(best, estimates, sqrt(diag(vcov(peer))), logLik(peer))
  expect_equal(BIC(best), BIC(peer), tolerance = 1e-4)
  # Without effects, the sds end at zero, where the slope's law would divide by one of them.
  data$distance <- withr::with_seed(4, stats::rnorm(108, 20 + data$age / 2))
  plain <- suppressWarnings(maximum_likelihood(
    data, lines, time = "age", group = "Subject", seed = 1,
    prior = list(sa = prior_uniform(0, 10), sb = prior_uniform(0, 2))
  ))
  at_estimate <- log_likelihood(data, lines, coef(plain), time = "age", group = "Subject", seed = 1)
  expect_lt(abs(logLik(plain) - at_estimate$logLik), 0.02)
  expect_false(anyNA(group_estimates(plain)))
  own <- group_estimates(best)
  own <- own[own$parameter == "slope", ]
  expect_lt(max(abs(own$mean - coef(peer)[as.character(own$group), "age"]) / own$sd), 0.2)
})

test_that("effects that are far from normal are integrated out accurately", {
  counts <- multiscale_model(
    slow = list(x ~ 0), initial = list(x = 0), observe = list(y ~ dpois(rate + x)),
    varying = list(rate ~ dgamma(shape, shape / mu)),
    prior = list(shape = prior_lognormal(), mu = prior_lognormal())
  )
  y <- withr::with_seed(1, stats::rnbinom(80, 0.7, mu = 3))
  height <- function(p) sum(stats::dnbinom(y, p[1], mu = p[2], log = TRUE))
  peer <- stats::optim(
    c(shape = 1, mu = 3), \(p) -height(p), method = "L-BFGS-B", lower = 0.1, hessian = TRUE
  )
  best <- maximum_likelihood(data.frame(id = 1:80, time = 0, y), counts, group = "id", seed = 1)
  expect_maximum(best, peer$par, sqrt(diag(solve(peer$hessian))), -peer$value)
})

test_that("effects whose likelihood has a step or a shoulder give no false maximum", {
  shifted <- multiscale_model(
    slow = list(x ~ 0), initial = list(x = 0), varying = list(onset ~ dnorm(mu, s)),
    observe = list(y ~ dnorm(x + h * (time > onset), 0.5), z ~ dbinom(1, plogis(onset - 6))),
    prior = list(mu = prior_normal(5, 3), s = prior_lognormal(), h = prior_normal(0, 3))
  )
  data <- expand.grid(time = 1:12, id = 1:15)
  normals <- withr::with_seed(1, stats::rnorm(15))[data$id]
  data$y <- withr::with_seed(2, stats::rnorm(180, 3 * (data$time > 6 + 1.5 * normals), 0.5))
  # The onset lies between two times, or beyond them all.
  height <- function(p) {
    chances <- diff(stats::pnorm(c(-Inf, 1:12, Inf), p[1], p[2]))
    means <- p[3] * outer(1:12, 0:12, `>`)
    sum(tapply(data$y, data$id, function(y) {
      log(sum(chances * exp(colSums(stats::dnorm(y, means, 0.5, TRUE)))))
    }))
  }
  peer <- stats::optim(c(6, 1.5, 3), height, control = list(fnscale = -1))
  best <- maximum_likelihood(data, shifted, group = "id", seed = 1)
  expect_lt(peer$value - height(coef(best)), 0.05)
  expect_lt(abs(logLik(best) - peer$value), 0.25)

  data$y <- NULL
  data$z <- withr::with_seed(3, stats::rbinom(180, 1, stats::plogis(6 * normals)))
  grid <- seq(-8, 8, by = 0.01)
  height <- function(p) {
    chances <- stats::plogis(p[1] - 6 + p[2] * grid)
    each <- \(k) sum(0.01 * stats::dnorm(grid) * chances^k * (1 - chances)^(12 - k))
    sum(log(vapply(tapply(data$z, data$id, sum), each, 1)))
  }
  peer <- stats::optim(c(6, 5), height, control = list(fnscale = -1))
  best <- suppressWarnings(maximum_likelihood(
    data, shifted, prior = list(h = 0), group = "id", seed = 1
  ))
  expect_lt(peer$value - height(coef(best)), 0.05)
  expect_lt(abs(logLik(best) - peer$value), 0.1)
})

test_that("particle filters correct the maximum, within the error that is stated", {
  problem <- withr::with_seed(1, battery$process_problems$outbreak())
  height <- function(b) problem$filter(list(b = b))$log_likelihood
  peer <- stats::optimize(height, c(0, 4), maximum = TRUE)
  fall <- function(b) height(b) - peer$objective + stats::qchisq(0.9, 1) / 2
  lower <- stats::uniroot(fall, c(0.01, peer$maximum))$root
  for (seed in 1:3) {
    best <- maximum_likelihood(problem$data, problem$model, prior = problem$prior, seed = seed)
    error <- glance(best)$logLik.std.error
    expect_true(error > 0 && error < 0.1)
    expect_lt(abs(logLik(best) - peer$objective), 4 * error + 0.02)
    expect_lt(peer$objective - height(coef(best)), 0.03)
    expect_lt(abs(confint(best, level = 0.9)[1] - lower), 0.2 * sqrt(c(vcov(best))))
  }
  expect_output(print(best), "Monte Carlo error")
  named <- maximum_likelihood(
    problem$data, problem$model, prior = problem$prior, seed = 1,
    method = nested_layers(slow = smc_layer(500))
  )
  expect_lt(peer$objective - height(coef(named)), 0.03)
  gaussian <- maximum_likelihood(
    problem$data, problem$model, prior = problem$prior, seed = 1,
    method = nested_layers(slow = gaussian_layer())
  )
  expect_identical(glance(gaussian)$logLik.std.error, NA_real_)
})

test_that("the sampler finds the start where the stand-in would be slow", {
  problem <- withr::with_seed(1, battery$telegraph_problem(1000, rows = 6))
  height <- function(r) problem$filter(list(r = r))$log_likelihood
  best <- maximum_likelihood(problem$data, problem$model, prior = problem$prior, seed = 1)
  expect_true(best$landscape$is_blank)
  estimate <- coef(best)[["r"]]
  expect_lt(abs(logLik(best) - height(estimate)), 0.15)
  error <- sqrt(vcov(best)["r", "r"])
  falls <- height(estimate) - vapply(estimate + c(-1, 1) * error, height, 1)
  expect_lt(max(abs(falls - 0.5)), 0.25)
})

test_that("profiles follow the exact ones", {
  falls <- function(q) {
    logLik(nile)[1] -
      stats::optimize(\(r) nile_height(c(q, r)), c(50, 250), maximum = TRUE)$objective
  }
  for (level in c(0.5, 0.99)) {
    found <- vapply(confint(nile, "q", level), falls, 1)
    expect_equal(found, rep(stats::qchisq(level, 1) / 2, 2), tolerance = 0.005)
  }
  curve <- profile(nile, "q")
  expect_equal(logLik(nile)[1] - curve$logLik, vapply(curve$value, falls, 1), tolerance = 1e-3)
  expect_equal(curve$logLik, apply(curve$estimates, 1, nile_height), tolerance = 1e-5)
  expect_gt(min(logLik(nile) - curve$logLik[c(1, nrow(curve))]), 1.92)
  expect_identical(levels(autoplot(profile(nile))$data$name), c("q", "r"))
  expect_identical(unname(confint(nile)), unname(as.matrix(tidy(nile)[4:5])))
})

test_that("the states, forecasts and residuals are those at the estimate", {
  fixed <- nested_smoother(Nile, nile_model(), prior = as.list(coef(nile)), lag = 3, seed = 1)
  lagged <- maximum_likelihood(Nile, nile_model(), lag = 3, seed = 1)
  expect_equal(state_estimates(lagged, "smoothed"), state_estimates(fixed, "smoothed"))
  for (result in c(augment, fitted, residuals)) expect_equal(result(nile), result(fixed))
  expect_equal(predict(lagged, 1971:1972), predict(fixed, 1971:1972))
  expect_equal(logLik(nile)[1], logLik(fixed)[1], tolerance = 1e-7)
  expect_s3_class(autoplot(nile), "ggplot")
  expect_output(print(summary(nile)), "No concerns")
})

test_that("a maximum repeats on any number of threads, and survives saving", {
  data <- panel_data(6)
  on_threads <- lapply(1:2, function(threads) {
    suppressWarnings(maximum_likelihood(
      data, panel_model(), group = "site", seed = 1, threads = threads
    ))
  })
  expect_identical(on_threads[[1]], on_threads[[2]])
  saved <- readRDS(test_path("fixtures", "maximum-1.rds"))
  for (own in saved) {
    expect_identical(tidy(own$maximum, conf.int = FALSE), own$tidy)
    expect_equal(confint(own$maximum), own$limits, tolerance = 1e-3)
    expect_equal(state_estimates(own$maximum)$mean, own$states$mean, tolerance = 0.05)
  }
  expect_refusal(tidy(replace(nile, "format_version", 99)), "newer version", "format")
  expect_refusal(coef(replace(nile, "covariance", 1)), "damaged", "format")
})

test_that("with nothing unknown, the maximum is the likelihood", {
  best <- maximum_likelihood(Nile, nile_model(), prior = list(q = 30, r = 120))
  expect_equal(AIC(best), -2 * nile_height(c(30, 120)))
  expect_identical(tidy(best)$status, c("fixed", "fixed"))
  expect_refusal(profile(best), "Only an unknown")
})

test_that("what a maximum cannot do is refused, with what to do", {
  expect_refusal(maximum_likelihood(Nile), "`model` must be given")
  expect_refusal(maximum_likelihood(Nile, nile_model(), starts = 5), "\"starts\"")
  expect_refusal(confint(nile, "z"), "\"z\"")
  expect_refusal(profile(nile, level = 2), "`level`")
  expect_refusal(update(nile, Nile), "all the data")
  expect_refusal(compare_fits(nile, nile), "AIC")
  expect_refusal(posterior_samples(nile), "nested_smoother")
  expect_refusal(autoplot(nile, "pairs"), "profile")
  hopeless <- walk_model(
    noise = NULL, observe = y ~ dunif(x, x + a), observation_sd = NULL, initial = list(x = 0),
    prior = list(a = prior_uniform(0, 1))
  )
  expect_refusal(maximum_likelihood(data.frame(time = 1, y = 2), hopeless), "no chance", "filter")
})

test_that("a search on the first rows leads to the maximum of them all", {
  flow <- withr::with_seed(1, 1000 + cumsum(stats::rnorm(3000, 0, 30)) + stats::rnorm(3000, 0, 120))
  data <- data.frame(time = seq_along(flow), flow)
  whole <- maximum_likelihood(data, nile_model(), seed = 1)
  # A landscape that is thought to be slow.
  staged <- search_in_stages
  environment(staged) <- list2env(list(sweep_seconds = \(...) 10), parent = environment(staged))
  top <- staged(whole$landscape, NULL, 1L)$maxima[[1]]
  sds <- c(point_values(whole$landscape$fit, top$point))
  expect_lt(logLik(whole) - level_log_likelihood(flow, sds[1], sds[2], 500, 1000), 0.01)
})
