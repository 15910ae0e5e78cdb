# The paper's experiments, at full length. Without arguments, the runs that the vignette shows.
# Arguments give the number of runs, the covariance and `as_printed` for all ten cells. The paper's
# own design is: Rscript inst/experiments/paper.R 50 member TRUE
source(file.path("inst", "experiments", "common.R"))
source(file.path("inst", "experiments", "patterns.R"))
source(file.path("inst", "bench", "common.R"))

cells <- utils::read.csv(file.path("inst", "experiments", "published.csv"))[1:3]
central <- cells[cells$particles == 20 & cells$members == 50, ]
kalman <- central[central$method == "smc_enkf_ekf", ]
runs_of <- function(cells, runs, covariance = "shared", as_printed = FALSE) {
  merge(cells, data.frame(covariance, as_printed, seed = seq_len(runs)))
}

given <- commandArgs(TRUE)
if (!length(given) %in% c(0, 3)) stop("Give no arguments, or three: 50 member TRUE", call. = FALSE)
design <- if (length(given) == 3) {
  runs_of(cells, as.integer(given[1]), given[2], as.logical(given[3]))
} else {
  unique(rbind(
    runs_of(cells, 10), runs_of(kalman, 50),
    runs_of(central, 1, as_printed = TRUE), runs_of(kalman, 5, as_printed = TRUE),
    runs_of(central, 1, "member")
  ))
}

# The paper draws one run's x1 throughout, its z1 over the last two time units, and its posterior.
save_example <- function(fit, truth) {
  path_of <- function(variable, rows) {
    estimates <- state_estimates(fit)
    own <- estimates[estimates$variable == variable & estimates$index == 1, ]
    name <- paste0(variable, 1)
    values <- cbind(truth = truth$states[[name]], estimate = own$mean)
    data.frame(state = name, time = own$time, signif(values, 4))[rows, ]
  }
  paths <- rbind(path_of("x", seq(20, 20000, by = 20)), path_of("z", seq(18002, 20000, by = 2)))
  utils::write.csv(paths, results_file("paper-paths"), row.names = FALSE)
  draws <- signif(posterior_samples(fit, 200, seed = 1)[-1], 6)
  utils::write.csv(draws, results_file("paper-draws"), row.names = FALSE)
}

fit_paper <- function(truth, method, seed) {
  suppressWarnings(
    nested_smoother(truth$observations, lorenz96_model(), method, seed = seed, threads = 1)
  )
}

run_reference <- function(method, seed) {
  truth <- simulate_pattern("paper", seed)
  switch(method,
    default = time_mean_nmse(nmse(fit_paper(truth, NULL, seed), truth)),
    floor = floor_errors(truth)[c("parameters", "slow", "fast")],
    raw = list(
      parameters = NA_real_, slow = raw_nmse(truth, paste0("x", 1:10)),
      fast = raw_nmse(truth, paste0("z", 1:50))
    )
  )
}

run_cell <- function(method, particles, members, covariance, as_printed, seed) {
  truth <- simulate_pattern("paper", seed)
  layers <- match.fun(method)(particles, members, covariance, as_printed)
  seconds <- cpu_seconds(fit <- fit_paper(truth, layers, seed))
  if (seed == 1 && identical(layers, smc_enkf_ekf(50, 50, "shared"))) save_example(fit, truth)
  c(time_mean_nmse(nmse(fit, truth)), seconds = seconds, processor = processor())
}

references <- expand.grid(
  method = c("default", "floor", "raw"), seed = 1:10, stringsAsFactors = FALSE
)
invisible(run_missing("paper-references", references, run_reference))
results <- run_missing("paper", design[order(design$seed), ], run_cell)
print(aggregate(results[c("parameters", "slow", "fast")], results[1:5], median))
