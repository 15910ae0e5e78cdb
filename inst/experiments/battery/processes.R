# Problems with reactions, maps, regimes, jumps and delays.

outbreak_problem <- function(size, values = NULL, dt = NULL) {
  states <- as.matrix(subset(expand.grid(S = 0:size, I = 0:size), S + I <= size))
  model <- multiscale_model(
    reactions = list(c(S = -1, I = 1) ~ b * S * I / size, c(I = -1) ~ 0.5 * I),
    observe = list(y ~ dpois(0.8 * I + 0.05)), initial = list(S = size - 1, I = 1),
    prior = list(b = 1.5), constants = list(size = size), dt = dt
  )
  chain <- function(p) {
    s <- states[, 1]
    i <- states[, 2]
    moves <- if (is.null(dt)) {
      reaction_moves(
        states, list(reaction(c(-1, 1), p$b * s * i / size), reaction(c(0, -1), 0.5 * i)), 1
      )
    } else {
      infected <- outer(s, s, `-`)
      stats::dbinom(infected, s, 1 - exp(-p$b * i / size)) *
        stats::dbinom(infected + outer(i, i, `-`), i, 1 - exp(-0.5))
    }
    list(start = starting_at(states, c(size - 1, 1)), moves = moves)
  }
  law <- chain_law("pois", \(x, p) list(0.8 * x[, 2] + 0.05))
  chain_problem(model, states, chain, law, 1, 6, list(b = 1.5), list(b = uniform(0, 4)), values)
}

telegraph_problem <- function(switching, rows = 40) {
  states <- as.matrix(expand.grid(gene = 0:1, rna = 0:45))
  model <- multiscale_model(
    reactions = list(
      c(gene = 1) ~ k * (1 - gene), c(gene = -1) ~ k * gene, c(rna = 1) ~ r * gene,
      c(rna = -1) ~ rna
    ),
    observe = list(y ~ dbinom(rna, 0.6)), initial = list(gene = 0, rna = 10),
    prior = list(r = 20, k = switching)
  )
  chain <- function(p) {
    on <- states[, 1]
    list(start = starting_at(states, c(0, 10)), moves = reaction_moves(states, list(
      reaction(c(1, 0), switching * (1 - on)), reaction(c(-1, 0), switching * on),
      reaction(c(0, 1), p$r * on), reaction(c(0, -1), states[, 2])
    ), 1))
  }
  law <- chain_law("binom", \(x, p) list(x[, 2], 0.6))
  chain_problem(model, states, chain, law, 1, rows, list(r = 20), list(r = lognormal(3, 0.5)))
}

# Immigration and death, whose moves are a binomial count of survivors plus a Poisson one.
immigration_problem <- function(level, is_exact) {
  counts <- max(0, round(level - 9 * sqrt(level))):round(level + 9 * sqrt(level))
  model <- multiscale_model(
    reactions = list(c(x = 1) ~ d * level, c(x = -1) ~ d * x), observe = list(y ~ x),
    observation_sd = c(y = if (is_exact) 0 else 2), initial = list(x = level),
    prior = list(d = 0.3), constants = list(level = level)
  )
  chain <- function(p) {
    left <- 0:max(counts)
    survivors <- outer(counts, left, \(x, k) stats::dbinom(k, x, exp(-p$d)))
    arrivals <- outer(left, counts, \(k, x) stats::dpois(x - k, level * (1 - exp(-p$d))))
    list(start = 1 * (counts == level), moves = survivors %*% arrivals)
  }
  exact <- list(density = \(y, states, p) states[, 1] == y, draw = \(state, p) state[1])
  law <- if (is_exact) exact else chain_law("norm", \(x, p) list(x[, 1], 2))
  values <- c(simulate_chain(chain(list(d = 0.3)), as.matrix(counts), law, list(), 30), NA)
  chain_problem(model, counts, chain, law, 1, 31, list(d = 0.3), list(d = lognormal(-1, 1)), values)
}

# From its start at 1, x' = -a x(t - lag) is a sum of powers.
delayed_decay <- function(times, a, lag) {
  vapply(times, function(time) {
    k <- 0:(floor(time / lag) + 1)
    sum((-a * (time - (k - 1) * lag))^k / factorial(k))
  }, 1)
}

