# How close the engine comes to the processor's limit, and how its time grows.

# Multiply-adds from registers, with the widest vectors.
peak_job <- function() nestedsmoother:::engine_peak_flops(2e7)

bench_peak <- function() {
  # Counted for one member and one slow step of the paper's system.
  megaflops <- c(0.48, 3.6)
  jobs <- lapply(paper_methods, function(case) fit_job(case$method, case$rows))
  times <- best_seconds(c(jobs, peak = peak_job), 7)
  peak <- peak_job() / times[["peak"]]
  micro <- 1e6 * times[names(jobs)] / (1000 * vapply(paper_methods, `[[`, 1, "rows"))
  rbind(
    figure("Peak of one core", peak / 1e9, "Gflop/s"),
    figure(paste("Member step,", names(micro)), micro, "microseconds"),
    figure(
      paste("Share of the peak,", names(micro)[1:2]), 1e14 * megaflops / micro[1:2] / peak, "%"
    ),
    figure(
      paste("Shared over per-member,", c("EKF", "UKF")), micro[1:2] / micro[3:4], "times as fast"
    )
  )
}

# The default's start costs more than its later rows, so it runs in full. The preset's rows cost the
# same throughout, so a fiftieth of them is timed.
bench_default <- function() {
  times <- best_seconds(list(fit_job(NULL, 20000), fit_job(smc_enkf_ekf(), 400)), 2)
  rbind(
    figure("The paper's experiment, default method, one thread", times[1], "seconds"),
    figure("Default over per-member EKF", 50 * times[2] / times[1], "times as fast")
  )
}

growth <- function(name, small, large, repeats = 3) {
  times <- best_seconds(list(small, large), repeats)
  figure(name, times[2] / times[1], "times as long")
}

bench_scaling <- function() {
  job <- function(particles, members, rows) fit_job(smc_enkf_ekf(particles, members), rows)
  base <- job(4, 48, 100)
  by_states <- function(name, slow, fast, rows) {
    jobs <- lapply(c(10, 100), function(size) {
      model <- lorenz96_model(n_slow = size)
      data <- simulate(model, seed = 1, times = seq_len(rows) / 100)$observations[1:(size + 1)]
      start <- lapply(model$initial, function(prior) prior_normal(prior$arguments$mean, 0.01))
      model <- lorenz96_model(n_slow = size, initial = start)
      fit_job(nested_layers(NULL, slow, fast), model = model, data = data, prior = model$typical)
    })
    growth(paste("600 states over 60,", name), jobs[[1]], jobs[[2]])
  }
  rbind(
    growth("Ten times the particles", base, job(40, 48, 100)),
    growth("Ten times the members", base, job(4, 480, 100)),
    growth("Ten times the rows", base, job(4, 48, 1000)),
    by_states("sampled", enkf_layer(200), sampled_layer(), 50),
    by_states("per-member EKF", enkf_layer(16), ekf_layer(), 4),
    by_states("shared EKF", enkf_layer(50), ekf_layer("shared"), 10),
    by_states("shared UKF", enkf_layer(50), ukf_layer("shared"), 3)
  )
}
