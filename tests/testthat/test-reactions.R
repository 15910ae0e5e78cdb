test_that("the systems of the discrete stochastic models test suite have their published moments", {
  ends <- function(reactions, ...) path_ends(reacting_model(reactions, list(...)), 50)
  births <- list(c(X = 1) ~ 0.1 * X, c(X = -1) ~ 0.11 * X)
  expect_moments(ends(births, X = 10), 6.0653, 7.0793, kurtosis = 7)
  expect_moments(ends(list(c(X = 1) ~ 1, c(X = -1) ~ 0.1 * X), X = 0), 9.9326, 3.1516)
  dimers <- list(c(X = -2, D = 1) ~ 0.001 * X * (X - 1) / 2, c(X = 2, D = -1) ~ 0.01 * D)
  expect_moments(ends(dimers, X = 100, D = 0), 28.5423, 4.7893)
  expect_moments(ends(list(c(X = 5) ~ 1, c(X = -1) ~ 0.2 * X), X = 0), 24.9989, 8.6602)
})

test_that("deaths are binomial at any count, by firings and by leaps, on any instruction set", {
  for_each_instruction_set(function(...) {
    for (count in c(5, 300, 1e4, 1e9)) {
      model <- reacting_model(list(c(X = -1) ~ X), list(X = count))
      left <- exp(-c(0.1, 2))
      expect_moments(path_ends(model, c(0.1, 2)), count * left, sqrt(count * left * (1 - left)), 5)
    }
  })
})

test_that("counts stay whole and never go negative, and their conserved sums are kept", {
  withr::local_seed(1)
  binding <- list(
    c(E = -1, S = -1, C = 1) ~ on * E * S, c(E = 1, S = 1, C = -1) ~ off * C,
    c(E = 1, X = 1, C = -1) ~ C
  )
  for (trial in 1:16) {
    start <- list(E = round(10^runif(1, 0, 3)), S = round(10^runif(1, 0, 4)), C = 0, X = 0)
    rates <- list(on = 10^runif(1, -3, 1), off = 10^runif(1, -1, 5))
    model <- reacting_model(binding, start, prior = rates, dt = if (trial %% 4 == 0) 0.1)
    path <- simulate(model, seed = trial, times = 1:20)$states
    counts <- as.matrix(path[names(start)])
    expect_true(all(counts >= 0 & counts == round(counts)))
    expect_equal(unique(path$E + path$C), start$E)
    expect_equal(unique(path$S + path$C + path$X), start$S)
  }
})

test_that("a gene's bursts have their variance however fast it switches", {
  gene <- list(c(on = 1) ~ k * (1 - on), c(on = -1) ~ k * on, c(X = 1) ~ r * on, c(X = -1) ~ X)
  # The last could not be followed one firing at a time.
  for (rates in list(c(1, 20), c(100, 20), c(100, 2000), c(1e4, 2e4), c(1e9, 20))) {
    model <- reacting_model(gene, list(X = 0, on = 0), prior = list(k = rates[1], r = rates[2]))
    mean <- rates[2] / 2
    sd <- sqrt(mean * (1 + mean / (2 * rates[1] + 1)))
    expect_moments(path_ends(model, 12, 4000), mean, sd, paths = 4000)
  }
})

test_that("an enzyme that binds quickly works at the rate of its balance", {
  model <- reacting_model(
    list(
      c(E = -1, S = -1, C = 1) ~ 1e7 * E * S, c(E = 1, S = 1, C = -1) ~ 1e8 * C,
      c(E = 1, X = 1, C = -1) ~ 5 * C
    ),
    list(E = 1, S = 20, C = 0, X = 0)
  )
  generator <- diag(-5 * 20:0 / (10 + 20:0))
  generator[cbind(1:20, 2:21)] <- -diag(generator)[1:20]
  chances <- as.matrix(Matrix::expm(4 * generator))[1, ]
  mean <- sum(0:20 * chances)
  expect_moments(path_ends(model, 4), mean, sqrt(sum((0:20 - mean)^2 * chances)))
})

