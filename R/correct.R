# Correction: an approximate filter finds the posterior, and a guided particle filter weights it by
# the true likelihood. A pilot measures that filter's noise, and so how many members it needs.

# A correction is made as a matter of course if it takes less than this. It may take longer if the
# approximation is found wanting, but a few rows are not worth minutes.
seconds_to_confirm <- 20
seconds_to_mend <- function(rows) min(seconds_to_confirm + rows, 300)

fewest_members <- 16
# With nothing unknown, one filter's members must show the states by themselves.
fewest_lone_members <- 4096
most_members <- 2^17

# Of the log-likelihood. Noise of this variance costs the particles a third of their effective size.
wanted_variance <- function(method) if (is_lone(method)) 0.01 else 0.4

is_lone <- function(method) (method$parameters$size %||% 1) == 1

may_correct <- function(method, model) {
  allows_guide(method) && !is_forgetful(method) && !is_exact(method, model) &&
    sum(state_sizes(model)) <= most_guided_states
}

# Whether the slow layer is an approximation of the default's, and no named layer rules out a guide.
allows_guide <- function(method) {
  is_free <- function(layer) layer %in% method$chosen || is.null(method[[layer]])
  all(
    "slow" %in% method$chosen, !method$as_printed, method$slow$kind != "smc",
    is_free("parameters") | parameter_scheme(method) == "replay",
    is_free("fast") | identical(method$fast, sampled_layer())
  )
}

# The sampler's particles after each renewal, which the correction can turn to on its way.
keeps_samples <- function(fit) {
  awaits_review(fit) && parameter_scheme(fit$method) == "replay" &&
    may_correct(fit$method, fit$model)
}

# NULL if the layers that the user has named do not allow it.
guided_method <- function(fit, members, passes = NULL, is_lean = FALSE) {
  method <- fit$method
  parameters <- method$parameters
  if (is_grouped(fit) || any(is_varying(fit$model))) {
    method$approximate <- method[["approximate"]] %||% method
  } else if ("parameters" %in% method$chosen && !is_guided(method)) {
    # A review may have raised the sampler's size, for a long tail or for modes.
    raised <- if (parameter_scheme(method) == "replay") parameters$size
    size <- max(sampler_layer(fit$prior)$size, raised)
    if (is_lean) size <- sampler_layer(fit$prior, most = 256)$size
    parameters <- smc_layer(size, "replay", ess_threshold = 0.4)
  }
  method$noise_parameters <- NULL
  slow <- smc_layer(min(8 * ceiling(members / 8), most_members), guided = TRUE)
  slow$passes <- passes
  fast <- if (!is.null(method$fast)) sampled_layer()
  with_layers(method, parameters = parameters, slow = slow, fast = fast)
}

members_for <- function(method, members, variance) {
  fewest <- if (is_lone(method)) fewest_lone_members else fewest_members
  max(members * variance / wanted_variance(method), fewest)
}

# Each member keeps its path inside the lag, and a run holds eight copies of them all.
room_for_members <- function(fit, rows) 5e7 / sum(state_sizes(fit$model)) / (1 + min(fit$lag, rows))

has_room <- function(fit, method, rows) {
  count_particles(method, fit$prior) * (method$slow$size - 8) <= room_for_members(fit, rows)
}

