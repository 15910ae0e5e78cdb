# This tree against the last release, each in a process of its own, on one thread.

released_commit <- "a942f30"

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

# The arguments of nested_smoother(). Both versions read models and methods that this one makes.
released_cases <- function() {
  simulated <- function(model, times, ...) {
    list(simulate(model, seed = 1, times = times, ...)$observations, model)
  }
  returns <- 100 * diff(log(as.vector(EuStockMarkets[, "DAX"])))
  squares <- data.frame(time = seq_along(returns), log_square = log((returns - mean(returns))^2))
  paper <- function(rows, ...) list(paper_data(rows), lorenz96_model(), ...)
  list(
    "reference model, 1,000 rows" = list(reference_data(1000), reference_model()),
    "reference model, 10,000 rows" = list(reference_data(10000), reference_model()),
    "oscillator on ENSO" = list(-astsa::ENSO / stats::sd(astsa::ENSO), recharge_oscillator_model()),
    "volatility on the DAX" = list(squares, volatility_model()),
    "FitzHugh-Nagumo" = simulated(fitzhugh_nagumo_model(), 1:400 / 2),
    "ten linear states" = simulated(
      linear_ring_model(), 1:200 / 2, parameters = c(a = 0.5, b = 0.5, s = 1, r = 0.4)
    ),
    "reference model, slow particle filter" = list(
      reference_data(100), reference_model(), nested_layers(smc_layer(100, "replay"), smc_layer(64))
    ),
    "smc_enkf_ekf()" = paper(40, smc_enkf_ekf()),
    "smc_smc_ukf()" = paper(10, smc_smc_ukf()),
    "smc_enkf_ekf(), shared" = paper(400, smc_enkf_ekf(covariance = "shared")),
    "smc_smc_ukf(), shared" = paper(400, smc_smc_ukf(covariance = "shared"))
  )
}

time_fit <- function(arguments) {
  fit <- function(arguments) {
    suppressWarnings(do.call(nested_smoother, c(arguments, seed = 1, threads = 1)))
  }
  simulate(arguments[[2]], times = 0) # compiles the model
  gc()
  started <- Sys.time()
  fit(arguments)
  as.double(Sys.time()) - as.double(started)
}

# The median, as a rare row brings moves that take far longer.
time_update <- function(data, model) {
  fit <- nested_smoother(data[1:500, ], model, seed = 1, threads = 1)
  stats::median(vapply(split(data[501:800, ], 1:300), function(row) {
    started <- Sys.time()
    fit <<- update(fit, row, threads = 1)
    as.double(Sys.time()) - as.double(started)
  }, 1))
}

time_compilation <- function(model) {
  # A new constant makes new code.
  model$definition$slow[[1]][[3]] <- call("+", model$definition$slow[[1]][[3]], stats::runif(1))
  system.time(simulate(model, times = 0))[["elapsed"]]
}

# The versions take turns, `turns` times or for 20 seconds, and each keeps its best time.
version_timer <- function(turns, envir = parent.frame()) {
  sessions <- lapply(list(released = released_library(), current = NULL), function(library) {
    session <- callr::r_session$new(callr::r_session_options(libpath = c(library, .libPaths())))
    withr::defer(session$close(), envir)
    session$run(function() library(nestedsmoother))
    session
  })
  function(job, ..., versions = names(sessions)) {
    arguments <- list(...)
    started <- Sys.time()
    times <- NULL
    while (NROW(times) < turns || difftime(Sys.time(), started, units = "secs") < 20) {
      times <- rbind(times, vapply(sessions[versions], function(one) one$run(job, arguments), 1))
    }
    apply(times, 2, min)
  }
}

bench_patterns <- function() {
  source(file.path("inst", "experiments", "patterns.R"), local = TRUE)
  best <- version_timer(2)
  time_pattern <- function(name, ...) {
    data <- simulate_pattern(name, 1)$observations
    best(time_fit, list(data, pattern_model(name), prior = patterns[[name]]$prior), ...)
  }
  times <- sapply(c("paper", "sparse", "partial", "hidden"), time_pattern)
  unknown_noise <- time_pattern("unknown_noise", versions = "current")
  times <- cbind(times, unknown_noise = c(times["released", "paper"], unknown_noise))
  rbind(
    figure(paste("Fit,", colnames(times)[-1]), times["current", -1], "seconds"),
    figure(paste("Over released,", colnames(times)), times[1, ] / times[2, ], "times as fast")
  )
}

bench_released <- function(cases = released_cases()) {
  best <- version_timer(3)
  fits <- vapply(cases, function(arguments) best(time_fit, arguments), c(released = 0, current = 0))
  update <- best(time_update, reference_data(800), reference_model())
  compilation <- best(time_compilation, reference_model())
  speedups <- fits["released", ] / fits["current", ]
  rbind(
    figure(paste("Fit,", names(cases)), fits["current", ], "seconds"),
    figure(paste("Over released,", names(cases)), speedups, "times as fast"),
    figure("One-row update", 1000 * update[["current"]], "ms"),
    figure("Over released, one-row update", update[[1]] / update[[2]], "times as fast"),
    figure("Over released, first compilation", compilation[[2]] / compilation[[1]], "times as long")
  )
}

# How many times replay goes through the data, with the first pass.
bench_replay <- function() {
  cases <- released_cases()[1:5]
  seasonal <- recharge_oscillator_model(seasonal = TRUE, state_noise = TRUE)
  neuron <- morris_lecar_model()
  cases <- c(cases, list(
    "seasonal oscillator on ENSO" = list(cases[["oscillator on ENSO"]][[1]], seasonal),
    "Morris-Lecar" = list(simulate(neuron, seed = 1, times = 1:200)$observations, neuron),
    "Lorenz 63 from wide priors" = list(
      lorenz63_truth(200, 1)$data, lorenz63_model(),
      nested_layers(smc_layer(400, "replay"), gaussian_layer("unscented")), lorenz63_priors
    )
  ))
  passes <- vapply(cases, FUN.VALUE = 1, function(arguments) {
    fit <- suppressWarnings(do.call(nested_smoother, c(arguments, seed = 1)))
    moves <- filter_diagnostics(fit)$moves
    1 + mean(moves * seq_along(moves))
  })
  figure(paste("Replay,", names(cases)), passes, "passes through the data")
}
