# A state whose sign the data hardly show, which no Gaussian can follow.
squared_model <- function(...) {
  walk_model(
    slow = list(x ~ 0.2 * (0.5 - x)), noise = list(x ~ 0.6), observe = list(y ~ x^2, v ~ x),
    observation_sd = list(y ~ 0.5, v ~ 0.05), solver = "euler", ...
  )
}

# The sign shows for the first `clear` rows.
squared_data <- function(rows, clear) {
  data <- simulate(squared_model(), seed = 1, times = seq_len(rows))$observations
  data$v[seq_len(rows) > clear] <- NA
  data$y[seq_len(rows) <= clear] <- NA
  data
}

test_that("the default follows states that no Gaussian can", {
  data <- squared_data(60, 0)
  fit <- expect_silent(nested_smoother(data, squared_model(), seed = 1))
  expect_output(print(fit), "SMC, guided")
  x <- seq(-6, 6, by = 0.04)
  moves <- outer(x, 0.1 + 0.8 * x, dnorm, 0.6)
  # The oracle moves before its first row, so it starts one step back.
  exact <- grid_filter(x, dnorm(x, -0.125, 1), moves, data$y, function(y) dnorm(y, x^2, 0.5))
  expect_close_to_grid(fit, exact, c(0.1, 0.05, 1), "The default")
})

test_that("a layer that the user names is kept", {
  method <- nested_layers(slow = gaussian_layer("unscented"))
  fit <- quiet_fit(squared_data(60, 0), squared_model(), method, seed = 1)
  expect_equal(fit$method$slow$kind, "gaussian")
})

test_that("a stream equals the batch, also across its reviews", {
  data <- squared_data(70, 20)
  batch <- nested_smoother(data, squared_model(), lag = 3, seed = 1)
  withr::with_seed(1, for (trial in 1:3) {
    pieces <- split(data, findInterval(1:70, c(sample(2:20, 1), sort(sample(21:70, 4)))))
    fit <- nested_smoother(pieces[[1]], squared_model(), lag = 3, seed = 1)
    for (piece in pieces[-1]) fit <- update(unserialize(serialize(fit, NULL)), piece)
    expect_identical(all_results(fit), all_results(batch))
    expect_identical(state_estimates(fit, "smoothed"), state_estimates(batch, "smoothed"))
  })
})

test_that("a stream that has kept too little to change course says so", {
  data <- squared_data(1300, 1300)
  fit <- nested_smoother(data[1:1100, ], squared_model(), history = FALSE, seed = 1)
  expect_length(fit$past$stamps, 256)
  later <- transform(data[1101:1300, ], v = v + 2 * sin(2 * time))
  fit <- suppressWarnings(update(fit, later))
  expect_match(summary(fit)$concerns[["course"]], "too few rows to change it after row 1,024")
})

test_that("the likelihood's stated error is its spread over seeds", {
  data <- simulate(walk_model(), seed = 1, times = 1:60)$observations
  unknown <- walk_model(noise = list(x ~ q), prior = list(q = prior_lognormal(0, 1)))
  cases <- list(
    list(walk_model(), nested_layers(slow = smc_layer(200))),
    list(walk_model(), nested_layers(slow = enkf_layer(100))),
    list(unknown, NULL)
  )
  for (case in cases) {
    values <- lapply(1:40, function(k) logLik(quiet_fit(data, case[[1]], case[[2]], seed = k)))
    ratio <- mean(vapply(values, attr, 1, "std.error")) / sd(unlist(values))
    expect_lt(abs(log(ratio)), log(1.5))
  }
  expect_equal(attr(logLik(nested_smoother(data, walk_model())), "std.error"), 0)
})

test_that("check_fit() passes a sound fit, and finds what is wrong with others", {
  model <- function(dt) {
    walk_model(
      slow = list(x ~ -rate * x), observation_sd = list(y ~ 0.1), dt = dt,
      prior = list(rate = prior_uniform(0, 3))
    )
  }
  data <- simulate(model(NULL), seed = 1, times = 1:300, parameters = c(rate = 1))$observations
  sound <- check_fit(nested_smoother(data, model(0.01), seed = 1), data)
  expect_named(sound, c("check", "term", "shift", "ok"))
  expect_equal(sound$check, rep(c("seed", "step", "filter"), each = 2))
  expect_equal(sound$term, rep(c("rate", "x"), 3))
  expect_true(all(sound$ok))
  coarse <- check_fit(quiet_fit(data, model(1), seed = 1), data)
  expect_equal(coarse$ok[coarse$term == "rate"], c(TRUE, FALSE, TRUE))

  data <- squared_data(40, 0)
  rough <- quiet_fit(data, squared_model(), nested_layers(slow = gaussian_layer()), seed = 1)
  checks <- check_fit(rough, data)
  expect_equal(stats::setNames(checks$ok, checks$check), c(seed = TRUE, filter = FALSE))
  expect_equal(attr(checks, "method")$slow$kind, "smc")
  expect_refusal(check_fit(rough, data[1:30, ]), "30 rows, but the fit has seen 40", "data")
  expect_refusal(check_fit(rough), "data")
  expect_equal(check_fit(rough, data, checks = "filter")$shift, checks$shift[2])
  expect_refusal(check_fit(rough, data, checks = "solver"), "`checks` must be some of")
  expect_equal(check_fit(rough, data, checks = "step")$check, "step")
})

test_that("a long run says early how long it will take", {
  clock <- 0
  progress <- new_progress(TRUE, 0, 10000, function() clock)
  clock <- 1
  expect_no_message(progress$reach(10), message = "will take")
  clock <- 3
  expect_message(progress$reach(30), "will take about 17 minutes more")
  clock <- 4
  expect_no_message(progress$reach(40), message = "will take")
  expect_message(progress$restart("it overflowed"), "Starting again: it overflowed")
  expect_no_message(progress$restart(stage = "Correcting"), message = "Starting again")
})
