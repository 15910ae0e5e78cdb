# Small linear models, against optim(), KFAS and pomp.

# The reference model's filter from row to row, for `p`: log(a), m, log(s) and log(r).
reference_system <- function(p) {
  decay <- 1 - 0.1 * exp(p[1])
  list(
    T = matrix(decay^5), Z = 1, h = exp(2 * p[4]), a = -p[2] / decay^5, P = matrix(9),
    Pn = matrix(9), V = matrix(0.1 * exp(2 * p[3]) * sum(decay^(2 * 0:4)))
  )
}

reference_log_likelihood <- function(p, y) {
  fit <- stats::KalmanLike(y - p[2], reference_system(p))
  -length(y) * (fit$Lik + (fit$s2 - log(fit$s2) + log(2 * pi)) / 2)
}

reference_start <- c(-1, 0, 0, -1)
reference_values <- function(p) c(a = exp(p[[1]]), m = p[[2]], s = exp(p[[3]]), r = exp(p[[4]]))

# Each maximises the likelihood and takes its Hessian, and gives the estimates.
optim_job <- function(data) {
  minus <- function(p) -reference_log_likelihood(p, data$y)
  function() reference_values(stats::optim(reference_start, minus, hessian = TRUE)$par)
}

# Every state is observed. The identity matrices are there to be overwritten.
kfas_model <- function(y, variance) {
  formula <- y ~ -1 + SSMcustom(Z = one, T = one, Q = one, P1 = variance * one)
  environment(formula) <- list2env(
    list(y = y, one = diag(NCOL(y)), variance = variance), parent = asNamespace("KFAS")
  )
  KFAS::SSModel(formula, H = diag(NCOL(y)))
}

kfas_job <- function(model, start, update, values) {
  force(model)
  function() {
    values(KFAS::fitSSM(model, start, update, method = "BFGS", hessian = TRUE)$optim.out$par)
  }
}

kfas_reference_job <- function(data) {
  update <- function(p, model) {
    system <- reference_system(p)
    model$y[] <- data$y - p[2]
    model$a1[] <- -p[2]
    model$T[] <- system$T
    model$Q[] <- system$V
    model$H[] <- system$h
    model
  }
  model <- kfas_model(data$y, 9)
  kfas_job(model, reference_start, update, reference_values)
}

kfas_ring_job <- function(data) {
  one <- diag(10)
  update <- function(p, model) {
    step <- one + 0.1 * (p[2] * (one[c(10, 1:9), ] - one[c(2:10, 1), ]) - exp(p[1]) * one)
    powers <- Reduce(`%*%`, rep(list(step), 5), one, accumulate = TRUE)
    model$T[] <- powers[[6]]
    model$Q[] <- 0.1 * exp(2 * p[3]) * Reduce(`+`, lapply(powers[1:5], tcrossprod))
    model$H[] <- exp(2 * p[4]) * one
    model
  }
  model <- kfas_model(as.matrix(data[-1]), 1)
  kfas_job(model, reference_start, update, reference_values)
}

own_job <- function(data, model, ...) {
  function(seed = 1) nested_smoother(data, model, seed = seed, threads = 1, ...)
}

bench_maximisers <- function() {
  ring <- released_cases()[["ten linear states"]]
  ours <- function(data, model, ...) {
    maximum <- function() maximum_likelihood(data, model, seed = 1, threads = 1)
    list(posterior = own_job(data, model), maximum = maximum, ...)
  }
  reference <- function(rows) {
    data <- reference_data(rows)
    ours(data, reference_model(), "optim()" = optim_job(data), KFAS = kfas_reference_job(data))
  }
  cases <- list(
    "One state, 1,000 rows" = reference(1000), "One state, 10,000 rows" = reference(10000),
    "Ten states, 200 rows" = ours(ring[[1]], ring[[2]], KFAS = kfas_ring_job(ring[[1]]))
  )
  fits <- Map(function(jobs, name) {
    own <- tidy(jobs$maximum(), conf.int = FALSE)
    gaps <- vapply(jobs[-(1:2)], function(job) max(abs(job() - own$estimate) / own$std.error), 1)
    times <- best_seconds(jobs, 15)
    rbind(
      figure(paste0(name, ": our ", names(times)[1:2]), times[1:2], "seconds"),
      figure(
        paste0(name, ": our maximum against ", names(gaps)), times[2] / times[-(1:2)],
        "times as long"
      ),
      figure(paste0(name, ": largest gap between estimates"), max(gaps), "standard errors")
    )
  }, cases, names(cases))
  data <- reference_data(1000)
  fixed <- own_job(data, reference_model(), prior = as.list(reference_values(reference_start)))
  direct <- function() reference_log_likelihood(reference_start, data$y)
  stopifnot(abs(logLik(fixed()) - direct()) < 1e-4)
  once <- best_seconds(list(fixed, direct), 25)
  rbind(do.call(rbind, unname(fits)), figure(
    "One likelihood of 1,000 rows: against KalmanLike()", once[1] / once[2], "times as long"
  ))
}

