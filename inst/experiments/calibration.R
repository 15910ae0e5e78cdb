# The default method on each pattern: 20 seeds with the paper's parameters, and 20 with parameters
# drawn from the narrow prior. Arguments, if any, name the patterns to run.
source(file.path("inst", "experiments", "common.R"))
source(file.path("inst", "experiments", "patterns.R"))

chosen <- if (length(commandArgs(TRUE)) > 0) commandArgs(TRUE) else names(patterns)
design <- expand.grid(pattern = chosen, seed = 1:40, stringsAsFactors = FALSE)
design$truth <- ifelse(design$seed <= 20, "paper's", "drawn")
design <- design[!design$pattern %in% c("sparse_wide", "unknown_noise") | design$seed <= 20, ]

results <- run_missing("calibration", design, function(pattern, seed, truth) {
  truth <- simulate_pattern(pattern, seed, if (truth == "drawn") narrow_prior)
  fit <- suppressWarnings(nested_smoother(
    truth$observations, pattern_model(pattern),
    prior = patterns[[pattern]]$prior, seed = seed, threads = 1
  ))
  if (pattern == "unknown_noise") truth$parameters <- c(truth$parameters, true_sds)
  errors <- nmse(fit, truth)
  estimates <- tidy(fit)
  # A Gaussian cannot follow fast states that are all hidden, nor hold a noise sd as a state.
  floor <- if (!pattern %in% c("hidden", "unknown_noise")) floor_errors(truth) else list(
    final = NA_real_, slow = NA_real_, fast = NA_real_, sd = NA
  )
  c(time_mean_nmse(errors), list(
    final = utils::tail(errors$nmse[errors$target == "parameters"], 1),
    covers = mean(estimates$conf.low < truth$parameters & truth$parameters < estimates$conf.high),
    sd_ratio = max(estimates$std.error / floor$sd), concerns = length(summary(fit)$concerns),
    floor_final = floor$final, floor_slow = floor$slow, floor_fast = floor$fast,
    raw_slow = raw_nmse(truth, paste0("x", 1:10)), raw_fast = raw_nmse(truth, paste0("z", 1:50))
  ))
})
print(aggregate(cbind(final, slow, fast) ~ pattern + truth, results, median))
print(aggregate(covers ~ pattern + truth, results, mean))
