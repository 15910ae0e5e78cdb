# Problems whose states are a Markov chain on a list of values, which the forward algorithm filters
# exactly. Continuous states lie on a fine grid.

# `states` has a column for each state and a row for each value. `chain(p)` gives the chances of the
# `start`, and the `moves` over a gap, from a row to a column. `law` has the `density(y, states, p)`
# and a way to `draw(state, p)`. Any `values` take the place of simulated ones.
chain_problem <- function(model, states, chain, law, gap, rows, truth, unknowns, values = NULL) {
  states <- as.matrix(states)
  values <- values %||% simulate_chain(chain(truth), states, law, truth, rows)
  filter <- function(p) {
    own <- chain(p)
    chances <- own$start
    found <- list(log_likelihood = 0, mean = NULL, variance = NULL)
    for (k in seq_along(values)) {
      if (k > 1) chances <- drop(chances %*% own$moves)
      if (!is.na(values[k])) chances <- chances * law$density(values[k], states, p)
      found$log_likelihood <- found$log_likelihood + log(sum(chances))
      chances <- chances / max(sum(chances), 1e-300)
      mean <- drop(chances %*% states)
      found$mean <- cbind(found$mean, mean)
      found$variance <- cbind(found$variance, pmax(drop(chances %*% states^2) - mean^2, 0))
    }
    found
  }
  c(
    new_problem(model, values, gap, unknowns, \() filtered_answer(filter, unknowns, truth)),
    list(filter = filter, truth = truth)
  )
}

simulate_chain <- function(chain, states, law, truth, rows) {
  at <- sample.int(nrow(states), 1, prob = chain$start)
  vapply(seq_len(rows), function(k) {
    if (k > 1) at <<- sample.int(nrow(states), 1, prob = chain$moves[at, ])
    law$draw(states[at, , drop = FALSE], truth)
  }, 1)
}

# Of one of R's families, whose `arguments(states, p)` are a list.
chain_law <- function(family, arguments) {
  call <- function(prefix, first, states, p) {
    do.call(paste0(prefix, family), c(list(first), arguments(states, p)))
  }
  list(density = \(y, states, p) call("d", y, states, p), draw = \(state, p) call("r", 1, state, p))
}

# The master equation over a gap. Each reaction has a `change`, and a `rate` at each value. One that
# would leave the list does not fire.
reaction_moves <- function(states, reactions, gap) {
  keys <- do.call(paste, as.data.frame(states))
  rates <- matrix(0, nrow(states), nrow(states))
  for (reaction in reactions) {
    to <- match(do.call(paste, as.data.frame(t(t(states) + reaction$change))), keys)
    at <- cbind(which(!is.na(to)), to[!is.na(to)])
    rates[at] <- rates[at] + rep_len(reaction$rate, nrow(states))[at[, 1]]
  }
  diag(rates) <- -rowSums(rates)
  doublings <- max(ceiling(log2(-min(rates) * gap)), 0) + 5
  step <- rates * gap / 2^doublings
  one <- diag(nrow(states))
  moves <- one + step %*% (one + step %*% (one + step / 3) / 2)
  for (k in seq_len(doublings)) moves <- moves %*% moves
  pmax(moves, 0)
}

reaction <- function(change, rate) list(change = change, rate = rate)

starting_at <- function(states, values) 1 * (colSums(t(states) == values) == length(values))

# `density(to, from)` is that of a step.
grid_chain <- function(grid, start, density) {
  moves <- t(outer(grid, grid, density))
  list(start = start / sum(start), moves = moves / pmax(rowSums(moves), 1e-300))
}