reference_in_pomp <- function(data) {
  pomp::pomp(
    as.data.frame(data), times = "time", t0 = data$time[1], statenames = "x",
    paramnames = paste0("p", 1:4), params = stats::setNames(reference_start, paste0("p", 1:4)),
    rinit = pomp::Csnippet("x = 3 * norm_rand();"),
    rprocess = pomp::euler(
      pomp::Csnippet("x += exp(p1) * (p2 - x) * dt + exp(p3) * sqrt(dt) * norm_rand();"),
      0.1 * (1 + 1e-9)
    ),
    dmeasure = pomp::Csnippet("lik = dnorm(y, x, exp(p4), give_log);"),
    dprior = pomp::Csnippet("
      lik = -(pow(p1 + 1, 2) + pow(p2 / 5, 2) + p3 * p3 + pow(p4 + 1, 2)) / 2;
      if (!give_log) lik = exp(lik);
    ")
  )
}

metropolis_chain <- function(y, start, covariance, steps) {
  log_posterior <- function(p) {
    reference_log_likelihood(p, y) - sum(((p - reference_start) / c(1, 5, 1, 1))^2) / 2
  }
  chain <- matrix(stats::rnorm(4 * steps), steps) %*% chol(covariance)
  thresholds <- log(stats::runif(steps))
  height <- log_posterior(start)
  for (k in seq_len(steps)) {
    proposed <- log_posterior(start + chain[k, ])
    if (isTRUE(thresholds[k] < proposed - height)) {
      start <- start + chain[k, ]
      height <- proposed
    }
    chain[k, ] <- start
  }
  chain
}

# Effective draws are counted as for influenza. Both chains start in the posterior, with a proposal
# that is tuned to it for free.
bench_samplers <- function(seeds = 1:40) {
  data <- reference_data(100)
  own <- own_job(data, reference_model())
  draws <- as.matrix(posterior_samples(own(), 4000, seed = 1)[-1])
  draws[, -2] <- log(draws[, -2])
  colnames(draws) <- paste0("p", 1:4)
  proposal <- stats::cov(draws) * 2.38^2 / 4
  spent <- cpu_seconds(means <- vapply(seeds, function(seed) coef(own(seed)), numeric(4)))
  sds <- tidy(own())$std.error
  own_draw <- spent / length(seeds) / min(sds^2 / apply(means, 1, stats::var))
  chains <- list()
  with_pomp_settings({
    peer <- reference_in_pomp(data)
    spent <- c(
      cpu_seconds(chains$`pomp's pmcmc()` <- as.matrix(pomp::traces(pomp::pmcmc(
        peer, params = colMeans(draws), Nmcmc = 4000, Np = 200, proposal = pomp::mvn_rw(proposal)
      ), colnames(draws)))),
      cpu_seconds(chains$`Metropolis with KalmanLike()` <-
                    metropolis_chain(data$y, colMeans(draws), proposal, 50000))
    )
  })
  values <- lapply(chains, function(chain) t(apply(chain, 1, reference_values)))
  effective <- vapply(values, function(chain) min(apply(chain, 2, posterior::ess_mean)), 1)
  gaps <- vapply(values, function(chain) max(abs(colMeans(chain) - rowMeans(means)) / sds), 1)
  rbind(
    figure("An effective draw of our posterior", 1000 * own_draw, "ms"),
    figure(paste("Against", names(chains)), spent / effective / own_draw, "times as fast"),
    figure(paste("Yield of", names(chains)), effective, "effective draws"),
    figure(paste("Largest gap from", names(chains)), gaps, "posterior sds")
  )
}
