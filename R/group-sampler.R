# The joint posterior of the shared parameters and of every group's effects, by sequential Monte
# Carlo over the groups (Chopin 2002, doi:10.1093/biomet/89.3.539).
#
# A *sample* has a column for each particle: the `probits` of the unknown shared parameters, and for
# each group its `effects` and two log-likelihoods. One is `settled`. The other is `pending`: that
# of the rows that are being taken in, of which the target holds only a `power`.
#
# A *panel* is what stays fixed meanwhile: a `fit` that is a template for the filters, the `laws`,
# each group's `rows`, and how many of those are `settled`.

new_sample <- function(fit) {
  size <- fit$method$parameters$size
  sample <- list(
    weights = rep(1 / size, size), effects = list(), settled = list(), pending = list(), power = 1,
    log_evidence = 0, evidence_variance = 0, draws = 0, effect_steps = numeric(), mixing = 1,
    steps = c(direct = 0.5, joint = 0.5, laws = 0.5)
  )
  sample$probits <- sample_normals(fit, c(0, 0, 0), sum(unknown_parameters(fit$prior)), size)
  sample
}

# `place` is three whole numbers that no other draw of this fit has.
sample_normals <- function(fit, place, rows, columns) {
  panel_purpose <- 20L # the engine's number for it
  engine_normals(c(fit$seed, place, 0), panel_purpose, rows, columns)
}

shared_values <- function(fit, probits) {
  priors <- prior_marginals(fit)
  values <- matrix(marginal_field(priors, "mean"), length(priors), ncol(probits))
  unknown <- which(unknown_parameters(fit$prior))
  for (k in seq_along(unknown)) {
    values[unknown[k], ] <- marginal_value(priors[[unknown[k]]], probits[k, ])
  }
  values
}

# The `settled` and `pending` log-likelihoods of one group, at each column of its `parameters`.
group_likelihoods <- function(fit, task, threads) {
  # A particle filter is unbiased only on fresh numbers. Any other is best kept on the same ones.
  replicate <- task$group + if (fit$method$slow$kind == "smc") 7919 * task$draws else 0
  is_defined <- is.finite(colSums(task$parameters))
  parameters <- task$parameters
  parameters[, !is_defined] <- marginal_field(prior_marginals(fit), "mean")
  trace <- trace_filters(fit, fit$method, parameters, task$rows, threads, replicate %% 2^21, FALSE)
  is_lost <- is.na(trace$totals) | !is_defined
  settled <- rowSums(trace$log_likelihoods[, seq_len(task$settled), drop = FALSE])
  list(
    settled = replace(settled, is.na(settled), -Inf),
    pending = replace(trace$totals - settled, is_lost, -Inf)
  )
}

# The same for some groups, at these values of the shared parameters and a list of their effects.
panel_likelihoods <- function(panel, groups, shared, effects, draws) {
  tasks <- Map(
    list, group = groups, draws = draws, rows = panel$rows[groups], settled = panel$settled[groups],
    parameters = with_effects(shared, effects, panel$laws, panel$rows[groups])
  )
  found <- map_tasks(
    "likelihoods", group_likelihoods, panel$fit, tasks, panel$costs[groups], panel$threads
  )
  list(settled = lapply(found, `[[`, "settled"), pending = lapply(found, `[[`, "pending"))
}

normalised <- function(logs) {
  weights <- exp(logs - max(logs))
  weights / sum(weights)
}

effective_share <- function(logs) {
  if (any(logs > -Inf)) 1 / sum(normalised(logs)^2) / length(logs) else 0
}

# The largest power of `gains`, up to `most`, that leaves this share of the particles effective.
bearable_power <- function(logs, gains, most, share) {
  share_at <- function(power) effective_share(logs + power * gains)
  share <- min(share, 0.9 * share_at(1e-300))
  if (share_at(most) >= share) {
    return(most)
  }
  exp(stats::uniroot(function(x) share_at(exp(x)) - share, c(-690, log(most)), tol = 0.02)$root)
}

reweight <- function(sample, gains) {
  logs <- log(sample$weights) + gains
  before <- sum(sample$weights^2)
  sample$weights <- normalised(logs)
  sample$log_evidence <- sample$log_evidence + max(logs) + log(sum(exp(logs - max(logs))))
  sample$evidence_variance <- sample$evidence_variance + sum(sample$weights^2) - before
  sample
}

# A renewal filters every group again, so with many groups it is put off for longer.
renew_if_thin <- function(sample, panel) {
  least <- min(max(10 / length(sample$effects), 0.25), 0.5)
  if (effective_share(log(sample$weights)) < least) renew_sample(sample, panel) else sample
}

# Takes in the rows of these groups that are not settled, by powers of their likelihood.
temper_rows <- function(sample, panel, groups) {
  sample$draws <- sample$draws + 1
  found <- panel_likelihoods(
    panel, groups, shared_values(panel$fit, sample$probits), sample$effects[groups], sample$draws
  )
  sample$settled[groups] <- found$settled
  sample$pending[groups] <- found$pending
  sample$power <- 0
  for (stage in seq_len(most_stages)) {
    logs <- log(sample$weights)
    gains <- Reduce(`+`, sample$pending[groups])
    if (effective_share(logs + gains) == 0) refuse_failed_groups(panel, groups, sample)
    rest <- 1 - sample$power
    more <- if (stage == most_stages) rest else bearable_power(logs, gains, rest, 0.35)
    sample <- reweight(sample, more * gains)
    sample$power <- if (more == rest) 1 else sample$power + more
    if (sample$power == 1) break
    sample <- renew_sample(sample, panel)
  }
  sample$settled[groups] <- Map(`+`, sample$settled[groups], sample$pending[groups])
  sample$pending[groups] <- list(numeric(length(logs)))
  sample
}

