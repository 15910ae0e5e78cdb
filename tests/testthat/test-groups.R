model <- panel_model()
data <- panel_data(10)
exact <- exact_panel(data)
fit <- nested_smoother(data, model, group = "site", seed = 1)
small <- nested_layers(smc_layer(64, "replay"))
quick_fit <- function(data, ...) quiet_fit(data, model, small, group = "site", seed = 1, ...)

expect_exact_panel <- function(fit) {
  shared <- stats::setNames(tidy(fit)[c("estimate", "std.error")], c("mean", "sd"))
  expect_close_to_gaussian(shared, exact$shared, 0.12)
  expect_close_to_gaussian(group_estimates(fit), exact$levels, 0.12)
  states <- state_estimates(fit)
  expect_close_to_gaussian(states[!duplicated(states$group, fromLast = TRUE), ], exact$states, 0.05)
  expect_lt(abs(logLik(fit) - exact$log_evidence), 0.4)
}

test_that("a linear panel matches its exact posterior", {
  expect_exact_panel(fit)
  expect_named(group_estimates(fit), c("group", "parameter", "mean", "sd", "lower", "upper"))
  expect_identical(tidy(fit)$term, c("mu", "tau", "rate"))
  expect_length(summary(fit)$concerns, 0)
  for (table in list(state_estimates(fit), filter_diagnostics(fit), augment(fit))) {
    expect_identical(table$group, data$site)
    expect_identical(table$time, data$time)
  }
})

test_that("new rows of old groups lead to the same posterior", {
  is_early <- stats::ave(data$time, data$site, FUN = seq_along) <= 3 & data$site < 9
  early <- nested_smoother(data[is_early, ], model, group = "site", seed = 1)
  expect_exact_panel(update(early, data[!is_early, ]))
  expect_refusal(update(early, data[1, ]), "before the fit's last time.*group 1", "data")
})

test_that("new groups give the result of one fit, also from a file and on any threads", {
  path <- withr::local_tempfile()
  saveRDS(quick_fit(data[data$site <= 3, ], threads = 1), path)
  continued <- suppressWarnings(update(readRDS(path), data[data$site > 3, ], threads = 2))
  expect_identical(continued, quick_fit(data))
})

test_that("a run that stops keeps its groups so far, and resumes to the same fit", {
  path <- withr::local_tempfile()
  package <- asNamespace("nestedsmoother")
  stop_after_three <- quote(if (length(seen) == 3) stop("The power is off."))
  suppressMessages({
    trace("next_count", quote(count <- 1 / 8), where = package, print = FALSE)
    trace("sample_groups", stop_after_three, where = package, print = FALSE)
    expect_error(quick_fit(data, checkpoint = path), "power")
    for (name in c("next_count", "sample_groups")) untrace(name, where = package)
  })
  expect_identical(unfinished_fit(), quick_fit(data[data$site <= 3, ]))
  expect_refusal(quick_fit(data, checkpoint = path), "already holds")
  expect_refusal(resume(path, transform(data, y = y + (site == 2))), "not what.*group 2", "data")
  expect_identical(suppressWarnings(resume(path, data)), quick_fit(data))
  expect_identical(tidy(readRDS(path)), tidy(quick_fit(data)))
})

test_that("check_fit() checks the shared parameters and each group's own", {
  few <- data[data$site <= 3, ]
  checks <- check_fit(nested_smoother(few, model, group = "site", seed = 1), few)
  expect_identical(unique(checks$term)[c(1, 4, 5, 9)], c("mu", "level[1]", "x[1]", "x[3]"))
  expect_true(all(checks$ok))
  expect_refusal(check_fit(fit, few), "18 rows, but the fit has seen 60", "data")
  coarse <- multiscale_model(
    slow = list(x ~ -rate * x), observe = list(y ~ x), observation_sd = list(y ~ 0.01),
    initial = list(x = 1), varying = list(rate ~ dlnorm(m, 0.1)), dt = 1, start = 0,
    prior = list(m = prior_normal(-1, 1))
  )
  decays <- data.frame(id = rep(1:3, each = 2), time = 1:2, y = exp(-0.8 * 1:2))
  checks <- check_fit(quiet_fit(decays, coarse, group = "id", seed = 1), decays)
  expect_identical(checks$ok[checks$term == "m"], c(TRUE, FALSE, TRUE))
})

test_that("without unknowns, the groups are separate filters", {
  walks <- walk_model()
  together <- quiet_fit(data, walks, group = "site", lag = Inf, seed = 1)
  apart <- lapply(unname(split(data[-1], data$site)), quiet_fit, walks, lag = Inf, seed = 1)
  expect_equal(c(logLik(together)), sum(vapply(apart, logLik, 1)))
  expect_equal(
    state_estimates(together, "smoothed")[-1],
    do.call(rbind, lapply(apart, state_estimates, "smoothed"))
  )
})

