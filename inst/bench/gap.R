# The cost of a fit as the gap between its scales grows, against the model that is reduced on paper
# and against pomp's particle filter.

scales <- new.env()
sys.source(file.path("tests", "testthat", "helper-scales.R"), scales)

well_on_paper <- multiscale_model(
  slow = list(x ~ a * x - x^3), noise = list(x ~ s), observe = list(y ~ x),
  observation_sd = list(y ~ 0.1), initial = list(x = prior_normal(1, 0.5)),
  prior = list(a = prior_uniform(0, 3), s = prior_uniform(0.1, 2)), start = 0
)

# Only the product is left as a state, as the complex is in balance with the substrate.
enzyme_on_paper <- multiscale_model(
  slow = list(P ~ k2 * C), noise = list(P ~ sqrt(k2 * C)),
  where = list(b ~ 2100 - P + K, C ~ (b - sqrt(b^2 - 400 * (2000 - P))) / 2),
  observe = list(y ~ P), observation_sd = list(y ~ 10), initial = list(P = 0),
  bounds = list(P = c(0, 2000)), prior = scales$enzyme_prior, start = 0
)

well_data <- function() {
  simulate(well_on_paper, seed = 1, times = 1:200 / 4, parameters = c(a = 1, s = 0.7))$observations
}

# The median CPU time of the default fit of each model. The models take turns, seed by seed.
default_seconds <- function(models, data, seeds = 1:5) {
  fit <- function(model, rows, seed) {
    suppressWarnings(nested_smoother(rows, model, seed = seed, threads = 1))
  }
  for (model in models) fit(model, data[1:2, ], 1)
  spent <- sapply(seeds, \(seed) sapply(models, \(model) cpu_seconds(fit(model, data, seed))))
  apply(spent, 1, stats::median)
}

gap_name <- function(gaps) {
  paste("gap", format(gaps, big.mark = ",", scientific = FALSE, trim = TRUE))
}

over_reduced <- function(name, on_paper, model_at, data, gaps = c(10, 30, 10^(2:6))) {
  spent <- default_seconds(c(list(on_paper), lapply(1 / gaps, model_at)), data)
  rbind(
    figure(paste0(name, ", ", c("reduced on paper", gap_name(gaps))), spent, "seconds"),
    figure(
      paste0(name, ", ", gap_name(gaps), ", over reduced"), spent[-1] / spent[1], "times as long"
    )
  )
}

bench_gap <- function() {
  enzyme <- simulate(enzyme_on_paper, seed = 1, times = 1:40, parameters = c(k2 = 1, K = 1000))
  ring_at <- \(gap) scales$two_scale_ring(1 / gap, prior_uniform(5, 15), 8, 8)
  ring <- simulate(
    ring_at(100), seed = 1, times = 1:20 / 20, parameters = c(forcing = 10), initial = "draw"
  )
  gaps <- 10^(1:6)
  spent <- default_seconds(lapply(gaps, ring_at), ring$observations, 1:3)
  rbind(
    over_reduced("Double well", well_on_paper, scales$driven_well, well_data()),
    over_reduced(
      "Enzyme", enzyme_on_paper, \(eps) scales$enzyme_kinetics(eps, scales$enzyme_prior),
      enzyme$observations
    ),
    figure(paste("Lorenz 96,", gap_name(gaps)), spent, "seconds"),
    figure(
      sprintf("Lorenz 96, %s, over %s", gap_name(gaps[-(1:2)]), gap_name(gaps[1:4])),
      spent[-(1:2)] / spent[1:4], "times as long"
    )
  )
}

# One likelihood, at the true parameters. Euler's steps are a fifth of the fast time scale, and at
# most 0.01. Beyond a gap of 1,000 only some of the rows are run, and their time is scaled up.
bench_gap_pomp <- function(gaps = 10^(1:6), particles = 1000) {
  data <- well_data()
  truth <- list(a = 1, s = 0.7)
  do.call(rbind, lapply(gaps, function(gap) {
    rows <- min(200, max(1, 2e5 / gap))
    peer <- pomp::pomp(
      data[seq_len(rows), ], times = "time", t0 = 0, statenames = c("x", "z"),
      paramnames = c("a", "s", "eps"), params = c(unlist(truth), eps = 1 / gap),
      rinit = pomp::Csnippet("x = rnorm(1, 0.5); z = rnorm(0, sqrt(0.5));"),
      dmeasure = pomp::Csnippet("lik = dnorm(y, x, 0.1, give_log);"),
      rprocess = pomp::euler(delta.t = min(0.2 / gap, 0.01), pomp::Csnippet(
        "x += (a * x - x * x * x + s * z / sqrt(eps)) * dt;
         z += rnorm(0, sqrt(dt / eps)) - z * dt / eps;"
      ))
    )
    fewer <- if (gap > 1e5) 5 else 1
    theirs <- cpu_seconds(pomp::pfilter(peer, Np = particles / fewer)) * fewer * 200 / rows
    problem <- list(model = scales$driven_well(1 / gap), data = data, prior = truth)
    ours <- filter_noise(problem, smc_layer(particles), 16)[["seconds"]]
    figure(
      paste0("Double well, one filter, ", gap_name(gap), c(", ours", ", pomp")), c(ours, theirs),
      "seconds"
    )
  }))
}
