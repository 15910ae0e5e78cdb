y <- qnorm(ppoints(60))[1 + (1:60 * 23) %% 60] + 0.36
data <- data.frame(time = 1:60, y)
model <- walk_model(
  noise = NULL, observe = y ~ x + mu, observation_sd = y ~ s, initial = list(x = 0),
  prior = list(mu = prior_normal(0, 10), s = 1)
)
fit_with <- function(..., method = NULL) nested_smoother(data, model, method, list(...), seed = 1)

test_that("AIC() and BIC() penalise the highest likelihood", {
  free <- fit_with()
  null <- fit_with(mu = 0)
  expect_equal(AIC(free), 2 - 2 * sum(dnorm(y, 0.36, log = TRUE)), tolerance = 1e-7)
  expect_equal(diff(AIC(null, free)$AIC), -5.776, tolerance = 1e-4)
  both <- fit_with(s = prior_lognormal(0, 1))
  table <- BIC(both, lm(y ~ 1))
  expect_equal(table$BIC[1], table$BIC[2], tolerance = 1e-7)
  expect_identical(rownames(table), c("both", "lm(y ~ 1)"))
  bounded <- fit_with(mu = prior_uniform(-1, 0.2))
  expect_equal(AIC(bounded, k = 0), -2 * sum(dnorm(y, 0.2, log = TRUE)), tolerance = 1e-7)
})

test_that("a fit that has not kept its data gives an approximation, and says so", {
  fit <- fit_with(method = nested_layers(enkf_layer(400)))
  value <- expect_caution(AIC(fit), "approximate", "fit")
  expect_lt(abs(value - (2 - 2 * sum(dnorm(y, 0.36, log = TRUE)))), 1)
})

test_that("methods refuse arguments that they do not know", {
  fit <- fit_with()
  methods <- c(tidy, glance, coef, vcov, logLik, nobs, fitted, residuals, summary, print)
  for (method in methods) expect_refusal(method(fit, newdata = data), "Unknown argument: `newdata`")
  expect_refusal(augment(fit, se_fit = TRUE), "Unknown argument: `se_fit`")
  expect_refusal(confint(fit, type = "hpd"), "`type`")
  expect_refusal(AIC(fit, newdata = 3), "only models")
  expect_identical(tidy(fit, conf.int = TRUE), tidy(fit))
  expect_output(print(fit, digits = 1), "mu +0.4 ")
})
