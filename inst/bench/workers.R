# One heavy fit on two workers with a thread each, and what it sends them.

# Gives the job's `seconds`, its `value`, and a row for each of its `rounds` of pieces.
watch_rounds <- function(job) {
  rounds <- NULL
  note <- function(pieces, results, started) {
    bytes <- function(parts) vapply(parts, function(part) length(serialize(part, NULL)), 1)
    work <- vapply(results, `[[`, 1, "seconds")
    rounds <<- rbind(rounds, data.frame(
      seconds = as.double(Sys.time()) - started, work = sum(work), longest = max(work),
      sent = mean(bytes(pieces)), returned = sum(bytes(results))
    ))
  }
  namespace <- asNamespace("nestedsmoother")
  hook <- as.call(list(note, quote(pieces), quote(results), quote(started)))
  suppressMessages(trace("run_pieces", exit = hook, print = FALSE, where = namespace))
  on.exit(suppressMessages(untrace("run_pieces", where = namespace)))
  seconds <- system.time(value <- job())[["elapsed"]]
  list(seconds = seconds, value = value, rounds = rounds)
}

worker_figures <- function(name, fit) {
  here <- watch_rounds(function() fit(threads = 1))
  spread <- watch_rounds(function() fit(threads = 1, workers = TRUE))
  stopifnot(identical(here$value, spread$value))
  rounds <- spread$rounds
  rbind(
    figure(paste0(name, ": on one thread"), here$seconds, "s"),
    figure(paste0(name, ": on two workers"), here$seconds / spread$seconds, "times as fast"),
    figure(paste0(name, ": not sent"), spread$seconds - sum(rounds$seconds), "s"),
    figure(paste0(name, ": rounds"), nrow(rounds), "rounds"),
    figure(paste0(name, ": delay of a round"), stats::median(rounds$seconds - rounds$longest), "s"),
    figure(paste0(name, ": sent with a piece"), mean(rounds$sent) / 1e3, "kB"),
    figure(paste0(name, ": returned by a round"), mean(rounds$returned) / 1e3, "kB")
  )
}

saturable_model <- function() {
  multiscale_model(
    slow = list(gut ~ -gut, blood ~ gut - capacity * blood / (half + blood)),
    noise = list(blood ~ 0.02 * blood), initial = list(gut = 20, blood = 0), start = 0,
    observe = list(level ~ blood), observation_sd = list(level ~ error), dt = 0.05, solver = "rk4",
    varying = list(capacity ~ dlnorm(log_capacity, capacity_sd)),
    prior = list(
      log_capacity = prior_normal(0, 0.5), capacity_sd = prior_lognormal(-1, 0.5),
      half = prior_lognormal(1, 0.5), error = prior_lognormal(-1.5, 0.5)
    )
  )
}

drug_case <- function(subjects) {
  drug <- saturable_model()
  values <- c(log_capacity = 0, capacity_sd = 0.3, half = 2, error = 0.2)
  truth <- simulate(drug, 1, 1, times = 1:24, parameters = values, groups = subjects)
  list(truth$observations, drug, group = "group")
}

bench_workers <- function() {
  previous <- future::plan(future::multisession, workers = 2)
  on.exit(future::plan(previous))
  market <- volatility_model(exact = TRUE)
  returns <- simulate(market, seed = 1, times = 1:600)$observations
  drug <- drug_case(50)
  rbind(
    worker_figures("Replay", function(...) {
      method <- nested_layers(smc_layer(400, "replay"), smc_layer(400), sampled_layer())
      nested_smoother(returns, market, method, seed = 1, ...)
    }),
    worker_figures("Groups", function(...) do.call(nested_smoother, c(drug, seed = 1, ...)))
  )
}
