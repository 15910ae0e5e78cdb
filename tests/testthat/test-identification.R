# One regression, whose priors make of it a ridge, a bound, several maxima or a whole number.
regression <- walk_model(
  noise = NULL, initial = list(x = 0), observation_sd = y ~ s,
  observe = y ~ x + a * b * time / 10 + c + d + e^2 * cos(time) + 0 * unused + sin(w * time),
  prior = list(a = 1, b = 1, c = 0, d = 0, e = 0, w = 0, unused = 0, s = prior_lognormal())
)
time <- 1:60
noise <- withr::with_seed(1, stats::rnorm(60))
y <- 2 * time / 10 + 1 + noise
peer <- stats::lm(y ~ I(time / 10))
# By the same rule as ours, which divides by n.
peer_errors <- sqrt(diag(vcov(peer)) * 58 / 60)
free <- prior_normal(0, 3)
maximise <- function(..., values = y, seed = 1) {
  maximum_likelihood(data.frame(time, y = values), regression, prior = list(...), seed = seed)
}
part <- function(best, column, terms) {
  table <- tidy(best, conf.int = FALSE)
  table[[column]][match(terms, table$term)]
}

test_that("a ridge is named with its combination, and leaves the others' errors as they are", {
  for (seed in 1:5) {
    for (prior in list(prior_lognormal(), free, prior_uniform(0.5, 3))) {
      best <- expect_caution(
        maximise(a = prior, b = prior, c = free, seed = seed), "wherever `a \\* b` stays", "fit"
      )
      expect_identical(
        part(best, "status", c("a", "b", "c")), rep(c("not identified", "identified"), 2:1)
      )
      expect_identical(part(best, "std.error", c("a", "b")), c(NA_real_, NA_real_))
      expect_equal(part(best, "std.error", "c"), peer_errors[[1]], tolerance = 0.02)
      expect_equal(logLik(best)[1], logLik(peer)[1], tolerance = 1e-4)
    }
  }
  best <- expect_caution(maximise(a = free, c = free, d = free), "wherever `c \\+ d` stays", "fit")
  expect_equal(part(best, "std.error", "a"), peer_errors[[2]], tolerance = 0.02)
  expect_identical(unname(confint(best, "c")[1, ]), c(-Inf, Inf))
})

test_that("a parameter that nothing reads is not identified", {
  for (prior in list(free, prior_lognormal(), prior_uniform(2, 3))) {
    best <- expect_caution(
      maximise(a = free, c = free, unused = prior), "`unused`.*anywhere", "fit"
    )
    expect_equal(part(best, "std.error", c("c", "a")), unname(peer_errors), tolerance = 0.02)
  }
  expect_identical(unname(confint(best, "unused")[1, ]), c(2, 3))
})

test_that("an estimate on a bound is that bound, with no standard error", {
  best <- expect_caution(maximise(a = prior_uniform(0, 1.9), c = free), "`a` is on a bound", "fit")
  held <- stats::lm(y - 0.19 * time ~ 1)
  expect_identical(part(best, "estimate", "a"), 1.9)
  expect_identical(part(best, "std.error", "a"), NA_real_)
  expect_equal(logLik(best)[1], logLik(held)[1], tolerance = 1e-5)
  expect_equal(part(best, "std.error", "c"), sqrt(c(vcov(held)) * 59 / 60), tolerance = 0.01)
  limits <- confint(best, "a")
  expect_identical(limits[2], 1.9)
  fall <- logLik(held)[1] - logLik(stats::lm(y - limits[1] * time / 10 ~ 1))[1]
  expect_equal(fall, stats::qchisq(0.95, 1) / 2, tolerance = 0.02)
})

test_that("a noise whose estimate is zero is on its bound", {
  flat <- data.frame(time, flow = 1000 + 100 * diff(c(0, noise)))
  for (seed in 1:3) {
    best <- expect_caution(maximum_likelihood(flat, nile_model(), seed = seed), "`q` is on", "fit")
    expect_identical(coef(best)[["q"]], 0)
    expect_equal(range(state_estimates(best)$mean[60]), rep(mean(flat$flow), 2), tolerance = 1e-4)
  }
})

test_that("other maxima are reported, and an interval spans them", {
  values <- y + 2 * cos(time)
  best <- expect_caution(
    maximise(a = free, c = free, e = free, values = values), "1 other max", "fit"
  )
  size <- sqrt(coef(stats::lm(values ~ time + cos(time)))[[3]])
  expect_equal(sort(best$maxima$e[1:2]), c(-size, size), tolerance = 0.01)
  expect_equal(sum(confint(best, "e")), 0, tolerance = 0.01)
})

