test_that("the five limits have their slow equations", {
  x <- c(-1.5, 0, 0.3, 2)
  for (limit in five_limits) {
    reduced <- reduced_dynamics(limit_model(limit, 1e-8), data.frame(x))
    expect_named(reduced, c("x", "variable", "drift", "variance"))
    expect_equal(
      c(reduced$drift, reduced$variance), c(limit$drift(x), limit$variance(x)), tolerance = 1e-4
    )
  }
})

test_that("a bistable state leaves the noise that its Poisson equation gives", {
  model <- gap_model(
    x ~ z / sqrt(eps), z ~ (z - z^3) / eps, z ~ noise / sqrt(eps), list(x = 0, z = 1), 1e-6,
    list(noise = prior_uniform(0, 2))
  )
  z <- seq(-3, 3, 0.001)
  for (noise in c(0.3, 1)) {
    density <- exp((z^2 - z^4 / 2) / noise^2)
    density <- density / sum(density) / 0.001
    inner <- abs(z) < 1 + 1.5 * noise
    expected <- 4 / noise^2 * sum(((cumsum(z * density) * 0.001)^2 / density)[inner]) * 0.001
    expect_equal(
      reduced_dynamics(model, data.frame(x = 0), c(noise = noise))$variance, expected,
      tolerance = 0.02
    )
  }
})

test_that("enzyme kinetics reduce to the law of Michaelis and Menten", {
  substrate <- c(50, 500, 2000)
  reduced <- reduced_dynamics(enzyme_kinetics(1e-6), data.frame(S = substrate, P = 0))
  rate <- 100 * substrate / (1000 + substrate)
  # The complex holds some of what is lost or gained.
  share <- 1 / (1 + 100 * 1000 / (1000 + substrate)^2)
  expect_identical(attr(reduced, "method"), "linear noise")
  expect_identical(reduced$variable, rep(c("S", "P"), 3))
  expect_equal(reduced$drift, c(rbind(-share * rate, rate)), tolerance = 0.003)
  expect_equal(reduced$variance, c(rbind(share^2 * rate, rate)), tolerance = 0.003)
})

test_that("a cascade of fast states of one rate induces its drift", {
  model <- gap_model(
    x ~ 0.5 * x * u / sqrt(eps) - x, list(u ~ (z - u) / eps, z ~ -z / eps), z ~ sqrt(2 / eps),
    list(x = 1, u = 0, z = 0), 1e-6
  )
  reduced <- reduced_dynamics(model, data.frame(x = 1:2))
  expect_equal(c(reduced$drift, reduced$variance), c(-0.75 * 1:2, (1:2)^2 / 2), tolerance = 0.002)
})

test_that("short runs give the mean forcing of a chaotic field, and the noise that it leaves", {
  withr::local_seed(1)
  slow <- c(8, 5, 6, 7, 9, 6)
  states <- resolve_ring(list(x = matrix(slow, 6, 200), z = matrix(rnorm(4800, 1, 2), 24)), 0, 10)
  means <- 0
  for (k in 1:400) {
    states <- resolve_ring(states, 0, 0.05)
    means <- means + do.call(ring_drifts, states)$x / 400
  }
  points <- as.data.frame(t(stats::setNames(slow, paste0("x", 1:6))))
  reduced <- reduced_dynamics(two_scale_ring(1e-4), points)
  expect_lt(max(abs(reduced$drift - rowMeans(means))), 0.06)
  expect_equal(
    sum(reduced$variance - 0.25) / 1e-4, 20 * sum(apply(means, 1, var)), tolerance = 0.25
  )
})

test_that("it takes fits, fixed steps, inputs, the time and models of one scale", {
  model <- multiscale_model(
    slow = x ~ gain * z + sin(time), fast = z ~ 100 * (push - z), noise = list(x ~ 0.1, z ~ 20),
    observe = y ~ x, observation_sd = y ~ 1, initial = list(x = 0, z = 0), inputs = "push",
    prior = list(gain = prior_normal(1, 1)), dt = 0.01
  )
  points <- data.frame(x = 0, push = 1:3, time = 3:1, label = letters[1:3])
  expected <- function(gain) c(gain * 1:3 + sin(3:1), rep(0.01 + gain^2 * 0.04, 3))
  reduced <- reduced_dynamics(model, points, list(gain = 2))
  expect_equal(c(reduced$drift, reduced$variance), expected(2))
  expect_identical(reduced$label, letters[1:3])
  fit <- quiet_fit(data.frame(time = 0:3, y = 0:3, push = 1), model, seed = 1)
  reduced <- reduced_dynamics(fit, points)
  expect_equal(c(reduced$drift, reduced$variance), expected(coef(fit)[["gain"]]))
  expect_equal(
    unlist(reduced_dynamics(ar_model(), data.frame(x = 2))[3:4]), c(drift = -1.6, variance = 1)
  )

  expect_refusal(reduced_dynamics(model, points), "no column for \"gain\"")
  expect_refusal(reduced_dynamics(fit, points[-(2:3)]), "no column for \"push\" and \"time\"")
  expect_refusal(reduced_dynamics(fit, replace(points, "x", NA)), "states\\$x")
  expect_refusal(reduced_dynamics(fit, 1:3), "data frame")
  expect_refusal(reduced_dynamics(fit, cbind(points, drift = 0)), "cannot have a column")
  expect_refusal(reduced_dynamics(model, points, data.frame(gain = 1:2)), "one value for each")
})

test_that("it says where there is no slow equation", {
  model <- gap_model(x ~ z, z ~ -x * z / eps, z ~ 1, list(x = 1, z = 0), 1e-3)
  expect_refusal(reduced_dynamics(model, data.frame(x = c(1, -1, 0))), "rows 2 and 3", "model")
  expect_refusal(
    reduced_dynamics(enzyme_kinetics(1e-3), data.frame(S = -1, P = 0)), "\"S\" beyond its bounds"
  )
  expect_refusal(
    reduced_dynamics(small_lorenz(), data.frame(x1 = 1)), "written as formulas", "model"
  )
})

test_that("the plot has each state's drift and variance, and a line for each other value", {
  reduced <- reduced_dynamics(enzyme_kinetics(1e-6), expand.grid(S = 1:3 * 500, P = 0:1))
  data <- autoplot(reduced, along = "S")$data
  expect_identical(
    levels(data$name)[c(1, 4)], c("drift of S, against S", "variance of P, against S")
  )
  expect_identical(
    data$value[data$name == levels(data$name)[3]], reduced$drift[reduced$variable == "P"]
  )
  expect_length(unique(data$line), 2)
  expect_identical(nlevels(autoplot(reduced, variables = "P")$data$name), 2L)
  expect_refusal(autoplot(reduced, along = "Q"), "along")
})