test_that("changes may be indexed, drawn or read the states, and rates may read the time", {
  chain <- reacting_model(list(c("X[i = 1:2]" = -1, "X[i + 1]" = 1) ~ X[i]), list(X = c(100, 0, 0)))
  shares <- c(dpois(0:1, 1), ppois(1, 1, lower.tail = FALSE))
  expect_moments(path_ends(chain, 1), 100 * shares, sqrt(100 * shares * (1 - shares)))
  bursts <- reacting_model(
    list(c(X = size) ~ 2, c(X = -1) ~ X), list(X = 0), where = list(size ~ dnbinom(1, mu = 5))
  )
  expect_moments(path_ends(bursts, 12), 10, sqrt(60), kurtosis = 6)
  wiped <- reacting_model(list(c(X = 1) ~ 10, c(X = -X) ~ 1), list(X = 0))
  expect_moments(path_ends(wiped, 15), 10, sqrt(110), kurtosis = 9)
  seasonal <- reacting_model(list(c(X = 1) ~ 5 * (1 + sin(time))), list(X = 0))
  expected <- 5 * (3 - cos(2))
  expect_moments(path_ends(seasonal, 2), expected, sqrt(expected))
})

test_that("reactions mix with drifts and with noise", {
  switched <- reacting_model(
    list(c(on = 1) ~ 1 - on, c(on = -1) ~ on), list(on = 0, X = 0), slow = list(X ~ on - X)
  )
  expect_moments(path_ends(switched, 12), 0.5, sqrt(1 / 12))
  driven <- reacting_model(
    list(c(X = 1) ~ 4 * v^2), list(X = 0, v = prior_normal(0, sqrt(0.5))), slow = list(v ~ -v),
    noise = list(v ~ 1)
  )
  expect_moments(path_ends(driven, 5), 10, sqrt(10 + 8 * (5 - (1 - exp(-10)) / 2)), kurtosis = 8)
  for (dt in list(NULL, 0.5)) {
    jumping <- reacting_model(
      list(c(X = size) ~ 1, c(X = size) ~ 2), list(X = 0), where = list(size ~ dnorm(0.5, 2)),
      noise = list(X ~ 1), dt = dt
    )
    expect_moments(path_ends(jumping, 2), 3, sqrt(2 + 6 * 4.25), kurtosis = 4)
  }
})

test_that("with a step, reactions compete for their count in binomial steps", {
  model <- reacting_model(
    list(c(S = -1, X = 1) ~ 2 * S, c(S = -1) ~ S), list(S = 50, X = 0), dt = 0.5
  )
  share <- 2 / 3 * (1 - exp(-1.5))
  expect_moments(path_ends(model, 0.5), 50 * share, sqrt(50 * share * (1 - share)))
})

test_that("total() counts a reaction's firings since the last row, or over a span", {
  model <- multiscale_model(
    reactions = list(death = c(X = -1) ~ 0.1 * X), initial = list(X = 500), start = 0,
    observe = list(daily ~ total(death), weekly ~ total(death, over = 3)),
    observation_sd = c(daily = 0, weekly = 0)
  )
  expect_warning(truth <- simulate(model, seed = 1, times = 1:9), "NA at 2 times")
  left <- c(500, truth$states$X)
  expect_equal(truth$observations$daily, -diff(left))
  expect_equal(truth$observations$weekly[3:9], -diff(left, 3))
})

test_that("the default is right for outbreaks, fast genes, channels and jumps", {
  for (name in c("outbreak", "outbreak_that_fades", "outbreak_in_steps", "sharp_counts_many",
                 "ion_channel")) {
    expect_default_right(name)
  }
  expect_default_right("fast gene", battery$telegraph_problem(1e4, 12))
})

