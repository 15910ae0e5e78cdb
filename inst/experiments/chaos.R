# Whether the default's intervals cover, and narrow, where no filter is exact: on Lorenz 63 without
# noise, and on rings of Lorenz 96 that are large enough to be localised. The data come from plain
# R.
source(file.path("inst", "experiments", "common.R"))
source(file.path("inst", "bench", "lorenz63.R"))

# Half of a step's noise comes before the drift's step, and half after.
ring_case <- function(states, rows, truth, prior) {
  shifted <- function(x, by) x[(seq_len(states) + by - 1) %% states + 1]
  drift <- function(x) (shifted(x, 1) - shifted(x, -2)) * shifted(x, -1) - x + truth[["forcing"]]
  flow <- function(x, step = 0.025) {
    first <- drift(x)
    second <- drift(x + first * step / 2)
    third <- drift(x + second * step / 2)
    x + (first + 2 * second + 2 * third + drift(x + third * step)) * step / 6
  }
  step <- function(x, ...) flow(flow(x) + stats::rnorm(states, 0, truth[["s"]] * sqrt(0.05)))
  start <- Reduce(step, 1:200, 8 + stats::rnorm(states))
  path <- do.call(rbind, Reduce(step, seq_len(rows), start, accumulate = TRUE)[-1])
  values <- path + stats::rnorm(length(path), 0, truth[["r"]])
  colnames(values) <- paste0("y", seq_len(states))
  model <- multiscale_model(
    slow = list(x[j] ~ (x[j + 1] - x[j - 2]) * x[j - 1] - x[j] + forcing), size = c(x = states),
    noise = if (truth[["s"]] > 0) list(x ~ s), cyclic = TRUE, observe = list(y ~ x),
    observation_sd = list(y ~ r), dt = 0.05, solver = "rk4", start = 0,
    initial = list(x = prior_normal(start + stats::rnorm(states), 1)),
    prior = utils::modifyList(as.list(truth), prior)
  )
  list(model = model, data = cbind(time = seq_len(rows) / 20, values), truth = truth[names(prior)])
}

forcing <- list(forcing = prior_uniform(4, 14))
noises <- list(s = prior_lognormal(0, 1), r = prior_lognormal(0, 1))
cases <- list(
  lorenz63 = function(rows, seed) {
    list(
      model = lorenz63_model(), data = lorenz63_truth(rows, seed)$data, prior = lorenz63_priors,
      truth = lorenz63_parameters
    )
  },
  ring = \(rows, seed) ring_case(240, rows, c(forcing = 8, s = 0, r = 1), forcing),
  ring_unknown_noise = function(rows, seed) {
    ring_case(240, rows, c(forcing = 8, s = 0.7, r = 1), c(forcing, noises))
  }
)

# Each run is read after 100, 400 and 1,600 rows.
run_case <- function(case, seed, rows = c(100, 400, 1600)) {
  set.seed(seed)
  own <- cases[[case]](max(rows), seed)
  fit <- suppressWarnings(
    nested_smoother(own$data, own$model, prior = own$prior, seed = seed, threads = 1)
  )
  found <- parameter_estimates(fit)
  found <- found[found$time %in% own$data[rows, "time"] & found$parameter %in% names(own$truth), ]
  truth <- unname(own$truth[found$parameter])
  list(
    rows = rep(rows, each = length(own$truth)), parameter = found$parameter,
    error = found$mean - truth, sd = found$sd, covers = found$lower < truth & truth < found$upper
  )
}

runs <- c(lorenz63 = 40, ring = 20, ring_unknown_noise = 8)
design <- data.frame(case = rep(names(runs), runs), seed = sequence(runs))
results <- run_missing("chaos", design, run_case)
print(aggregate(cbind(covers, sd) ~ rows + parameter + case, results, mean))
