# Holds a fit's filter against two independent particle filters, at draws of the parameters. What
# the two have in common is the fit's error, and the rest is theirs.

# The `distance` of the fit from them, in `what`; the `rows` compared; and how many `members` a fit
# by particles should have. NULL if they cannot tell.
audit_states <- function(fit, rows, threads) {
  part <- audited_part(fit$model, rows)
  if (is.null(part)) {
    return(NULL)
  }
  rows$values[-part$series, ] <- NA
  judge <- fit$method
  judge[c("parameters", "slow")] <- list(NULL, smc_layer(1))
  if ("fast" %in% judge$chosen) judge$fast <- sampled_layer()
  # A first look is a small part of any fit's cost. Only a doubt pays for a closer one.
  members <- min(max(0.005 / filter_seconds(fit, judge, rows), fewest_audit_members), 8192)
  rows <- rows_within(0.5, members * filter_seconds(fit, judge, rows), rows)
  for (look in 1:3) {
    audit <- compare_with_particles(fit, judge, members, rows, part$states, threads)
    is_clear <- audit$noise < 0.6 && audit$distance < 0.4 + 0.2 * !is.null(fit$method$parameters) ||
      look > 1 && audit$noise < max(0.3, audit$distance / 3) && !audit$is_lost
    members <- 8 * members
    if (is_clear || members * filter_seconds(fit, judge, rows) > 5) break
  }
  if (audit$noise < max(1, audit$distance / 2) && !audit$is_lost) audit
}

# For each of the two, over all its draws of the parameters.
fewest_audit_members <- 256

compare_with_particles <- function(fit, judge, members, rows, states, threads) {
  draws <- posterior_points(fit, min(max(members %/% 512, 2), 8))
  judge$slow <- smc_layer(ceiling(members / ncol(draws)))
  own <- trace_filters(fit, fit$method, draws, rows, threads)
  exact <- lapply(1:2, function(k) trace_filters(fit, judge, draws, rows, threads, k))
  gaps <- lapply(exact, state_gaps, own, fit$model)
  noise <- gap_size(Map(function(a, b) (a - b) / 2, gaps[[1]], gaps[[2]]), states = states)
  # The variance of each row's log-likelihood, by half of which a particle filter's falls short.
  variances <- (exact[[1]]$log_likelihoods - exact[[2]]$log_likelihoods)^2 / 2
  gains <- lapply(exact, function(trace) trace$log_likelihoods - own$log_likelihoods)
  distances <- c(
    "the states" = gap_size(gaps[[1]], gaps[[2]], states),
    "the parameters" = parameter_distance(fit, gains, variances, rows, threads)
  )
  gain <- mean(rowSums(gains[[1]] + gains[[2]]), na.rm = TRUE) / 2
  is_alive <- !is.na(exact[[1]]$totals + exact[[2]]$totals)
  if (any(is_alive & is.na(own$totals))) distances[[1]] <- max(distances[[1]], 2)
  variance <- mean(rowSums(variances), na.rm = TRUE) * rows_seen(fit) / length(rows$steps)
  list(
    distance = max(distances), what = names(which.max(distances)), noise = noise,
    is_lost = !any(is_alive) || isTRUE(gain < -5 - length(rows$steps) / 4),
    rows = length(rows$steps),
    members = if (is.null(fit$method$parameters)) 4096 else judge$slow$size * variance
  )
}

