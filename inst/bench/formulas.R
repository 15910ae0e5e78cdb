# What a model written as formulas costs, beside the built-in one.

formula_lorenz96 <- function(built_in) {
  block <- unname(built_in$fast / built_in$slow)
  # nolint start: T_and_F_symbol_linter.
  slow <- x[j] ~ -x[j - 1] * (x[j - 2] - x[j + 1]) - x[j] + F - H * C / B * sum(
    z[R * (j - 1) + 1:R]
  )
  fast <- z[l] ~ -C * B * z[l + 1] * (z[l + 2] - z[l - 1]) - C * z[l] + C * F / B +
    H * C / B * x[ceiling(l / R)]
  # nolint end
  multiscale_model(
    slow, fast,
    cyclic = TRUE, constants = list(R = block), noise = list(x ~ 1 / 2, z ~ 1 / 16),
    observe = list(x[j] ~ x[j], z[l] ~ z[l]), observation_sd = list(x ~ 0.1, z ~ 0.001),
    initial = built_in$initial, prior = built_in$prior, dt = 0.001, substeps = 10, start = 0
  )
}

bench_formulas <- function() {
  built_in <- lorenz96_model()
  written <- formula_lorenz96(built_in)
  ratios <- for_paper_methods(function(method, rows) {
    data <- paper_data(rows / 2)
    times <- best_seconds(lapply(list(written, built_in), function(model) {
      fit_job(method, model = model, data = data)
    }), 15)
    times[1] / times[2]
  })
  figure(paste("Formulas over built-in,", names(ratios)), ratios, "times as long")
}

# From the call of multiscale_model() to the first simulated step, in a fresh process.
first_use_seconds <- function(n_slow, fast_per_slow) {
  callr::r(function(write, built_in) {
    library(nestedsmoother)
    options(nestedsmoother.cache = tempdir()) # so that the model is compiled anew
    system.time(simulate(write(built_in), times = 0))[["elapsed"]]
  }, list(formula_lorenz96, lorenz96_model(n_slow, fast_per_slow, initial = list(x = 0, z = 0))))
}

bench_compilation <- function() {
  copy <- file.path(tempfile(), c("tree", "library"))
  lapply(copy, dir.create, recursive = TRUE)
  file.copy(c("DESCRIPTION", "NAMESPACE", "R", "src", "inst"), copy[1], recursive = TRUE)
  package <- seconds(function() {
    callr::rcmd(
      "INSTALL", c("--preclean", "-l", copy[2], copy[1]), env = c(MAKEFLAGS = "-j2"),
      fail_on_status = TRUE
    )
  })
  small <- min(replicate(3, first_use_seconds(10, 5)))
  large <- min(replicate(3, first_use_seconds(40, 10)))
  rbind(
    figure("First use of the formula Lorenz 96", small, "seconds"),
    figure("Installing the package on two cores, over that", package / small, "times as long"),
    figure("First use with 40 + 400 states, over 10 + 50", large / small, "times as long")
  )
}
