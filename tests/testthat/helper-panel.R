# A linear panel, and its exact posterior. Each group's state relaxes to a level of its own, which
# is normal about `mu` with sd `tau`, so that a group's data are jointly normal.

panel_model <- function(tau = prior_uniform(0.1, 2), rate = prior_uniform(0.2, 2)) {
  multiscale_model(
    slow = list(x ~ rate * (level - x)), noise = list(x ~ 0.5),
    observe = list(y ~ x), observation_sd = list(y ~ 0.3), initial = list(x = prior_normal(0, 1)),
    varying = list(level ~ dnorm(mu, tau)), start = 0,
    prior = list(mu = prior_normal(0, 2), tau = tau, rate = rate)
  )
}

# The `loading` of the level on the states at these times, and their `covariance` given it.
panel_moments <- function(time, rate) {
  decay <- exp(-rate * outer(time, time, "+"))
  near <- exp(-rate * abs(outer(time, time, "-")))
  list(loading = 1 - exp(-rate * time), covariance = decay + 0.5^2 / (2 * rate) * (near - decay))
}

# Every group has times of its own.
panel_data <- function(groups, rows = 6, seed = 1) {
  withr::with_seed(seed, do.call(rbind, lapply(seq_len(groups), function(site) {
    time <- cumsum(round(stats::runif(rows, 0.2, 1), 1))
    moments <- panel_moments(time, 0.8)
    noise <- drop(stats::rnorm(rows) %*% chol(moments$covariance + diag(0.3^2, rows)))
    data.frame(site, time, y = stats::rnorm(1, 1, 0.7) * moments$loading + noise)
  })))
}

# On a grid. Gives the `log_evidence`, and the `mean` and `sd` of the shared parameters, of each
# group's level, and of each group's state at its last time.
exact_panel <- function(data, points = 40) {
  middles <- (seq_len(points) - 0.5) / points
  grid <- expand.grid(mu = -2 + 6 * middles, tau = 0.1 + 1.9 * middles, rate = 0.2 + 1.8 * middles)
  groups <- lapply(split(data, data$site), function(own) {
    do.call(rbind, lapply(split(grid, grid$rate), function(slice) {
      moments <- panel_moments(own$time, slice$rate[1])
      last <- nrow(own)
      covariance <- moments$covariance + diag(0.3^2, last)
      columns <- cbind(own$y, moments$loading, moments$covariance[, last])
      products <- crossprod(columns, solve(covariance, columns))
      variance <- 1 / (1 / slice$tau^2 + products[2, 2])
      level <- variance * (slice$mu / slice$tau^2 + products[1, 2])
      squares <- products[1, 1] + slice$mu^2 / slice$tau^2 - level^2 / variance
      volume <- c(determinant(2 * pi * covariance)$modulus) + log(slice$tau^2 / variance)
      slope <- moments$loading[last] - products[2, 3]
      cbind(
        log_likelihood = -(squares + volume) / 2, level, variance,
        state = products[1, 3] + slope * level,
        spread = moments$covariance[last, last] - products[3, 3] + slope^2 * variance
      )
    }))
  })
  logs <- Reduce(`+`, lapply(groups, function(own) own[, "log_likelihood"])) +
    stats::dnorm(grid$mu, 0, 2, log = TRUE) + log(6 / points^3)
  weights <- exp(logs - max(logs))
  mixed <- function(means, variances = 0) {
    mean <- stats::weighted.mean(means, weights)
    c(mean = mean, sd = sqrt(stats::weighted.mean(variances + (means - mean)^2, weights)))
  }
  table <- function(parts, f) as.data.frame(t(vapply(parts, f, numeric(2))))
  list(
    log_evidence = max(logs) + log(sum(weights)), shared = table(grid, mixed),
    levels = table(groups, function(own) mixed(own[, "level"], own[, "variance"])),
    states = table(groups, function(own) mixed(own[, "state"], own[, "spread"]))
  )
}

theophylline_model <- function() {
  multiscale_model(
    slow = list(gut ~ -ka * gut, blood ~ ka * gut - exp(log_ke) * blood),
    observe = list(conc ~ blood * exp(log_ke) / clearance), observation_sd = list(conc ~ error),
    initial = list(gut ~ Dose, blood ~ 0), inputs = "Dose", start = 0,
    varying = list(ka ~ dlnorm(log_ka, ka_sd), clearance ~ dlnorm(log_cl, clearance_sd)),
    prior = list(
      log_ke = prior_normal(-2, 1), log_ka = prior_normal(0, 1), log_cl = prior_normal(-3, 1),
      ka_sd = prior_lognormal(-1, 1), clearance_sd = prior_lognormal(-1, 1),
      error = prior_lognormal(0, 1)
    )
  )
}

theophylline_by_nlme <- function() {
  nlme::nlme(
    conc ~ SSfol(Dose, Time, lKe, lKa, lCl), Theoph,
    fixed = lKe + lKa + lCl ~ 1, random = nlme::pdDiag(lKa + lCl ~ 1), start = c(-2.4, 0.5, -3.2)
  )
}
