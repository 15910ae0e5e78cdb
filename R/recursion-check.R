# The Gaussian recursion is trusted only if it has missed no mode, and if draws from it have even
# importance weights under the likelihood. Those weights also correct its evidence. If it fails, the
# SMC sampler takes over, by tempering from the Gaussian to the posterior.

# A Gaussian needs no mending if its log weights have a smaller sd than this, for no mean can then
# move by more sds.
even_spread <- 0.25
# A better likelihood is not worth a long wait if it would move no estimate by so many sds.
negligible_shift <- 0.2
# By how much the log density of the Gaussian falls before a point counts as far outside it.
far_drop <- 10

# A verdict: see judge_method().
check_recursion <- function(fit, rows, threads) {
  if (parameter_scheme(fit$method) != "gaussian") {
    return(NULL)
  }
  gaussian <- posterior_spread(fit, unknown_probits(fit))
  likelihood <- probit_likelihood(fit, gaussian$mean, rows, threads)
  # The passes through the rows that two seconds buy, which the two tests may each take.
  passes <- 2 / filter_seconds(fit, fit$method, rows)
  rivals <- search_for_modes(fit, gaussian, likelihood, length(rows$steps), passes)
  weighed <- weigh_gaussian(gaussian, likelihood, fit$seed, passes)
  has_mode <- any(rivals$is_apart)
  evidence <- corrected_evidence(fit, weighed, is_estimated = !has_mode && weighed$share > 0.1)
  is_even <- weighed$spread < even_spread || weighed$share > 0.8 && weighed$largest_gap < 0.1
  if (length(rivals$is_apart) == 0 && is_even) {
    count <- format_count(rows_seen(fit))
    note <- sprintf("importance weights confirm the Gaussian on %s rows", count)
    return(list(evidence = evidence, note = note))
  }
  is_wrong <- length(rivals$is_apart) > 0 || weighed$share < 0.5
  trouble <- paste0("is far from Gaussian", if (has_mode) ", with another mode")
  is_rough <- is.na(evidence[["shift"]]) || is_wrong && !has_profile(fit)
  sampler <- with_layers(fit$method, parameters = sampler_layer(fit$prior))
  if (!is.null(sampler)) sampler$noise_parameters <- NULL
  # A recursion that is wrong has made wrong estimates on its way, which only a fresh start mends.
  starts_afresh <- is_wrong && !is.null(sampler) && expected_seconds(fit, sampler, rows) < 30
  seconds <- filter_seconds(fit, fit$method, rows) * sampler$parameters$size *
    (2 + length(gaussian$mean) / 4)
  is_affordable <- isTRUE(seconds < if (is_wrong) 300 else 60)
  if (is_affordable) sampler$centre <- centre_to_share(fit, gaussian, rivals$points, rows, threads)
  list(
    method = if (is_affordable) sampler, least_gain = -Inf, is_slight = !is_wrong,
    handover = if (!starts_afresh) handover_from(gaussian, rivals$points, rows_seen(fit) - 1),
    reason = paste0(
      "the parameters' posterior ", if (is_wrong) trouble else "is not quite Gaussian",
      if (!starts_afresh) paste("; the sampler took over at row", format_count(rows_seen(fit)))
    ),
    evidence = evidence,
    concern = if (is_rough) c(shape = rough_shape(trouble))
  )
}

# How far the weights `shift` the recursion's evidence. A profile has followed a long tail further
# than they do, so then they only test it.
corrected_evidence <- function(fit, weighed, is_estimated) {
  shift <- weighed$log_evidence - fit$health$total[["log_likelihood"]]
  is_kept <- has_profile(fit) && weighed$spread > even_spread
  c(
    shift = if (!is_estimated) NA else if (is_kept) 0 else shift,
    variance = weighed$variance + is_kept * shift^2, spread = min(weighed$spread, 1)
  )
}

