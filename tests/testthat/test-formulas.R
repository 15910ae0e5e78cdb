random_expression <- function(depth) {
  leaves <- expression(
    x[j], x[j - 1], x[2], z[2 * j], w, a, b[j], k, time, push, j, 0.7, -2, A[j, 2], pi
  )
  if (depth == 0) {
    return(sample(leaves, 1)[[1]])
  }
  forms <- expression(
    U + V, U - V, U * V, U / (2 + V^2), -U, U^3, (1 + U^2)^sin(V), exp(sin(U)), expm1(cos(U)),
    log(1 + U^2), log1p(U^2), log2(2 + U^2), log10(2 + U^2), log(2 + U^2, 3), sqrt(1 + U^2),
    tan(sin(U)), asin(sin(U) / 2), acos(cos(U) / 2), atan(U), atan2(U, 1 + V^2), sinh(sin(U)),
    cosh(cos(U)), tanh(U), asinh(U), acosh(2 + U^2), atanh(sin(U) / 2), plogis(U), abs(U) * sign(V),
    floor(U) + ceiling(V), (U + 0.01) %% 1.31 + V %/% 1.31, min(U, V, 0.3), max(z[j + 0:2] * U),
    pmax(U, V), ifelse(U > 0, sqrt(U), V), if (U <= V && !(V >= 1) || j == 2) U else 1,
    (U < V) + (j != 1), sum(A[j, ] * tanh(x - U)), mean(z[-j]) * U, sum(z[seq_len(j - 1)]^2, U),
    sum((A %*% sin(x))^2) * U, sum((z - mean(z * U))^2)
  )
  parts <- list(U = random_expression(depth - 1), V = random_expression(depth - 1))
  do.call(substitute, list(sample(forms, 1)[[1]], parts))
}

test_that("random formulas equal R's own evaluation, and Jacobians finite differences", {
  withr::local_seed(1)
  constants <- list(k = 1.5, A = matrix(c(1, 0, 2, -1, 0.5, 0, 0, 0, 3), 3))
  ring <- function(x, i, ...) {
    if (...length() > 0 || rlang::is_call(substitute(i), "-", n = 1)) {
      return(x[i, ...])
    }
    x[(i - 1) %% length(x) + 1]
  }
  for_each_instruction_set(function() {
    expressions <- replicate(25, random_expression(3))
    formulas <- Map(function(name, right) call("~", call("[", as.name(name), quote(j)), right),
                    paste0("y", seq_along(expressions), "_"), expressions)
    sizes <- stats::setNames(rep(3, length(formulas)), names(formulas))
    define <- function(slow) {
      multiscale_model(
        slow, list(z ~ 0, w ~ 0), sizes, TRUE,
        observe = formulas, observation_sd = sizes, initial = list(x = 1:3, z = 1:6, w = 0),
        prior = list(a = 1, b = 1:3), constants = constants, inputs = "push", dt = 1
      )
    }
    model <- define(list(x ~ 0))
    states <- matrix(rnorm(10 * 11), 10)
    parameters <- rnorm(4)
    evaluate <- function(states, jacobian = FALSE, with = model) {
      evaluate_model(with, "observe", states, parameters, jacobian, inputs = 0.4, time = 2.5)
    }
    expected <- apply(states, 2, function(state) {
      values <- c(constants, list(
        z = state[1:6], w = state[7], x = state[8:10], a = parameters[1], b = parameters[2:4],
        push = 0.4, time = 2.5, "[" = ring
      ))
      unlist(lapply(expressions, function(right) {
        vapply(1:3, function(j) suppressWarnings(eval(right, c(values, j = j))), 1)
      }))
    })
    expect_equal(evaluate(states), expected, tolerance = 1e-12)
    expect_equal(
      evaluate(states, with = define(function(x) list(x = x))), expected, tolerance = 1e-12
    )
    differences <- do.call(rbind, lapply(1:10, function(i) {
      step <- 1e-6 * (1:10 == i)
      (evaluate(states + step) - evaluate(states - step)) / 2e-6
    }))
    expect_lt(max(abs(evaluate(states, TRUE) - differences) / (1 + abs(differences))), 1e-4)
  })
})