test_that("particle filters of the groups give the exact posterior too", {
  few <- data[data$site <= 4, ]
  method <- nested_layers(smc_layer(400, "replay"), smc_layer(64))
  sampled <- quiet_fit(few, model, method, group = "site", seed = 1)
  expect_close_to_gaussian(group_estimates(sampled), exact_panel(few)$levels, 0.2)
})

test_that("theophylline's population means agree with nlme", {
  skip_if_not_installed("nlme")
  model <- theophylline_model()
  found <- nested_smoother(Theoph[-2], model, time = "Time", group = "Subject", seed = 1)
  peer <- theophylline_by_nlme()
  errors <- sqrt(diag(stats::vcov(peer)))
  expect_lt(max(abs(tidy(found)$estimate[1:3] - nlme::fixef(peer)) / errors), 0.3)
  expect_lt(max(abs(tidy(found)$std.error[1:3] / errors - 1)), 0.3)
})

test_that("a forecast starts from its group's state, and tends to its level", {
  forecast <- predict(fit, times = 200, groups = c(7, 2))
  expect_identical(forecast$group, c(7L, 7L, 2L, 2L))
  expect_lt(max(abs(forecast$mean[c(1, 3)] - exact$levels$mean[c(7, 2)])), 0.12)
  now <- predict(fit, times = max(data$time[data$site == 3]), groups = 3)
  expect_close_to_gaussian(now[1, ], exact$states[3, ], 0.08)
})

test_that("simulated groups draw their own parameters and noise", {
  values <- list(mu = 1, tau = 0.5, rate = 1)
  truth <- simulate(model, 1, 1, times = c(1, 20), parameters = values, groups = 400)
  expect_gt(stats::ks.test(truth$varying$level, "pnorm", 1, 0.5)$p.value, 0.001)
  last <- truth$states$x[truth$states$time == 20] - truth$varying$level
  expect_gt(stats::ks.test(last, "pnorm", 0, 0.5 / sqrt(2))$p.value, 0.001)
})

test_that("each group has its own inputs, which its law may read", {
  dosed <- multiscale_model(
    slow = list(x ~ -rate * x), jumps = list(x ~ x + dose), inputs = c("dose", "weight"),
    observe = list(y ~ x), observation_sd = list(y ~ 1), initial = list(x = 0), start = 0,
    varying = list(rate ~ dlnorm(log(weight), 1e-6))
  )
  levels <- data.frame(id = c("a", "b", "c"), time = 2, y = 1, weight = 1:3 / 10)
  doses <- data.frame(id = c("b", "a"), time = c(0.5, 1), dose = c(3, 2))
  found <- expect_caution(
    quiet_fit(levels, dosed, small, inputs = doses, group = "id", seed = 1), "no doses.*\"c\""
  )
  expect_equal(state_estimates(found)$mean, c(2 * exp(-0.1), 3 * exp(-0.3), 0), tolerance = 1e-4)
})

test_that("the order of the rows, the labels' type and long data change nothing", {
  few <- data[data$site <= 3, ]
  clean <- tidy(quick_fit(few))
  interleaved <- few[order(stats::ave(few$time, few$site, FUN = seq_along)), ]
  padded <- transform(few, site = paste0(letters[site], c("", " ")))
  long <- data.frame(few[1:2], variable = "y", value = few$y)
  for (other in list(interleaved, padded, transform(few, site = factor(site, 3:1)), long)) {
    expect_identical(tidy(quick_fit(rbind(other, NA))), clean)
  }
})

test_that("bad groups are refused with their cause", {
  expect_refusal(nested_smoother(data, model), "needs a `group`")
  expect_refusal(nested_smoother(data, model, group = "plot"), "no column \"plot\"", "data")
  expect_refusal(quick_fit(within(data, site[2] <- NA)), "needs its group", "data")
  expect_refusal(quick_fit(data, prior = list(level = 1)), "draws for each group")
  expect_refusal(nested_smoother(data, model, smc_enkf_ekf(), group = "site"), "replay")
  expect_refusal(group_estimates(quiet_fit(data[1:6, -1], walk_model())), "no parameters that vary")
  damaged <- fit
  damaged$sample$parameters <- 1
  expect_error(update(damaged, data[0, ]), class = "nestedsmoother_error")
})

test_that("plots show the groups", {
  truth <- simulate(model, 1, 1, times = 1:5, groups = c("north", "south"))
  found <- quiet_fit(truth$observations, model, small, group = "group", seed = 1)
  panels <- function(...) nrow(ggplot2::ggplot_build(autoplot(found, ...))$layout$layout)
  expect_identical(panels("states", truth), 2L)
  expect_identical(panels("forecast", times = 6:8, groups = "south"), 1L)
  expect_identical(panels("parameters", truth), 3L)
  expect_identical(autoplot(found, "groups", truth)$data$truth, truth$varying$level)
  expect_identical(unique(nmse(found, truth)$group), c("north", "south"))
})
