# This tree against the last release, each in a process of its own.

released_commit <- "4c3ef11"

# NESTEDSMOOTHER_RELEASED_LIBRARY may name a library that holds it already.
released_library <- function() {
  library <- Sys.getenv("NESTEDSMOOTHER_RELEASED_LIBRARY", file.path(tempdir(), "released"))
  if (!dir.exists(file.path(library, "nestedsmoother"))) {
    dir.create(library, showWarnings = FALSE)
    archive <- tempfile(fileext = ".tar.gz")
    system2("git", c("archive --prefix=nestedsmoother/ -o", shQuote(archive), released_commit))
    callr::rcmd("INSTALL", c("-l", library, archive), fail_on_status = TRUE)
  }
  library
}

reference_model <- function() {
  multiscale_model(
    slow = list(x ~ a * (m - x)), noise = list(x ~ s),
    observe = list(y ~ x), observation_sd = list(y ~ r), initial = list(x = prior_normal(0, 3)),
    prior = list(
      a = prior_lognormal(-1, 1), m = prior_normal(0, 5), s = prior_lognormal(0, 1),
      r = prior_lognormal(-1, 1)
    ),
    dt = 0.1
  )
}

reference_data <- function(rows) {
  truth <- c(a = 0.5, m = 1, s = 1, r = 0.4)
  simulate(reference_model(), seed = 1, times = seq_len(rows) / 2, parameters = truth)$observations
}

linear_ring_model <- function() {
  multiscale_model(
    slow = list(x[j] ~ -a * x[j] + b * (x[j - 1] - x[j + 1])), cyclic = TRUE, size = c(x = 10),
    noise = list(x ~ s), observe = list(y[j] ~ x[j]), observation_sd = list(y ~ r),
    initial = list(x = prior_normal(0, 1)),
    prior = list(
      a = prior_lognormal(-1, 1), b = prior_normal(0, 1), s = prior_lognormal(0, 1),
      r = prior_lognormal(-1, 1)
    ),
    dt = 0.1
  )
}

# The arguments of nested_smoother().
small_cases <- function() {
  simulated <- function(model, times, ...) {
    list(simulate(model, seed = 1, times = times, ...)$observations, model)
  }
  returns <- 100 * diff(log(as.vector(EuStockMarkets[, "DAX"])))
  squares <- data.frame(time = seq_along(returns), log_square = log((returns - mean(returns))^2))
  list(
    "reference model, 1,000 rows" = list(reference_data(1000), reference_model()),
    "reference model, 10,000 rows" = list(reference_data(10000), reference_model()),
    "oscillator on ENSO" = list(-astsa::ENSO / stats::sd(astsa::ENSO), recharge_oscillator_model()),
    "volatility on the DAX" = list(squares, volatility_model()),
    "FitzHugh-Nagumo" = simulated(fitzhugh_nagumo_model(), 1:400 / 2),
    "ten linear states" = simulated(
      linear_ring_model(), 1:200 / 2, parameters = c(a = 0.5, b = 0.5, s = 1, r = 0.4)
    ),
    "epidemic" = simulated(epidemic_model(), 1:40)
  )
}

# One slow and one fast state, with three unknowns, which the default corrects.
neuron_case <- function() {
  model <- multiscale_model(
    slow = list(w ~ rate * (v + 0.7 - 0.8 * w)), fast = list(v ~ v - v^3 / 3 - w + current),
    noise = list(v ~ s), observe = list(y ~ v), observation_sd = list(y ~ 0.1),
    initial = list(v = prior_normal(0, 1), w = prior_normal(0, 0.5)),
    prior = list(
      current = prior_uniform(0, 1.5), rate = prior_lognormal(-2.5, 0.5),
      s = prior_lognormal(-2.5, 0.7)
    ),
    dt = 0.5, substeps = 20, start = 0
  )
  truth <- c(current = 0.5, rate = 0.08, s = 0.1)
  list(simulate(model, seed = 1, times = 1:800 / 2, parameters = truth)$observations, model)
}