# A verdict: see judge_method().
plan_correction <- function(approximate, pilot, rows, threads) {
  if (finds_exact(pilot, approximate)) {
    return(list(note = exactness_note))
  }
  fit <- with_guided_steps(approximate, rows, threads)
  members <- members_for(fit$method, pilot$members, pilot$variance)
  is_off <- finds_fault(pilot, length(rows$steps))
  # An approximation that is far off has tails and modes of its own, which need no more particles.
  if (finds_fault(pilot, length(rows$steps), 1) && "parameters" %in% fit$method$chosen) {
    fit$method$parameters <- sampler_layer(fit$prior)
  }
  if (is_lone(fit$method) && is_off) {
    # Far from a Gaussian, a few members in a small mode can decide an sd.
    each <- expected_seconds(fit, guided_method(fit, members), rows) / members
    members <- max(members, min(0.25 / each, 8 * fewest_lone_members))
  }
  # Fewer members may leave room for a long lag.
  if (is_lone(fit$method)) members <- min(members, max(room_for_members(fit, rows_seen(fit)), 512))
  ample <- guided_method(fit, members, pilot$passes)
  lean <- guided_method(fit, max(members / 1.5, fewest_members), pilot$passes, TRUE)
  is_within <- function(method, seconds) {
    !isTRUE(pilot$is_lost) && expected_seconds(fit, method, rows) < seconds &&
      has_room(fit, method, rows_seen(fit))
  }
  method <- ample
  if (!is_within(ample, seconds_to_confirm)) {
    is_off <- needs_correction(fit, pilot, ample, list(rows), threads)
    if (!is_off) {
      return(list(note = "a guided particle filter finds too little to correct"))
    }
    method <- if (is_within(lean, seconds_to_mend(rows_seen(fit)))) lean
  }
  # Weights of a larger spread leave a tenth of the particles. Then the approximation is of use only
  # if it has found several modes.
  is_useful <- pilot$spread < 1.5 || has_modes(fit$state)
  list(
    concern = if (is_off) c(approximation = concern_of_approximation(ample)),
    correction = if (!is.null(method)) {
      list(method = method, is_slight = !is_off, approximate = if (is_useful) approximate)
    }
  )
}

concern_of_approximation <- function(method) {
  paste0(
    "The filter of the states is an approximation that does not hold here: a particle filter ",
    "gives the data another likelihood. For a slower and exact fit, name `slow = smc_layer(",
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
  is_affordable <- size < most_members && has_room(fit, more, rows_seen(fit)) &&
    expected_seconds(fit, more, rows) < allowed
  reason <- "the log-likelihood of %s members had sd %.1f"
  list(
    method = if (is_affordable) more, reason = sprintf(reason, format_count(size), sqrt(variance))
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
# join them at the last row. Where the correction `is_slight`, fewer are enough for the states, and
# the `approximate` fit has the better history of the parameters.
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
    # The last row's sweep costs about a quarter of what a history of all the particles would.
    progress$restart(stage = "Correcting", closing = size / few / 4)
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
  # A costly fit makes its history once, with a quarter of the particles.
  is_dear <- expected_seconds(approximate %||% fit, fit$method, rows) > 3 ||
    size < sampler_layer(fit$prior)$size
  if (is_slight || is_dear) {
    corrected <- in_two_parts(size %/% 4L)
    if (is_slight && largest_gap(approximate, corrected) < 0.2) {
      return(with_parameter_history(corrected, approximate))
    }
    if (is_dear) {
      return(corrected)
    }
  }
  in_two_parts(size %/% 2L)
}

# Between the parameters of two fits: of a mean in sds, or of the log of an sd.
largest_gap <- function(fit, other) {
  moments <- lapply(list(fit, other), summarise_parameters)
  shifts <- (moments[[2]]$mean - moments[[1]]$mean) / moments[[1]]$sd
  gaps <- pmax(abs(shifts), abs(log(moments[[2]]$sd / moments[[1]]$sd)))
  largest <- max(gaps[unknown_parameters(fit$prior)])
  if (is.na(largest)) Inf else largest
}

# At all but the last time.
with_parameter_history <- function(fit, other) {
  fit$history <- Map(fit$history, other$history, f = function(own, theirs) {
    is_early <- own$time < fit$position$stamp
    values <- block_field(own, "parameters")
    values[, is_early] <- block_field(theirs, "parameters")[, is_early]
    own$parameters <- if (is.raw(own$parameters)) engine_pack(values) else values
    own
  })
  fit
}
