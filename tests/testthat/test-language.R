# Each is written with our named quantities, grids and matrices, and means the same to R.
random_term <- function(depth) {
  leaves <- expression(
    u[i, j], u[i - 1, j], u[2, j + 1], flux[i], edge[j], edge[j + 1], field[i, j - 1], energy,
    P[i, j], rain[j], sum(u[i, ]), mean(field[, j]), sum((P %*% u[1, ])^2), sum(-S %*% edge),
    sum(S[j, ] * rain), sum(t(S) %*% tanh(u[i, ])), i / j, time
  )
  if (depth == 0) {
    return(sample(leaves, 1)[[1]])
  }
  forms <- expression(
    U + V, U * V, U - V, sin(U), gate(U, V), gate(slope = 2 + V^2, v = U, 1), twice(U), pmax(U, V)
  )
  parts <- list(U = random_term(depth - 1), V = random_term(depth - 1))
  do.call(substitute, list(sample(forms, 1)[[1]], parts))
}

test_that("random formulas in the wider language equal R's own evaluation", {
  skip_if_not_installed("Matrix")
  withr::local_seed(2)
  functions <- list(
    gate = function(v, half, slope = 1 + half^2) plogis((v - half) / slope),
    twice = function(u) {
      gate(u, 0) + gate(u, energy)
    }
  )
  sparse <- Matrix::sparseMatrix(c(1, 2, 3, 3), c(2, 2, 1, 3), x = c(1, -2, 0.5, 3))
  expressions <- replicate(20, random_term(3))
  names(expressions) <- paste0("y", seq_along(expressions), "_")
  define <- function(slow) {
    multiscale_model(
      slow, cyclic = TRUE,
      size = c(list(u = 2:3, P = 2:3, rain = 3), lapply(expressions, function(each) 2:3)),
      where = c(functions, list(
        energy ~ sum(field^2) / 6, field[i, j] ~ u[i, j] - flux[i], flux ~ P %*% rain * u[, 1],
        edge[1] ~ -1, edge[k = 2:3] ~ u[1, k] * u[2, k - 1]
      )),
      observe = Map(function(name, right) {
        call("~", call("[", as.name(name), quote(i), quote(j)), right)
      }, names(expressions), expressions),
      observation_sd = lapply(expressions, function(each) 1), initial = list(u = 0),
      prior = list(P = prior_normal(0, 1)), constants = list(S = sparse), inputs = "rain", dt = 1
    )
  }
  states <- matrix(rnorm(6 * 9), 6)
  parameters <- rnorm(6)
  rain <- rnorm(3)
  ring <- function(x, i, j) {
    wrap <- function(at, size) (at - 1) %% size + 1
    if (nargs() == 2) {
      return(x[wrap(i, length(x))])
    }
    x[if (missing(i)) TRUE else wrap(i, nrow(x)), if (missing(j)) TRUE else wrap(j, ncol(x))]
  }
  expected <- apply(states, 2, function(state) {
    u <- matrix(state, 2)
    flux <- drop(matrix(parameters, 2) %*% rain) * u[, 1]
    values <- list2env(list(
      u = u, P = matrix(parameters, 2), S = as.matrix(sparse), rain = rain, time = 2.5, flux = flux,
      field = u - flux, energy = sum((u - flux)^2) / 6, edge = c(-1, u[1, 2:3] * u[2, 1:2]),
      "[" = ring
    ))
    for (name in names(functions)) values[[name]] <- rlang::set_env(functions[[name]], values)
    unlist(lapply(unname(expressions), function(right) {
      mapply(function(i, j) eval(right, list(i = i, j = j), values), row(u), col(u))
    }))
  })
  evaluate <- function(model, states, jacobian = FALSE) {
    evaluate_model(model, "observe", states, parameters, jacobian, inputs = rain, time = 2.5)
  }
  model <- define(list(u ~ 0))
  expect_equal(evaluate(model, states), expected, tolerance = 1e-12)
  in_r <- define(function(u, P) list(u = 0 * t(t(u) + P[1, ]))) # nolint: object_name_linter.
  expect_equal(evaluate(in_r, states), expected, tolerance = 1e-12)
  differences <- do.call(rbind, lapply(1:6, function(i) {
    (
      evaluate(model, states + 1e-6 * (1:6 == i)) - evaluate(model, states - 1e-6 * (1:6 == i))
    ) / 2e-6
  }))
  expect_lt(max(abs(evaluate(model, states, TRUE) - differences) / (1 + abs(differences))), 1e-5)
})

