# Problems with many unknowns or states, several modes, wide priors or groups. Each has an exact
# filter, so that any error is the sampler's.
sd_prior <- function() lognormal(0, 1)

third_part <- list(
  pulse_7_states = \() regression_problem(7, 200, 1, 1, 0.3, 0.4, 5, pulse(), seen = 1),
  pulse_10_regressors = \() regression_problem(1, 200, 10, 3, 0.3, 0.4, 5, pulse()),
  pulse_late = \() regression_problem(3, 200, 5, 3, 0.3, sd_prior(), 1, pulse(193)),
  pulse_40_states = \() regression_problem(40, 200, 4, 3, 0.3, 0.4, 5, pulse()),
  square_12_unknowns = \() regression_problem(1, 150, 11, 3, 0.5, 0.5, signal = square()),
  square_25_unknowns = \() regression_problem(2, 150, 23, 3, 0.5, sd_prior(), signal = square()),
  square_60_states = \() regression_problem(60, 60, 4, 3, 0.5, 0.5, signal = square()),
  sinusoid_weak = \() sinusoid_problem(5000, 0.15),
  sinusoid_faint = \() sinusoid_problem(2000, 0.1),
  level_8_regressors = \() regression_problem(1, 150, 8, 1000, sd_prior(), sd_prior(), 0),
  level_18_regressors = \() regression_problem(1, 150, 18, 1000, sd_prior(), sd_prior(), 0),
  level_28_regressors = \() regression_problem(1, 150, 28, 1000, sd_prior(), sd_prior(), 0),
  level_vague_sds = \() regression_problem(1, 100, 3, 1e5, lognormal(0, 7), lognormal(0, 7), 0),
  states_7 = \() regression_problem(7, 100, 6, 100, sd_prior(), sd_prior()),
  states_20 = \() regression_problem(20, 80, 12, 100, sd_prior(), sd_prior()),
  states_50 = \() regression_problem(50, 50, 8, 10, sd_prior(), sd_prior()),
  states_100 = \() regression_problem(100, 30, 3, 10, sd_prior(), sd_prior()),
  rates_6_unknowns = \() separate_rates_problem(3, 60),
  rates_16_unknowns = \() separate_rates_problem(8, 100),
  rates_30_unknowns = \() separate_rates_problem(15, 100),
  poisson_12_unknowns = \() poisson_problem(12, 200, 3),
  poisson_30_unknowns = \() poisson_problem(30, 300, 1),
  groups_one_shifted = \() line_problem(40, 5, 1, 0.7, shift = 15),
  groups_random_starts = \() line_problem(16, 11, 120, 4, is_varying = FALSE),
  groups_sharp = \() line_problem(30, 20, 5, 0.02),
  groups_noisy = \() line_problem(30, 20, 5, 2),
  groups_few = \() line_problem(8, 3, 1, 1),
  groups_many = \() line_problem(300, 3, 1, 1)
)

# A fit is right if its means are within a quarter of an sd, and its sds within a fifth.
judge_unknowns <- function(problem, answer, seed) {
  seconds <- system.time(fit <- suppressWarnings(
    nested_smoother(problem$data, problem$model, group = problem$group, seed = seed, threads = 1)
  ))
  found <- tidy(fit)[match(answer$terms, tidy(fit)$term), ]
  mean_error <- max(abs(found$estimate - answer$mean) / answer$sd)
  sd_error <- max(abs(found$std.error / answer$sd - 1))
  concerns <- names(summary(fit)$concerns)
  list(
    states = sum(problem$model$slow), rows = nrow(problem$data), unknowns = length(answer$terms),
    layer = fit$method$parameters$kind, mean_error = mean_error, sd_error = sd_error,
    right = mean_error <= 0.25 && sd_error <= 0.2,
    evidence_error = logLik(fit)[1] - answer$log_evidence,
    stated_error = attr(logLik(fit), "std.error"),
    concerns = if (length(concerns) == 0) "none" else paste(concerns, collapse = " "),
    seconds = seconds[["user.self"]]
  )
}
