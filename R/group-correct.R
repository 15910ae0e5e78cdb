# The correction of a fit with groups. The sampler takes in the groups with the approximate filter,
# and its last sample is weighted by the guided one. The fit keeps both samples.

# The fit as the sampler left it, from which it can take in further rows.
uncorrected <- function(fit) {
  if (!is.null(fit[["approximate_sample"]])) {
    fit[c("method", "sample")] <- list(fit$method$approximate, fit$approximate_sample)
    fit$approximate_sample <- NULL
  }
  fit
}

correct_groups <- function(fit, groups, threads) {
  pilot <- if (may_correct(fit$method, fit$model)) run_group_pilot(fit, groups, threads)
  if (is.null(pilot)) {
    is_stand_in <- has_process(fit$model) && "slow" %in% fit$method$chosen
    if (is_stand_in && !is_exact(fit$method, fit$model)) {
      fit$review$concerns <- c(approximation = concern_of_stand_in)
    }
    return(fit)
  }
  if (finds_exact(pilot, fit)) {
    fit$review$notes <- exactness_note
    return(fit)
  }
  # These members also give each group's states.
  members <- max(members_for(fit$method, pilot$members, pilot$variance), 2 * fewest_members)
  guided <- replace(fit, "method", list(guided_method(fit, members, pilot$passes)))
  seconds <- 3 * length(fit$sample$weights) * sweep_seconds(guided, groups)
  delayedAssign("is_off", needs_correction(fit, pilot, guided$method, groups, threads))
  is_worth_it <- seconds < seconds_to_confirm ||
    seconds < seconds_to_mend(sum(count_rows(groups))) && is_off
  # The fit keeps every group's members.
  kept <- replace(fit, "lag", sum(1 + pmin(fit$lag, count_rows(groups))))
  sample <- if (is_worth_it && !isTRUE(pilot$is_lost) && has_room(kept, guided$method, Inf)) {
    settings <- sampler_settings(guided, groups, threads)
    settings$layer$ess_threshold <- 0.4
    in_engine(model = fit$model, engine_correct_groups(
      batch_model(guided), settings, groups, fit$sample,
      resolve_threads(threads, guided, NULL), poll_interrupts
    ))
  }
  if (!is.null(sample)) {
    return(replace(guided, c("sample", "approximate_sample"), list(sample, fit$sample)))
  }
  if (is_off) fit$review$concerns <- c(approximation = concern_of_approximation(guided$method))
  fit
}

# On the first groups, as many as half a second buys.
run_group_pilot <- function(fit, groups, threads) {
  draws <- pilot_draws(fit)
  guided <- replace(fit, "method", list(guided_method(fit, fewest_members)))
  seconds <- 2 * ncol(draws) * cumsum(vapply(groups, \(rows) sweep_seconds(guided, list(rows)), 1))
  tried <- groups[seconds < max(0.5, min(1.01 * seconds[1], 10))]
  if (length(tried) > 0) {
    pilot_filters(fit, tried, draws, threads, sum(count_rows(tried)) / sum(count_rows(groups)))
  }
}