test_that("random noise with shared sources has the covariance that R finds in it", {
  withr::local_seed(3)
  term <- function(depth) {
    leaves <- expression(dW(1), dW(j), dW(j + 3), shock[4 - j], sum(B[j, ] * dW(2:4)))
    forms <- expression(
      U + V, U - V, -U, U * x[j], cos(x[1]) * U, U / (2 + x[j]^2), ifelse(x[j] > 0, U, V)
    )
    if (depth == 0) {
      return(sample(leaves, 1)[[1]])
    }
    do.call(substitute, list(sample(forms, 1)[[1]], list(U = term(depth - 1), V = term(depth - 1))))
  }
  for (trial in 1:3) {
    right <- term(4)
    x <- rnorm(3)
    mixing <- matrix(rnorm(9), 3)
    loadings <- apply(diag(6), 2, function(unit) {
      values <- list(
        dW = function(k) unit[k], shock = x * drop(mixing %*% unit[1:3]), B = mixing, x = x
      )
      vapply(1:3, function(j) eval(right, c(values, j = j)), 1)
    })
    model <- walk_model(
      noise = call("~", quote(x[j]), right), where = list(shock ~ x * B %*% dW(1:3)),
      observe = list(y ~ x), initial = list(x = x), constants = list(B = mixing), start = 0
    )
    covariance <- tcrossprod(loadings)
    fit <- quiet_fit(data.frame(time = 1, y1 = 1, y2 = 0, y3 = 2), model, seed = 1)
    expect_equal(logLik(fit)[1], log_normal(c(1, 0, 2) - x, covariance + diag(3)))
    expect_equal(
      forecast_from_start(model, 1, 20000)$sd[1:3], sqrt(diag(covariance)), tolerance = 0.03
    )
  }
})

test_that("noise that reads the states keeps its correlation, and goes with either scale", {
  tied <- matrix(c(1, -0.6, -0.6, 1), 2, dimnames = rep(list(c("z1", "z2")), 2))
  model <- walk_model(
    fast = list(z ~ 0), noise = list(z ~ c(-1, 2) * x, x ~ 0), noise_correlation = tied,
    observe = list(y ~ sum(z)), initial = list(x = 3, z = c(0, 0)), start = 0, substeps = 3
  )
  methods <- list(
    NULL, smc_smc_ukf(1, 9), nested_layers(slow = enkf_layer(2e4), fast = sampled_layer())
  )
  for (solver in c("euler", "rk4")) {
    for (method in methods) {
      fit <- nested_smoother(
        data.frame(time = 1, y = 0), with_steps(model, 1, solver), method, seed = 1
      )
      expect_equal(
        augment(fit)$.sd^2, 1 + 9 * (5 - 2.4),
        tolerance = if (is.null(method$slow$kind)) 1e-9 else 0.03
      )
    }
  }
})

test_that("a matrix of parameters is learnt, in the shape that fits", {
  model <- multiscale_model(
    list(x ~ A %*% x), noise = list(x ~ 1), observe = list(y ~ x), observation_sd = list(y ~ 0),
    initial = list(x = prior_normal(c(0, 0), 1)), prior = list(A = prior_normal(diag(0, 2), 1)),
    dt = 1, solver = "euler"
  )
  withr::local_seed(1)
  map <- matrix(c(0.5, -0.4, 0.2, 0.7), 2)
  y <- t(
    Reduce(cbind, Reduce(function(x, k) map %*% x + rnorm(2), 1:80, c(0, 0), accumulate = TRUE))
  )
  precision <- crossprod(y[-81, ]) + diag(2)
  exact <- list(
    mean = as.vector(t(solve(precision, crossprod(y[-81, ], diff(y))))),
    sd = rep(sqrt(diag(solve(precision))), each = 2)
  )
  fit <- nested_smoother(data.frame(time = 0:80, y1 = y[, 1], y2 = y[, 2]), model, seed = 1)
  expect_close_to_posterior(fit, exact, 0.25, 0.15)
})

test_that("the edges of a grid take their own formulas", {
  model <- walk_model(
    slow = list(u[i, j] ~ 10 * i + j, u[1, j] ~ -j, u[i, 3] ~ 0, u[2:3, 1] ~ c(7, 8)),
    size = list(u = c(3, 3)), initial = list(u = 0), noise = NULL, observe = list(y ~ u[, 2])
  )
  expect_identical(
    drop(evaluate_model(model, "slow", numeric(9))), c(-1, 7, 8, -2, 22, 32, -3, 0, 0)
  )
  expect_identical(model$series, c(y = 3L))
})