test_that("a narrow peak among many is found", {
  for (seed in 1:5) {
    w <- withr::with_seed(seed, stats::runif(1, 0.1, 3))
    best <- suppressWarnings(maximise(
      a = free, c = free, w = prior_uniform(0, 3.1), seed = seed,
      values = y - noise / 2 + sin(w * time)
    ))
    expect_lt(abs(coef(best)[["w"]] - w), 4 * part(best, "std.error", "w"))
    expect_lt(part(best, "std.error", "w"), 0.01)
  }
})

test_that("a prior gives only the range, however far off it lies, and whatever it reads", {
  priors <- list(
    list(a = prior_normal(-500, 0.01), c = prior_lognormal(9, 0.1)),
    list(a = prior_uniform(1e-5, 1e5), c ~ dcauchy(0, 1)),
    list(a = prior_uniform(0, 5), c ~ dunif(-a, 10 - a)),
    list(a = free, c ~ dnorm(a, 0.1))
  )
  for (prior in priors) {
    best <- do.call(maximise, prior)
    expect_lt(max(abs(coef(best)[c("c", "a")] - coef(peer)) / peer_errors), 0.01)
    expect_equal(part(best, "std.error", c("c", "a")), unname(peer_errors), tolerance = 0.02)
  }
  # The maximum lies on the edge where the two add up to 2.5.
  best <- suppressWarnings(maximise(a = prior_uniform(0, 2.5), c ~ dunif(0, 2.5 - a)))
  edge <- stats::lm(y - 2.5 ~ 0 + I(time / 10 - 1))
  expect_equal(logLik(best)[1], logLik(edge)[1], tolerance = 1e-4)
  expect_match(best$concerns, "`c`", all = FALSE)
})

test_that("a whole number is searched among whole numbers", {
  values <- y + 40
  heights <- vapply(30:50, function(c) logLik(stats::lm(values - c ~ 0 + time))[1], 1)
  best <- suppressWarnings(maximise(a = free, c ~ dpois(20), values = values))
  expect_identical(coef(best)[["c"]], 29 + which.max(heights))
  expect_equal(logLik(best)[1], max(heights), tolerance = 1e-5)
  expect_identical(part(best, "status", "c"), "a whole number")
  expect_equal(
    unname(confint(best, "c", 0.999999)[1, ]),
    range(29 + which(heights > max(heights) - stats::qchisq(0.999999, 1) / 2))
  )
})

test_that("a whole number that trades off with another parameter widens its interval", {
  trials <- walk_model(
    noise = NULL, observe = y ~ dbinom(size, p + x), observation_sd = NULL, initial = list(x = 0),
    prior = list(size ~ dpois(30), p = prior_uniform(0, 1))
  )
  for (seed in 1:3) {
    y <- withr::with_seed(seed, stats::rbinom(60, 20, 0.6))
    grid <- expand.grid(size = max(y):150, p = 1:999 / 1000)
    heights <- Reduce(`+`, lapply(y, stats::dbinom, grid$size, grid$p, log = TRUE))
    inside <- grid[heights > max(heights) - stats::qchisq(0.95, 1) / 2, ]
    best <- suppressWarnings(maximum_likelihood(data.frame(time, y), trials, seed = seed))
    expect_equal(unname(confint(best)[1, ]), range(inside$size), tolerance = 0.03)
    expect_equal(unname(confint(best)[2, ]), range(inside$p), tolerance = 0.01)
    expect_equal(part(best, "std.error", "p"), diff(range(inside$p)) / 3.92, tolerance = 0.05)
  }
})

test_that("an sd is positive, and a likelihood without a maximum is named", {
  nile <- function(data, ...) maximum_likelihood(data, nile_model(), prior = list(...), seed = 1)
  usual <- nile(Nile)
  for (prior in list(prior_normal(-100, 100), prior_gamma(0.001, 0.001))) {
    expect_equal(confint(nile(Nile, r = prior)), confint(usual), tolerance = 1e-3)
  }
  constant <- data.frame(time, flow = 1000)
  expect_caution(nile(constant, r = prior_lognormal()), "grows without limit", "fit")
})

test_that("a bound of a range of many decades is no likelihood without a maximum", {
  for (seed in 1:5) {
    best <- suppressWarnings(maximise(a = free, c = prior_uniform(2, 1e9), seed = seed))
    expect_identical(part(best, "status", c("a", "c")), c("identified", "on a bound"))
  }
})
