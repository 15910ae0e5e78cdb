chosen_kinds <- function(model, data, method = NULL, prior = NULL) {
  method <- quiet_fit(data, model, method, prior, seed = 1)$review$first
  c(parameter_scheme(method), method$slow$kind, method$fast$kind)
}

test_that("the layers follow from the model and the series observed", {
  model <- lorenz96_model()
  data <- small_truth(model, 2)$observations
  expect_equal(chosen_kinds(model, data), c("gaussian", "gaussian", "ekf"))
  expect_equal(chosen_kinds(model, data[1:11]), c("enkf", "enkf", "sampled"))
  expect_equal(
    chosen_kinds(model, data, nested_layers(fast = sampled_layer())), c("enkf", "enkf", "sampled")
  )
  neuron <- data.frame(time = 1:2, voltage = -1)
  expect_equal(chosen_kinds(fitzhugh_nagumo_model(), neuron), c("replay", "gaussian", "ukf"))
  squared <- walk_model(observe = list(y ~ x^2))
  expect_equal(quiet_fit(data.frame(time = 1, y = 3), squared, seed = 1)$method$slow$kind, "smc")
  expect_output(print(quiet_fit(data, model, seed = 1)), "Gaussian \\(chosen\\).*divided by 4")
})

test_that("a parameter that scales noise always gets a layer that can learn it, at any cost", {
  model <- walk_model(
    slow = list(x ~ -rate * x), noise = list(x ~ q), size = c(x = 10), observe = list(y ~ sum(x)),
    prior = list(rate = prior_uniform(0, 1), q = prior_uniform(0, 2))
  )
  data <- data.frame(time = 1:3, y = c(0, 1, 0))
  expect_equal(chosen_kinds(model, data)[1], "replay")
  members <- nested_layers(slow = enkf_layer(3000))
  expect_equal(chosen_kinds(model, data, members)[1], "replay")
  expect_equal(chosen_kinds(model, data, members, list(q = 1))[1], "enkf")
  expect_concern(
    nested_smoother(data, model, nested_layers(enkf_layer(6)), seed = 1), "noise", "depends on q\\."
  )
})

test_that("a linear model written as R functions is known to be linear", {
  model <- walk_model(slow = function(x) list(x = -0.3 * x), observe = function(x) list(y = 2 * x))
  expect_equal(chosen_kinds(model, data.frame(time = 1, y = 1))[2], "gaussian")
})

test_that("layers that cannot be combined are refused", {
  expect_refusal(nested_layers(slow = gaussian_layer(), fast = sampled_layer()), "EKF or a UKF")
  expect_refusal(nested_layers(enkf_layer(8), as_printed = TRUE), "as_printed")
  expect_refusal(nested_layers(enkf_layer(8, "adaptive")), "inflation")
  expect_refusal(enkf_layer(8, "much"), "inflation")
})

test_that("a coupling to hidden fast noise is learnt, also in a model that is not small", {
  coupled <- function(fast) {
    multiscale_model(
      slow = list(x[j] ~ -x[j] + s * z[j]), fast = fast, size = c(x = 4, z = 4),
      noise = list(x ~ 0.05, z ~ 10), observe = list(y[j] ~ x[j]), observation_sd = list(y ~ 0.05),
      initial = list(x = prior_normal(0, 1), z = prior_normal(0, 1)),
      prior = list(s = prior_uniform(0, 10)), dt = 0.05
    )
  }
  model <- coupled(list(z[j] ~ -50 * z[j]))
  data <- simulate(model, seed = 1, times = 1:30 / 10, parameters = c(s = 3))$observations
  estimate <- tidy(nested_smoother(data, model, seed = 1))
  expect_lt(estimate$std.error, 0.4)
  expect_lt(abs(estimate$estimate - 3), 3 * estimate$std.error)
  kalman <- quiet_fit(data, model, nested_layers(enkf_layer(6)), seed = 1)
  expect_match(summary(kalman)$concerns[["noise"]], "depends on s")
  offset <- quiet_fit(data, coupled(list(z[j] ~ -50 * (z[j] - 1))), seed = 1)
  expect_length(offset$method$noise_parameters, 0)
})