# How far the exact likelihood would move the parameters. `gains` are its excess over the fit's own,
# as draws by rows, and have these `variances`.
parameter_distance <- function(fit, gains, variances, rows, threads) {
  if (is.null(fit$method$parameters)) {
    return(0)
  }
  common <- function(a, b) {
    covariance <- if (sum(!is.na(a + b)) > 1) stats::cov(a, b, use = "complete.obs")
    max(covariance, 0)
  }
  # Under the exact law, the fit's score at a row has the mean of that score times the gain. This
  # needs no derivative of a particle filter's likelihood, whose noise would grow with the rows.
  draws <- posterior_points(fit, if (state_filter(fit$method)$joint) 32 else 8)
  scores <- trace_filters(fit, fit$method, draws, rows, threads, states = FALSE)$log_likelihoods
  scores <- scale(scores[!is.na(rowSums(scores)), , drop = FALSE], scale = FALSE)
  weights <- vapply(gains, FUN.VALUE = numeric(ncol(scores)), function(gain) {
    own <- pmin(pmax(colMeans(gain + variances / 2, na.rm = TRUE), -1), 1)
    replace(own, is.na(own), 0)
  })
  weights <- matrix(weights, ncol = 2)
  tilts <- scores %*% weights
  # What each row adds by itself is the estimate's sampling error, and is taken off twice.
  chance <- sum(colMeans(scores^2) * weights[, 1] * weights[, 2])
  steady <- (common(tilts[, 1], tilts[, 2]) - 2 * chance) * rows_seen(fit) / length(rows$steps)
  # A few rows may also make the gain itself vary over the posterior, by more than its noise.
  noise <- mean(rowSums(variances), na.rm = TRUE) / sqrt(nrow(variances) - 1)
  varying <- common(rowSums(gains[[1]]), rowSums(gains[[2]])) - 3 * noise
  # These are lengths over all the parameters, of which the worst takes about this share.
  share <- max(0.6, 1 / sqrt(sum(unknown_parameters(fit$prior))))
  share * sqrt(max(steady, varying, 0, na.rm = TRUE)) / 0.4
}

# The `series` and `states` that a particle filter can check. Where there are too many series, parts
# of the model that nothing links can be filtered without the rest, and a few stand for all.
audited_part <- function(model, rows) {
  description <- model_description(model)
  count <- sum(state_sizes(model))
  series <- which(rowSums(!is.na(rows$values)) > 0)
  if (count > most_particle_states || length(description$exact) > 0 || length(series) == 0) {
    return(NULL)
  }
  if (length(series) <= 4) {
    return(list(series = series, states = state_order(model)))
  }
  parts <- linked_parts(model)
  of_series <- parts[count + series]
  sizes <- table(of_series)
  small <- as.integer(names(sizes)[sizes <= most_particle_series])
  chosen <- unique(small[round(seq(1, length(small), length.out = 3 %/% min(sizes, 3)))])
  if (length(small) > 0) {
    list(
      series = series[of_series %in% chosen],
      states = intersect(state_order(model), which(parts %in% chosen))
    )
  }
}

# A label for each state and then each series, shared by all that a drift, a signal or a correlation
# links.
linked_parts <- function(model) {
  description <- model_description(model)
  count <- sum(state_sizes(model))
  first <- c(fast = 0, slow = sum(model$fast), observe = count)
  equations <- description$equations[names(equation_sizes(model))]
  links <- do.call(rbind, lapply(names(equations), function(part) {
    own <- equations[[part]]
    correlated <- if (!is.null(own$correlation)) which(own$correlation != 0, arr.ind = TRUE)
    rbind(cbind(own$pattern[, 1] + first[[part]], own$pattern[, 2]), correlated + first[[part]])
  }))
  loadings <- description$loadings
  further <- which(description$laws[, 6:7, drop = FALSE] > 0, arr.ind = TRUE)
  links <- rbind(
    links, cbind(loadings[, 1], loadings[match(loadings[, 3], loadings[, 3]), 1]),
    count + cbind(further[, 1], description$laws[, 6:7, drop = FALSE][further])
  )
  labels <- seq_len(count + equations$observe$size)
  repeat {
    ends <- matrix(labels[links], ncol = 2)
    apart <- which(ends[, 1] != ends[, 2])[1]
    if (is.na(apart)) break
    labels[labels == max(ends[apart, ])] <- min(ends[apart, ])
  }
  labels
}
