test_that("packing gives back every bit of any numbers", {
  odd <- c(NA, NaN, Inf, -Inf, 0, -0, 5e-324, .Machine$double.xmax, -1)
  withr::with_seed(1, for (case in 1:200) {
    columns <- sample(70, 1)
    series <- replicate(sample(0:5, 1), simplify = FALSE, switch(sample(3, 1),
      sample(odd, columns, TRUE), rep(sample(odd, 1), columns),
      rnorm(1) + cumsum(rnorm(columns, 0, 10^runif(1, -17, 1)))
    ))
    values <- do.call(rbind, c(list(matrix(0, 0, columns)), series))
    unpacked <- engine_unpack(engine_pack(values), columns)
    expect_true(identical(unpacked, values, num.eq = FALSE, single.NA = FALSE))
  })
})

long <- data.frame(time = 1:20000, y = withr::with_seed(1, cumsum(rnorm(20000)) + rnorm(20000)))
drifting <- walk_model(slow = list(x ~ a), prior = list(a = prior_normal(0, 1)))

test_that("a long history is small, and holds the data as they were", {
  fit <- quiet_fit(long, drifting, nested_layers(gaussian_layer()), seed = 1)
  expect_identical(c(history_matrix(fit, "observations", 1)), long$y)
  numbers <- 2 + length(diagnostic_names) + 4 + 2 + 2
  expect_lt(as.double(object.size(fit$history)), 0.7 * 8 * numbers * nrow(long))
  fit$history[[1]]$states <- utils::head(fit$history[[1]]$states, -1)
  expect_refusal(state_estimates(fit), "history is altered", "format")
})

test_that("a history that is stored while the engine runs on is the same", {
  fit <- function(threads) {
    quiet_fit(long, drifting, nested_layers(smc_layer(64, "replay")), seed = 1, threads = threads)
  }
  expect_identical(fit(2), fit(1))
})
