objects <- fuzzed_objects()

test_that("a damaged object works or gives an error, and never brings R down", {
  expect_no_faults(fuzz("fuzz_damage", fuzz_seeds(100), objects))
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
