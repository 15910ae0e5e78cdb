# Many states and many groups, on the problems of the tests.
source(file.path("tests", "testthat", "helper-ring.R"))
source(file.path("tests", "testthat", "helper-panel.R"))

# Keeps all its history, as the default does.
large_ring <- function(states) {
  ring <- chaotic_ring(states, 150, prior_uniform(4, 14))
  run <- in_fresh_process(function(ring) {
    nested_smoother(ring$data, ring$model, seed = 1, threads = 1)
  }, ring)
  c(run, error = late_error(run$value, ring), tidy(run$value)[-1])
}

bench_rings <- function() {
  ring <- chaotic_ring(40, 6000)
  few <- nested_layers(slow = enkf_layer(7, "adaptive", 7))
  errors <- vapply(1:5, FUN.VALUE = 1, function(seed) {
    late_error(nested_smoother(ring$data, ring$model, few, seed = seed), ring)
  })
  small <- large_ring(2000)
  large <- large_ring(20000)
  # The long run meets the machine's average noise, so the short one is averaged around it.
  small$seconds <- mean(c(small$seconds, large_ring(2000)$seconds))
  rbind(
    figure("Error with 40 states and 7 members, worst of 5 seeds", max(errors), "root mean square"),
    figure("Error with 20,000 states", large$error, "root mean square"),
    figure("Error of its forcing", (large$estimate - 8) / large$std.error, "posterior sds"),
    figure("Time for its 150 rows", large$seconds, "s"),
    figure("Peak memory of its process", large$peak, "MB"),
    figure("Time for 20,000 states over 2,000", large$seconds / small$seconds, "times as long"),
    figure("Memory for the same", large$megabytes / small$megabytes, "times as much")
  )
}

bench_groups <- function() {
  seconds_of <- function(fitter, data, model, seed, threads = 1, ...) {
    force(data)
    gc()
    seconds(function() fitter(data, model, seed = seed, threads = threads, ...))
  }
  drug <- theophylline_model()
  panel <- panel_model()
  runs <- vapply(0:5, FUN.VALUE = numeric(7), function(seed) {
    on_drug <- function(fitter, threads) {
      seconds_of(fitter, Theoph[-2], drug, seed, threads, time = "Time", group = "Subject")
    }
    on_panel <- function(groups) {
      seconds_of(nested_smoother, panel_data(groups, seed = seed), panel, seed, group = "site")
    }
    c(
      nlme = unname(best_seconds(list(theophylline_by_nlme), 1)),
      "maximum" = on_drug(maximum_likelihood, 1),
      "maximum on two threads" = on_drug(maximum_likelihood, 2),
      "posterior" = on_drug(nested_smoother, 1),
      "posterior on two threads" = on_drug(nested_smoother, 2), few = on_panel(20),
      many = on_panel(200)
    )
  })
  # The first round compiles the models.
  times <- rowMeans(runs[, -1])
  rbind(
    figure("Theoph by nlme()", times[["nlme"]], "s"),
    figure(paste("Its", names(times)[2:5]), times[2:5] / times[["nlme"]], "times as long"),
    figure("A linear panel of 200 groups", times[["many"]], "s"),
    figure("The same, over 20 groups", times[["many"]] / times[["few"]], "times as long")
  )
}
