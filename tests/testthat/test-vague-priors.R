level_model <- function(prior) {
  walk_model(
    noise = list(x ~ q), observation_sd = list(y ~ r), prior = prior,
    initial = list(x = prior_normal(0, 500))
  )
}

test_that("one row under vague priors has its marginal likelihood", {
  vague <- prior_lognormal(0, 10)
  model <- level_model(list(q = vague, r = vague))
  exact <- log(mean(dnorm(120, 0, sqrt(500^2 + qlnorm(ppoints(1e4), 0, 10)^2))))
  expect_equal(exact, -7.44, tolerance = 2e-3)
  for (seed in 1:5) {
    expect_lt(
      abs(logLik(quiet_fit(data.frame(time = 1, y = 120), model, seed = seed)) - exact), 0.12
    )
  }
})

test_that("the Nile has the grid's posterior under vague priors", {
  grid <- exp(expand.grid(q = seq(-12, 6, length.out = 400), r = seq(3, 6, length.out = 200)))
  likelihood <- level_log_likelihood(Nile, grid$q, grid$r, 500, 1000)
  priors <- list(
    list(prior_lognormal(0, 7), function(x) dlnorm(x, 0, 7, log = TRUE)),
    list(prior_gamma(0.1, 0.001), function(x) dgamma(x, 0.1, 0.001, log = TRUE))
  )
  for (prior in priors) {
    heights <- likelihood + prior[[2]](grid$q) + prior[[2]](grid$r) + log(grid$q * grid$r)
    weights <- exp(heights - max(heights)) / sum(exp(heights - max(heights)))
    mean <- colSums(weights * grid)
    sd <- sqrt(colSums(weights * grid^2) - mean^2)
    for (seed in 1:5) {
      fit <- nested_smoother(
        Nile, nile_model(), prior = list(q = prior[[1]], r = prior[[1]]), seed = seed
      )
      expect_lt(max(abs(coef(fit) - mean) / sd), 0.25)
      expect_lt(max(abs(tidy(fit)$std.error / sd - 1)), 0.2)
    }
  }
})

# Of the filters at these parameters, which lie along the lanes together, and of each by itself.
filter_log_likelihoods <- function(data, model, parameters) {
  fit <- quiet_fit(data[1, ], model, nested_layers(slow = gaussian_layer()))
  rows <- schedule_rows(read_data(data, model, "time"), model, NULL)
  totals <- function(values) trace_filters(fit, fit$method, values, rows, 1, states = FALSE)$totals
  cbind(totals(parameters), apply(parameters, 2, function(own) totals(as.matrix(own))))
}

test_that("the Kalman likelihood is right across two hundred decades of sds", {
  withr::local_seed(9)
  y <- as.vector(Nile[1:20])
  sds <- 10^cbind(matrix(runif(300, -100, 100), 3), matrix(runif(300, -10, 10), 3))
  exact <- level_log_likelihood(y, sds[1, ], sds[2, ], sds[3, ])
  for (dt in list(1, NULL)) {
    model <- walk_model(
      noise = list(x ~ q), observation_sd = list(y ~ r), initial = list(x ~ dnorm(0, s)),
      prior = list(q = 1, r = 1, s = 1), dt = dt
    )
    for_each_instruction_set(function() {
      found <- filter_log_likelihoods(data.frame(time = 1:20, y), model, sds)
      expect_lt(max(abs(found / exact - 1)), 1e-6)
    })
  }
})

test_that("a trend has the diffuse likelihood from a start of any vagueness", {
  # The second differences of the data do not depend on the start, and are a moving average.
  y <- as.vector(Nile)
  lags <- c(1 + 2 * 40^2 + 6 * 120^2, -40^2 - 4 * 120^2, 120^2, numeric(95))
  root <- chol(toeplitz(lags))
  whitened <- backsolve(root, diff(y, differences = 2), transpose = TRUE)
  diffuse <- sum(dnorm(whitened, log = TRUE)) - sum(log(diag(root)))
  for (sd in 10^c(7, 10, 14, 30, 100)) {
    starts <- list(
      list(x = prior_normal(0, sd), v = prior_normal(0, 3 * sd)),
      list(x ~ dnorm(0, s), v ~ dnorm(0, 3 * s))
    )
    exact <- diffuse + sum(dnorm(0, 0, c(sd, 3 * sd), log = TRUE))
    for (initial in starts) {
      model <- walk_model(
        slow = list(x ~ v, v ~ 0), noise = list(x ~ 40, v ~ 1), observation_sd = list(y ~ 120),
        initial = initial, prior = list(s = sd)
      )
      data <- data.frame(time = 1:100, y)
      expect_lt(abs(logLik(quiet_fit(data, model)) - exact), 0.005)
      expect_lt(abs(logLik(quiet_update(quiet_fit(data[1, ], model), data[-1, ])) - exact), 0.005)
      groups <- rbind(cbind(data, id = 1), cbind(data, id = 2))
      early <- quiet_fit(groups[groups$time <= 50, ], model, group = "id", seed = 1)
      expect_lt(abs(logLik(quiet_update(early, groups[groups$time > 50, ])) - 2 * exact), 0.01)
    }
  }
})
