# The solvers and the laws, on published problems.

bench_lorenz96_rk4 <- function(cycles = 5000, seeds = 1:5) {
  rates <- function(t, x, none) list((x[c(2:40, 1)] - x[c(39, 40, 1:38)]) * x[c(40, 1:39)] - x + 8)
  layers <- list(
    default = NULL, "EnKF of 40 with inflation 1.01" = enkf_layer(40, 1.01),
    "EnKF of 40 with adaptive inflation" = enkf_layer(40, "adaptive")
  )
  errors <- vapply(seeds, function(seed) {
    set.seed(seed)
    times <- c(0, 20 + 0:cycles / 20)
    path <- deSolve::lsoda(8 + stats::rnorm(40), times, rates, NULL, 1e-9, 1e-9, maxsteps = 1e5)
    truth <- path[-(1:2), -1]
    model <- multiscale_model(
      list(x[j] ~ (x[j + 1] - x[j - 2]) * x[j - 1] - x[j] + 8), cyclic = TRUE,
      observe = list(X ~ x), observation_sd = list(X ~ 1), dt = 0.05, solver = "rk4", start = 0,
      initial = list(x = prior_normal(path[2, -1] + stats::rnorm(40), 1))
    )
    data <- data.frame(time = seq_len(cycles) / 20, truth + stats::rnorm(length(truth)))
    vapply(layers, function(slow) {
      fit <- nested_smoother(data, model, nested_layers(slow = slow), seed = seed)
      tracking_error(fit, truth, 400)
    }, 1)
  }, numeric(3))
  figure(
    paste0("Lorenz 96, ", names(layers), ", worst of 5 runs"), apply(errors, 1, max),
    "root mean square error"
  )
}

# King et al. (2008), doi:10.1038/nature07084, with the parameters of `peer`.
cholera_model <- function(peer) {
  given <- pomp::coef(peer)
  numbered <- function(name) unname(given[paste0(name, 1:6)])
  shares <- unname(given[c("S_0", "I_0", "Y_0", "R1_0", "R2_0", "R3_0")])
  rates <- c("gamma", "eps", "rho", "delta", "deltaI", "clin", "alpha", "beta_trend", "sd_beta")
  multiscale_model(
    slow = list(
      S ~ linear(dpopdt) + delta * (linear(pop) - S) - infection + 3 * eps * R[3] + rho * Y,
      I ~ clin * infection - (deltaI + delta + gamma) * I,
      Y ~ (1 - clin) * infection - (delta + rho) * Y,
      R[1] ~ gamma * I - (3 * eps + delta) * R[1],
      R[k] ~ 3 * eps * (R[k - 1] - R[k]) - delta * R[k]
    ),
    where = list(
      mixing ~ (I / linear(pop))^alpha * S,
      infection ~ exp(sum(logomega * linear(seas))) * S +
        exp(sum(logbeta * linear(seas)) + beta_trend * linear(trend)) * mixing
    ),
    noise = list(
      S ~ -sd_beta * mixing * dW(1), I ~ clin * sd_beta * mixing * dW(1),
      Y ~ (1 - clin) * sd_beta * mixing * dW(1)
    ),
    observe = list(cholera.deaths ~ dnorm(total(deltaI * I), tau * total(deltaI * I))),
    initial = list(
      S ~ pop * shares[1], I ~ pop * shares[2], Y ~ pop * shares[3], R ~ pop * shares[4:6]
    ),
    bounds = list(S = c(0, Inf), I = c(0, Inf), Y = c(0, Inf), R = c(0, Inf)),
    prior = c(
      as.list(given[c(rates, "tau")]),
      list(logbeta = numbered("logbeta"), logomega = numbered("logomega"))
    ),
    constants = list(shares = shares / sum(shares)), size = c(seas = 6),
    inputs = c("pop", "dpopdt", "trend", "seas"), dt = 1 / 240, solver = "euler",
    start = pomp::timezero(peer)
  )
}

bench_cholera <- function(particles = 2000, seeds = 1:10) {
  with_pomp_settings({
    peer <- pomp::dacca()
    model <- cholera_model(peer)
    data <- data.frame(time = pomp::time(peer), cholera.deaths = drop(pomp::obs(peer)))
    covariates <- data.frame(time = peer@covar@times, t(peer@covar@table))
    method <- nested_layers(slow = smc_layer(particles, ess_threshold = 1))
    ours <- function(seed = 1) {
      logLik(nested_smoother(data, model, method, seed = seed, threads = 1, inputs = covariates))
    }
    theirs <- function(seed) pomp::logLik(pomp::pfilter(peer, Np = particles))
    found <- vapply(seeds, function(seed) c(ours(seed), theirs()), numeric(2))
    times <- best_seconds(list(ours, theirs))
  })
  rbind(
    figure("Cholera: mean log-likelihood, less pomp's", mean(found[1, ] - found[2, ]), "units"),
    figure(
      paste("Cholera: sd of the log-likelihood,", c("ours", "pomp's")), apply(found, 1, stats::sd),
      "units"
    ),
    figure("Cholera: one particle filter", times[1], "seconds"),
    figure("Cholera: over pfilter()", times[2] / times[1], "times as fast")
  )
}

