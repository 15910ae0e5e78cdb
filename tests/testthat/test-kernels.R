awkward_sizes <- c(1, 2, 3, 4, 5, 7, 8, 9, 13, 16, 17, 31, 33)

random_matrix <- function(rows, columns) matrix(rnorm(rows * columns), rows, columns)

random_covariance <- function(size, rank = size + 3) tcrossprod(random_matrix(size, rank))

kernel <- function(name, out, a = out, b = a) engine_kernel(name, out, a, b)

for_awkward_shapes <- function(check) {
  withr::local_seed(1)
  for_each_instruction_set(function() {
    for (rows in awkward_sizes) check(rows, sample(awkward_sizes, 1), sample(awkward_sizes, 1))
  })
}

test_that("dense kernels equal R's algebra", {
  for_awkward_shapes(function(rows, columns, depth) {
    a <- random_matrix(rows, depth)
    b <- random_matrix(depth, columns)
    expect_equal(kernel("multiply", matrix(NaN, rows, columns), a, b), 2 * a %*% b)
    expect_identical(kernel("transpose", matrix(NaN, depth, rows), a), t(a))
    covariance <- random_covariance(rows)
    lowered <- kernel("downdate", covariance, t(a))
    expect_equal(lowered, covariance - tcrossprod(a))
    expect_identical(lowered, t(lowered))
  })
})

test_that("factors and solves equal chol() and backsolve()", {
  for_awkward_shapes(function(rows, columns, depth) {
    covariance <- random_covariance(rows)
    right <- random_matrix(rows, columns)
    root <- chol(covariance)
    solved <- backsolve(root, right, transpose = TRUE)
    expect_equal(kernel("factor", cbind(covariance, right)), cbind(root, solved))
    expect_equal(kernel("solve", right, root), solved)
  })
})

test_that("the factor takes singular matrices in any units, and reports NaN", {
  for_awkward_shapes(function(rows, columns, depth) {
    units <- 10^runif(rows, -30, 30)
    covariance <- random_covariance(rows, rank = ceiling(rows / 2))
    root <- kernel("factor", covariance * outer(units, units))
    expect_equal(crossprod(root) / outer(units, units), covariance, tolerance = 1e-6)
    covariance[1, rows] <- NaN
    expect_true(all(is.na(kernel("factor", covariance))))
  })
})

test_that("sparse kernels equal dense products, with empty and long rows", {
  for_awkward_shapes(function(rows, columns, depth) {
    map <- random_matrix(rows, columns) * (runif(rows * columns) < runif(rows))
    covariance <- random_covariance(columns)
    product <- kernel("sparse_multiply", matrix(NaN, rows, columns), map, covariance)
    expect_equal(product, map %*% covariance)
    mapped <- kernel("congruence", matrix(NaN, rows, rows), map, covariance)
    expect_equal(mapped, map %*% covariance %*% t(map))
    expect_identical(mapped, t(mapped))
  })
})

test_that("a congruence in place is right whichever rows are the identity's", {
  for_awkward_shapes(function(rows, columns, depth) {
    size <- rows + columns
    map <- diag(size)
    changed <- c(rows + seq_len(columns), sample(size, depth %% 2))
    map[cbind(changed, sample(size, length(changed), replace = TRUE))] <- rnorm(length(changed))
    if (depth %% 3 == 0) map[sample(size, 1), ] <- 0
    covariance <- random_covariance(size)
    mapped <- kernel("congruence_in_place", covariance, map, covariance)
    expect_equal(mapped, map %*% covariance %*% t(map))
    expect_identical(mapped, t(mapped))
  })
})

test_that("row kernels equal R's arithmetic", {
  for_awkward_shapes(function(rows, columns, depth) {
    out <- random_matrix(rows, columns)
    a <- random_matrix(rows, columns)
    scale <- rnorm(rows)
    expect_equal(kernel("increment", out, a, t(scale)), out + 0.5 * a + scale * a)
    expect_equal(kernel("combine", out, a, t(scale)), 2 * out + 3 * a + scale)
    weights <- prop.table(runif(columns))
    mean <- drop(a %*% weights)
    expect_equal(
      kernel("moments", matrix(NaN, 2, rows), a, t(weights)),
      rbind(mean, drop((a - mean)^2 %*% weights), deparse.level = 0)
    )
  })
})

test_that("the sigma-point kernels equal R's arithmetic", {
  for_awkward_shapes(function(rows, columns, depth) {
    a <- random_matrix(rows, columns)
    centre <- rnorm(columns)
    spread <- kernel("spread", matrix(NaN, 2 * columns, rows), a, t(centre))
    expect_equal(spread, rbind(centre + 2 * t(a), centre - 2 * t(a)))
    b <- random_matrix(rows, columns)
    reduced <- kernel("reduce", matrix(1, 2 * columns + 1, rows), a, b)
    curvature <- t(a + b - 2) / 2
    expect_equal(reduced, rbind(1 + t(a - b) / 2, curvature, 1 + colSums(curvature)))
  })
})

test_that("kernels on a pack of matrices equal R's algebra in each lane", {
  for_awkward_shapes(function(rows, columns, depth) {
    width <- sample(c(8, 32, 96), 1)
    lane <- sample(width, 1)
    covariance <- random_covariance(rows)
    map <- random_matrix(columns, rows) * (runif(rows * columns) < runif(columns))
    expect_equal(
      engine_pack_kernel("congruence", diag(NaN, columns), map, covariance, width, lane),
      lane * map %*% covariance %*% t(map)
    )
    gain <- random_matrix(rows, depth)
    expect_equal(
      engine_pack_kernel("downdate", covariance + tcrossprod(gain), gain, gain, width, lane),
      lane * covariance
    )
    root <- chol(covariance)
    expected <- sqrt(lane) * rbind(t(root), t(backsolve(root, gain, transpose = TRUE)))
    panel <- engine_pack_kernel("factor", rbind(covariance, t(gain)), gain, gain, width, lane)
    expect_equal(panel * (row(panel) >= col(panel)), expected)
  })
})

test_that("members with a covariance each equal those that share one, at awkward sizes", {
  for (size in list(c(4, 1), c(5, 3), c(7, 5))) {
    model <- lorenz96_model(size[1], size[2], substeps = 2)
    data <- small_truth(model, 1)$observations[-3]
    for_each_instruction_set(function() {
      for (layer in list(ekf_layer, ukf_layer)) {
        # Members that start alike have one covariance until their first draw.
        alike <- model
        alike$initial$x <- as_prior(model$initial$x$arguments$mean, "x", NULL)
        run <- function(covariance) {
          method <- nested_layers(smc_layer(2), smc_layer(11), layer(covariance))
          all_results(quiet_fit(data, alike, method, seed = 1))
        }
        expect_equal(run("member"), run("shared"), tolerance = 1e-6)
      }
    })
  }
})

test_that("the instruction set can be seen and forced", {
  expect_identical(instruction_set(), rev(available_instruction_sets())[1])
  previous <- use_instruction_set("128")
  expect_identical(use_instruction_set(previous), "128")
  expect_refusal(use_instruction_set("neon"), "`set` must be one of")
})
