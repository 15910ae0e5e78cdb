# The battery's problems of many unknowns, whose exact answers come from plain R.
battery <- new.env()
for (file in c("parts.R", "posterior.R", "mixed.R", "third.R")) {
  sys.source(system.file("experiments", "battery", file, package = "nestedsmoother"), battery)
}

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