process_problems <- list(
  outbreak = \() outbreak_problem(18, c(1, 2, 4, 6, 5, 2)),
  outbreak_that_fades = \() outbreak_problem(18, c(1, 1, 0, 0, 0, 1)),
  outbreak_in_steps = \() outbreak_problem(18, c(1, 2, 4, 6, 5, 2), dt = 1),
  exact_counts_few = \() immigration_problem(12, TRUE),
  exact_counts_many = \() immigration_problem(600, TRUE),
  sharp_counts_many = \() immigration_problem(600, FALSE),
  gene_slow = \() telegraph_problem(1),
  gene_100 = \() telegraph_problem(100),
  gene_10000 = \() telegraph_problem(1e4),
  ion_channel = function() {
    model <- multiscale_model(
      reactions = list(
        c(shut = -1, open = 1) ~ a * shut, c(shut = 1, open = -1) ~ b * open,
        c(open = -1) ~ 0.3 * open, c(open = 1) ~ 0.2 * (1 - shut - open)
      ),
      observe = list(y ~ dnorm(open, 0.6)), initial = list(shut = 1, open = 0),
      prior = list(a = 1, b = 2)
    )
    states <- rbind(c(1, 0), c(0, 1), c(0, 0))
    chain <- \(p) list(start = c(1, 0, 0), moves = reaction_moves(states, list(
      reaction(c(-1, 1), c(p$a, 0, 0)), reaction(c(1, -1), c(0, p$b, 0)),
      reaction(c(0, -1), c(0, 0.3, 0)), reaction(c(0, 1), c(0, 0, 0.2))
    ), 0.2))
    law <- chain_law("norm", \(x, p) list(x[, 2], 0.6))
    unknowns <- list(a = lognormal(0, 0.7), b = lognormal(0.5, 0.7))
    chain_problem(model, states, chain, law, 0.2, 300, list(a = 1, b = 2), unknowns)
  },
  two_regimes = function() {
    model <- multiscale_model(
      maps = list(s ~ dbinom(1, ifelse(s == 1, stay, 0.1))), observe = list(y ~ dnorm(m * s, 1)),
      initial = list(s ~ dbinom(1, 0.5)), prior = list(stay = 0.8, m = 2), dt = 1
    )
    chain <- \(p) list(start = c(0.5, 0.5), moves = rbind(c(0.9, 0.1), c(1 - p$stay, p$stay)))
    law <- chain_law("norm", \(x, p) list(p$m * x[, 1], 1))
    chain_problem(
      model, 0:1, chain, law, 1, 200, list(stay = 0.8, m = 2),
      list(stay = uniform(0, 1), m = normal(2, 1))
    )
  },
  ricker_map = function() {
    model <- multiscale_model(
      maps = list(N ~ r * N * exp(-N + dnorm(0, 0.3))), observe = list(y ~ dpois(10 * N)),
      initial = list(N ~ dlnorm(1, 0.3)), prior = list(r = 20), dt = 1
    )
    grid <- seq(-16, 3.8, by = 0.04)
    chain <- function(p) {
      grid_chain(grid, stats::dnorm(grid, 1, 0.3), function(to, from) {
        stats::dnorm(to, log(p$r) + from - exp(from), 0.3)
      })
    }
    law <- chain_law("pois", \(x, p) list(10 * x[, 1]))
    chain_problem(model, exp(grid), chain, law, 1, 50, list(r = 20), list(r = lognormal(3, 0.5)))
  },
  jumps_in_map = function() {
    model <- multiscale_model(
      maps = list(x ~ mixture(dnorm(0.8 * x, 0.3), dnorm(0.8 * x, 2), weights = c(1 - p, p))),
      observe = list(y ~ dnorm(x, 0.2)), initial = list(x = prior_normal(0, 1)),
      prior = list(p = 0.1), dt = 1
    )
    grid <- seq(-12, 12, by = 0.08)
    chain <- \(p) grid_chain(grid, stats::dnorm(grid), function(to, from) {
      (1 - p$p) * stats::dnorm(to, 0.8 * from, 0.3) + p$p * stats::dnorm(to, 0.8 * from, 2)
    })
    law <- chain_law("norm", \(x, p) list(x[, 1], 0.2))
    chain_problem(model, grid, chain, law, 1, 100, list(p = 0.1), list(p = beta_law(1, 5)))
  },
  jump_diffusion = function() {
    model <- multiscale_model(
      reactions = list(c(x = size) ~ rate), where = list(size ~ dnorm(0, 1.5)),
      noise = list(x ~ 0.3),
      observe = list(y ~ dnorm(x, 0.15)), initial = list(x = prior_normal(0, 1)),
      prior = list(rate = 0.1)
    )
    grid <- seq(-20, 20, by = 0.08)
    chain <- \(p) grid_chain(grid, stats::dnorm(grid), function(to, from) {
      Reduce(`+`, lapply(0:4, function(k) {
        stats::dpois(k, p$rate) * stats::dnorm(to, from, sqrt(0.09 + 2.25 * k))
      }))
    })
    law <- chain_law("norm", \(x, p) list(x[, 1], 0.15))
    chain_problem(model, grid, chain, law, 1, 80, list(rate = 0.1), list(rate = lognormal(-2, 0.7)))
  },
  unknown_delay = function() {
    model <- multiscale_model(
      slow = list(x ~ -a * delayed(x, lag)), observe = list(y ~ dnorm(x, 0.1)),
      initial = list(x = 1),
      prior = list(a = 1, lag = 1.2)
    )
    times <- 0:39 / 4
    values <- stats::rnorm(40, delayed_decay(times, 1, 1.2), 0.1)
    filter <- function(p) {
      path <- delayed_decay(times, p$a, p$lag)
      list(
        log_likelihood = sum(stats::dnorm(values, path, 0.1, log = TRUE)), mean = t(path),
        variance = t(0 * path)
      )
    }
    unknowns <- list(a = uniform(0.3, 2), lag = uniform(0.5, 2))
    new_problem(model, values, 0.25, unknowns, function() {
      filtered_answer(filter, unknowns, list(a = 1, lag = 1.2))
    })
  }
)