test_that("initial formulas follow each particle's parameters, under every layer", {
  model <- multiscale_model(
    list(x ~ 0), list(z ~ 0), observe = list(y ~ x + z), observation_sd = list(y ~ 0.5),
    initial = list(x ~ dose / volume, z ~ dnorm(half, volume / 4)), where = list(half ~ dose / 2),
    prior = list(volume = prior_uniform(1, 4)), inputs = "dose", dt = 1
  )
  data <- data.frame(time = 1:2, y = c(6, 5.5), dose = c(6, 100))
  grid <- data.frame(volume = seq(1.005, 4, by = 0.01))
  exact <- grid_posterior(grid, vapply(grid$volume, function(volume) {
    log_normal(data$y - 6 / volume - 3, (volume / 4)^2 + diag(0.25, 2))
  }, 1))
  inner <- list(
    list(), list(enkf_layer(100), ekf_layer()), list(smc_layer(100), sampled_layer())
  )
  for (layers in inner) {
    method <- do.call(nested_layers, c(list(smc_layer(600, "replay")), layers))
    expect_close_to_posterior(nested_smoother(data, model, method, seed = 1), exact, 0.2, 0.15)
  }
  start <- function(...) {
    simulate(model, seed = 1, times = 1, parameters = c(volume = 2), inputs = list(dose = 6), ...)
  }
  expect_equal(unlist(start()$states[-1]), c(x = 3, z = 3))
  drawn <- vapply(start(nsim = 300, initial = "draw"), function(path) path$states$z, 1)
  expect_gt(stats::ks.test(drawn, "pnorm", 3, 0.5)$p.value, 0.01)
  expect_output(print(model), "Where:.*half ~ dose/2.*Initial states:\n  x ~ dose/volume")
})

test_that("states stay within their bounds in paths, estimates, intervals and draws", {
  model <- walk_model(
    slow = list(x ~ -0.3), fast = list(z ~ 2 * (x - z)), noise = list(x ~ 0.5, z ~ 1),
    observe = list(y ~ x + z), initial = list(x = prior_normal(0, 1), z = prior_uniform(-3, 3)),
    bounds = list(x = c(0, Inf), z = c(-0.5, 1)), dt = 0.5, substeps = 2
  )
  inside <- function(table) {
    values <- if ("x" %in% names(table)) {
      list(x = table$x, z = table$z)
    } else {
      lapply(split(table[c("mean", "lower", "upper")], table$variable), unlist)
    }
    expect_true(all(values$x >= 0) && all(values$z >= -0.5 & values$z <= 1))
  }
  data <- data.frame(time = 1:15, y = c(rep(-2, 8), 4:-2))
  methods <- c(
    list(NULL), every_method()[c("jitter enkf ukf", "jitter enkf sampled", "jitter smc ekf_shared")]
  )
  for (own in list(model, with_steps(model, 0.5, "rk4"))) {
    inside(simulate(own, seed = 1, times = 1:200, initial = "draw")$states)
    for (method in methods) {
      fit <- quiet_fit(data, own, method, lag = 3, seed = 1)
      for (type in c("filtered", "smoothed")) inside(state_estimates(fit, type))
      for (what in c("states", "paths")) inside(posterior_samples(fit, 50, what, seed = 1))
      inside(predict(fit, 15:16, n = 200))
      inside(window_estimates(fit, 50))
    }
  }
  reference <- quiet_fit(
    data, model, nested_layers(slow = smc_layer(5000), fast = sampled_layer()), seed = 1
  )
  estimates <- state_estimates(quiet_fit(data, model, seed = 1))
  expect_lt(sqrt(mean((estimates$mean - state_estimates(reference)$mean)^2)), 0.25)
})

test_that("derived estimates are those of the quantities under the posterior", {
  define <- function(size) {
    multiscale_model(
      list(x ~ 0), list(z ~ 0), size = c(x = size), observe = list(y ~ x[1] + z + a),
      where = list(
        both ~ x[1] - 2 * z + a * time, square[j = 1:2] ~ j * z^2, root ~ sqrt(a), shock ~ dW(1)
      ),
      observation_sd = list(y ~ 1), initial = list(x = prior_normal(0, 1), z = prior_normal(5, 1)),
      prior = list(a = prior_normal(0, 1)), dt = 1
    )
  }
  data <- data.frame(time = 2, y = 9)
  covariance <- diag(3) - 1 / 4
  weights <- c(1, -2, 2)
  exact <- list(
    mean = c(sum(weights * c(1, 6, 1)), 1:2 * 36.75),
    sd = c(sqrt(drop(weights %*% covariance %*% weights)), 1:2 * sqrt(4 * 36 * 0.75 + 2 * 0.75^2))
  )
  inner <- list(
    list(gaussian_layer()), list(enkf_layer(200), ukf_layer()),
    list(smc_layer(300), sampled_layer())
  )
  for (size in c(1, 14)) {
    for (layers in inner) {
      method <- do.call(nested_layers, c(list(smc_layer(1000, "replay")), layers))
      fit <- nested_smoother(data, define(size), method, seed = 1)
      found <- expect_caution(derived_estimates(fit), "\"root\" is not finite", "fit")
      expect_close_to_gaussian(found[1:3, ], exact, 0.1)
    }
  }
  expect_named(found, c("time", "variable", "index", "mean", "sd", "lower", "upper"))
  expect_identical(paste0(found$variable, found$index), c("both1", "square1", "square2", "root1"))
  kept <- nested_smoother(data, define(1), prior = list(a = 1), history = keep_history(1, "both"))
  expect_equal(unlist(derived_estimates(kept)[c("mean", "sd")]), c(mean = -9, sd = sqrt(5 - 1 / 3)))
  expect_refusal(derived_estimates(nested_smoother(data[1:2] / 9, walk_model())), "no quantities")
})

