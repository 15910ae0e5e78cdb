# Exact posteriors and evidences of many unknowns, in plain R.

# The values are `y` = `X` b + signal(c) + errors, rotated so that the errors are independent with
# variances s^2 `lambda` + r^2. The coefficients b are normal about 0 with these `sds`, and are
# integrated exactly. `s` and `r` are numbers or unknowns. `signal` may have a grid of `values` of
# c, each with the same prior mass or else its `log_mass`, and the `shapes` that they add to y.
# Gives the `mean` and `sd` of b, s, r and c, and the `log_evidence`.
mixed_posterior <- function(y, x, sds, lambda, s, r, signal = list(values = 0, shapes = 0 * y)) {
  left <- y - as.matrix(signal$shapes)
  log_mass <- signal$log_mass %||% -log(length(signal$values))
  at <- function(s, r) {
    scales <- 1 / sqrt(s^2 * lambda + r^2)
    root <- chol(crossprod(x * scales) + diag(1 / sds^2, length(sds)))
    explained <- forwardsolve(t(root), crossprod(x * scales^2, left))
    logs <- (colSums(explained^2) - colSums((left * scales)^2) - length(y) * log(2 * pi)) / 2 +
      sum(log(scales)) - sum(log(diag(root) * sds)) + log_mass
    weights <- exp(logs - max(logs))
    means <- rbind(backsolve(root, explained), s, r, signal$values)
    mean <- drop(means %*% weights) / sum(weights)
    variance <- drop((means - mean)^2 %*% weights) / sum(weights) + c(diag(chol2inv(root)), 0, 0, 0)
    list(log_likelihood = max(logs) + log(sum(weights)), mean = mean, variance = variance)
  }
  zoomed_posterior(list(s, r), function(s, r) {
    each <- Map(at, s, r)
    lapply(c(log_likelihood = 1, mean = 2, variance = 3), \(k) sapply(each, `[[`, k))
  })
}

# Quadrature over the probits of two unknowns, on a grid that closes in on the posterior. A number
# in place of an unknown is fixed. evaluate() takes a vector for each, and gives the
# `log_likelihood` of each point, with a column of `mean` and of `variance`.
zoomed_posterior <- function(unknowns, evaluate, points = 55) {
  # Lowest, peak and highest. The points crowd about the peak, as a long tail needs fewer.
  spans <- lapply(unknowns, \(own) if (is.list(own)) c(-7, 0, 7))
  for (crowding in c(0.1, 10, 100)) {
    axes <- lapply(spans, function(span) {
      if (is.null(span)) {
        return(data.frame(u = 0, mass = 1, spacing = 0))
      }
      scale <- diff(range(span)) / crowding
      t <- seq(asinh((span[1] - span[2]) / scale), asinh((span[3] - span[2]) / scale), len = points)
      u <- span[2] + scale * sinh(t)
      spacing <- scale * cosh(t) * diff(t)[1]
      data.frame(u, mass = stats::dnorm(u) * spacing, spacing)
    })
    grid <- Map(\(axis, at) axis[at, ], axes, expand.grid(lapply(axes, \(axis) seq_along(axis$u))))
    values <- Map(\(own, at) if (is.list(own)) own$value(at$u) else own + at$u, unknowns, grid)
    found <- do.call(evaluate, unname(values))
    logs <- found$log_likelihood + log(grid[[1]]$mass * grid[[2]]$mass)
    heights <- found$log_likelihood - (grid[[1]]$u^2 + grid[[2]]$u^2) / 2
    spans <- Map(grid, spans, f = function(at, span) {
      kept <- at[which(heights > max(heights) - 16), ]
      peak <- at$u[which.max(heights)]
      if (!is.null(span)) c(min(kept$u - kept$spacing), peak, max(kept$u + kept$spacing))
    })
  }
  weights <- exp(logs - max(logs))
  means <- matrix(found$mean, ncol = length(logs))
  mean <- drop(means %*% weights) / sum(weights)
  list(
    mean = mean, sd = sqrt(drop(((means - mean)^2 + found$variance) %*% weights) / sum(weights)),
    log_evidence = max(logs) + log(sum(weights))
  )
}

# The answer for the terms that are unknown, of these names for b, s, r and c. An NA is left out.
named_answer <- function(answer, names) {
  is_unknown <- !is.na(names) & answer$sd > 1e-12 * abs(answer$mean)
  list(
    terms = names[is_unknown], mean = answer$mean[is_unknown], sd = answer$sd[is_unknown],
    log_evidence = answer$log_evidence
  )
}

as_prior <- function(own) if (is.list(own)) own$prior else own

regressor_names <- function(prefix, count) paste0(prefix, if (count > 1) seq_len(count))