test_that("the formula Lorenz 96 agrees with the built-in one, and is as sparse", {
  built_in <- lorenz96_model()
  # nolint start: T_and_F_symbol_linter.
  written <- multiscale_model(
    slow = list(
      x[j] ~ -x[j - 1] * (x[j - 2] - x[j + 1]) - x[j] + F - H * C / B * sum(z[5 * (j - 1) + 1:5])
    ),
    fast = list(
      z[l] ~ -C * B * z[l + 1] * (z[l + 2] - z[l - 1]) - C * z[l] + C * F / B +
        H * C / B * x[ceiling(l / 5)]
    ),
    size = c(x = 10, z = 50), cyclic = TRUE, noise = list(x ~ 1 / 2, z ~ 1 / 16),
    observe = list(x[j] ~ x[j], z[l] ~ z[l]), observation_sd = list(x ~ 0.1, z ~ 0.001),
    initial = built_in$initial, prior = built_in$prior, dt = 0.001, substeps = 10, start = 0
  )
  # nolint end
  truth <- small_truth(built_in, 10)
  again <- simulate(written, seed = 1, times = 1:10 / 1000, parameters = truth$parameters)
  expect_equal(again, truth, tolerance = 1e-12)
  for (method in list(smc_enkf_ekf(3, 9), smc_smc_ukf(3, 9, "shared"))) {
    run <- function(model) all_results(quiet_fit(truth$observations, model, method, seed = 1))
    expect_equal(run(written), run(built_in), tolerance = 1e-7)
  }
  entries <- vapply(engine_model(written)$equations, function(part) nrow(part$pattern), 1L)
  expect_identical(entries, c(fast = 250L, slow = 90L, observe = 60L))
  expect_output(print(written), "sum(z[5 * (j - 1) + 1:5])", fixed = TRUE)
})

test_that("formulas, R functions and C++ give the same fit", {
  define <- function(slow = list(x ~ z - rate * x), fast = list(z ~ sin(x + time) - 3 * z),
                     observe = list(y ~ exp(z / 2) + x)) {
    walk_model(
      slow = slow, fast = fast, observe = observe, noise = list(x ~ rate / 4, z ~ 1), dt = 0.2,
      initial = list(x = prior_normal(1, 1), z = prior_normal(0, 1)), substeps = 2,
      prior = list(rate = prior_uniform(0.5, 1))
    )
  }
  each_member <- function(code) paste("for (int j = 0; j < batch.members; ++j) {", code, "}")
  others <- list(
    define(
      function(x, z, rate) list(x = z - rate * x),
      function(x, z, time) list(z = sin(x + time) - 3 * z),
      function(x, z) list(y = exp(z / 2) + x)
    ),
    define(fast = function(x, z, time) list(z = sin(x + time) - 3 * z)),
    define(
      cpp_function(
        each_member("batch.out[0][j] = batch.fast[0][j] - batch.parameters[0] * batch.slow[0][j];"),
        c(x = 1), cbind("x", c("x", "z")),
        each_member("batch.out[0][j] = -batch.parameters[0]; batch.out[1][j] = 1;")
      ),
      observe = cpp_function(
        each_member("batch.out[0][j] = std::exp(batch.fast[0][j] / 2) + batch.slow[0][j];"),
        c(y = 1)
      )
    )
  )
  data <- simulate(define(), seed = 1, times = 1:4 / 5)$observations
  for (method in list(smc_enkf_ekf(2, 5), smc_smc_ukf(2, 5))) {
    run <- function(model) all_results(quiet_fit(data, model, method, seed = 1))
    for (other in others) expect_equal(run(other), run(define()), tolerance = 1e-7)
  }
})

test_that("listed elements take precedence, and series take their length from what they observe", {
  model <- walk_model(
    slow = list(x[j] ~ x[j - 1] + x[j + 1], x[1] ~ -1, x[i = 4:5] ~ i * x[i]),
    observe = list(y ~ x^2, odd[k] ~ x[2 * k - 1]), size = c(odd = 3),
    observation_sd = list(y[j] ~ j, odd ~ 1), initial = list(x = 1:5)
  )
  expect_identical(drop(evaluate_model(model, "slow", 1:5 + 0)), c(-1, 4, 6, 16, 25))
  expect_identical(drop(evaluate_model(model, "observe", 1:5 + 0)), c((1:5)^2, 1, 3, 5))
})

