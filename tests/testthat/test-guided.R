guided <- function(members, ...) {
  nested_layers(slow = smc_layer(members, guided = TRUE), ...)
}

# One filter's log-likelihood, so many times over.
replicates <- function(data, model, method, count, seed = 1, inputs = NULL) {
  read <- read_all_rows(data, model, "time", inputs, NULL)
  fit <- list(model = read$model, prior = model$prior, seed = seed, lag = 0)
  fit$method <- resolve_method(method, fit$model, fit$prior, read$rows[[1]])
  values <- outer(marginal_field(marginals(model$prior), "mean"), rep(1, count))
  c(group_likelihoods(fit, read$rows, values, NULL)$values)
}

expect_unbiased <- function(logs, exact, largest_error, label = NULL) {
  ratios <- exp(logs - exact)
  error <- sd(ratios) / sqrt(length(ratios))
  expect_lt(error, largest_error, label = label)
  expect_lt(abs(mean(ratios) - 1), 4 * error + 2e-3, label = label)
}

test_that("the likelihood is unbiased, even under a guide that is worse than none", {
  # The guide's points fall on the crests of this drift, and make a straight line of it.
  model <- walk_model(
    slow = list(x ~ 1.5 * cos(3.6 * x) - 0.5 * x), noise = list(x ~ 0.5), solver = "euler",
    observe = list(y ~ dstudent(3, x, 1)), observation_sd = NULL, start = 0
  )
  y <- c(1.6, -0.7, 2.2, -1.1, 0.4, 1.9)
  x <- seq(-7, 7, by = 0.01)
  moves <- outer(x, 1.5 * cos(3.6 * x) + 0.5 * x, dnorm, 0.5)
  exact <- sum(grid_filter(x, dnorm(x), moves, y, function(y) dt(y - x, 3))$log_likelihood)
  data <- data.frame(time = seq_along(y), y)
  gaussian <- logLik(quiet_fit(data, model, nested_layers(slow = gaussian_layer("unscented"))))
  expect_gt(abs(gaussian - exact), 0.1)
  for (members in c(2, 8)) {
    logs <- replicates(data, model, guided(members), 1e5)
    expect_unbiased(logs, exact, 0.015)
    expect_gt(var(logs), 0.1)
  }
  # Fewer than six values do not share the lanes.
  lone <- unlist(lapply(1:150, function(seed) replicates(data, model, guided(24), 5, seed)))
  expect_unbiased(lone, exact, 0.03)
})

test_that("a linear model is followed almost without noise, under every solver", {
  for (solver in list(NULL, "euler", "rk4", "stiff")) {
    model <- walk_model(
      slow = list(x ~ -0.5 * x + z), fast = list(z ~ -3 * z), substeps = 3,
      noise = list(x ~ 0.4, z ~ dW(1) + 0.5 * dW(2)), observe = list(y ~ x, v ~ x - z),
      observation_sd = list(y ~ 0.01, v ~ 0.3), dt = if (!is.null(solver)) 0.25, solver = solver,
      initial = list(x = prior_normal(0, 1), z = prior_normal(0, 1))
    )
    data <- simulate(model, seed = 1, times = 1:40 / 2)$observations
    data$v[c(3, 20:25)] <- NA
    logs <- replicates(data, model, guided(32), 200)
    expect_unbiased(logs, logLik(nested_smoother(data, model))[1], 0.02, toString(solver))
    expect_lt(sd(logs), 0.2)
  }
})

test_that("a series without error is met", {
  y <- c(1, 0.5, 2, 1.7)
  model <- walk_model(observation_sd = list(y ~ 0), start = 0)
  fit <- nested_smoother(data.frame(time = 1:4, y), model, guided(2000), seed = 1)
  expect_equal(state_estimates(fit)$mean, y, tolerance = 1e-4)
  expect_lt(abs(logLik(fit) - sum(dnorm(diff(c(0, y)), 0, sqrt(c(2, 1, 1, 1)), TRUE))), 0.05)
})

test_that("bounds, totals, jumps and switches give the plain filter's likelihood", {
  doses <- data.frame(time = c(1.5, 4.2), dose = 3)
  models <- list(
    walk_model(
      slow = list(x ~ 0.5 * (1 - x)), noise = list(x ~ 0.9 * sqrt(x)), bounds = list(x = c(0, Inf)),
      observe = list(y ~ dpois(total(4 * x) + 0.1)), observation_sd = NULL, dt = 0.25, start = 0,
      initial = list(x = prior_lognormal(0, 0.5)), jumps = list(x ~ x + dose), inputs = "dose"
    ),
    walk_model(
      slow = list(x ~ ifelse(x > 1, -2, 0.5) - x), noise = list(x ~ 0.3), dt = 0.1, start = 0,
      observation_sd = list(y ~ 0.4), jumps = list(x ~ x + dose), inputs = "dose"
    )
  )
  for (model in models) {
    data <- simulate(model, seed = 1, times = 1:8, inputs = doses)$observations
    plain <- replicates(data, model, nested_layers(slow = smc_layer(20000)), 16, inputs = doses)
    logs <- replicates(data, model, guided(64), 1000, inputs = doses)
    expect_lt(abs(log(mean(exp(logs - mean(plain))))), 0.05)
  }
})

