# What threads and wide vectors gain, and how much memory the paper's experiment takes.

paper_methods <- list(
  "per-member EKF" = list(method = smc_enkf_ekf(), rows = 40),
  "per-member UKF" = list(method = smc_smc_ukf(), rows = 20),
  "shared EKF" = list(method = smc_enkf_ekf(covariance = "shared"), rows = 500),
  "shared UKF" = list(method = smc_smc_ukf(covariance = "shared"), rows = 300)
)

for_paper_methods <- function(measure) {
  vapply(paper_methods, function(case) measure(case$method, case$rows), 1)
}

# The best seconds of a fit with these arguments, which must be the same on either.
on_one_and_two <- function(arguments, repeats = 5) {
  jobs <- lapply(1:2, function(threads) {
    function() suppressWarnings(do.call(nested_smoother, c(arguments, seed = 1, threads = threads)))
  })
  stopifnot(identical(jobs[[1]](), jobs[[2]]()))
  best_seconds(jobs, repeats)
}

bench_default_threads <- function() {
  ring <- linear_ring_model()
  truth <- c(a = 0.5, b = 0.5, s = 1, r = 0.4)
  cases <- list(
    "The paper's experiment" = list(paper_data(20000), lorenz96_model()),
    "Small, one state with 100,000 rows" = list(reference_data(1e5), reference_model()),
    "Small, ten states with 6,000 rows, by replay" = list(
      simulate(ring, seed = 1, times = 1:6000 / 2, parameters = truth)$observations, ring,
      nested_layers(smc_layer(576, "replay"))
    ),
    "Corrected, the neuron" = neuron_case(),
    "Grouped, a drug in four subjects" = drug_case(4)
  )
  times <- vapply(cases, on_one_and_two, numeric(2))
  rbind(
    figure(paste0(names(cases), ": one thread"), times[1, ], "seconds")[-1, ],
    figure(paste0(names(cases), ": two threads"), times[1, ] / times[2, ], "times as fast")
  )
}

bench_threads <- function() {
  gains <- for_paper_methods(function(method, rows) {
    times <- on_one_and_two(list(paper_data(rows), lorenz96_model(), method))
    times[1] / times[2]
  })
  # With more threads than particles, the others must help with the members.
  surplus <- vapply(c("one particle" = 1, "two particles" = 2, "three particles" = 3), function(n) {
    times <- best_seconds(lapply(c(1, 64), fit_job, method = smc_enkf_ekf(n, 64), rows = 100))
    times[1] / times[2]
  }, 1)
  rbind(
    figure(paste("Two threads over one,", names(gains)), gains, "times as fast"),
    figure(paste("Asking for 64 threads over one,", names(surplus)), surplus, "times as fast")
  )
}

bench_vectors <- function() {
  widest <- instruction_set()
  on.exit(use_instruction_set(widest))
  gains <- for_paper_methods(function(method, rows) {
    job <- fit_job(method, rows / 2)
    times <- best_seconds(lapply(c("128", widest), function(set) {
      function() {
        use_instruction_set(set)
        job()
      }
    }), 3)
    times[1] / times[2]
  })
  figure(paste(widest, "over 128 bits,", names(gains)), gains, "times as fast")
}

# The history grows with the rows and the state with the covariances, so their sum bounds a run.
bench_memory <- function() {
  jobs <- list(
    "Memory, 20,000 rows with shared covariance" =
      fit_job(smc_enkf_ekf(covariance = "shared"), 20000, 2),
    "Memory, 20 rows with per-member covariance" = fit_job(smc_smc_ukf(), 20, 2)
  )
  figure(
    names(jobs), vapply(jobs, function(job) in_fresh_process(job)$megabytes, 1),
    "MB beyond R and the data"
  )
}
