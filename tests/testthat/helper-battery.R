# The battery's problems of many unknowns and of processes, whose exact answers come from plain R.
battery <- new.env()
battery_folder <- system.file("experiments", "battery", package = "nestedsmoother")
for (file in dir(battery_folder, full.names = TRUE)) sys.source(file, battery)

battery_problem <- function(name, seed = 1) withr::with_seed(seed, battery$third_part[[name]]())

expect_right <- function(fit, answer, label = NULL) {
  found <- tidy(fit)[match(answer$terms, tidy(fit)$term), ]
  testthat::expect_lt(max(abs(found$estimate - answer$mean) / answer$sd), 0.25, label = label)
  testthat::expect_lt(max(abs(found$std.error / answer$sd - 1)), 0.2, label = label)
  error <- attr(logLik(fit), "std.error")
  testthat::expect_lt(error, 0.3, label = label)
  testthat::expect_lt(abs(logLik(fit) - answer$log_evidence), 4 * error, label = label)
}

fit_problem <- function(problem, ..., data = problem$data) {
  nested_smoother(data, problem$model, group = problem$group, ...)
}

expect_default_right <- function(name, problem = battery$process_problems[[name]]()) {
  withr::local_seed(1)
  found <- battery$judge_default(problem, problem$answer(), 1)
  testthat::expect_lt(found$mean_error, 0.25, label = name)
  testthat::expect_lt(found$sd_error, 0.2, label = name)
  testthat::expect_equal(found$concerns, "none", label = name)
}
