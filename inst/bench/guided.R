# The guided particle filter against the plain one, and the corrected posterior against bssm's.

dax_returns <- 100 * diff(log(as.vector(EuStockMarkets[, "DAX"])))
dax_returns <- dax_returns - mean(dax_returns)

# In the terms of bssm's svm().
volatility <- multiscale_model(
  slow = list(h ~ (1 - rho) * (mu - h)), noise = list(h ~ sd_ar), dt = 1, solver = "euler",
  observe = list(y ~ dnorm(0, exp(h / 2))), initial = list(h ~ dnorm(mu, sd_ar / sqrt(1 - rho^2))),
  prior = list(
    rho = prior_uniform(0.5, 0.999), sd_ar = prior_uniform(0.01, 1), mu = prior_normal(0, 2)
  )
)

influenza <- multiscale_model(
  slow = list(S ~ -infection, I ~ infection - recovery * I),
  where = list(infection ~ contact * S * I / 763),
  noise = list(
    S ~ -sqrt(infection) * dW(1), I ~ sqrt(infection) * dW(1) - sqrt(recovery * I) * dW(2)
  ),
  observe = list(B ~ dpois(rho * I)), initial = list(S = 762, I = 1),
  bounds = list(S = c(0, Inf), I = c(0, Inf)), start = 0,
  prior = list(
    contact = prior_uniform(1, 4), recovery = prior_uniform(0.2, 1), rho = prior_uniform(0.5, 1)
  )
)

double_well <- function(rate, noise, error) {
  multiscale_model(
    slow = list(x ~ a * x * (1 - (x / 1.2)^2)), noise = list(x ~ s), observe = list(y ~ x),
    observation_sd = list(y ~ r), initial = list(x = prior_normal(0, 1)),
    prior = list(a = rate, s = noise, r = error)
  )
}

simulated_problem <- function(model, times) {
  list(model = model, data = simulate(model, seed = 1, times = times)$observations)
}

# Each has its parameters known.
guided_problems <- function() {
  list(
    fitzhugh_nagumo = simulated_problem(times = 1:500 / 2, fitzhugh_nagumo_model(list(
      current = 0.5, rate = 0.08, channel_noise = 0.1, electrode_noise = 0.02
    ))),
    dax_volatility = list(
      model = volatility, data = data.frame(time = seq_along(dax_returns), y = dax_returns),
      prior = list(rho = 0.96, sd_ar = 0.21, mu = -0.25)
    ),
    dense_well = simulated_problem(double_well(2, 1.2, 0.3), 1:500 / 10),
    lorenz63 = simulated_problem(times = 1:200 / 5, multiscale_model(
      slow = list(x ~ 10 * (y - x), y ~ x * (28 - z) - y, z ~ x * y - 8 / 3 * z),
      noise = list(x ~ 2, y ~ 2, z ~ 2), observe = list(seen ~ x), observation_sd = list(seen ~ 2),
      initial = list(x = prior_normal(1, 2), y = prior_normal(-1, 2), z = prior_normal(25, 2))
    )),
    influenza = list(
      model = influenza, data = data.frame(time = pomp::bsflu$day, B = pomp::bsflu$B),
      prior = list(contact = 1.9, recovery = 0.5, rho = 0.95)
    ),
    sparse_well = simulated_problem(double_well(3, 1, 1), 1:100)
  )
}

# The `variance` of one filter's log-likelihood, the CPU `seconds` that it takes, and the log of the
# `mean` likelihood.
filter_noise <- function(problem, layer, count) {
  engine <- asNamespace("nestedsmoother")
  read <- engine$read_all_rows(problem$data, problem$model, "time", NULL, NULL)
  prior <- engine$override_priors(problem$model$prior, problem$prior, "prior")
  fast <- if (length(problem$model$fast) > 0) sampled_layer()
  method <- nested_layers(slow = layer, fast = fast)
  fit <- list(model = read$model, prior = prior, seed = 1, lag = 0)
  fit$method <- engine$resolve_method(method, fit$model, prior, read$rows[[1]])
  values <- outer(engine$marginal_field(engine$marginals(prior), "mean"), rep(1, count))
  engine$group_likelihoods(fit, read$rows, values[, 1, drop = FALSE], 1)
  spent <- cpu_seconds(logs <- engine$group_likelihoods(fit, read$rows, values, 1)$values)
  c(variance = stats::var(c(logs)), seconds = spent / count, mean = pomp::logmeanexp(c(logs)))
}

bench_guided <- function() {
  problems <- guided_problems()
  do.call(rbind, unname(Map(problems, gsub("_", " ", names(problems)), f = function(problem, name) {
    plain <- filter_noise(problem, smc_layer(1024), 96)
    guided <- sapply(c(32, 256), \(size) filter_noise(problem, smc_layer(size, guided = TRUE), 256))
    sizes <- paste0(", ", c(32, 256), " guided")
    rbind(
      figure(
        paste0(name, c(", 1,024 plain", sizes), ": sd"), sqrt(c(plain[1], guided[1, ])), "units"
      ),
      figure(
        paste0(name, sizes, ": gain"), plain[1] * plain[2] / guided[1, ] / guided[2, ], "times"
      )
    )
  })))
}

# Effective draws are those of the worst parameter: between seeds for ours, and by bssm's own
# standard errors for its chain. That starts in the posterior, and is corrected with ten particles.
bench_volatility <- function(seeds = 1:10) {
  data <- data.frame(time = seq_along(dax_returns), y = dax_returns)
  peer <- bssm::svm(
    dax_returns, rho = bssm::uniform_prior(0.96, 0.5, 0.999), mu = bssm::normal_prior(-0.25, 0, 2),
    sd_ar = bssm::uniform_prior(0.21, 0.01, 1)
  )
  run <- \(seed) tidy(suppressWarnings(nested_smoother(data, volatility, seed = seed, threads = 1)))
  own <- run(0)
  spent <- c(
    ours = cpu_seconds(means <- sapply(seeds, \(seed) run(seed)$estimate)) / length(seeds),
    bssm = cpu_seconds(chain <- bssm::run_mcmc(
      peer, iter = 2500, burnin = 500, particles = 10, mcmc_type = "is2", output_type = "theta",
      seed = 1, verbose = FALSE
    ))
  )
  theirs <- summary(chain, return_se = TRUE)
  theirs <- theirs[match(own$term, theirs$variable), ]
  effective <- c(min(own$std.error^2 / apply(means, 1, stats::var)), min((theirs$SD / theirs$SE)^2))
  rates <- effective / spent
  gap <- max(abs(rowMeans(means) - theirs$Mean) / own$std.error)
  rbind(
    figure(paste("DAX, one fit,", names(spent)), spent, "seconds"),
    figure(paste("DAX, one fit,", names(spent)), effective, "effective draws"),
    figure("DAX: an effective draw, over bssm", rates[1] / rates[2], "times as fast"),
    figure("DAX: largest gap from bssm", gap, "posterior sds")
  )
}
