# Made by the release of format 1, with the results that it gave. Never remake them.
released <- function(...) test_path("fixtures", "released-1", ...)
expected <- readRDS(released("expected.rds"))

stored_results <- function(fit) {
  evidence <- structure(logLik(fit), std.error = NULL, reason = NULL)
  list(
    parameters = parameter_estimates(fit), states = state_estimates(fit),
    smoothed = if (fit$lag > 0) state_estimates(fit, "smoothed"),
    diagnostics = filter_diagnostics(fit), augment = augment(fit), tidy = tidy(fit),
    log_likelihood = evidence
  )
}

copy_of <- function(name, frame = parent.frame()) {
  folder <- withr::local_tempdir(.local_envir = frame)
  file.copy(released(name), folder, recursive = TRUE, copy.mode = FALSE)
  file.path(folder, name)
}

test_that("released fits of every layer and kind of model open, and continue", {
  fits <- readRDS(released("fits.rds"))
  expect_length(fits, 46)
  for (name in names(fits)) {
    saved <- fits[[name]]
    expect_equal(stored_results(saved$fit), saved$results, tolerance = 1e-10, label = name)
    fit <- suppressWarnings(update(saved$fit, saved$rest))
    expected <- saved$continued
    expect_same_posterior(fit, expected$tidy, name)
    states <- tail(state_estimates(fit), 2)
    expect_identical(states[1:4], expected$states[1:4])
    shifts <- as.matrix(states[-(1:4)] - expected$states[-(1:4)]) / states$sd
    errors <- abs(c(shifts, logLik(fit) - expected$log_likelihood))
    expect_lt(max(errors), monte_carlo_tolerance(fit), label = name)
  }
})

test_that("a released checkpoint opens, resumes and goes on being written", {
  path <- copy_of("checkpoint.rds")
  expect_equal(stored_results(readRDS(path)), expected$checkpoint, tolerance = 1e-10)
  fit <- suppressWarnings(resume(path, Nile))
  expect_same_posterior(fit, expected$resumed)
  expect_identical(tidy(readRDS(path)), tidy(fit))
})

test_that("a released study's runs are found, and not made again", {
  folder <- copy_of("study")
  files <- list.files(folder)
  methods <- list(default = NULL, paper = smc_enkf_ekf(4, 6))
  study <- function(runs, model = relaxing_model(), used = methods, times = 1:5 / 5) {
    found <- expect_caution(
      run_study(model, used, times, runs, 1, folder), "nestedsmoother 0.1.0", "study"
    )
    expect_identical(found$concerns[1], NA_character_)
    found[names(found) != "concerns"]
  }
  # The saved seconds would not come again.
  expect_equal(study(2), expected$study, ignore_attr = "versions")
  expect_equal(
    study(1, small_lorenz(), methods["paper"], 1:5 / 1000), expected$built_in_study,
    ignore_attr = "versions"
  )
  expect_identical(list.files(folder), files)
  longer <- study(3)
  expect_equal(longer$seconds[1:12], expected$study$seconds)
  versions <- rep(c("0.1.0", package_version_text()), c(4, 2))
  expect_identical(attr(longer, "versions")$version, versions)
})

test_that("a fit on dates from before the calendar's rules goes on under them", {
  model <- ar_model(time_unit = "months")
  data <- data.frame(time = seq(as.Date("2023-01-01"), by = "month", length.out = 6), y = 1:6 / 5)
  fit <- nested_smoother(data[1, ], model, seed = 1)
  fit[c("digest", "format_version")] <- list(NULL, 2L)
  fit$clock <- fit$clock[c("kind", "origin", "unit", "zone")]
  expect_equal(findings(resume(fit, data)), findings(nested_smoother(data, model, seed = 1)))
})

test_that("fits of format 2 with doses, totals, quantities and groups open, and continue", {
  for (saved in readRDS(test_path("fixtures", "released-2", "fits.rds"))) {
    expect_equal(tidy(saved$fit), saved$tidy)
    expect_equal(state_estimates(saved$fit, "smoothed"), saved$smoothed)
    fit <- quiet_update(saved$fit, saved$rest)
    expect_same_posterior(fit, saved$continued)
    states <- state_estimates(fit)
    gaps <- abs(states$mean - saved$states$mean) / (states$sd + 1e-9)
    expect_lt(max(gaps), monte_carlo_tolerance(fit))
    if (is.null(saved$derived)) next
    expect_equal(derived_estimates(saved$fit), saved$derived)
    expect_false(anyNA(derived_estimates(fit)))
    if (!is_grouped(fit)) expect_refusal(derived_estimates(fit, "smoothed"), "before version 0.3.0")
  }
})
