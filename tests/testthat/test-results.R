model <- small_lorenz()
truth <- small_truth(model)
fit <- quiet_fit(truth$observations, model, smc_enkf_ekf(10, 20), list(B = 15), seed = 1)

test_that("tables have their documented columns", {
  interval <- c("mean", "sd", "lower", "upper")
  expect_named(parameter_estimates(fit), c("time", "parameter", interval))
  expect_named(state_estimates(fit), c("time", "scale", "variable", "index", interval))
  expect_named(tidy(fit), c("term", "estimate", "std.error", "conf.low", "conf.high"))
  expect_named(nmse(fit, truth), c("time", "target", "nmse"))
  expect_named(posterior_samples(fit, 2), c(".draw", "F", "H", "C", "B"))
  expect_named(posterior_samples(fit, 1, "states"), c(".draw", names(truth$states)[-1]))
  expect_identical(
    names(filter_diagnostics(fit))[1:4], c("time", "log_likelihood", "ess", "failed")
  )
  expect_s3_class(glance(fit), "tbl_df")
})

test_that("summaries of the last time agree with the history", {
  last <- tail(parameter_estimates(fit), 4)
  expect_equal(unname(as.list(tidy(fit))), unname(as.list(last[-1])))
  expect_identical(coef(fit)[["B"]], 15)
  expect_identical(last$sd[4], 0)
  expect_equal(as.numeric(logLik(fit)), sum(filter_diagnostics(fit)$log_likelihood))
  expect_identical(glance(fit)$nobs, 360)
})

test_that("draws have the posterior's moments", {
  withr::local_seed(1)
  draws <- posterior_samples(fit, 8000, "states")[-1]
  moments <- list(mean = colMeans(draws), sd = apply(draws, 2, sd))
  expect_close_to_gaussian(moments, tail(state_estimates(fit), 12), 0.03)
  errors <- (colMeans(posterior_samples(fit, 8000)[2:4]) - coef(fit)[1:3]) / tidy(
    fit
  )$std.error[1:3]
  expect_lt(max(abs(errors)), 0.05)
})

test_that("nmse() follows its definition, without fixed parameters", {
  last <- tail(nmse(fit, truth), 3)
  means <- tail(state_estimates(fit), 12)$mean
  true <- unlist(truth$states[30, -1])
  ratio <- function(estimate, true) sum((estimate - true)^2) / sum(true^2)
  expect_identical(last$target, c("parameters", "slow", "fast"))
  expect_equal(last$nmse, c(
    ratio(coef(fit)[1:3], truth$parameters[1:3]), ratio(means[1:4], true[1:4]),
    ratio(means[-(1:4)], true[-(1:4)])
  ))
  expect_refusal(nmse(fit, small_truth(model, 5)), "no states at time 0.006")
  expect_refusal(nmse(fit, truth$states), "`truth`")
})

test_that("print() and summary() say what ran", {
  expect_output(print(fit), "360 values in 30 rows.*SMC, size 10.*EnKF, size 20.*EKF")
  expect_output(print(summary(fit)), "States at the last time")
})

test_that("plots show the estimates and the truth", {
  layers <- ggplot2::ggplot_build(autoplot(fit, "states", truth, "z2"))$data
  states <- state_estimates(fit)
  expect_equal(layers[[3]]$y, states$mean[states$variable == "z" & states$index == 2])
  expect_equal(layers[[4]]$y, truth$states$z2)
  withr::local_pdf(NULL)
  expect_s3_class(plot(fit, truth = truth), "ggplot")
  expect_refusal(plot(fit, variables = "G"), "`variables` names \"G\"")
})

test_that("the usual generics agree with the tidy results", {
  fit <- nested_smoother(Nile, nile_model(), seed = 1)
  ends <- unlist(tidy(fit, 0.9)[2, c("conf.low", "conf.high")])
  expect_equal(confint(fit, "r", 0.9), matrix(ends, 1, dimnames = list("r", c("5 %", "95 %"))))
  expect_identical(confint(fit, 1:2), confint(fit))
  expect_refusal(confint(fit, "s"), "\"s\"")
  expect_equal(nobs(fit), 100)
  expect_equal(fitted(fit) + residuals(fit), as.vector(Nile))
})

test_that("every format of draws takes n and seed, and names a matrix by row and column", {
  skip_if_not_installed("posterior")
  model <- walk_model(
    slow = x ~ A[1, 2] + b[2] + c, size = list(A = c(2, 3)),
    prior = list(A = prior_normal(1:6, 0.01), b = prior_normal(1:2, 1), c = prior_normal(0, 1))
  )
  fit <- quiet_fit(data.frame(time = 1, y = 0), model, seed = 1)
  expected <- as.matrix(posterior_samples(fit, 7, seed = 3)[-1])
  colnames(expected) <- c(sprintf("A[%d,%d]", 1:2, rep(1:3, each = 2)), "b[1]", "b[2]", "c")
  for (format in paste0("as_draws", c("", "_df", "_matrix", "_array", "_list", "_rvars"))) {
    draws <- getExportedValue("posterior", format)(fit, n = 7, seed = 3)
    if (format != "as_draws") expect_s3_class(draws, sub("as_", "", format))
    draws <- posterior::as_draws_matrix(draws)
    expect_identical(colnames(draws), colnames(expected))
    expect_equal(as.vector(draws), as.vector(expected))
  }
  means <- mean(posterior::as_draws_rvars(fit, seed = 1)$A)
  expect_equal(unname(means), matrix(1:6, 2), tolerance = 0.01)
})
