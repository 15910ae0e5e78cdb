# Six problems on which particle filters are compared, each with its parameters known.

dax_returns <- 100 * diff(log(as.vector(EuStockMarkets[, "DAX"])))
dax_returns <- dax_returns - mean(dax_returns)

volatility <- multiscale_model(
  slow = list(h ~ rate * (level - h)), noise = list(h ~ spread * sqrt(2 * rate)),
  observe = list(y ~ dnorm(0, exp(h / 2))), initial = list(h ~ dnorm(level, spread)),
  prior = list(
    rate = prior_lognormal(-3, 1), level = prior_normal(0, 2), spread = prior_lognormal(0, 1)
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

guided_problems <- function() {
  list(
    fitzhugh_nagumo = simulated_problem(times = 1:500 / 2, fitzhugh_nagumo_model(list(
      current = 0.5, rate = 0.08, channel_noise = 0.1, electrode_noise = 0.02
    ))),
    dax_volatility = list(
      model = volatility, data = data.frame(time = seq_along(dax_returns), y = dax_returns),
      prior = list(rate = 0.04, level = -0.25, spread = 0.75)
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
