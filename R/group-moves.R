# Metropolis moves that renew a sample (see group-sampler.R). Shared parameters move in three ways,
# since which mixes best depends on how much each group's data say of its effects (Yu and Meng 2011,
# doi:10.1198/jcgs.2011.203main).

renew_sample <- function(sample, panel) {
  sample <- resample_sample(sample, panel$fit)
  watched <- function(sample) rbind(sample$probits, do.call(rbind, utils::tail(sample$effects, 1)))
  spread <- function(x) rowMeans((x - rowMeans(x))^2)
  start <- watched(sample)
  is_in_laws <- panel$is_in_laws
  # On the way to a power of one, further renewals follow.
  enough <- if (sample$power < 1) 0.25 else 0.5
  for (sweep in seq_len(most_sweeps)) {
    sample <- move_effects(sample, panel)
    if (any(!is_in_laws) && sweep %% 3 != 2 && length(panel$laws) > 0) {
      sample <- move_shared(sample, panel, "direct", which(!is_in_laws))
    } else if (length(is_in_laws) > 0) {
      sample <- move_shared(sample, panel, "joint", seq_along(is_in_laws))
    }
    if (any(is_in_laws)) sample <- move_laws(sample, panel, which(is_in_laws))
    # It is one when the particles have forgotten where they began.
    end <- watched(sample)
    sample$mixing <- min(1, rowMeans((end - start)^2) / (spread(end) + spread(start) + 1e-300))
    if (sample$mixing > enough) break
  }
  sample
}

most_sweeps <- 20

resample_sample <- function(sample, fit) {
  size <- length(sample$weights)
  sample$draws <- sample$draws + 1
  shift <- stats::pnorm(sample_normals(fit, c(sample$draws, 0, 0), 1, 1)[1])
  reach <- cumsum(sample$weights)
  at <- findInterval((seq_len(size) - shift) / size * reach[size], reach, left.open = TRUE) + 1
  sample$probits <- sample$probits[, at, drop = FALSE]
  sample$effects <- lapply(sample$effects, function(own) own[, at, drop = FALSE])
  for (part in c("settled", "pending")) sample[[part]] <- lapply(sample[[part]], `[`, at)
  sample$weights <- rep(1 / size, size)
  sample
}

# An autoregressive proposal that leaves a Gaussian invariant, and at a `step` of one is a fresh
# draw from it. It takes two more rows of `normals` than `x` has. A move is accepted if its log
# target gains more than the `hurdles`.
propose_points <- function(x, centres, root, step, normals) {
  count <- nrow(x)
  root <- 1.1 * root
  whitened <- forwardsolve(root, x - centres)
  steps <- rep(pmin(step * exp(0.5 * normals[count + 1, ]), 1), each = count)
  moved <- sqrt(1 - steps^2) * whitened + steps * normals[seq_len(count), , drop = FALSE]
  points <- centres + root %*% moved
  # The prior of probits and effects is standard normal.
  corrections <- colSums(whitened^2 - moved^2 + points^2 - x^2) / 2
  list(points = points, hurdles = stats::pnorm(normals[count + 2, ], log.p = TRUE) + corrections)
}

propose_probits <- function(sample, fit, at, step) {
  x <- sample$probits[at, , drop = FALSE]
  normals <- sample_normals(fit, c(sample$draws, 0, 0), length(at) + 2, ncol(x))
  root <- lower_root(tcrossprod(x - rowMeans(x)) / ncol(x))
  proposal <- propose_points(x, rowMeans(x), root, step, normals)
  proposal$probits <- `[<-`(sample$probits, at, , proposal$points)
  proposal
}

adapted_step <- function(step, accepted) min(max(step * exp(2 * (mean(accepted) - 0.35)), 1e-6), 2)

is_accepted <- function(gains, hurdles) (gains > hurdles) %in% TRUE

# For each group, the log target that the likelihoods `found` have over the sample's.
target_gains <- function(found, sample) {
  gain <- function(settled, pending, old_settled, old_pending) {
    settled - old_settled + sample$power * (pending - old_pending)
  }
  Map(gain, found$settled, found$pending, sample$settled, sample$pending)
}

# `accepted` has an element for each group, or one for all.
take_accepted <- function(sample, found, accepted) {
  for (part in intersect(c("settled", "pending", "effects"), names(found))) {
    sample[[part]] <- Map(function(old, new, at) {
      if (is.matrix(old)) old[, at] <- new[, at] else old[at] <- new[at]
      old
    }, sample[[part]], found[[part]], accepted)
  }
  sample
}

