expect_reference_path <- function(slow, block) {
  fast <- slow * block
  model <- lorenz96_model(slow, block, substeps = 3)
  truth <- simulate(model, seed = 5, times = c(0.002, 0.003), parameters = c(H = 2))
  theta <- c(F = 8, H = 2, C = 10, B = 15)
  expect_identical(truth$parameters, theta)
  flat <- function(purpose, row, step = 0) {
    as.vector(t(stream_normals(5, purpose, fast, 8, row, step)))
  }
  x <- model$initial$x$arguments$mean
  z <- model$initial$z$arguments$mean
  for (place in list(c(0, 0), c(0, 1), c(1, 0))) {
    normals <- flat("simulated_noise", place[1], place[2])
    average <- 0
    for (k in 0:2) {
      z <- z + 0.001 / 3 * reference_fast_drift(x, z, theta) +
        sqrt(0.001 / 3) / 16 * normals[fast * k + seq_len(fast)]
      average <- average + z / 3
    }
    x <- x + 0.001 * reference_slow_drift(x, average, theta) +
      sqrt(0.001) / 2 * normals[3 * fast + seq_len(slow)]
  }
  expect_equal(unlist(truth$states[2, -1]), c(x = x, z = z))
  sds <- rep(c(0.1, 0.001), c(slow, fast))
  errors <- sds * flat("simulated_observation", 1)[seq_along(sds)]
  expect_equal(unlist(truth$observations[2, -1]), c(x = x, z = z) + errors)
}

test_that("a path follows the paper's solver draw for draw, at awkward sizes", {
  for_each_instruction_set(function() {
    for (size in list(c(4, 1), c(4, 2), c(5, 3), c(11, 3))) expect_reference_path(size[1], size[2])
  })
})

test_that("a path that overflows in a later block of rows names the first bad time", {
  model <- walk_model(
    slow = list(x ~ 999 * x), initial = list(x = 1), noise = list(x ~ 0), start = 0
  )
  expect_equal(simulate(model, seed = 1, times = 1:102)$states$x, 1000^(1:102))
  expect_refusal(simulate(model, seed = 1, times = 1:200), "by time 103[.]", "simulation")
})

test_that("seeds repeat, replicates differ, and a given seed leaves R's generator alone", {
  model <- small_lorenz()
  withr::local_seed(1)
  before <- .Random.seed
  both <- simulate(model, 2, seed = 1, times = 0.01)
  expect_identical(.Random.seed, before)
  expect_identical(both[[1]], simulate(model, seed = 1, times = 0.01))
  expect_false(identical(both[[1]]$states, both[[2]]$states))
  unseeded <- function() withr::with_seed(3, simulate(model, times = 0.01))
  expect_identical(unseeded(), unseeded())
})

test_that("initial states can be drawn", {
  model <- small_lorenz()
  starts <- vapply(simulate(model, 400, 1, 0, initial = "draw"), function(run) run$states$z3, 1)
  expect_equal(sd(starts), sqrt(10), tolerance = 0.1)
  expect_equal(simulate(model, 1, 1, 0)$states$z3, model$initial$z$arguments$mean[3])
})

test_that("bad requests and overflow are explained", {
  model <- small_lorenz()
  expect_refusal(simulate(model), "`times`")
  expect_refusal(simulate(model, times = c(2, 1)), "increasing")
  expect_refusal(simulate(model, times = 1, parameters = c(G = 1)), "\"G\"")
  expect_refusal(simulate(model, times = 1, sed = 1), "`sed`")
  expect_refusal(simulate(model, times = -1), "before the model's `start`", "data")
  expect_refusal(simulate(model, times = 1e9), "solver steps", "limit")
  expect_refusal(simulate(model, times = 1, parameters = c(B = 1e6)), "overflowed", "simulation")
})