test_that("mistakes in the wider language are explained with their formula", {
  refuses <- function(pattern, ...) expect_refusal(walk_model(...), pattern, "model")
  refuses("In `a ~ b \\+ x`.*\"b\" is defined in terms of itself", where = list(a ~ b + x, b ~ a))
  refuses("In `rate ~ 2 \\* speed`.*not a state", where = list(rate ~ 2 * speed))
  refuses("two meanings", where = list(x ~ 1))
  refuses("must be one expression", where = list(f = function(v) {
    w <- v
    w
  }))
  refuses("cannot define \"exp\"", where = list(exp = function(v) v))
  refuses(
    "In `x ~ f\\(\\)`.*needs its argument `v`", slow = x ~ f(), where = list(f = function(v) v)
  )
  refuses(
    "In `x ~ f\\(1, 2\\)`.*unused argument", slow = x ~ f(1, 2), where = list(f = function(v) v)
  )
  expect_refusal(
    walk_model(slow = x ~ f(x), where = list(f = function(v) f(v))), "64 deep", "limit"
  )
  doubling <- lapply(1:30, function(k) str2lang(sprintf("q%d ~ q%2$d * q%2$d", k, k - 1)))
  expect_refusal(walk_model(where = c(doubling, q0 ~ x)), "5,000 operations", "limit")
  refuses(
    "`where` serves only formulas", slow = function(rate) list(x = rate), where = list(rate ~ x)
  )
  for (noise in list(x ~ dW(1)^2, x ~ 1 + dW(1), x ~ dW(1) * dW(2), x ~ 1 / dW(1))) {
    refuses("In `x ~ .*a factor times one `dW\\(\\)`", noise = noise)
  }
  refuses("whole numbers from 1", noise = x ~ dW(x))
  refuses("belongs in `noise`", slow = x ~ shock, where = list(shock ~ dW(1)))
  refuses("belongs in `observe`", slow = x ~ total(x))
  refuses("another total", observe = y ~ total(total(x)))
  refuses("takes an input", slow = x ~ linear(x))
  refuses("In `x ~ x \\+ 1`.*must read an input", jumps = x ~ x + 1)
  refuses(
    "cannot depend on the state \"w\"", slow = list(x ~ 0, w ~ 0), initial = list(w = 1, x ~ w)
  )
  refuses("two indices, but no shape", slow = x[i, j] ~ 0)
  refuses("Index 3 is out of range", slow = x[i, j] ~ x[i, j + 1], size = list(x = c(4, 2)))
  refuses("outside `bounds`", bounds = list(x = c(10, 20)))
  expect_refusal(walk_model(bounds = list(x = c(1, 0))), "two increasing numbers")
  expect_refusal(walk_model(bounds = list(w = 0:1)), "does not have as a state")
})

test_that("a quantity that bends within the states' spread has its moments", {
  estimates <- function(size, ...) {
    model <- walk_model(
      noise = NULL, initial = list(x = prior_normal(rep(0, size), 1)), observe = y ~ x[1],
      where = list(energy ~ sum(x^2), square ~ x[2]^2, is_high ~ x[2] > 0.5)
    )
    derived_estimates(nested_smoother(data.frame(time = 1, y = NA), model, ...))
  }
  high <- pnorm(-0.5)
  found <- estimates(13)
  expect_lt(max(abs(found$mean - c(13, 1, high))), 0.02)
  expect_lt(max(abs(found$sd / sqrt(c(26, 2, high * (1 - high))) - 1)), 0.25)
  expect_lt(max(abs(estimates(33)$mean / c(33, 1, high) - 1)), 0.02)
  expect_refusal(estimates(13, history = keep_history(variables = "x")), "kept none")
})

test_that("a matrix of the wrong shape for its grid is refused", {
  on_grid <- function(...) walk_model(size = list(x = c(2, 3)), ...)
  turned <- matrix(1:6, 3)
  expect_refusal(on_grid(initial = list(x = turned)), "3 by 2.*2 by 3", "model")
  expect_refusal(on_grid(slow = x ~ k * x, constants = list(k = turned)), "3 by 2", "model")
})