# So many `states` that forget at this `rate`, or are random walks at a rate of 0, each seen with
# noise. The first series also reads `regressors` with coefficients of prior sd `width`, and may
# read a `signal`: its `term` in c and the time, the `prior` of c, its `truth` and a grid of
# `values`.
regression_problem <- function(states, rows, regressors, width, s, r, rate = 0.5, signal = NULL,
                               seen = states) {
  time <- seq_len(rows)
  lags <- abs(outer(time, time, `-`))
  covariance <- if (rate > 0) exp(-rate * lags) else outer(time, time, pmin)
  axes <- eigen(covariance, symmetric = TRUE)
  design <- matrix(stats::rnorm(rows * regressors), rows)
  colnames(design) <- regressor_names("u", regressors)
  shape <- function(c) eval(signal$term %||% 0, list(c = c, time = time)) + 0 * time
  typical <- \(own, usual) if (is.list(own)) usual else own
  y <- typical(s, 0.5) * t(chol(covariance)) %*% matrix(stats::rnorm(rows * seen), rows) +
    stats::rnorm(rows * seen, 0, typical(r, 0.5))
  y[, 1] <- y[, 1] + design %*% stats::rnorm(regressors) + shape(signal$truth)
  colnames(y) <- regressor_names("y", seen)
  terms <- c("x[1]", sprintf("b[%d] * %s", seq_len(regressors), colnames(design)), signal$term)
  first <- stats::as.formula(paste("y[1] ~", paste(terms, collapse = " + ")))
  model <- multiscale_model(
    slow = list(x ~ -rate * x), noise = list(x ~ s * scale), size = c(x = states, y = seen),
    observe = c(first, if (seen > 1) y[j] ~ x[j]), observation_sd = list(y ~ r),
    initial = list(x ~ dnorm(0, s)), inputs = colnames(design),
    constants = list(rate = rate, scale = if (rate > 0) sqrt(2 * rate) else 1),
    prior = list(
      b = prior_normal(numeric(regressors), width), s = as_prior(s), r = as_prior(r),
      c = signal$prior %||% 0
    )
  )
  answer <- function() {
    rotated <- \(x) rbind(crossprod(axes$vectors, x), matrix(0, rows * (seen - 1), NCOL(x)))
    values <- signal$values %||% 0
    shapes <- rotated(sapply(values, shape))
    grid <- list(values = values, shapes = shapes, log_mass = signal$log_mass)
    found <- mixed_posterior(
      c(crossprod(axes$vectors, y)), rotated(design), rep(width, regressors),
      rep(axes$values, seen), s, r, grid
    )
    named_answer(found, c(regressor_names("b", regressors), "s", "r", "c"))
  }
  list(model = model, data = data.frame(time, y, design), answer = answer)
}

midpoints <- function(lower, upper, count) lower + (upper - lower) * (seq_len(count) - 0.5) / count

pulse <- function(truth = 150) {
  list(
    term = quote(3 * exp(-((time - c) / 4)^2)), prior = prior_uniform(1, 200), truth = truth,
    values = midpoints(1, 200, 1000)
  )
}

# Its likelihood has two equal modes, at 1 - 1.2 and 1 + 1.2.
square <- function() {
  values <- midpoints(-3, 4, 2800)
  list(
    term = quote((c - 1)^2 * cos(time)), prior = prior_normal(0.7, 2), truth = 2.2, values = values,
    log_mass = stats::dnorm(values, 0.7, 2, log = TRUE) + log(7 / 2800)
  )
}

sinusoid_problem <- function(rows, amplitude) {
  time <- seq_len(rows)
  y <- amplitude * sin(stats::runif(1, 0.2, 0.9) * time) + stats::rnorm(rows)
  model <- scalar_model(
    observe = list(y ~ x + amplitude * sin(c * time)), observation_sd = list(y ~ 1),
    initial = list(x = 0), constants = list(amplitude = amplitude),
    prior = list(c = prior_uniform(0.1, 1))
  )
  answer <- function() {
    # Sums over the rows at every frequency, by Fourier transforms.
    size <- 2^20
    c <- 2 * pi * (seq_len(size) - 1) / size
    transform <- \(values) stats::fft(c(0, values, numeric(size - rows - 1)))
    squares <- (rows - Re(transform(rep(1, rows)))[(2 * (seq_len(size) - 1)) %% size + 1]) / 2
    logs <- (-amplitude * Im(transform(y)) - amplitude^2 * squares / 2)[c > 0.1 & c < 1]
    weights <- exp(logs - max(logs))
    moments <- stats::cov.wt(cbind(c[c > 0.1 & c < 1]), weights, method = "ML")
    list(
      terms = "c", mean = moments$center, sd = sqrt(c(moments$cov)),
      log_evidence = sum(stats::dnorm(y, log = TRUE)) + max(logs) + log(mean(weights))
    )
  }
  list(model = model, data = data.frame(time, y), answer = answer)
}

