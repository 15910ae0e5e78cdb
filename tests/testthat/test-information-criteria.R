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

test_that("the highest likelihood does not depend on the method, while the fit holds its data", {
  exact <- 2 - 2 * sum(dnorm(y, 0.36, log = TRUE))
  ensemble <- nested_layers(enkf_layer(400))
  expect_equal(AIC(fit_with(method = ensemble)), exact, tolerance = 1e-7)
  jitter <- nested_layers(smc_layer(400), smc_layer(2))
  expect_equal(AIC(suppressWarnings(fit_with(method = jitter))), exact, tolerance = 1e-7)
  long <- data.frame(time = 1:1200, y)
  exact <- 2 - 40 * sum(dnorm(y, 0.36, log = TRUE))
  expect_equal(AIC(quiet_fit(long, model, ensemble, seed = 1)), exact, tolerance = 1e-7)
  bare <- quiet_fit(long, model, ensemble, seed = 1, history = FALSE)
  expect_lt(abs(expect_caution(AIC(bare), "approximate", "fit") - exact), 1)
})

test_that("fits with groups, and corrected ones, have the criteria of their maximum", {
  panel <- panel_data(20)
  grouped <- quiet_fit(panel, panel_model(), group = "site", seed = 1)
  best <- maximum_likelihood(panel, panel_model(), group = "site", seed = 2)
  table <- BIC(grouped, best)
  expect_equal(table$BIC[1], table$BIC[2], tolerance = 1e-5)
  expect_identical(table$df, c(3, 3))
  problem <- withr::with_seed(1, battery$process_problems$outbreak_in_steps())
  height <- function(b) problem$filter(list(b = b))$log_likelihood
  corrected <- quiet_fit(problem$data, problem$model, prior = problem$prior, seed = 1)
  expect_lt(
    abs(AIC(corrected, k = 0) + 2 * optimize(height, c(0, 4), maximum = TRUE)$objective), 0.2
  )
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