most_stages <- 200

refuse_failed_groups <- function(panel, groups, sample) {
  worst <- which.min(vapply(sample$pending[groups], function(own) sum(is.finite(own)), 1))
  fail("filter", c(
    "Every particle failed in group {.val {panel$keys[groups[worst]]}}.",
    i = "The model may give one of its values no chance, or a law's argument be out of its range.",
    i = "If the solver overflowed, try a narrower {.arg prior}, or {step_advice(panel$fit$model)}."
  ))
}

# Adds the next group. Its `entry` is from propose_entry(), for the sample's present particles.
add_group <- function(sample, panel, group, entry) {
  size <- length(sample$weights)
  sample$effect_steps[group] <- 1
  sample$pending[[group]] <- numeric(size)
  if (!is.null(entry) && effective_share(log(sample$weights) + entry$gains) > 0.1) {
    sample$effects[[group]] <- entry$effects
    sample$settled[[group]] <- entry$likelihoods
    return(reweight(sample, entry$gains))
  }
  count <- sum(is_varying(panel$fit$model))
  sample$effects[[group]] <- sample_normals(panel$fit, c(sample$draws, group, 1), count, size)
  temper_rows(sample, panel, group)
}

# Under each particle, integrates a new group's effects out by importance sampling, and picks one of
# the draws. Its weight then hardly depends on them, so that renewals are needed only each
# time that the groups have grown by some factor. NULL if no good proposal is found.
propose_entry <- function(given, task, threads) {
  fit <- given$fit
  count <- sum(is_varying(fit$model))
  size <- ncol(given$probits)
  shared <- shared_values(fit, given$probits)
  try_effects <- function(proposal, copies, round) {
    at <- rep(seq_len(size), copies)
    normals <- sample_normals(fit, c(given$draws, task$group, 1 + round), count + 6, length(at))
    drawn <- draw_from_regression(proposal, normals, at)
    own <- c(task, list(
      draws = given$draws + 65537 * round, settled = 0,
      parameters = with_effects(
        shared[, at, drop = FALSE], list(drawn$effects), given$laws, list(task$rows)
      )[[1]]
    ))
    likelihoods <- group_likelihoods(fit, own, threads)$pending
    list(effects = drawn$effects, likelihoods = likelihoods, gains = likelihoods + drawn$log_ratios)
  }
  proposal <- list(centres = matrix(0, count, size), root = diag(count))
  if (count == 0) {
    return(try_effects(proposal, 1, 1))
  }
  for (round in 1:12) {
    trial <- try_effects(proposal, 1, round)
    if (effective_share(trial$gains) < 0.01 && round == 12 || !any(is.finite(trial$gains))) {
      return(NULL)
    }
    power <- bearable_power(0, trial$gains, 1, 0.25)
    proposal <- regress_effects(
      regression_design(given$probits, normalised(power * trial$gains)), trial$effects
    )
    if (power == 1) break
  }
  uniforms <- stats::pnorm(sample_normals(fit, c(given$draws, task$group, 15), 1, size))
  pick_draws(try_effects(proposal, 10, 13), uniforms)
}

# What all the groups' regressions have in common.
regression_design <- function(probits, weights) {
  x <- probits - drop(probits %*% weights)
  sds <- sqrt(drop(x^2 %*% weights)) + 1e-150
  weighted <- x / sds * rep(weights, each = nrow(x))
  ridged <- tcrossprod(weighted, x / sds) + diag(1e-6, nrow(x))
  list(x = x, weights = weights, solver = if (nrow(x) > 0) solve(ridged, weighted) / sds else x)
}

# The effects' `centres` for each particle, their `slopes` on its probits, and a lower triangular
# `root` of the covariance that is left.
regress_effects <- function(design, effects) {
  slopes <- tcrossprod(effects, design$solver)
  centres <- drop(effects %*% design$weights) + slopes %*% design$x
  residuals <- (effects - centres) * rep(sqrt(design$weights), each = nrow(effects))
  list(centres = centres, slopes = slopes, root = lower_root(tcrossprod(residuals)))
}

lower_root <- function(covariance) {
  t(chol(covariance + diag(1e-9 * diag(covariance) + 1e-28, nrow(covariance))))
}

# From Student's law with six degrees of freedom, which the last six rows of `normals` supply. The
# `log_ratios` are of the effects' standard normal density to that one.
draw_from_regression <- function(proposal, normals, at) {
  count <- nrow(proposal$centres)
  own <- normals[seq_len(count), , drop = FALSE] /
    rep(sqrt(colMeans(normals[count + 1:6, , drop = FALSE]^2)), each = count)
  effects <- proposal$centres[, at, drop = FALSE] + proposal$root %*% own
  log_densities <- lgamma(3 + count / 2) - lgamma(3) - count / 2 * log(3) -
    sum(log(diag(proposal$root))) - (3 + count / 2) * log1p(colSums(own^2) / 6)
  list(effects = effects, log_ratios = -colSums(effects^2) / 2 - log_densities)
}

# One draw for each particle, by its weight among that particle's own, which gains their mean.
pick_draws <- function(trial, uniforms) {
  gains <- matrix(trial$gains, length(uniforms))
  highest <- pmax(gains[cbind(seq_len(nrow(gains)), max.col(gains, "first"))], -1e300)
  reach <- exp(gains - highest) %*% upper.tri(diag(ncol(gains)), diag = TRUE)
  totals <- reach[, ncol(reach)]
  at <- seq_along(totals) + length(totals) * rowSums(reach < c(uniforms) * totals)
  list(
    effects = trial$effects[, at, drop = FALSE], likelihoods = trial$likelihoods[at],
    gains = highest + log(totals / ncol(gains))
  )
}
