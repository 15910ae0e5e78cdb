# Correction: an approximate filter finds the posterior, and a guided particle filter weights it by
# the true likelihood. A pilot measures that filter's noise, and so how many members it needs.

# A correction is made as a matter of course if it takes less than this. It may take longer if the
# approximation is found wanting, but a few rows are not worth minutes.
seconds_to_confirm <- 20
seconds_to_mend <- function(rows) min(seconds_to_confirm + rows, 300)

# As in the engine.
most_guided_states <- 48

fewest_members <- 16
# With nothing unknown, one filter's members must show the states by themselves.
fewest_lone_members <- 4096
most_members <- 2^17

# Of the log-likelihood. Noise of this variance costs the particles a third of their effective size.
wanted_variance <- function(method) if (is_lone(method)) 0.01 else 0.4

is_lone <- function(method) (method$parameters$size %||% 1) == 1

may_correct <- function(method, model) {
  is_free <- function(layer) layer %in% method$chosen || is.null(method[[layer]])
  "slow" %in% method$chosen && !method$as_printed && method$slow$kind != "smc" &&
    !is_forgetful(method) &&
    (is_free("parameters") || parameter_scheme(method) == "replay") &&
    (is_free("fast") || identical(method$fast, sampled_layer())) &&
    sum(state_sizes(model)) <= most_guided_states && !is_exact(method, model)
}

# The sampler's particles after each renewal, which the correction can turn to on its way.
keeps_samples <- function(fit) {
  awaits_review(fit) && parameter_scheme(fit$method) == "replay" &&
    may_correct(fit$method, fit$model)
}

# NULL if the layers that the user has named do not allow it.
guided_method <- function(fit, members, is_quick = FALSE, is_lean = FALSE) {
  method <- fit$method
  parameters <- method$parameters
  if (is_grouped(fit) || any(is_varying(fit$model))) {
    method$approximate <- method[["approximate"]] %||% method
  } else if ("parameters" %in% method$chosen && !is_guided(method)) {
    # A review may have raised the sampler's size, for a long tail or for modes.
    size <- max(sampler_layer(fit$prior)$size, if (parameter_scheme(method) == "replay") parameters$size)
    if (is_lean) size <- sampler_layer(fit$prior, most = 256)$size
    parameters <- smc_layer(size, "replay", ess_threshold = 0.4)
  }
  method$noise_parameters <- NULL
  slow <- smc_layer(min(8 * ceiling(members / 8), most_members), guided = TRUE)
  if (is_quick) slow$is_quick <- TRUE
  fast <- if (!is.null(method$fast)) sampled_layer()
  with_layers(method, parameters = parameters, slow = slow, fast = fast)
}