# Groups on straight lines of one slope, whose levels vary about a mean: as a parameter in
# `varying`, or else as the start of the state. `shift` moves the last group.
line_problem <- function(groups, rows, between, within, is_varying = TRUE, shift = 0) {
  s <- lognormal(log(between), 1.5)
  r <- lognormal(log(within), 1.5)
  data <- expand.grid(time = seq_len(rows) - 1, group = seq_len(groups))
  levels <- stats::rnorm(groups, 2 * between, between) + shift * (seq_len(groups) == groups)
  data$y <- levels[data$group] + 0.5 * within * data$time + stats::rnorm(nrow(data), 0, within)
  widths <- c(10 * between, 10 * within)
  model <- scalar_model(
    slow = list(x ~ slope), observation_sd = list(y ~ r),
    initial = if (is_varying) list(x ~ own) else list(x ~ dnorm(level, s)),
    varying = if (is_varying) list(own ~ dnorm(level, s)),
    prior = list(
      level = prior_normal(0, widths[1]), slope = prior_normal(0, widths[2]), s = s$prior,
      r = r$prior
    )
  )
  answer <- function() {
    axes <- eigen(matrix(1, rows, rows), symmetric = TRUE)
    rotated <- \(x) c(crossprod(axes$vectors, matrix(x, rows)))
    design <- cbind(rotated(1 + 0 * data$time), rotated(data$time))
    lambda <- rep(c(rows, numeric(rows - 1)), groups)
    found <- mixed_posterior(rotated(data$y), design, widths, lambda, s, r)
    named_answer(found, c("level", "slope", "s", "r", NA))
  }
  list(model = model, data = data, group = "group", answer = answer)
}

# Each state has a rate and a noise of its own, so the posterior is a product of skewed ones.
separate_rates_problem <- function(states, rows) {
  a <- lognormal(-1, 1)
  s <- lognormal(0, 1)
  y <- replicate(states, {
    rate <- stats::rlnorm(1, -1, 0.5)
    shocks <- c(stats::rnorm(1), stats::rnorm(rows - 1, 0, sqrt(-expm1(-2 * rate) / (2 * rate))))
    stats::filter(shocks, exp(-rate), "recursive") + stats::rnorm(rows, 0, 0.3)
  })
  model <- multiscale_model(
    slow = list(x[j] ~ -a[j] * x[j]), noise = list(x[j] ~ s[j]), observe = list(y ~ x),
    observation_sd = list(y ~ 0.3), initial = list(x = prior_normal(0, 1)), size = c(x = states),
    prior = list(a = prior_lognormal(rep(-1, states), 1), s = prior_lognormal(numeric(states), 1))
  )
  filter <- function(values, a, s) {
    mean <- total <- 0
    variance <- 1
    for (value in values) {
      spread <- variance + 0.3^2
      total <- total + stats::dnorm(value, mean, sqrt(spread), log = TRUE)
      mean <- exp(-a) * (mean + variance / spread * (value - mean))
      variance <- exp(-2 * a) * variance * 0.3^2 / spread - s^2 * expm1(-2 * a) / (2 * a)
    }
    list(log_likelihood = total, mean = rbind(a, s), variance = 0)
  }
  answer <- function() {
    each <- apply(y, 2, \(values) zoomed_posterior(list(a, s), \(a, s) filter(values, a, s)))
    list(
      terms = paste0(c("a", "s"), rep(seq_len(states), each = 2)),
      mean = c(sapply(each, `[[`, "mean")), sd = c(sapply(each, `[[`, "sd")),
      log_evidence = sum(sapply(each, `[[`, "log_evidence"))
    )
  }
  colnames(y) <- paste0("y", seq_len(states))
  list(model = model, data = data.frame(time = seq_len(rows), y), answer = answer)
}

# By importance sampling from a t law about the mode.
poisson_problem <- function(regressors, rows, width) {
  design <- cbind(1, matrix(stats::rnorm(rows * (regressors - 1)), rows))
  colnames(design) <- regressor_names("u", regressors)
  y <- stats::rpois(rows, exp(design %*% c(1, stats::rnorm(regressors - 1, 0, 0.2))))
  terms <- paste(sprintf("b[%d] * %s", seq_len(regressors), colnames(design)), collapse = " + ")
  model <- scalar_model(
    observe = list(stats::as.formula(sprintf("y ~ dpois(exp(x + %s))", terms))),
    initial = list(x = 0), inputs = colnames(design),
    prior = list(b = prior_normal(numeric(regressors), width))
  )
  answer <- function(draws = 40000, df = 20) {
    peak <- stats::glm(y ~ design - 1, stats::poisson)
    root <- t(chol(stats::vcov(peak)))
    z <- matrix(stats::rt(regressors * draws, df), regressors)
    b <- stats::coef(peak) + root %*% z
    logs <- colSums(y * (design %*% b) - exp(design %*% b)) - sum(lfactorial(y)) +
      colSums(stats::dnorm(b, 0, width, log = TRUE) - stats::dt(z, df, log = TRUE)) +
      sum(log(diag(root)))
    weights <- exp(logs - max(logs))
    moments <- stats::cov.wt(t(b), weights, method = "ML")
    list(
      terms = regressor_names("b", regressors), mean = moments$center,
      sd = sqrt(diag(moments$cov)), log_evidence = max(logs) + log(mean(weights))
    )
  }
  list(model = model, data = data.frame(time = seq_len(rows), y, design), answer = answer)
}
