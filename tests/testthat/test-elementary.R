# The functions that formulas apply to whole vectors, against R's own.
elementary_names <- c("exp", "log", "sin", "cos", "tanh", "plogis", "sqrt", "floor", "ceiling")

elementary_model <- function() {
  calls <- c(lapply(elementary_names, function(name) call(name, quote(x))), quote(x^w))
  series <- paste0(c(elementary_names, "power"), "_of")
  multiscale_model(
    slow = list(x ~ 0, w ~ 0), initial = list(x = 0, w = 0), dt = 1,
    observe = unname(Map(function(name, right) call("~", as.name(name), right), series, calls)),
    observation_sd = stats::setNames(rep(1, length(series)), series)
  )
}

both_ways <- function(model, x, w) {
  in_r <- suppressWarnings(c(lapply(elementary_names, do.call, list(x)), list(x^w)))
  list(engine = evaluate_model(model, "observe", rbind(x, w)), r = do.call(rbind, in_r))
}

test_that("vector functions are within 4 units in the last place", {
  withr::local_seed(1)
  model <- elementary_model()
  signs <- function(count) sample(c(-1, 1), count, replace = TRUE)
  x <- c(
    rnorm(4000, 0, 3), runif(4000, -745, 710), signs(4000) * 10^runif(4000, -300, 300),
    1 + signs(2000) * 10^runif(2000, -16, 0), pi / 2 * sample(1e6, 2000), 10^runif(2000, 4, 12)
  )
  # Powers of every size that a double can hold, and whole ones of negative numbers.
  w <- runif(length(x), -700, 700) / pmax(abs(log(abs(x))), 1e-14)
  w[x < 0] <- round(w[x < 0])
  for_each_instruction_set(function() {
    values <- both_ways(model, x, w)
    finite <- is.finite(values$r)
    expect_identical(values$engine[!finite], values$r[!finite])
    # The engine flushes numbers this small to zero.
    unit <- pmax(2^(floor(log2(abs(values$r))) - 52), 1e-307)
    expect_lte(max((abs(values$engine - values$r) / unit)[finite]), 4)
  })
})

test_that("vector functions give R's results at NaN, the infinities and zero", {
  special <- c(NaN, -Inf, Inf, 0, -1, 1)
  grid <- expand.grid(x = c(special, -2, 2, 0.5, -0.5), w = c(special, -3, 3, -2, 2, 0.5, -0.5))
  model <- elementary_model()
  for_each_instruction_set(function() {
    values <- both_ways(model, grid$x, grid$w)
    expect_identical(is.nan(values$engine), is.nan(values$r))
    exact <- values$r %in% special
    expect_identical(values$engine[exact], values$r[exact])
    expect_equal(values$engine, values$r, tolerance = 1e-15)
  })
})
