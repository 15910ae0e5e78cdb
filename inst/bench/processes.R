# Reactions and maps against pomp's pfilter() with C snippets, and a gene as it switches faster.

blowflies <- multiscale_model(
  maps = list(
    N[1] ~ dpois(2 * P * N[8] * exp(-N[8] / N0) * e) + dbinom(N[1], exp(-2 * delta * eps)),
    N[j = 2:8] ~ N[j - 1]
  ),
  where = list(e ~ dgamma(2 / sp^2, 2 / sp^2), eps ~ dgamma(2 / sd^2, 2 / sd^2)),
  observe = list(y ~ dnbinom(1 / sy^2, mu = N[1])),
  initial = list(N = pomp::rinit(pomp::blowflies2())[1:8]), dt = 2, start = 14,
  prior = list(P = 2.7319, delta = 0.17377, N0 = 800.31, sp = 1.442, sd = 0.76033, sy = 0.010846)
)

pomp_influenza <- function() {
  pomp::pomp(
    pomp::bsflu[c("day", "B")], times = "day", t0 = 0, statenames = c("S", "I"),
    rinit = pomp::Csnippet("S = 762; I = 1;"),
    rprocess = pomp::gillespie_hl(
      list("rate = contact * S * I / 763;", c(S = -1, I = 1)),
      list("rate = recovery * I;", c(S = 0, I = -1))
    ),
    dmeasure = pomp::Csnippet("lik = dpois(B, 0.95 * I, give_log);"),
    params = c(contact = 1.9, recovery = 0.5), paramnames = c("contact", "recovery"),
    partrans = pomp::parameter_trans(log = c("contact", "recovery"))
  )
}

# Each has its parameters known, and enough plain `members` for a variance under one.
process_races <- function() {
  race <- function(peer, model, prior, members) {
    data <- stats::setNames(as.data.frame(peer)[1:2], c("time", names(model$series)))
    list(peer = peer, model = model, prior = prior, data = data, members = members)
  }
  list(
    blowflies = race(pomp::blowflies2(), blowflies, list(), 20000),
    Ricker = race(pomp::ricker(), ricker_model(), list(r = exp(3.8), sigma = 0.3, phi = 10), 1000),
    influenza = race(pomp_influenza(), outbreak_model(), list(contact = 1.9, recovery = 0.5), 1000)
  )
}

# Variance falls in proportion to the members, so its product with the time is what a filter costs.
bench_pfilter <- function(runs = 60) {
  races <- process_races()
  do.call(rbind, unname(Map(races, names(races), f = function(race, name) {
    set.seed(1)
    spent <- cpu_seconds(
      logs <- replicate(runs, pomp::logLik(pomp::pfilter(race$peer, Np = race$members)))
    )
    own <- filter_noise(race, smc_layer(race$members / 5, guided = TRUE), 4 * runs)
    theirs <- pomp::logmeanexp(logs, se = TRUE)
    names <- paste0(name, c(": ours", ": pfilter()"))
    rbind(
      data.frame(
        name = names, value = round(c(own[["mean"]], theirs[[1]]), 2), unit = "log-likelihood"
      ),
      figure(names, c(sqrt(own[["variance"]] / (4 * runs)), theirs[[2]]), "standard error"),
      figure(
        paste0(name, ": at equal variance"),
        stats::var(logs) * spent / runs / (own[["variance"]] * own[["seconds"]]), "times as fast"
      )
    )
  })))
}

# The default fit of two rates to 40 rows.
bench_telegraph <- function(rates = c(100, 1e4, 1e6)) {
  jobs <- lapply(rates, function(rate) {
    model <- telegraph_model(list(switching = rate))
    fit_job(NULL, model = model, data = simulate(model, seed = 1, times = 1:40)$observations)
  })
  spent <- best_seconds(jobs, 2)
  names <- paste("switching at", format(rates, big.mark = ",", scientific = FALSE, trim = TRUE))
  rbind(figure(names, spent, "seconds"), figure(names[-1], spent[-1] / spent[1], "times as long"))
}

bench_mif2 <- function() {
  with_pomp_settings({
    peer <- pomp_influenza()
    height <- function(values) {
      runs <- replicate(10, pomp::logLik(pomp::pfilter(peer, params = values, Np = 20000)))
      pomp::logmeanexp(runs)
    }
    walk <- pomp::rw_sd(contact = 0.02, recovery = 0.02)
    theirs <- cpu_seconds(ends <- replicate(10, pomp::coef(pomp::mif2(
      peer, params = c(contact = stats::runif(1, 0.5, 4), recovery = stats::runif(1, 0.1, 1)),
      Nmif = 50, Np = 1000, rw.sd = walk, cooling.fraction.50 = 0.5
    ))))
    data <- data.frame(time = pomp::bsflu$day, cases = pomp::bsflu$B)
    model <- outbreak_model()
    maximise <- function(seed) maximum_likelihood(data, model, seed = seed, threads = 1)
    maximise(0) # compiles the model
    ours <- cpu_seconds(maxima <- lapply(1:5, maximise)) / 5
    best <- max(apply(ends, 2, height))
    own <- vapply(maxima, function(maximum) height(coef(maximum)[1:2]), 1)
    stated <- vapply(maxima, function(maximum) c(logLik(maximum)), 1)
  })
  rbind(
    data.frame(
      name = c(
        "The best of ten runs of mif2()", "Our lowest, by pfilter()", "Our lowest, as we state it"
      ),
      value = round(c(best, min(own), min(stated)), 2), unit = "log-likelihood"
    ),
    figure(c("The ten runs", "Ours"), c(theirs, ours), "CPU seconds"),
    figure("Ours against the ten runs", theirs / ours, "times as fast")
  )
}
