# The default method on small models. Each run draws the truth from the prior, and gives the share
# of the posterior that lies below it: uniform if the posterior is right (Talts et al. 2018,
# doi:10.48550/arXiv.1804.06788).
source(file.path("inst", "experiments", "common.R"))

relaxing <- multiscale_model(
  slow = list(x ~ -0.5 * x - 0.2 * x^3 + push * z), fast = list(z ~ -rate * (z - cos(x))),
  noise = list(x ~ 0.3, z ~ shaking), observe = list(u ~ x, v ~ z),
  observation_sd = list(u ~ 0.2, v ~ 0.3),
  initial = list(x = prior_normal(0, 0.5), z = prior_normal(0, 0.5)),
  prior = list(
    push = prior_normal(1, 0.5), rate = prior_uniform(1, 6), shaking = prior_uniform(0.5, 2)
  ),
  dt = 0.2, substeps = 4, start = 0
)
cases <- list(
  relaxing = list(model = relaxing, times = 1:50 / 5, runs = 200),
  neuron = list(model = fitzhugh_nagumo_model(), times = 1:200 / 2, runs = 40),
  oscillator = list(model = recharge_oscillator_model(), times = 1:240 / 12, runs = 40),
  volatility = list(model = volatility_model(), times = 1:500, runs = 40),
  epidemic = list(model = epidemic_model(), times = 1:40, runs = 200),
  conductances = list(model = morris_lecar_model(), times = 1:200, runs = 24),
  compartments = list(
    model = compartment_model(), times = c(0.25, 0.5, 1:4, 3:18 * 2), runs = 200,
    inputs = data.frame(time = c(0, 13), dose = 100)
  ),
  exact_volatility = list(model = volatility_model(exact = TRUE), times = 1:300, runs = 100),
  seasonal_oscillator = list(
    model = recharge_oscillator_model(seasonal = TRUE, state_noise = TRUE), times = 1:240 / 12,
    runs = 12
  )
)
runs <- vapply(cases, `[[`, 1, "runs")
design <- data.frame(model = rep(names(cases), runs), seed = sequence(runs))

results <- run_missing("small-models", design, function(model, seed) {
  case <- cases[[model]]
  truth <- simulate(
    case$model, seed = seed, times = case$times, parameters = case$model$prior, initial = "draw",
    inputs = case$inputs
  )
  fit <- suppressWarnings(
    nested_smoother(truth$observations, case$model, seed = seed, threads = 1, inputs = case$inputs)
  )
  unknown <- tidy(fit)$std.error > 0
  draws <- posterior_samples(fit, 999, seed = seed)[-1][unknown]
  ranks <- colSums(draws < rep(truth$parameters[unknown], each = 999))
  list(parameter = which(unknown), rank = unname(ranks + 0.5) / 1000)
})
print(
  aggregate(
    rank ~ model + parameter, results,
    function(rank) suppressWarnings(ks.test(rank, "punif")$p.value)
  )
)
