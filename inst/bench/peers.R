# The default against pomp's two ways of learning parameters online, at ten times its CPU time.
source(file.path("inst", "experiments", "patterns.R"))

# `mean` and `sd` are the parameters' at the last time. `states` has a column for each time.
peer_errors <- function(truth, mean, sd, states = NULL) {
  error <- function(names) {
    if (is.null(states)) NA else mean_nmse(states[names, ], t(truth$states[names]))
  }
  list(
    parameters = mean_nmse(as.matrix(mean), as.matrix(truth$parameters)),
    slow = error(slow_names), fast = error(fast_names),
    covers = mean(abs(mean - truth$parameters) < stats::qnorm(0.975) * sd)
  )
}

# Each has the settings to try, makes a pomp object for one of them, and fits it.
peers <- list(
  enkf = list(
    settings = c(walk = 0, walk = 0.003, walk = 0.03),
    model = function(data, walk) pomp_model(data, narrow_prior, spread = 0.25, walk = walk),
    fit = function(model, size, setting) pomp::enkf(model, Np = size),
    errors = function(fit, truth) {
      last <- function(means) means[, ncol(means)]
      moments <- last(pomp::pred_mean(fit))
      variance <- moments[paste0(parameter_names, "_squared")] - moments[parameter_names]^2
      means <- pomp::filter_mean(fit)
      peer_errors(truth, last(means)[parameter_names], sqrt(pmax(variance, 0)), means)
    }
  ),
  bsmc2 = list(
    settings = c(smooth = 0.1, smooth = 0.3),
    model = function(data, smooth) pomp_model(data, narrow_prior),
    fit = function(model, size, setting) pomp::bsmc2(model, Np = size, smooth = setting),
    errors = function(fit, truth) {
      draws <- fit@post[parameter_names, ]
      peer_errors(truth, rowMeans(draws), apply(draws, 1, stats::sd))
    }
  )
)

# Two short runs give the cost of a member, and so the size that takes `budget` seconds in all.
affordable_size <- function(peer, model, setting, budget) {
  times <- pomp::time(model)
  short <- pomp::window(model, end = times[length(times) / 50])
  cost <- function(size) 50 * cpu_seconds(peer$fit(short, size, setting))
  costs <- c(cost(100), cost(600))
  max(100, ceiling(100 + 500 * (budget - costs[1]) / diff(costs)))
}

run_peer <- function(name, setting, truth, budget) {
  peer <- peers[[name]]
  model <- peer$model(truth$observations, setting)
  size <- affordable_size(peer, model, setting, budget)
  seconds <- cpu_seconds(fit <- peer$fit(model, size, setting))
  data.frame(
    method = name, setting = paste(names(setting), "=", setting), size, seconds,
    peer$errors(fit, truth)
  )
}

run_default <- function(pattern, truth, seed) {
  seconds <- cpu_seconds(fit <- suppressWarnings(nested_smoother(
    truth$observations, lorenz96_model(),
    prior = patterns[[pattern]]$prior, seed = seed, threads = 1
  )))
  states <- state_estimates(fit)
  means <- matrix(states$mean, 60, dimnames = list(c(slow_names, fast_names), NULL))
  data.frame(
    method = "default", setting = "", size = NA, seconds,
    peer_errors(truth, tidy(fit)$estimate, tidy(fit)$std.error, means)
  )
}

# Settings are chosen on the first data set, with a fifth of the budget. That favours the peer.
best_setting <- function(name, truth, budget) {
  settings <- peers[[name]]$settings
  error <- function(k) run_peer(name, settings[k], truth, budget / 5)$parameters
  settings[which.min(vapply(seq_along(settings), error, 1))]
}

# bsmc2() is far behind, so it runs on one data set only.
compare_on <- function(pattern) {
  rows <- list()
  settings <- list()
  for (seed in 1:3) {
    truth <- simulate_pattern(pattern, seed)
    own <- run_default(pattern, truth, seed)
    budget <- 10 * own$seconds
    for (name in c("enkf", if (seed == 1) "bsmc2")) {
      if (seed == 1) settings[[name]] <- best_setting(name, truth, budget)
      own <- rbind(own, run_peer(name, settings[[name]], truth, budget))
    }
    own$cost <- own$seconds / own$seconds[1]
    rows[[seed]] <- cbind(pattern, seed, own)
    print(rows[[seed]])
  }
  do.call(rbind, rows)
}

# CPU time does not depend on what else runs, so the patterns run side by side.
bench_peers <- function() {
  runs <- parallel::mclapply(
    c("hidden", "paper", "sparse"), function(pattern) with_pomp_settings(compare_on(pattern)),
    mc.preschedule = FALSE
  )
  for (run in runs) if (inherits(run, "try-error")) stop(run, call. = FALSE)
  runs <- do.call(rbind, runs)
  rounded <- c("seconds", "parameters", "slow", "fast", "cost")
  runs[rounded] <- signif(runs[rounded], 3)
  runs$software <- paste("pomp", utils::packageVersion("pomp"), "with", blas_name())
  utils::write.csv(runs, file.path("inst", "bench", "peers.csv"), row.names = FALSE)
  medians <- tapply(runs$parameters, runs[c("pattern", "method")], stats::median)
  figure(
    paste("Parameter NMSE of the best peer over the default's,", rownames(medians)),
    pmin(medians[, "enkf"], medians[, "bsmc2"]) / medians[, "default"], "times as large"
  )
}

blas_name <- function() {
  path <- extSoftVersion()[["BLAS"]]
  if (grepl("openblas", path)) "OpenBLAS" else basename(path)
}