test_that("counts that are observed exactly have the posterior of their binomial likelihood", {
  withr::local_seed(1)
  for (count in c(30, 3000)) {
    left <- Reduce(\(left, row) rbinom(1, left, exp(-0.2)), 1:15, count, accumulate = TRUE)
    model <- multiscale_model(
      reactions = list(c(X = -1) ~ k * X), observe = list(y ~ X), observation_sd = c(y = 0),
      initial = list(X = count), prior = list(k = prior_uniform(0, 1)), start = 0
    )
    fit <- nested_smoother(data.frame(time = 1:15, y = left[-1]), model, seed = 1)
    grid <- 1:9999 / 1e4
    logs <- vapply(grid, \(k) sum(dbinom(left[-1], left[-16], exp(-k), log = TRUE)), 1)
    expect_grid_posterior(fit, "k", grid, logs)
    expect_lt(abs(logLik(fit) - log(mean(exp(logs)))), 0.35)
  }
})

test_that("a fit of reactions is smoothed, saved, continued and plotted", {
  model <- outbreak_model(list(population = 100, recovery = 0.5))
  data <- data.frame(time = 1:9, cases = c(2, 7, 19, 33, 35, 24, 17, 9, 6))
  whole <- expect_silent(nested_smoother(data, model, seed = 1, lag = 9))
  path <- withr::local_tempfile()
  saveRDS(nested_smoother(data[1:5, ], model, seed = 1, lag = 9), path)
  expect_identical(all_results(update(readRDS(path), data[6:9, ])), all_results(whole))
  expect_output(print(whole), "exact firings and leaps")
  withr::local_pdf(NULL)
  for (type in c("states", "parameters", "predictions")) expect_silent(print(plot(whole, type)))
})

test_that("groups of reactions share their rate", {
  withr::local_seed(1)
  model <- multiscale_model(
    reactions = list(c(X = -1) ~ k * X), observe = list(y ~ dbinom(X, 0.7)),
    initial = list(X = 60), prior = list(k = prior_uniform(0, 2)), start = 0
  )
  data <- data.frame(id = 1:8, time = 1:8 / 4)
  data$y <- rbinom(8, 60, 0.7 * exp(-0.6 * data$time))
  grid <- 1:999 / 500
  logs <- vapply(grid, \(k) sum(dbinom(data$y, 60, 0.7 * exp(-k * data$time), log = TRUE)), 1)
  expect_grid_posterior(nested_smoother(data, model, group = "id", seed = 1), "k", grid, logs)
})

test_that("reactions that cannot be are refused, with their cause", {
  run <- function(reaction, count = 2, ...) {
    simulate(reacting_model(list(reaction), list(X = count), ...), seed = 1, times = 20)
  }
  expect_error(run(c(X = 1) ~ 2 - 1.5 * X, 0), "rate is negative", class = "nestedsmoother_error")
  expect_error(run(c(X = 1) ~ 1 / X, 0), "rate is not finite", class = "nestedsmoother_error")
  expect_error(run(c(X = -1) ~ 5), "below zero", class = "nestedsmoother_error")
  expect_error(run(c(X = -1) ~ 5, dt = 0.1), "below zero", class = "nestedsmoother_error")
  expect_error(run(c(X = 1) ~ X^2), "10 million", class = "nestedsmoother_error")
  expect_error(run(c(Z = 1) ~ 1), "is not a state", class = "nestedsmoother_error")
  expect_error(run(X ~ 1), "must name each state", class = "nestedsmoother_error")
  expect_error(run(c(X = 1) ~ 1, solver = "stiff"), "solver", class = "nestedsmoother_error")
})

test_that("a jump leaves a count whole", {
  model <- reacting_model(
    list(c(X = -1) ~ X), list(X = 195), jumps = list(X ~ X * (1 - culled)), inputs = "culled"
  )
  culls <- data.frame(time = 1:4 / 2, culled = 0.37)
  path <- simulate(model, seed = 1, times = 1:20, inputs = culls)$states$X
  expect_equal(path, round(path))
  data <- data.frame(time = 1:20, y = path)
  expect_silent(nested_smoother(data, model, inputs = culls, seed = 1))
})
