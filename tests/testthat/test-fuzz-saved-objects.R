objects <- fuzzed_objects()

test_that("a damaged object works or gives an error, and never brings R down", {
  expect_no_faults(fuzz("fuzz_damage", fuzz_seeds(100), objects))
  expect_no_faults(fuzz("fuzz_state", fuzz_seeds(60), objects))
})

test_that("a study whose file is damaged keeps its shape", {
  expect_no_faults(fuzz("fuzz_study", fuzz_seeds(40, share = 0.2)))
})

test_that("counts that would index, allocate or loop are refused when they are damaged", {
  refuses <- function(name, damage) {
    object <- objects[[name]]$object
    eval(substitute(damage))
    expect_refusal(update(object, objects[[name]]$rest, threads = 1), "damaged", "format")
  }
  most <- .Machine$integer.max
  refuses("replay gaussian ekf", object$past$steps[3] <- most)
  refuses("replay gaussian ekf", object$state$probits[3] <- NA)
  refuses("grouped", object$series[[2]]$rows$steps[3] <- -1L)
  refuses("grouped", object$sample$probits[3] <- 1e300)
  refuses("grouped", object$sample$sampler <- object$sample$sampler - 1)
  refuses("grouped", object$series[[2]]$rows$first_index <- most)
  refuses("released.paper", object$model$series[1] <- most)
  refuses("guided", object$model$quantities <- NULL)
  refuses("dosed", object$past$legs$counts[1] <- most)
  refuses("dosed", object$model$slots <- most)
  refuses("reacting", object$model$scales$quick$substeps <- most)
  refuses("reacting", object$model$definition$input_sizes[] <- 9L)
  refuses("localised", object$model$definition$fast_forcing <- NULL)
  maximum <- objects$maximum$object
  maximum$landscape$groups[[1]]$steps[2] <- NA
  expect_refusal(profile(maximum), "damaged", "format")
})

test_that("a guided filter with a damaged anchor is refused, and never brings R down", {
  model <- objects$guided$object$model
  data <- simulate(model, seed = 1, times = 1:80)$observations
  method <- nested_layers(smc_layer(3, "replay"), smc_layer(8, guided = TRUE))
  fit <- quiet_fit(data[1:50, ], model, method, lag = 30, seed = 1)
  # Each particle's numbers begin with its tally, then its count of lagged blocks, an inflation and
  # the members' weights.
  go_on <- function(place, change, particles = 1:3) {
    at <- place + (particles - 1) * length(fit$state$anchors) / 3
    fit$state$anchors[at] <- fit$state$anchors[at] + change
    suppressWarnings(update(fit, data[51:80, ]))
  }
  expect_s3_class(go_on(1, 0), "nestedsmoother_fit")
  for (change in c(-5, 1, NaN)) expect_refusal(go_on(1, change), "anchor", "format")
  expect_refusal(go_on(10, -1), "anchor", "format")
  # The sixth sets the members' chances of being resampled.
  for (particles in list(1, 1:3)) {
    expect_false(anyNA(tryCatch(coef(go_on(6, NaN, particles)), nestedsmoother_error = class)))
  }
})
