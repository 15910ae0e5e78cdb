# When a model's stand-in is of use, and what follows it. See stand_in().

# A stand-in is not the model, so it stands only with a warning. Where it is no start for a
# correction, the particle filter may yet manage without.
review_stand_in <- function(fit, rows, threads) {
  verdict <- list(concern = c(approximation = concern_of_stand_in), least_gain = -Inf)
  if (!may_correct(fit$method, fit$model)) {
    return(verdict)
  }
  paced <- with_guided_steps(fit, rows, threads)
  pilot <- run_pilot(paced, rows, threads)
  if (is.null(pilot) || isTRUE(pilot$is_lost)) {
    return(c(verdict, list(method = unaided_method(paced, rows, 256))))
  }
  plan_correction(fit, pilot, rows, threads)
}

concern_of_stand_in <- paste(
  "Drifts and normal noise stand in for the maps or reactions, and no particle filter could check",
  "that. It is accurate only if all counts are large. For a slower and exact fit, name",
  "`slow = smc_layer(10000, guided = TRUE)`."
)

# The guided filter with no approximation before it, or NULL if that is not affordable.
unaided_method <- function(fit, rows, members) {
  guided <- guided_method(fit, if (is_lone(fit$method)) 4 * fewest_lone_members else members)
  count <- length(rows$steps)
  is_affordable <- has_room(fit, guided, count) &&
    expected_seconds(fit, guided, rows) < seconds_to_mend(count)
  if (is_affordable) guided
}

# A solver needs very many steps for a stand-in whose noise vanishes at a count of zero, or whose
# reactions are fast. The reactions themselves need no such steps.
method_without_stand_in <- function(first, model, prior, rows) {
  if (!has_reactions(model) || is_euler(model) || !may_correct(first, model)) {
    return(NULL)
  }
  fit <- list(model = model, prior = prior, method = first, lag = 0)
  parameters <- values_at(marginals(prior), matrix(0, length(marginals(prior)), 1))
  start <- stated_starts(fit, parameters, rows)$mean
  slopes <- drift_slopes(stand_in(model), start, parameters, rows)
  relaxations <- max(abs(diag(slopes))) * stats::median(diff(rows$times))
  has_few <- any(start[model_description(model)$network$counts] < 10)
  if (has_few || isTRUE(relaxations > 16)) unaided_method(fit, rows, 64)
}