# The parameters whose covariances the sampler's replays may use for all, or NULL if that would
# change the likelihood near the posterior. Only a later review would see that it has moved on.
centre_to_share <- function(fit, gaussian, rivals, rows, threads) {
  is_shared_by_all <- recursion_shares_covariance(fit) && length(fit$method$noise_parameters) == 0
  if (!is_shared_by_all || rows_seen(fit) >= fit$review$horizon) {
    return(NULL)
  }
  normals <- engine_normals(c(fit$seed, 0, 5, 0, 0), 0L, length(gaussian$mean), 16L)
  probits <- cbind(gaussian$mean + gaussian$root %*% normals, rivals)
  errors <- probit_likelihood(fit, gaussian$mean, rows, threads)(probits) -
    probit_likelihood(fit, gaussian$mean, rows, threads, shares_covariance = FALSE)(probits)
  if (isTRUE(sqrt(mean(errors^2)) < negligible_shift)) {
    c(values_of_probits(fit, as.matrix(gaussian$mean)))
  }
}

# All the parameters, for each column of the unknown ones' `probits`.
values_of_probits <- function(fit, probits) {
  unknown <- which(unknown_parameters(fit$prior))
  priors <- prior_marginals(fit)
  values <- particle_parameters(fit)[, rep(1, ncol(probits)), drop = FALSE]
  for (k in seq_along(unknown)) {
    values[unknown[k], ] <- marginal_value(priors[[unknown[k]]], probits[k, ])
  }
  values
}

# A function of probits, a point a column, and of a number of rows. Where the recursion has used one
# covariance for all its particles, so does this.
probit_likelihood <- function(fit, centre, rows, threads,
                              shares_covariance = recursion_shares_covariance(fit)) {
  batch <- if (shares_covariance) largest_batch(state_shape(fit)) - 1 else Inf
  evaluate <- function(probits, count) {
    values <- values_of_probits(fit, probits)
    groups <- list(first_rows(rows, count))
    group_likelihoods(fit, groups, values, threads, neighbours = shares_covariance)$values
  }
  function(probits, count = length(rows$steps)) {
    batches <- split(seq_len(ncol(probits)), (seq_len(ncol(probits)) - 1) %/% batch)
    unlist(use.names = FALSE, lapply(batches, function(at) {
      evaluate(cbind(if (shares_covariance) centre, probits[, at, drop = FALSE]), count)[
        seq_along(at) + shares_covariance
      ]
    }))
  }
}

# The `spread` of the log weights, the `share` of them that is effective, the `largest_gap` that
# they make in a mean or an sd, and the `log_evidence` with its `variance`. The draws come in
# opposite pairs, in which the errors of a misplaced mean cancel.
weigh_gaussian <- function(gaussian, likelihood, seed, passes) {
  pairs <- as.integer(min(max(passes / 2, 16), 128))
  normals <- engine_normals(c(seed, 0, 1, 0, 0), 0L, length(gaussian$mean), pairs)
  normals <- cbind(normals, -normals)
  probits <- gaussian$mean + gaussian$root %*% normals
  logs <- likelihood(probits) + colSums(normals^2 - probits^2) / 2 +
    c(determinant(gaussian$root)$modulus)
  weights <- exp(logs - max(logs))
  offsets <- probits - gaussian$mean
  changes <- function(power) offsets^power %*% (weights / sum(weights) - 1 / length(weights))
  variances <- rowMeans(offsets^2)
  list(
    largest_gap = max(abs(changes(1)) / sqrt(variances), abs(changes(2)) / variances / 2),
    spread = if (all(is.finite(logs))) stats::sd(logs) else Inf,
    share = max(mean(weights)^2 / mean(weights^2), 0, na.rm = TRUE),
    log_evidence = max(logs) + log(mean(weights)),
    variance = stats::var(rowMeans(matrix(weights, pairs))) / mean(weights)^2 / pairs
  )
}

# The `points` that are about as likely as the Gaussian's centre but far outside it, and for each
# whether it `is_apart`, beyond a dip, or only in a long tail.
search_for_modes <- function(fit, gaussian, likelihood, rows, passes) {
  centre <- gaussian$mean
  height <- function(points, count = rows) likelihood(points, count) - colSums(points^2) / 2
  points <- send_scouts(gaussian, mirror_images(fit, centre), height, rows, passes)
  heights <- if (ncol(points) > 0) height(cbind(centre, points, deparse.level = 0))
  drops <- heights[1] - heights[-1]
  at <- which(drops < 5 & drops < gaussian_drops(gaussian, points) - far_drop)
  points <- points[, utils::head(at[order(drops[at])], 8), drop = FALSE]
  between <- if (length(at) > 0) matrix(height(cbind(points, (points + centre) / 2)), ncol = 2)
  list(points = points, is_apart = between[, 2] < between[, 1] - 1)
}

