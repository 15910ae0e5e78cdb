# Each holds a fit, the rows that follow, and results as its own release gave them. Never remake
# one.
fixtures <- list.files(test_path("fixtures"), "^format-.*\\.rds$", full.names = TRUE)

test_that("there is a saved fit of every format version", {
  expect_setequal(basename(fixtures), sprintf("format-%d.rds", seq_len(format_versions[["fit"]])))
})

test_that("saved fits open whole, and continue as they would have", {
  for (saved in unlist(lapply(fixtures, readRDS), recursive = FALSE)) {
    expect_equal(tidy(saved$fit), saved$tidy)
    smoothed <- state_estimates(saved$fit, "smoothed")
    expect_equal(smoothed, saved$smoothed)
    expect_same_posterior(suppressWarnings(update(saved$fit, saved$rest)), saved$continued)
    expect_output(print(saved$fit$model), "multiscale model")
  }
})

saved <- readRDS(fixtures[1])[[1]]

test_that("reading results needs no compiler", {
  read <- function(fit) {
    library(nestedsmoother)
    results <- list(
      summary(fit), state_estimates(fit, "smoothed"), posterior_samples(fit, 2, "paths"),
      augment(fit)
    )
    list(rows = nrow(results[[2]]), libraries = length(asNamespace("nestedsmoother")$the$libraries))
  }
  environment(read) <- globalenv()
  expect_equal(callr::r(read, list(saved$fit)), list(rows = nrow(saved$smoothed), libraries = 0))
})

test_that("a newer object is refused, with what to do", {
  fit <- saved$fit
  fit$format_version <- format_versions[["fit"]] + 1L
  expect_refusal(tidy(fit), "newer version.*update the package", "format")
  model <- saved$fit$model
  model$format_version <- 99
  expect_refusal(simulate(model, times = 1), "newer version", "format")
})

test_that("a damaged fit is refused, whichever part is hit", {
  damages <- list(
    function(x) NULL, function(x) x[-1], function(x) c(x, x), function(x) "text",
    function(x) rep(NaN, max(length(x), 1))
  )
  for (field in setdiff(names(saved$fit$state), "log_likelihoods")) {
    for (damage in damages) {
      fit <- saved$fit
      fit$state[[field]] <- damage(fit$state[[field]])
      expect_refusal(update(fit, saved$rest), "damaged", "format")
    }
  }
  for (part in names(saved$fit)) {
    fit <- saved$fit
    fit[[part]] <- NULL
    expect_refusal(tidy(fit), "damaged", "format")
  }
  fit <- saved$fit
  fit$method$slow$size <- 1e6
  expect_refusal(posterior_samples(fit), "damaged", "format")
})

test_that("a fit of any format is brought to the one schema of a new fit", {
  new <- quiet_fit(Nile, nile_model(), seed = 1)
  for (old in unlist(lapply(fixtures, readRDS), recursive = FALSE)) {
    fit <- open_fit(old$fit)
    expect_identical(fit$model$format_version, new$model$format_version)
    expect_named(fit$review, names(new$review))
    if (is_grouped(fit)) next
    expect_true(all(names(new) %in% names(fit)))
    expect_setequal(names(fit$health), names(new$health))
  }
})
