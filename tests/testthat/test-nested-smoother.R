test_that("threads change no result, over particles or over members", {
  model <- small_lorenz()
  data <- small_truth(model)$observations
  methods <- list(
    smc_enkf_ekf(5, 9), smc_smc_ukf(5, 9, "shared"), smc_enkf_ekf(1, 200, "shared"),
    smc_smc_ukf(1, 30), smc_smc_ukf(3, 4, as_printed = TRUE)
  )
  for (method in methods) {
    expect_identical(
      quiet_fit(data, model, method, seed = 1, threads = 2),
      quiet_fit(data, model, method, seed = 1, threads = 1)
    )
  }
})

test_that("set.seed() works, and a given seed leaves R's generator alone", {
  model <- small_lorenz()
  data <- small_truth(model, 3)$observations
  run <- function(seed = NULL) coef(quiet_fit(data, model, smc_enkf_ekf(4, 4), seed = seed))
  expect_identical(withr::with_seed(1, run()), withr::with_seed(1, run()))
  expect_false(identical(run(1), run(2)))
  withr::local_seed(1)
  before <- .Random.seed
  run(1)
  expect_identical(.Random.seed, before)
})

explosive_model <- function() {
  multiscale_model(
    slow = function(x, rate, time) list(x = if (rate * time > 1) Inf else -x),
    observe = function(x) list(y = x), noise = c(x = 1), observation_sd = c(y = 1),
    initial = list(x = 0), prior = list(rate = prior_uniform(0, 1)), dt = 1, start = 0
  )
}

test_that("a particle that overflows dies alone", {
  for (slow in list(smc_layer(5), enkf_layer(5))) {
    method <- nested_layers(smc_layer(20, jitter_sd = 0), slow)
    fit <- quiet_fit(data.frame(time = 1:3, y = 0), explosive_model(), method, seed = 1)
    expect_true(filter_diagnostics(fit)$failed[3] %in% 3:17)
    expect_lte(tidy(fit, 1)$conf.high, 0.5)
    expect_false(anyNA(unlist(all_results(fit))))
    expect_false(anyNA(posterior_samples(fit, 100, "states")))
  }
})

test_that("when every particle overflows, the error carries the fit so far", {
  data <- data.frame(time = 1:9, y = 0)
  run <- function(rows) {
    quiet_fit(data[rows, ], explosive_model(), smc_enkf_ekf(), c(rate = 0.3), seed = 1)
  }
  error <- expect_refusal(run(1:9), "failed at time 5.*overflowed", "filter")
  expect_identical(all_results(error$fit), all_results(run(1:4)))
  expect_identical(error$fit$state, run(1:4)$state)
})

test_that("jitter stays in the support without piling up at its edges", {
  model <- multiscale_model(
    slow = function(x) list(x = 0), observe = function(x) list(y = x), observation_sd = c(y = 1),
    initial = list(x = 0), prior = list(idle = prior_uniform(0, 0.01)), dt = 1
  )
  method <- nested_layers(smc_layer(500, jitter_sd = 0.1), smc_layer(1))
  values <- quiet_fit(data.frame(time = 1:3, y = 0), model, method, seed = 1)$state$parameters
  expect_true(all(values > 0 & values < 0.01))
  expect_gt(ks.test(values, punif, 0, 0.01)$p.value, 0.001)
})

test_that("a progress bar shows the time left", {
  model <- small_lorenz()
  withr::local_options(cli.progress_show_after = 0, cli.progress_handlers_only = "cli")
  shown <- capture_messages(
    quiet_fit(small_truth(model)$observations, model, smc_enkf_ekf(3, 3), progress = TRUE)
  )
  expect_match(shown, "rows.*left", all = FALSE)
})

test_that("bad arguments are named", {
  model <- small_lorenz()
  data <- small_truth(model, 2)$observations
  error <- expect_refusal(nested_smoother(data, "lorenz"), "`model`")
  expect_identical(error$call[[1]], quote(nested_smoother))
  expect_refusal(nested_smoother(1:3, model), "`data`")
  expect_refusal(nested_smoother(data, model, "enkf"), "`method`")
  expect_refusal(nested_smoother(data, model, prior = list(Q = 1)), "`prior` names \"Q\"")
  expect_refusal(nested_smoother(data, model, prior = list(F = "a")), "`prior\\$F`")
  expect_refusal(nested_smoother(data, model, seed = 1.5), "`seed`")
  expect_refusal(nested_smoother(data, model, threads = 0), "`threads`")
  expect_refusal(nested_smoother(data, model, lag = -1), "`lag`")
  expect_refusal(nested_smoother(data, model, progress = NA), "`progress`")
  expect_refusal(nested_smoother(data, model, smc_enkf_ekf(1e5, 1e5)), "GB of memory", "limit")
  expect_refusal(smc_enkf_ekf(members = 1), "`members`")
  expect_refusal(smc_smc_ukf(particles = NA), "`particles`")
  expect_refusal(ekf_layer("both"), "`covariance`")
  expect_refusal(smc_layer(5, ess_threshold = 2), "`ess_threshold`")
  expect_refusal(enkf_layer(5, inflation = 0.5), "`inflation`")
  expect_refusal(nested_layers(fast = smc_layer(5)), "`fast`")
})
