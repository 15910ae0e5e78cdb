# Lotka and Volterra's equations for the pelts of lynx and hare, against Stan's adaptive sampler.

lynx_hare_model <- function() {
  multiscale_model(
    slow = list(u ~ (a - b * v) * u, v ~ (d * u - g) * v),
    observe = list(hare ~ dlnorm(log(u), s1), lynx ~ dlnorm(log(v), s2)),
    initial = list(u ~ hare0, v ~ lynx0), start = 0,
    prior = list(
      a ~ truncated(dnorm(1, 0.5), 0, Inf), b ~ truncated(dnorm(0.05, 0.05), 0, Inf),
      g ~ truncated(dnorm(1, 0.5), 0, Inf), d ~ truncated(dnorm(0.05, 0.05), 0, Inf),
      s1 ~ dlnorm(-1, 1), s2 ~ dlnorm(-1, 1), hare0 ~ dlnorm(log(10), 1), lynx0 ~ dlnorm(log(10), 1)
    )
  )
}

lynx_hare_in_stan <- "
functions {
  real[] rates(real t, real[] x, real[] k, real[] reals, int[] integers) {
    return {(k[1] - k[2] * x[2]) * x[1], (k[4] * x[1] - k[3]) * x[2]};
  }
}
data { int n; real later[n - 1]; real hare[n]; real lynx[n]; }
parameters {
  real<lower=0> a; real<lower=0> b; real<lower=0> g; real<lower=0> d;
  real<lower=0> s1; real<lower=0> s2; real<lower=0> hare0; real<lower=0> lynx0;
}
model {
  real x[n - 1, 2] = integrate_ode_rk45(
    rates, {hare0, lynx0}, 0, later, {a, b, g, d}, rep_array(0.0, 0), rep_array(0, 0),
    1e-4, 1e-4, 500);
  a ~ normal(1, 0.5); g ~ normal(1, 0.5); b ~ normal(0.05, 0.05); d ~ normal(0.05, 0.05);
  s1 ~ lognormal(-1, 1); s2 ~ lognormal(-1, 1);
  hare0 ~ lognormal(log(10), 1); lynx0 ~ lognormal(log(10), 1);
  hare ~ lognormal(log(append_array({hare0}, x[, 1])), s1);
  lynx ~ lognormal(log(append_array({lynx0}, x[, 2])), s2);
}"

# Stan's four chains start in the posterior, since from its own starts some stay in a minor mode.
bench_stan <- function(seeds = 1:40) {
  pelts <- lapply(list(hare = astsa::Hare, lynx = astsa::Lynx), function(all) {
    c(stats::window(all, 1900, 1920))
  })
  model <- lynx_hare_model()
  own <- function(seed) {
    suppressWarnings(nested_smoother(
      data.frame(time = 0:20, pelts), model, seed = seed, threads = 1
    ))
  }
  starts <- posterior_samples(own(0), 4, seed = 1)[-1]
  spent <- cpu_seconds(fits <- lapply(seeds, own))
  means <- sapply(fits, coef)
  sds <- rowMeans(sapply(fits, function(fit) tidy(fit)$std.error))
  own_rate <- min(sds^2 / apply(means, 1, stats::var)) * length(seeds) / spent
  # Debian's BH is empty, and stands for the system's headers.
  boost <- if (!nzchar(system.file("include", package = "BH"))) "/usr/include"
  compiled <- rstan::stan_model(model_code = lynx_hare_in_stan, boost_lib = boost)
  spent <- cpu_seconds(chains <- rstan::sampling(
    compiled, c(pelts, list(n = 21, later = 1:20)),
    init = lapply(1:4, function(k) as.list(starts[k, ])), seed = 1, refresh = 0
  ))
  draws <- as.array(chains)[, , rownames(means)]
  effective <- min(apply(draws, 3, posterior::ess_mean))
  rbind(
    figure("Lynx and hare, ours", own_rate, "effective draws a second"),
    figure("Lynx and hare, Stan", effective / spent, "effective draws a second"),
    figure("Ours against Stan", own_rate * spent / effective, "times as fast"),
    figure("Yield of Stan", effective, "effective draws"),
    figure(
      "Largest gap from Stan", max(abs(apply(draws, 3, mean) - rowMeans(means)) / sds),
      "posterior sds"
    )
  )
}