# Two guided filters at each of some `draws` from the posterior, through `groups` of rows that are a
# `share` of the data. They begin with a quick guide, and gain members until their `variance` can be
# measured. Gives the `members`, whether the guide `is_quick`, the `gain` in log-likelihood over the
# fit's own filter, and the `spread` of the log weights without their noise. NULL if they cannot
# follow the data.
pilot_filters <- function(fit, groups, draws, threads, share = 1) {
  own <- colSums(group_likelihoods(fit, groups, draws, threads, finer = 10)$values)
  guided <- fit
  found <- NULL
  for (look in 0:if (is_lone(fit$method)) 6 else 4) {
    members <- fewest_members * 4^max(look - 1, 0)
    guided$method <- guided_method(fit, members, is_quick = look == 0)
    seconds <- sweep_seconds(guided, groups)
    if (look > 1 && 2 * ncol(draws) * seconds > 3) break
    logs <- group_likelihoods(guided, groups, cbind(draws, draws), threads, replicate = 1)$values
    found <- c(
      list(members = members, is_quick = look == 0),
      summarise_pilot(matrix(colSums(logs), ncol = 2) - own, share)
    )
    if (if (look == 0) found$variance < 0.75 * wanted_variance(fit$method) else found$variance * share < 1.5) {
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

pilot_draws <- function(method) if (is_lone(method)) 4 else 32

run_pilot <- function(fit, rows, threads) {
  count <- pilot_draws(fit$method)
  draws <- matrix(posterior_points(fit, count), length(prior_marginals(fit)), count)
  seconds <- 2 * count * filter_seconds(fit, guided_method(fit, fewest_members), rows)
  tried <- rows_within(0.5, seconds, rows)
  if (length(tried$steps) >= min(length(rows$steps), 8)) {
    pilot_filters(fit, list(tried), draws, threads, length(tried$steps) / length(rows$steps))
  }
}

members_for <- function(method, members, variance) {
  fewest <- if (is_lone(method)) fewest_lone_members else fewest_members
  max(members * variance / wanted_variance(method), fewest)
}

# The spread shows an error in the parameters, and the gain one in the states.
finds_fault <- function(pilot, rows) {
  pilot$spread > even_spread || abs(pilot$gain) > 2 + rows / 100 || isTRUE(pilot$is_lost)
}

# A verdict: see judge_method().
plan_correction <- function(fit, pilot, rows) {
  if (pilot$is_even && has_gaussian_equations(fit$method, fit$model)) {
    return(list(note = exactness_note))
  }
  members <- members_for(fit$method, pilot$members, pilot$variance)
  is_off <- finds_fault(pilot, length(rows$steps))
  if (is_lone(fit$method) && is_off) {
    # Far from a Gaussian, a few members in a small mode can decide an sd.
    each <- expected_seconds(fit, guided_method(fit, members), rows) / members
    members <- max(members, min(0.25 / each, 8 * fewest_lone_members))
  }
  ample <- guided_method(fit, members, pilot$is_quick)
  lean <- guided_method(fit, max(members / 1.5, fewest_members), pilot$is_quick, TRUE)
  method <- if (isTRUE(pilot$is_lost)) {
    NULL
  } else if (expected_seconds(fit, ample, rows) < seconds_to_confirm) {
    ample
  } else if (is_off && expected_seconds(fit, lean, rows) < seconds_to_mend(length(rows$steps))) {
    lean
  }
  if (is.null(method) && !is_off) {
    return(list(note = "a guided particle filter finds too little to correct"))
  }
  # Weights of a larger spread leave a tenth of the particles. Then the approximation is of use only
  # if it has found several modes.
  is_useful <- pilot$spread < 1.5 || has_modes(fit$state)
  list(
    concern = if (is_off) c(approximation = concern_of_approximation(ample)),
    correction = if (!is.null(method)) {
      list(method = method, is_slight = !is_off, approximate = if (is_useful) fit)
    }
  )
}

# As for a lognormal series whose logarithm is linear, where a Gaussian has the exact likelihood.
exactness_note <- "a guided particle filter finds the Gaussian exact"

concern_of_approximation <- function(method) {
  paste0(
    "The filter of the states is an approximation that does not hold here: a particle filter gives ",
    "the data another likelihood. For a slower and exact fit, name `slow = smc_layer(",
    method$slow$size, ", guided = TRUE)`."
  )
}

# The pilot may have missed a hard row. A verdict.
review_members <- function(fit, rows) {
  variance <- guided_variance(fit)
  excess <- variance / wanted_variance(fit$method)
  allowed <- if (variance > 1.5) {
    seconds_to_mend(length(rows$steps))
  } else if (excess > 10) {
    seconds_to_confirm
  } else if (excess > 3) {
    0.5
  } else {
    return(NULL)
  }
  size <- fit$method$slow$size
  more <- guided_method(fit, size * min(excess, 16))
  is_affordable <- size < most_members && expected_seconds(fit, more, rows) < allowed
  list(
    method = if (is_affordable) more,
    reason = sprintf("the log-likelihood of %s members had sd %.1f", format_count(size), sqrt(variance))
  )
}

# Of the log-likelihood, averaged over the particles. See the engine's Tally.
guided_variance <- function(fit) {
  weights <- fit$state$weights
  sum((weights * matrix(fit$state$tallies, ncol = length(weights))[3, ])[weights > 0])
}

# An approximate fit's samples of the parameters, for the engine. A Gaussian gives draws, with the
# log of its density over the prior's in place of a likelihood.
samples_to_correct <- function(fit, method) {
  if (is.null(method$parameters)) {
    return(NULL)
  }
  if (parameter_scheme(fit$method) == "replay") {
    return(c(fit[["samples"]], list(c(fit$state[sample_parts], rows = rows_seen(fit)))))
  }
  size <- method$parameters$size
  gaussian <- posterior_spread(fit, unknown_probits(fit))
  # A little wider, for the tails.
  root <- 1.1 * t(qr.R(qr(t(gaussian$root), tol = 0)))
  normals <- engine_normals(c(fit$seed, 0, 4, 0, 0), 0L, nrow(root), size)
  probits <- matrix(0, length(prior_marginals(fit)), size)
  probits[unknown_parameters(fit$prior), ] <- gaussian$mean + root %*% normals
  list(list(
    weights = rep(1 / size, size), parameters = c(0 * probits), probits = c(probits),
    log_likelihoods = (colSums(probits^2) - colSums(normals^2)) / 2 - sum(log(abs(diag(root)))),
    sampler = replace(fit$state$sampler, 1:3, c(0, 0, 1)), rows = rows_seen(fit)
  ))
}

sample_parts <- c("weights", "parameters", "probits", "log_likelihoods", "sampler")

# Takes a blank `fit` through the rows. Only some of its particles make the history, and the others
# join them at the last row. Where the correction `is_slight`, a few are enough for the states, and the
# `approximate` fit has the better history of the parameters.
correct <- function(fit, approximate, is_slight, rows, threads, progress) {
  last <- length(rows$steps)
  size <- fit$method$parameters$size %||% 1L
  given <- list(
    approximations = if (!is.null(approximate)) samples_to_correct(approximate, fit$method),
    corrected_rows = last
  )
  run <- function(fit, from, to) {
    run_rows(fit, part_of_rows(rows, from, to), threads, progress, given = Filter(length, given))
  }
  in_two_parts <- function(few) {
    early <- fit
    early$method$parameters[c("size", "ess_threshold")] <- list(few, 0.3)
    early <- run(early, 0, last - 1)
    early$state <- with_room(early$state, size)
    early$method <- fit$method
    run(early, last - 1, last)
  }
  if (last == 1 || !"parameters" %in% fit$method$chosen) {
    return(run(fit, 0, last))
  }
  if (is_slight) {
    is_dear <- expected_seconds(approximate, fit$method, rows) > 3
    corrected <- in_two_parts(size %/% if (is_dear) 8L else 4L)
    if (largest_gap(approximate, corrected) < if (is_dear) 0.25 else 0.2) {
      return(with_parameter_history(corrected, approximate))
    }
    progress$restart(stage = "Correcting")
  }
  is_lean <- size < sampler_layer(fit$prior)$size
  in_two_parts(size %/% if (is_lean) 4L else 2L)
}

# Between the parameters of two fits: of a mean in sds, or of the log of an sd.
largest_gap <- function(fit, other) {
  moments <- lapply(list(fit, other), summarise_parameters)
  shifts <- (moments[[2]]$mean - moments[[1]]$mean) / moments[[1]]$sd
  gaps <- abs(cbind(shifts, log(moments[[2]]$sd / moments[[1]]$sd)))[unknown_parameters(fit$prior), ]
  if (anyNA(gaps)) Inf else max(gaps)
}

# At all but the last time.
with_parameter_history <- function(fit, other) {
  fit$history <- Map(fit$history, other$history, f = function(own, theirs) {
    is_early <- own$time < fit$position$stamp
    own$parameters[, is_early] <- theirs$parameters[, is_early]
    own
  })
  fit
}

is_corrected <- function(fit) is_guided(fit$method) && "slow" %in% fit$method$chosen

# The shape of the tail of the particles' weights (Vehtari et al. 2024, arXiv:1507.02646). Weights
# that are all equal have no tail, and get the -1 of a uniform law.
pareto_k <- function(weights) {
  weights <- sort(weights, decreasing = TRUE)
  count <- ceiling(min(length(weights) / 5, 3 * sqrt(length(weights))))
  excess <- weights[seq_len(count)] - weights[count + 1]
  excess <- excess[excess > 1e-9 * weights[1]]
  if (length(excess) < 5) -1 else max(loo::gpdfit(excess / weights[1])$k, -1)
}

# What print() says of how exact a fit's default filter is, or NULL.
describe_exactness <- function(fit) {
  method <- fit$method
  if (!"slow" %in% method$chosen || is_exact(method, fit$model) ||
        exactness_note %in% fit$review$notes) {
    return(NULL)
  }
  if (method$slow$kind == "smc") {
    overview <- glance(fit)
    return(if (!is.na(overview$pareto_k)) {
      sprintf(
        "Corrected by a guided particle filter: effective size %.0f, Pareto's k %.2f.",
        overview$effective_size, overview$pareto_k
      )
    })
  }
  kind <- if (method$slow$kind == "gaussian") "a Gaussian" else "an ensemble"
  is_unfinished <- awaits_review(fit) && fit$review$rows < review_row(rows_seen(fit))
  if (is_unfinished && may_correct(method, fit$model)) {
    return(sprintf("Uncorrected: the run stopped at %s approximation. See resume().", kind))
  }
  sprintf("This answer is %s approximation, which no particle filter has corrected.", kind)
}
