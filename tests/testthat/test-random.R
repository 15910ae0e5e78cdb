# Words are doubles, handled in 16-bit halves so that nothing is rounded.
xor_words <- function(a, b) {
  65536 * bitwXor(a %/% 65536, b %/% 65536) + bitwXor(a %% 65536, b %% 65536)
}

multiply_words <- function(a, b) {
  high <- a * (b %/% 65536)
  low <- a * (b %% 65536) + high %% 65536 * 65536
  c(high = high %/% 65536 + low %/% 2^32, low = low %% 2^32)
}

plain_philox <- function(words, key) {
  for (round in 1:10) {
    first <- multiply_words(0xD2511F53, words[1])
    second <- multiply_words(0xCD9E8D57, words[3])
    words <- c(
      xor_words(xor_words(second[["high"]], words[2]), key[1]), second[["low"]],
      xor_words(xor_words(first[["high"]], words[4]), key[2]), first[["low"]]
    )
    key <- (key + c(0x9E3779B9, 0xBB67AE85)) %% 2^32
  }
  words
}

box_muller <- function(first, second) {
  angle <- (second %% 2^30 + 0.5) / 2^30 * pi / 2
  signs <- (-1)^c(second %/% 2^31, second %/% 2^30)
  sqrt(-2 * log((first + 0.5) / 2^32)) * signs * c(cos(angle), sin(angle))
}

test_that("the plain Philox gives the published known answer", {
  expect_identical(
    plain_philox(numeric(4), c(0, 0)), c(0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8)
  )
})

test_that("normal and uniform draws equal plain Philox on every instruction set", {
  key <- plain_philox(c(5, 6, 0, purposes[["slow_noise"]]), c(42, 3))[1:2]
  seed <- 42 + 3 * 2^32
  expected <- sapply(0:10, function(member) {
    words <- matrix(sapply(0:3, function(group) plain_philox(c(member, group, 7, 0), key)), 2)
    mapply(box_muller, words[1, ], words[2, ])
  })
  for_each_instruction_set(function() {
    for (rows in c(1, 4, 5, 9, 14)) {
      draws <- stream_normals(seed, "slow_noise", rows, 11, row = 5, step = 6, slot = 7)
      expect_equal(draws, expected[seq_len(rows), , drop = FALSE], tolerance = 1e-12)
    }
  })
  words <- plain_philox(c(2, 0, 7, 1), key)
  expect_equal(
    engine_uniform(c(seed, 5, 6, 0, 7), purposes[["slow_noise"]], 2),
    (words[1] + words[2] / 2^32) / 2^32
  )
})

test_that("normal draws are standard normal and uncorrelated", {
  draws <- stream_normals(1, "fast_noise", 8, 20000)
  expect_gt(ks.test(as.vector(draws), pnorm)$p.value, 0.001)
  expect_lt(max(abs(cor(t(draws)) - diag(8))), 0.03)
})
