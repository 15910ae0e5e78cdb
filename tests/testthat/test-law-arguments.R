# The log-likelihood of each row, under a model whose series read only inputs.
row_likelihoods <- function(model, ...) {
  data <- data.frame(...)
  data$time <- seq_len(nrow(data))
  filter_diagnostics(quiet_fit(data, model, seed = 1))$log_likelihood
}

input_model <- function(...) {
  multiscale_model(
    list(x ~ 0), initial = list(x = 0), inputs = c("a", "b", "limit"), dt = 1, observe = list(...)
  )
}

test_that("dnbinom() takes a probability as R does, for a series, a limit and a start", {
  model <- expect_silent(input_model(
    y ~ dnbinom(a, prob = b), low ~ censored(dnbinom(prob = b, size = a), lower = limit)
  ))
  a <- c(20, 0.5, 3)
  b <- c(0.3, 0.01, 0.9)
  y <- c(40, 7, 0)
  expect_equal(row_likelihoods(model, a, b, limit = 0, y), dnbinom(y, a, b, log = TRUE))
  expect_equal(row_likelihoods(model, a, b, limit = y, low = y), pnbinom(y, a, b, log.p = TRUE))
  started <- walk_model(initial = x[j] ~ dnbinom(20, prob = 0.3), size = c(x = 4000, y = 4000))
  draws <- unlist(simulate(started, seed = 1, times = 0, initial = "draw")$states[-1])
  expect_equal(c(mean(draws), var(draws)), 20 * 0.7 / 0.3^(1:2), tolerance = 0.05)
})

test_that("an unnamed second argument of dnbinom() is the mean, and draws one warning", {
  warns <- function(code) expect_caution(code, "as the mean.*`mu =`.*`prob =`", "model")
  model <- warns(input_model(y ~ dnbinom(a, b)))
  found <- expect_silent(row_likelihoods(model, a = 20, b = 0.3, limit = 0, y = 2))
  expect_equal(found, dnbinom(2, 20, mu = 0.3, log = TRUE))
  warns(input_model(y ~ censored(dnbinom(size = a, b), 1)))
  warns(walk_model(initial = list(x ~ dnbinom(20, 0.3))))
  expect_silent(input_model(y ~ dnbinom(mu = b, a)))
})

test_that("densities and both tails are R's for arguments of any size", {
  model <- input_model(
    binom ~ dbinom(a, b), binom_low ~ censored(dbinom(a, b), limit),
    binom_high ~ censored(dbinom(a, b), upper = limit),
    nbinom ~ dnbinom(a, prob = b), nbinom_low ~ censored(dnbinom(a, prob = b), limit),
    nbinom_high ~ censored(dnbinom(a, prob = b), upper = limit),
    pois ~ dpois(a), pois_low ~ censored(dpois(a), limit),
    pois_high ~ censored(dpois(a), upper = limit),
    gamma ~ dgamma(a, b), gamma_low ~ censored(dgamma(a, b), limit),
    gamma_high ~ censored(dgamma(a, b), upper = limit),
    t ~ dstudent(a, 0, 1), t_low ~ censored(dstudent(a, 0, 1), limit),
    t_high ~ censored(dstudent(a, 0, 1), upper = limit)
  )
  grid <- expand.grid(
    a = c(3, 40, 10^c(3:6, 8, 10, 13, 15)), b = c(1e-12, 1e-7, 1e-3, 0.3, 0.999),
    z = c(-20, -3, 0, 0.5, 4, 20)
  )
  cases <- with(grid, list(
    binom = list(y = round(a * b + z * sqrt(a * b * (1 - b))), a, b),
    nbinom = list(y = round((a * (1 - b) + z * sqrt(a * (1 - b))) / b), a, b),
    pois = list(y = round(a + z * sqrt(a)), a), gamma = list(y = (a + z * sqrt(a)) / b, a, b),
    t = list(y = z, a)
  ))
  for (law in names(cases)) {
    y <- cases[[law]]$y
    kept <- (y > 0 | law == "t") & y < 2^53 & (y <= grid$a | law != "binom")
    arguments <- lapply(unname(cases[[law]][-1]), `[`, kept)
    y <- y[kept]
    in_r <- function(kind, y, ...) do.call(paste0(kind, law), c(list(y), arguments, ...))
    expected <- log(cbind(
      in_r("d", y), in_r("p", y), in_r("p", y - !law %in% c("gamma", "t"), lower.tail = FALSE)
    ))
    for_each_instruction_set(function() {
      found <- vapply(paste0(law, c("", "_low", "_high")), FUN.VALUE = y, function(series) {
        row_likelihoods(model, grid[kept, 1:2], limit = y, stats::setNames(list(y), series))
      })
      expect_lt(max(abs(found - expected)[expected > -600]), 1e-5, label = law)
    })
  }
})

test_that("a law with an endless size or degrees of freedom is its limit", {
  model <- input_model(count ~ dnbinom(a, mu = b), t ~ dstudent(a, b, 1), rare ~ dbinom(a, b / a))
  a <- 10^c(16, 25, 40, 100)
  found <- function(...) row_likelihoods(model, a, b = 3, limit = 0, ...)
  expect_equal(found(count = 5), rep(dpois(5, 3, TRUE), 4))
  expect_equal(found(rare = 5), rep(dpois(5, 3, TRUE), 4))
  expect_equal(found(t = 5), rep(dnorm(2, log = TRUE), 4))
  inputs <- list(a = 1e16, b = 0.5, limit = 0)
  draws <- simulate(model, seed = 1, times = 1:4000, inputs = inputs)$observations$rare
  expect_gt(chisq.test(table(pmin(draws, 2)), p = diff(c(0, ppois(0:1, 0.5), 1)))$p.value, 0.001)
})