# Given the shared parameters the groups are independent, so each accepts for itself.
move_effects <- function(sample, panel) {
  if (length(panel$laws) == 0) {
    return(sample)
  }
  sample$draws <- sample$draws + 1
  groups <- seq_along(sample$effects)
  design <- regression_design(sample$probits, sample$weights)
  proposals <- Map(function(effects, step, group) {
    own <- regress_effects(design, effects)
    place <- c(sample$draws, group, 0)
    normals <- sample_normals(panel$fit, place, nrow(effects) + 2, ncol(effects))
    propose_points(effects, own$centres, own$root, step, normals)
  }, sample$effects, sample$effect_steps, groups)
  effects <- lapply(proposals, `[[`, "points")
  shared <- shared_values(panel$fit, sample$probits)
  found <- panel_likelihoods(panel, groups, shared, effects, sample$draws)
  found$effects <- effects
  accepted <- Map(is_accepted, target_gains(found, sample), lapply(proposals, `[[`, "hurdles"))
  sample$effect_steps <- mapply(adapted_step, sample$effect_steps, accepted)
  take_accepted(sample, found, accepted)
}

# A "direct" move is of the parameters that the equations read, and a "joint" one of them all. The
# effects go along their regression on the probits.
move_shared <- function(sample, panel, kind, at) {
  sample$draws <- sample$draws + 1
  proposal <- propose_probits(sample, panel$fit, at, sample$steps[[kind]])
  effects <- sample$effects
  hurdles <- proposal$hurdles
  if (length(panel$laws) > 0) {
    design <- regression_design(sample$probits, sample$weights)
    effects <- lapply(effects, function(own) {
      own + clear_slopes(design, own) %*% (proposal$probits - sample$probits)
    })
    hurdles <- hurdles + colSums(do.call(rbind, effects)^2 - do.call(rbind, sample$effects)^2) / 2
  }
  shared <- shared_values(panel$fit, proposal$probits)
  found <- panel_likelihoods(panel, seq_along(effects), shared, effects, sample$draws)
  accepted <- is_accepted(Reduce(`+`, target_gains(found, sample)), hurdles)
  sample$steps[[kind]] <- adapted_step(sample$steps[[kind]], accepted)
  sample$probits[, accepted] <- proposal$probits[, accepted]
  take_accepted(sample, c(found, list(effects = effects)), list(accepted))
}

# Without what chance explains, since the errors of many groups' slopes would add up.
clear_slopes <- function(design, effects) {
  own <- regress_effects(design, effects)
  errors <- 2 * outer(rowSums(own$root^2), rowSums(design$solver^2))
  own$slopes * pmax(1 - errors / (own$slopes^2 + 1e-300), 0)
}

# Moves the parameters that only the laws read, and holds each group's values. That needs no filter.
move_laws <- function(sample, panel, at) {
  size <- length(sample$weights)
  for_groups <- function(what, x, probits) {
    rows <- panel$rows[seq_along(sample$effects)]
    through_laws(what, x, panel$laws, shared_values(panel$fit, probits), rows)
  }
  by_particle <- function(x) .rowSums(colSums(x), size, length(sample$effects))
  values <- for_groups("value", do.call(cbind, sample$effects), sample$probits)
  log_density <- function(probits) by_particle(for_groups("log_density", values, probits))
  heights <- log_density(sample$probits)
  start <- sample$probits
  for (k in 1:3) {
    sample$draws <- sample$draws + 1
    proposal <- propose_probits(sample, panel$fit, at, sample$steps[["laws"]])
    proposed <- log_density(proposal$probits)
    accepted <- is_accepted(proposed - heights, proposal$hurdles)
    sample$steps[["laws"]] <- adapted_step(sample$steps[["laws"]], accepted)
    sample$probits[, accepted] <- proposal$probits[, accepted]
    heights[accepted] <- proposed[accepted]
  }
  effects <- for_groups("probit", values, sample$probits)
  has_moved <- colSums(sample$probits != start) > 0 & is.finite(by_particle(effects))
  sample$probits[, !has_moved] <- start[, !has_moved]
  take_accepted(sample, list(effects = split_columns(effects, size)), list(has_moved))
}
