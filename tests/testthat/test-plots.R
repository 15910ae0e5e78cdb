model <- small_lorenz()
truth <- small_truth(model, 3000)
fit <- quiet_fit(truth$observations, model, lag = 2, seed = 1)

test_that("every type of plot is drawn without a warning, from one row or thousands", {
  withr::local_pdf(NULL)
  single <- quiet_fit(truth$observations[1, ], model, seed = 1)
  for (type in c("parameters", "densities", "states", "field", "nmse", "diagnostics")) {
    expect_silent(plot(fit, type, truth))
    if (!type %in% c("field", "nmse")) expect_silent(plot(single, type))
  }
  expect_silent(plot(fit, "forecast", times = 3 + 1:5 / 100))
})

test_that("a plot of states holds the estimates, and the data that observe them", {
  nile <- nested_smoother(Nile, nile_model(), prior = c(q = 40, r = 120), lag = Inf)
  picture <- autoplot(nile, smoothed = TRUE)
  expect_equal(ggplot2::layer_data(picture, 1)$y, as.vector(Nile))
  expect_equal(ggplot2::layer_data(picture, 3)$y, state_estimates(nile, "smoothed")$mean)
  thinned <- ggplot2::layer_data(autoplot(fit, "states", variables = "z2"), 1)
  expect_equal(thinned$y, truth$observations$z2[round(thinned$x * 1000)])
  expect_lte(nrow(thinned), 1000)
})

test_that("a density integrates to one about the posterior mean", {
  curve <- ggplot2::layer_data(autoplot(fit, "densities", variables = "H"), 2)
  expect_equal(sum(curve$y) * diff(curve$x[1:2]), 1, tolerance = 0.01)
  expect_equal(weighted.mean(curve$x, curve$y), coef(fit)[["H"]], tolerance = 1e-3)
})

test_that("a plot that lacks what it needs says so", {
  expect_refusal(autoplot(fit, "nmse"), "truth")
  expect_refusal(autoplot(fit, "forecast"), "times")
  expect_refusal(autoplot(fit, "states", variables = "w"), "\"w\"")
})

test_that("a vector's name shows all its states, and a bare truth is refused", {
  model <- small_lorenz()
  truth <- small_truth(model, 5)
  fit <- quiet_fit(truth$observations, model, seed = 1)
  shown <- autoplot(fit, "states", variables = c("z2", "x"))$data$name
  expect_identical(levels(shown), c("z2", paste0("x", 1:4)))
  expect_refusal(autoplot(fit, truth = truth$parameters), "`truth`")
})

test_that("quantities are plotted with their estimates, and a law's data beside its state", {
  model <- walk_model(
    observe = list(y ~ dlnorm(log(x), 0.1)), observation_sd = NULL, where = list(twice ~ 1:2 * x),
    initial = list(x = prior_normal(10, 1))
  )
  fit <- nested_smoother(data.frame(time = 1:3, y = c(9, 11, 10)), model, seed = 1)
  expect_equal(ggplot2::layer_data(autoplot(fit), 1)$y, c(9, 11, 10))
  line <- ggplot2::layer_data(autoplot(fit, "derived", variables = "twice2"), 2)
  expect_equal(line$y, 2 * state_estimates(fit)$mean, tolerance = 1e-3)
})

test_that("thinning keeps every spike, in the data and in the estimates", {
  spikes <- c(777, 5003, 9998)
  data <- data.frame(time = 1:10000, y = replace(sin(1:10000), spikes, c(40, -50, 60)))
  picture <- autoplot(quiet_fit(data, walk_model(noise = x ~ 10), seed = 1))
  for (layer in c(1, 3)) {
    shown <- ggplot2::layer_data(picture, layer)
    expect_equal(shown$x[abs(shown$y) > 30], spikes)
    expect_lt(nrow(shown), 1500)
  }
})

test_that("a series that transforms the states is shown with its predictions", {
  model <- walk_model(noise = x ~ 0.1, observe = list(y ~ dpois(exp(x))), observation_sd = NULL)
  counts <- quiet_fit(data.frame(time = 1:20, y = rep(c(0, 2, 1, 3), 5)), model, seed = 1)
  picture <- autoplot(counts, "predictions", times = c(11, 20))
  expect_equal(ggplot2::layer_data(picture, 1)$y, augment(counts)$value[11:20])
  expect_equal(ggplot2::layer_data(picture, 3)$y, fitted(counts)[11:20])
  expect_equal(min(ggplot2::layer_data(picture, 2)$ymin), 0)
  expect_refusal(autoplot(counts, "predictions", variables = "x"), "as one series")
})

test_that("a caption counts what is left out in good English", {
  vague <- walk_model(initial = list(x = prior_normal(0, 100)))
  start <- quiet_fit(data.frame(time = 1:20, y = 4 * sin(1:20)), vague, seed = 1)
  expect_match(autoplot(start, "predictions")$labels$caption, "^The first prediction is left out")
  expect_match(caption_left_out(3, "estimate"), "^The first 3 estimates are left out")
})

test_that("a pairs plot has the draws, their correlation, and priors on the posterior's scale", {
  nile <- nested_smoother(Nile, nile_model(), seed = 1)
  picture <- autoplot(nile, "pairs")
  points <- ggplot2::layer_data(picture, 1)
  expect_equal(c(q = mean(points$x), r = mean(points$y)), coef(nile), tolerance = 0.05)
  label <- as.double(ggplot2::layer_data(picture, 3)$label)
  expect_equal(label, cov2cor(vcov(nile))[1, 2], tolerance = 0.05)
  curves <- split(picture$layers[[2]]$data, ~ across + curve)
  heights <- lapply(curves, function(curve) curve$y - min(curves$r.posterior$x))
  area <- sum(heights$r.posterior) * diff(curves$r.posterior$x[1:2])
  expect_equal(median(heights$r.prior) / area, dunif(100, 50, 250), tolerance = 0.02)
  expect_identical(nrow(ggplot2::layer_data(autoplot(nile, "pairs", variables = "q"), 1)), 0L)
})

test_that("the predictions of a skewed series have skewed intervals, as its forecasts do", {
  laws <- list(y ~ dlnorm(x, 0.7), y ~ dnbinom(size = 2, mu = exp(x)))
  data <- data.frame(time = 1:21, y = rep(c(5, 60, 20), 7))
  for (law in laws) {
    model <- walk_model(
      noise = x ~ 0.2, observe = law, observation_sd = NULL, initial = list(x = prior_normal(3, 1))
    )
    forecast <- predict(quiet_fit(data[1:20, ], model, seed = 1), 21, n = 40000)[2, ]
    band <- tail(autoplot(quiet_fit(data, model, seed = 1), "predictions")$data, 1)
    expect_gt(band$lower, 0)
    expect_lt(abs(band$lower - forecast$lower), 0.1 * forecast$sd)
    expect_equal(band$upper, forecast$upper, tolerance = 0.06)
  }
})

test_that("data and predictions stay within the limits of what can be recorded", {
  picture <- function(observe, y) {
    model <- walk_model(noise = x ~ 0.2, observe = observe, observation_sd = NULL)
    autoplot(quiet_fit(data.frame(time = 1:12, y), model, seed = 1), "predictions")
  }
  limited <- picture(y ~ censored(dnorm(x, 1), lower = 0), c(-99, 2))
  expect_equal(ggplot2::layer_data(limited, 1)$y, rep(c(0, 2), 6))
  expect_equal(min(limited$data$lower), 0)
  expect_equal(max(picture(y ~ dbinom(5, plogis(3 + x)), c(5, 3, 5))$data$upper), 5)
})
