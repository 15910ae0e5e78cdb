# A short run of the guided filter, which measures its noise and the error of an approximate fit.

# Two guided filters at each of some `draws` from the posterior, through `groups` of rows that are a
# `share` of the data. They begin with a guide of one pass, and gain members until their `variance`
# can be measured. Gives the `members`, any limit to the guide's `passes`, the `gain` in
# log-likelihood over the fit's own filter, the `spread` of the log weights without their noise, and
# whether each weight `is_even` at one. If they cannot follow the data, it is NULL or says that it
# `is_lost`.
pilot_filters <- function(fit, groups, draws, threads, share = 1) {
  own <- colSums(group_likelihoods(fit, groups, draws, threads, finer = 10)$values)
  guided <- fit
  found <- NULL
  for (look in 0:if (is_lone(fit$method) || has_process(fit$model)) 6 else 4) {
    members <- fewest_members * 4^max(look - 1, 0)
    passes <- if (look == 0) 1L
    guided$method <- guided_method(fit, members, passes)
    seconds <- sweep_seconds(guided, groups)
    if (look > 1 && 2 * ncol(draws) * seconds > 3) break
    logs <- group_likelihoods(guided, groups, cbind(draws, draws), threads, replicate = 1)$values
    found <- c(
      list(members = members, passes = passes),
      summarise_pilot(matrix(colSums(logs), ncol = 2) - own, share)
    )
    if (found$variance < if (look == 0) 0.75 * wanted_variance(fit$method) else 1.5 / share) {
      return(found)
    }
    # No number of members makes up for a loss of one in each row.
    if (look > 0 && found$gain < -10 - sum(count_rows(groups)) / share) break
  }
  # Noise only lowers a log-likelihood, so these filters see what the approximation does not.
  if (found$gain > 2) c(found, is_lost = !is_lone(fit$method))
}

# `logs` are the log weights, with a pair for each draw.
summarise_pilot <- function(logs, share) {
  logs[!is.finite(logs)] <- -Inf
  # The draws that gain most lie where the correction leads.
  best <- utils::head(order(-rowSums(logs)), max(nrow(logs) / 2, 4))
  # A filter that is lost now and then costs little, however far it falls.
  variance <- mean(pmin((logs[best, 1] - logs[best, 2])^2 / 2, 3, na.rm = TRUE))
  raised <- pmax(logs - max(logs), -10, na.rm = TRUE)
  common <- stats::cov(raised[, 1], raised[, 2]) - variance / sqrt(nrow(logs))
  list(
    variance = variance / share, gain = stats::median(logs[best, ]) / share,
    spread = sqrt(max(common, 0) / share), is_even = stats::median(abs(logs)) < 2e-3
  )
}

# From the fit's posterior, a draw in each column.
pilot_draws <- function(fit, count = if (is_lone(fit$method)) 4 else 32) {
  if (!is_grouped(fit)) {
    return(matrix(posterior_points(fit, count), length(prior_marginals(fit)), count))
  }
  weights <- fit$sample$weights
  chosen <- findInterval((seq_len(count) - 0.5) / count, cumsum(weights)) + 1
  matrix(fit$sample$parameters, ncol = length(weights))[, chosen, drop = FALSE]
}

run_pilot <- function(fit, rows, threads) {
  draws <- pilot_draws(fit)
  seconds <- 2 * ncol(draws) * filter_seconds(fit, guided_method(fit, fewest_members), rows)
  tried <- rows_within(0.5, seconds, rows)
  if (length(tried$steps) >= min(length(rows$steps), 8)) {
    pilot_filters(fit, list(tried), draws, threads, length(tried$steps) / length(rows$steps))
  }
}

# As for a lognormal series whose logarithm is linear, where a Gaussian has the exact likelihood.
finds_exact <- function(pilot, fit) pilot$is_even && has_gaussian_equations(fit$method, fit$model)

exactness_note <- "a guided particle filter finds the Gaussian exact"

# The spread shows an error in the parameters, and the gain one in the states.
finds_fault <- function(pilot, rows, spread = even_spread) {
  pilot$spread > spread || abs(pilot$gain) > 2 + rows / 100 || isTRUE(pilot$is_lost)
}

# Whether the fit is so far off that it is worth minutes, or a warning. A pilot's noise can hide an
# error of an sd, so all the `groups` of rows are run at more draws, with the `guided` method.
needs_correction <- function(fit, pilot, guided, groups, threads) {
  rows <- sum(count_rows(groups))
  guided <- replace(fit, "method", list(guided))
  count <- 128
  if (is_lone(fit$method) || finds_fault(pilot, rows, 2 * even_spread) ||
        count * sweep_seconds(guided, groups) > seconds_to_mend(rows) / 4) {
    return(finds_fault(pilot, rows))
  }
  draws <- pilot_draws(fit, count)
  logs <- colSums(
    group_likelihoods(guided, groups, draws, threads, replicate = 2)$values -
      group_likelihoods(fit, groups, draws, threads, finer = 10)$values
  )
  # To first order, weights move a mean by its covariance with their logs.
  logs <- pmax(logs - stats::median(logs), -3, na.rm = TRUE)
  scores <- scale(t(draws[unknown_parameters(fit$prior), , drop = FALSE]))
  !isTRUE(max(abs(stats::cov(cbind(scores, scores^2 / 2), logs))) < negligible_shift)
}

# Members take shorter steps than a Gaussian does, which their cost must allow for.
with_guided_steps <- function(fit, rows, threads) {
  if (fit$steps[1] > 0) {
    guided <- replace(fit, c("method", "lag"), list(guided_method(fit, fewest_members, 1L), 0))
    draws <- pilot_draws(fit, 8)
    tried <- catch_failure(filter_at(guided, draws, rep(1 / 8, 8), first_rows(rows, 16), threads))
    if (!has_failed(tried)) fit$steps <- tried$steps / rows_seen(tried) * rows_seen(fit) / 1.5
  }
  fit
}