test_that("R's names and C++ keywords work as names", {
  for (name in c("F", "T", "c", "gamma", "int", "class", "batch", "pi", "sum", "t", "my name")) {
    formula <- call("~", quote(x), bquote(sum(c(1, 2)) * .(as.name(name)) + x))
    model <- walk_model(slow = formula, prior = stats::setNames(list(1), name))
    expect_identical(drop(evaluate_model(model, "slow", 1, parameters = 5)), 16)
  }
})

test_that("mistakes are explained with their formula, before any compiler runs", {
  loaded <- names(the$libraries)
  refuses <- function(formula, pattern, ...) {
    expect_refusal(
      walk_model(slow = formula, size = c(x = 3), prior = list(speed = 1), ...),
      paste0("In `.* ~ .*", pattern), "model"
    )
  }
  refuses(x ~ -sped * x, "\"sped\" is not.*Did you mean \"speed\"")
  refuses(x ~ -drag * x, "\"drag\".*`prior`")
  refuses(x[j] ~ x[j + 1], "Index 4 is out of range")
  refuses(x[j] ~ x[j / 2], "not a whole number")
  refuses(x[j] ~ x[speed], "must not depend")
  refuses(x[4] ~ 0, "Index 4 is out of range")
  refuses(x ~ besselJ(x, 1), "`besselJ` is not supported")
  refuses(x[j] ~ x, "3 values where the left side has 1")
  refuses(x ~ x * 1:2, "lengths 3 and 2")
  refuses(x ~ exp(x, 2), "takes 1 argument")
  refuses(x ~ c(x[1], 0, 0), "`c` can only take")
  refuses(x ~ x %*% x, "needs a matrix")
  refuses(x ~ sqrt(-1) * x, "not a number")
  refuses(x ~ sum(x, na.rm = TRUE), "without names")
  refuses(u ~ 0, "\"u\" needs an entry in `initial`")
  refuses(x + 1 ~ 0, "left side")
  refuses(list(x ~ 0, x ~ 1), "twice")
  refuses(x ~ 0, "not negative", noise = list(x ~ -1))
  refuses(x ~ 0, "how long \"y\" is", observe = list(y[k] ~ x[k + 1]))
  expect_refusal(walk_model(slow = x[1] ~ 0, size = c(x = 2)), "no formula for \"x2\"", "model")
  expect_refusal(walk_model(slow = ~x), "two-sided")
  expect_identical(names(the$libraries), loaded)
})

test_that("limits lie above real use, and what exceeds them is refused", {
  nest <- function(depth, wrap) Reduce(function(inner, k) wrap(inner), seq_len(depth), quote(x))
  define <- function(right, ...) walk_model(slow = call("~", quote(x), right), ...)
  add <- function(inner) call("-", inner, quote(x))
  expect_identical(drop(evaluate_model(define(nest(500, add)), "slow", 2)), -998)
  sine <- function(inner) call("sin", inner)
  expect_equal(
    drop(evaluate_model(define(nest(60, sine)), "slow", 2)), eval(nest(60, sine), list(x = 2))
  )
  expect_refusal(define(nest(70, sine)), "64 deep", "limit")
  expect_refusal(define(nest(6000, add)), "5,000 operations", "limit")
  expect_refusal(define(quote(sum(x[1:1e10]))), "20 million", "limit")
  expect_refusal(define(quote(sum(x)), size = c(x = 10000)), "20 million", "limit")
  expect_refusal(define(0, size = c(x = 1e6)), "limit is 200,000", "limit")
})

test_that("negative and logical indices mean what they do in R, also on a ring", {
  model <- walk_model(
    observe = list(y[1] ~ sum(x[c(-1, -2)]), y[2] ~ sum(x[-1:-3]), y[3] ~ sum(x[k > 2])),
    constants = list(k = c(3, 1, 4, 1)), size = c(x = 4), cyclic = TRUE
  )
  expect_equal(as.vector(evaluate_model(model, "observe", 10^(0:3))), c(1100, 1000, 101))
  expect_refusal(walk_model(slow = list(dx / dt ~ -x)), "state itself", "model")
  expect_refusal(walk_model(slow = list(x ~ sin(t))), "called `time`", "model")
})