# Boys who are infected, then in bed, in a school of 763. The rates have the noise of Poisson flows.
influenza_priors <- list(contact = c(1, 6), onset = c(0.3, 3), recovery = c(0.2, 1))

influenza_model <- function() {
  multiscale_model(
    slow = list(S ~ -infection, I ~ infection - onset * I, bed ~ onset * I - recovery * bed),
    where = list(infection ~ contact * S * I / 763),
    noise = list(
      S ~ -sqrt(infection) * dW(1), I ~ sqrt(infection) * dW(1) - sqrt(onset * I) * dW(2),
      bed ~ sqrt(onset * I) * dW(2) - sqrt(recovery * bed) * dW(3)
    ),
    observe = list(B ~ dnbinom(size = 50, mu = bed + 0.01)),
    initial = list(S = 762, I = 1, bed = 0),
    bounds = list(S = c(0, Inf), I = c(0, Inf), bed = c(0, Inf)),
    prior = lapply(influenza_priors, function(ends) prior_uniform(ends[1], ends[2])),
    dt = 1 / 12, solver = "euler", start = 0
  )
}

influenza_in_pomp <- function(data) {
  inside <- sprintf(
    "%1$s > %2$g && %1$s < %3$g", names(influenza_priors), vapply(influenza_priors, min, 1),
    vapply(influenza_priors, max, 1)
  )
  pomp::pomp(
    data, times = "time", t0 = 0, statenames = c("S", "I", "bed"),
    paramnames = names(influenza_priors), params = c(contact = 3, onset = 1, recovery = 0.5),
    rinit = pomp::Csnippet("S = 762; I = 1; bed = 0;"),
    rprocess = pomp::euler(pomp::Csnippet("
      double flow[3] = {contact * S * I / 763 * dt, onset * I * dt, recovery * bed * dt};
      for (int k = 0; k < 3; k++) flow[k] += sqrt(flow[k]) * norm_rand();
      S = fmax(S - flow[0], 0);
      I = fmax(I + flow[0] - flow[1], 0);
      bed = fmax(bed + flow[1] - flow[2], 0);
    "), 1 / 12 * (1 + 1e-9)),
    dmeasure = pomp::Csnippet("lik = dnbinom_mu(B, 50, bed + 0.01, give_log);"),
    dprior = pomp::Csnippet(sprintf(
      "lik = %s; if (give_log) lik = log(lik);", paste(inside, collapse = " && ")
    ))
  )
}

# Effective draws are the posterior variance over that of the estimated mean, for the worst
# parameter: between seeds for ours, and from the autocorrelations for pomp's chain. That is tuned
# on a pilot run which is not timed, and has about the fewest particles that let it mix.
bench_influenza <- function(iterations = 10000, seeds = 1:20) {
  data <- data.frame(time = pomp::bsflu$day, B = pomp::bsflu$B)
  with_pomp_settings({
    peer <- influenza_in_pomp(data)
    draws_of <- function(chain) as.matrix(pomp::traces(chain, names(influenza_priors)))
    steps <- pomp::mvn_diag_rw(c(contact = 0.3, onset = 0.15, recovery = 0.03))
    pilot <- pomp::pmcmc(peer, Nmcmc = 2000, Np = 200, proposal = steps)
    tuned <- pomp::mvn_rw(stats::cov(draws_of(pilot)[-(1:200), ]) * 2.38^2 / 3)
    spent <- cpu_seconds(
      chain <- pomp::pmcmc(pilot, Nmcmc = iterations, Np = 100, proposal = tuned)
    )
  })
  draws <- draws_of(chain)
  mean <- colMeans(draws)
  sd <- apply(draws, 2, stats::sd)
  each_draw <- spent / min(apply(draws, 2, posterior::ess_mean))
  model <- influenza_model()
  methods <- list(
    default = NULL, "plain particle filter" = nested_layers(smc_layer(400, "replay"), smc_layer(64))
  )
  ours <- Map(function(method, name) {
    run <- function(seed) {
      tidy(suppressWarnings(nested_smoother(data, model, method, seed = seed, threads = 1)))
    }
    run(0)
    spent <- cpu_seconds(fits <- lapply(seeds, run)) / length(seeds)
    means <- vapply(fits, `[[`, mean, "estimate")
    sds <- rowMeans(vapply(fits, `[[`, sd, "std.error"))
    effective <- min(sds^2 / apply(means, 1, stats::var))
    rbind(
      figure(sprintf("Influenza, %s: largest gap from pmcmc(), median run", name),
             stats::median(apply(abs(means - mean) / sd, 2, max)), "posterior sds"),
      figure(sprintf("Influenza, %s: largest gap from pmcmc(), mean of the runs", name),
             max(abs(rowMeans(means) - mean) / sd), "posterior sds"),
      figure(
        sprintf("Influenza, %s: largest error of an sd", name), 100 * max(abs(sds / sd - 1)),
        "percent"
      ),
      figure(
        sprintf("Influenza, %s: one fit", name), c(spent, effective),
        c("seconds", "effective draws")
      ),
      figure(
        sprintf("Influenza, %s: an effective draw, over pmcmc()", name),
        each_draw / (spent / effective), "times as fast"
      )
    )
  }, methods, names(methods))
  rbind(
    figure("Influenza, pmcmc(): an effective draw", each_draw, "seconds"),
    do.call(rbind, unname(ours))
  )
}
