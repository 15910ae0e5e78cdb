data <- level_data(1:60)
free <- nested_smoother(data, level_model(), seed = 1)
quick <- nested_smoother(data, level_model(rate = 2), seed = 1)
centred <- nested_smoother(data, level_model(0), seed = 1)
exact <- c(
  log_normal(data$y, level_covariance(data$time)),
  log_normal(data$y, level_covariance(data$time, rate = 2)),
  log_normal(data$y, level_covariance(data$time, level_sd = 0))
)

test_that("marginal likelihoods and probabilities are the exact ones", {
  table <- compare_fits(free = free, quick, "no level" = centred)
  expect_named(table, c("model", "logLik", "std.error", "probability"))
  expect_identical(table$model, c("free", "quick", "no level"))
  expect_true(all(abs(table$logLik - exact) < 3 * table$std.error + 1e-8))
  expect_lt(max(table$std.error), 0.25)
  expect_equal(table$probability, exp(table$logLik) / sum(exp(table$logLik)))
  expect_identical(compare_fits(!!!list(free = free, quick = quick))[1:3], table[1:2, 1:3])
})

test_that("the Monte Carlo error is the spread over seeds", {
  runs <- vapply(1:60, FUN.VALUE = numeric(2), function(seed) {
    table <- suppressWarnings(compare_fits(nested_smoother(data, level_model(), seed = seed), free))
    c(table$logLik[1], table$std.error[1])
  })
  expect_lt(abs(log(mean(runs[2, ]) / sd(runs[1, ]))), log(1.5))
  expect_lt(abs(mean(runs[1, ]) - exact[1]), 3 * sd(runs[1, ]) / sqrt(60))
})

test_that("a difference within the Monte Carlo error, or a rough estimate, draws a warning", {
  expect_caution(
    compare_fits(a = free, "{b}" = free), "between `a` and `\\{b\\}` is within its Monte", "fit"
  )
  jittered <- quiet_fit(data, level_model(), nested_layers(smc_layer(50)), seed = 1)
  expect_caution(compare_fits(quick, jittered), "`jittered` is not known", "fit")
  narrow <- quiet_fit(data, walk_model(noise = x ~ 0.01, observation_sd = y ~ 0.1), seed = 1)
  expect_caution(compare_fits(free, narrow), "`narrow` drew a warning", "fit")
})

test_that("fits to different data are refused, whatever history they keep", {
  others <- list(
    data[-60, ], transform(data, y = replace(y, 7, 0)), transform(data, y = rev(y)),
    transform(data, time = time + 1)
  )
  for (history in c(TRUE, FALSE)) {
    refit <- function(rows) quiet_fit(rows, level_model(0), history = history, seed = 1)
    for (other in others) expect_refusal(compare_fits(free, refit(other)), "different data", "data")
    expect_equal(suppressWarnings(compare_fits(free, refit(data)))$logLik[2], exact[3])
  }
})

test_that("the same data may have come in parts, in another order, or under another name", {
  parts <- update(nested_smoother(data[1:9, ], level_model(0), seed = 1), data[60:10, ])
  renamed <- walk_model(observe = list(z ~ x), observation_sd = list(z ~ 0.5))
  walk <- quiet_fit(setNames(rbind(data, c(61, NA)), c("time", "z")), renamed, seed = 1)
  expect_identical(nrow(suppressWarnings(compare_fits(free, parts, walk))), 3L)
  brief <- quiet_fit(rbind(data, c(61, NA)), level_model(0), history = FALSE, seed = 1)
  expect_caution(compare_fits(quick, brief), "too little history")
})

test_that("fits with groups are compared on all their groups", {
  panel <- panel_data(4)
  refit <- function(rows, ...) quiet_fit(rows, panel_model(...), group = "site", seed = 1)
  varied <- refit(panel)
  table <- suppressWarnings(compare_fits(varied, alike = refit(panel[24:1, ], tau = 0.1)))
  expect_lt(abs(table$logLik[1] - exact_panel(panel)$log_evidence), 3 * table$std.error[1])
  expect_refusal(compare_fits(varied, refit(transform(panel, y = -y))), "different data", "data")
})

test_that("what is no set of fits is refused", {
  expect_refusal(compare_fits(free), "two fits or more")
  expect_refusal(compare_fits(list(free, quick)), "!!!fits")
  expect_refusal(compare_fits(free, line = lm(y ~ time, data)), "`line` must be a fit")
})