# Each scout takes one probit from a grid over its prior. They meet ever more rows, and those that
# fall far behind the centre, or lie on its slopes, are dropped. The grid gets finer about the rest,
# as any mode there is narrowing too. Gives those that are to meet all the rows, which leaves
# out any near enough for the importance weights to judge.
send_scouts <- function(gaussian, mirrors, height, rows, passes) {
  centre <- gaussian$mean
  steps <- as.integer(min(max(passes, 32), 256))
  along <- rep(seq_along(centre), each = steps)
  shares <- rep((seq_len(steps) - 0.5) / steps, length(centre))
  spacing <- 1 / steps
  for (count in unique(ceiling(rows / 4^(floor(log(rows, 4)):0)))) {
    scouts <- matrix(rep(centre, length(along)), length(centre))
    scouts[cbind(along, seq_along(along))] <- stats::qnorm(shares)
    points <- cbind(scouts, mirrors, deparse.level = 0)
    if (count == rows) return(points[, gaussian_drops(gaussian, points) > far_drop, drop = FALSE])
    if (ncol(points) == 0) return(points)
    heights <- height(cbind(centre, points, deparse.level = 0), count)
    drops <- heights[1] - heights[-1]
    expected <- gaussian_drops(gaussian, points) * count / rows
    is_kept <- (drops < 30 & !(drops > 2 & expected < 30)) %in% TRUE
    mirrors <- points[, is_kept & seq_along(drops) > length(along), drop = FALSE]
    is_kept <- is_kept[seq_along(along)]
    offsets <- if (3 * sum(is_kept) <= steps) -1:1 / 3 else 0
    along <- rep(along[is_kept], each = length(offsets))
    shares <- rep(shares[is_kept], each = length(offsets)) + spacing * offsets
    spacing <- spacing / length(offsets)
  }
}

gaussian_drops <- function(gaussian, points) {
  colSums((solve(gaussian$root, tol = 0) %*% (points - gaussian$mean))^2) / 2
}

# The probits with the sign of one named parameter turned, or of all whose prior allows it. A
# product such as b * x has a second mode there, which no change of one probit reaches.
mirror_images <- function(fit, centre) {
  unknown <- unknown_parameters(fit$prior)
  priors <- prior_marginals(fit)[unknown]
  signed <- which(marginal_field(priors, "lower") < 0 & marginal_field(priors, "upper") > 0)
  turned <- centre
  turned[signed] <- vapply(signed, FUN.VALUE = 1, function(k) {
    marginal_probit(priors[[k]], -marginal_value(priors[[k]], centre[k]))
  })
  sizes <- parameter_sizes(fit$prior)
  sets <- c(list(signed), split(signed, rep(names(sizes), sizes)[unknown][signed]))
  sets <- unique(Filter(length, sets))
  do.call(cbind, lapply(sets, function(set) replace(centre, set, turned[set])))
}

# For the engine: Gaussians of one shape, about the centre and its rivals.
handover_from <- function(gaussian, rivals, row) {
  root <- qr.R(qr(t(gaussian$root), tol = 0))
  list(
    row = row, means = cbind(gaussian$mean, rivals), root = sign(diag(root)) * root,
    shares = c(1, rep(1 / ncol(rivals), ncol(rivals)))
  )
}

# `recursion` is a blank fit. It takes in the rows but the last, and the sampler goes on from there.
hand_over <- function(recursion, method, handover, rows, threads, progress) {
  last <- length(rows$steps)
  fit <- if (last > 1) run_rows(recursion, part_of_rows(rows, 0, last - 1), threads, progress)
  fit <- replace(fit %||% recursion, "method", list(method))
  fit$state <- prior_state(fit)
  # The engine records the last row's part of the evidence as the change in this.
  fit$state$sampler[1] <-
    fit$health$total[["log_likelihood"]] - (last > 1) * start_penalty(fit$model, method)
  run_rows(fit, part_of_rows(rows, last - 1, last), threads, progress,
           given = list(handover = handover))
}

rough_shape <- function(trouble) {
  paste0(
    "The parameters' posterior ", trouble, ", so their estimates and intervals are rough. For a ",
    "slower and exact fit, name `parameters = smc_layer(1000, \"replay\")`."
  )
}