test_that("a price that is seen sharply, with noise that its volatility sets, matches a grid", {
  returns <- 100 * diff(log(as.vector(EuStockMarkets[1:121, "DAX"])))
  model <- multiscale_model(
    slow = list(price ~ 0, h ~ -0.1 * h), observe = list(y ~ price),
    noise = list(price ~ exp(h / 2) * dW(1), h ~ -0.12 * dW(1) + 0.3 * dW(2)),
    observation_sd = list(y ~ 1e-3), initial = list(price = 0, h = prior_normal(0, 0.7)),
    start = 0, dt = 1, solver = "euler"
  )
  h <- seq(-6, 7, by = 0.05)
  mass <- dnorm(h, 0, 0.7) * 0.05
  exact <- sum(vapply(returns, FUN.VALUE = 1, function(change) {
    seen <- mass * dnorm(change, 0, exp(h / 2))
    mass <<- drop(outer(h, 0.9 * h - 0.12 * change / exp(h / 2), dnorm, 0.3) %*% seen) * 0.05 /
      sum(seen)
    log(sum(seen))
  }))
  data <- data.frame(time = 1:120, y = cumsum(returns))
  for_each_instruction_set(function() {
    expect_unbiased(replicates(data, model, guided(32), 200), exact, 0.05)
  })
  for (seed in 1:3) expect_lt(abs(logLik(quiet_fit(data, model, seed = seed)) - exact), 0.3)
})

test_that("a price whose variance nears zero is followed, in one step a row or in several", {
  for (steps in c(1, 4)) {
    # Takes variances through a row, and gives those of the price's change.
    variances <- NULL
    advance <- function() {
      Reduce(`+`, lapply(seq_len(steps), function(step) {
        own <- variances / steps
        drifted <- variances + 0.1 * (0.3 - variances) / steps
        variances <<- pmax(drifted + 0.3 * sqrt(own) * rnorm(length(own)), 1e-4)
        own
      }))
    }
    withr::local_seed(steps)
    variances <- 0.3
    returns <- replicate(60, rnorm(1, 0, sqrt(advance())))
    variances <- rep(0.3, 2e4)
    exact <- sum(vapply(returns, FUN.VALUE = 1, function(change) {
      weights <- dnorm(change, 0, sqrt(advance()))
      variances <<- sample(variances, replace = TRUE, prob = weights)
      log(mean(weights))
    }))
    model <- multiscale_model(
      slow = list(price ~ 0, v ~ 0.1 * (0.3 - v)), noise = list(price ~ sqrt(v), v ~ 0.3 * sqrt(v)),
      observe = list(y ~ price), observation_sd = list(y ~ 0), initial = list(price = 0, v = 0.3),
      bounds = list(v = c(1e-4, Inf)), start = 0, dt = 1 / steps, solver = "euler"
    )
    logs <- replicates(data.frame(time = 1:60, y = cumsum(returns)), model, guided(256), 64)
    expect_lt(abs(log(mean(exp(logs - exact)))), 0.5)
    expect_lt(mad(logs), 1)
  }
})

test_that("where the data fit either sign of a state, the guide does no harm", {
  # The model of Gordon, Salmond and Smith (1993), doi:10.1049/ip-f-2.1993.0015.
  model <- walk_model(
    slow = list(x ~ -x / 2 + 25 * x / (1 + x^2) + 8 * cos(1.2 * time)), noise = list(x ~ 3),
    observe = list(y ~ x^2 / 20), solver = "euler"
  )
  data <- simulate(model, seed = 1, times = 1:60)$observations
  plain <- replicates(data, model, nested_layers(slow = smc_layer(512)), 64)
  logs <- replicates(data, model, guided(512), 64)
  expect_lt(abs(median(logs) - median(plain)), 1)
  expect_lt(mad(logs), 1.5 * mad(plain))
})

test_that("32 guided members beat 1,024 plain ones on sharp data", {
  model <- fitzhugh_nagumo_model(
    list(current = 0.5, rate = 0.08, channel_noise = 0.1, electrode_noise = 0.02)
  )
  data <- simulate(model, seed = 1, times = 1:200 / 2)$observations
  plain <- nested_layers(slow = smc_layer(1024), fast = sampled_layer())
  expect_lt(
    var(replicates(data, model, guided(32), 64)), var(replicates(data, model, plain, 24)) / 5
  )
})

test_that("a model of R functions gets the same likelihood", {
  problem <- law_problem("count", seed = 1, rows = 30)
  model <- walk_model(
    slow = function(x) list(x = -0.15 * x), noise = list(x ~ 0.4), observation_sd = NULL,
    observe = list(count ~ dpois(exp(1 + x))), initial = list(x = prior_normal(0, 0.8)), start = 0
  )
  fit <- nested_smoother(problem$data, model, guided(512), seed = 1)
  expect_close_to_grid(fit, problem$exact, c(0.1, 0.08, 0.3), "The guided filter")
})

test_that("a guide goes only where it can", {
  layer <- smc_layer(8, guided = TRUE)
  expect_output(print(layer), "guided")
  expect_refusal(smc_layer(8, guided = NA), "`guided` must be")
  expect_refusal(nested_layers(parameters = layer), "Only the `slow` layer")
  expect_refusal(nested_layers(slow = layer, fast = ekf_layer()), "sampled_layer")
  expect_refusal(nested_layers(enkf_layer(8), layer), "for the `parameters`")
  expect_refusal(nested_layers(slow = layer, as_printed = TRUE), "that the paper has")
})