released_cases <- function() {
  for (file in c("helper-setup.R", "helper-panel.R")) {
    source(file.path("tests", "testthat", file), local = TRUE)
  }
  c(small_cases(), list(
    "Nile" = list(Nile, nile_model()),
    "Theoph" = list(Theoph[-2], theophylline_model(), time = "Time", group = "Subject")
  ))
}

time_fit <- function(arguments, seed) {
  gc()
  cpu_seconds(suppressWarnings(do.call(nested_smoother, c(arguments, seed = seed, threads = 1))))
}

# Calls measure(in_each), where in_each(code) gives the value of the code under each version, which
# has the benchmarks' functions and makes its own `cases`.
against_released <- function(cases, measure) {
  sessions <- lapply(list(released = released_library(), current = NULL), function(library) {
    callr::r_session$new(callr::r_session_options(libpath = c(library, .libPaths())))
  })
  on.exit(for (session in sessions) session$close())
  in_each <- function(code) sapply(sessions, function(one) one$run(eval, list(code, globalenv())))
  in_each(bquote({
    library(nestedsmoother)
    source(file.path("inst", "bench", "common.R"))
    source(file.path("inst", "bench", "released.R"))
    source(file.path("inst", "experiments", "patterns.R"))
    length(cases <- .(cases))
  }))
  measure(in_each)
}

# The versions take turns, and each keeps its best time for each seed.
bench_released <- function() {
  times <- against_released(quote(released_cases()), function(in_each) {
    sapply(in_each(quote(names(cases)))[, 1], function(name) {
      timing <- function(seed) in_each(bquote(time_fit(cases[[.(name)]], .(seed))))
      rowMeans(apply(replicate(2, sapply(1:4, timing)), 1:2, min))
    })
  })
  rbind(
    figure(paste("Fit,", colnames(times)), times["current", ], "seconds"),
    figure(paste("Over released,", colnames(times)), times[2, ] / times[1, ], "times as long")
  )
}

bench_released_large <- function() {
  cases <- quote(list(
    paper = list(paper_data(20000), lorenz96_model()),
    noise = list(paper_data(20000), pattern_model("unknown_noise")), neuron = neuron_case()
  ))
  times <- against_released(cases, function(in_each) {
    best <- function(turns, code) apply(replicate(turns, in_each(code)), 1, min)
    cbind(
      "The paper's experiment, elapsed on two threads" = best(10, quote(
        best_seconds(
          list(function() do.call(nested_smoother, c(cases$paper, seed = 1, threads = 2))), 1
        )
      )),
      "The same with all noise unknown, CPU" = best(3, quote(time_fit(cases$noise, 1))),
      "A neuron with 20 sub-steps, CPU" = best(3, quote(time_fit(cases$neuron, 1)))
    )
  })
  figure(colnames(times), times[1, ] / times[2, ], "times as fast")
}

bench_patterns <- function() {
  source(file.path("inst", "experiments", "patterns.R"), local = TRUE)
  names <- c("sparse", "partial", "hidden", "unknown_noise")
  times <- vapply(names, FUN.VALUE = 1, function(name) {
    data <- simulate_pattern(name, 1)$observations
    time_fit(list(data, pattern_model(name), prior = patterns[[name]]$prior), 1)
  })
  figure(paste("Fit,", names), times, "seconds")
}

# How many times replay goes through the data, with the first pass.
bench_replay <- function() {
  cases <- small_cases()[1:5]
  seasonal <- recharge_oscillator_model(seasonal = TRUE, state_noise = TRUE)
  neuron <- morris_lecar_model()
  cases <- c(cases, list(
    "seasonal oscillator on ENSO" = list(cases[["oscillator on ENSO"]][[1]], seasonal),
    "Morris-Lecar" = list(simulate(neuron, seed = 1, times = 1:200)$observations, neuron)
  ))
  passes <- vapply(cases, FUN.VALUE = 1, function(arguments) {
    fit <- suppressWarnings(do.call(nested_smoother, c(arguments, seed = 1)))
    moves <- filter_diagnostics(fit)$moves
    1 + mean(moves * seq_along(moves))
  })
  figure(paste("Replay,", names(cases)), passes, "passes through the data")
}
