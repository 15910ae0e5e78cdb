test_that("tabulated priors have their families' quantiles and moments", {
  cases <- list(
    list(prior_uniform(2, 20), function(p) qunif(p, 2, 20), 11, 18 / sqrt(12)),
    list(prior_normal(3, 2), function(p) qnorm(p, 3, 2), 3, 2),
    list(
      prior_normal(0, 1, lower = 0), function(p) qnorm((1 + p) / 2), sqrt(2 / pi), sqrt(1 - 2 / pi)
    ),
    list(
      prior_lognormal(0, 0.5), function(p) qlnorm(p, 0, 0.5), exp(1 / 8), sqrt(exp(0.5) - exp(0.25))
    ),
    list(prior_gamma(2, 4), function(p) qgamma(p, 2, 4), 0.5, sqrt(2) / 4),
    list(prior_beta(2, 3), function(p) qbeta(p, 2, 3), 0.4, 0.2)
  )
  probabilities <- c(0.001, 0.1, 0.37, 0.8, 0.999)
  for (case in cases) {
    marginal <- marginals(case[1])[[1]]
    values <- marginal_value(marginal, qnorm(probabilities))
    expect_equal(values, case[[2]](probabilities), tolerance = 1e-5)
    expect_equal(c(marginal$mean, marginal$sd), c(case[[3]], case[[4]]), tolerance = 1e-5)
  }
})

test_that("a normal prior can be truncated far into its tail", {
  marginal <- marginals(list(prior_normal(0, 1, lower = 20)))[[1]]
  expect_equal(marginal$mean, dnorm(20) / pnorm(-20), tolerance = 1e-6)
})

test_that("priors recycle, print and check their arguments", {
  expect_output(
    print(prior_normal(1:3, 2)), "normal(mean = 1 to 3, sd = 2), 3 elements", fixed = TRUE
  )
  expect_refusal(prior_uniform(2, 1), "`lower` must be below `upper`")
  expect_refusal(prior_normal(0, -1), "`sd`")
  expect_refusal(prior_normal(1:2, 1:3), "length 1 or 3")
  expect_refusal(prior_gamma("a"), "`shape`")
})

test_that("a missing argument is named", {
  expect_refusal(prior_normal(0), "`sd` must be given")
  expect_refusal(prior_uniform(c(0, 1)), "`upper` must be given")
})
