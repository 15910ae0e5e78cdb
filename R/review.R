# A fit reviews its method as its rows grow: it measures whether the approximations hold, and starts
# again with a more exact method if they do not.
#
# A review reads only the rows up to a fixed number, and always begins from the first choice. So a
# batch needs only the last review that a stream would have made, and the two agree. The one
# exception is a last review that calls for the sampler: see needs_later_reviews().

# With a `horizon` of 0, the method stays as it is. `evidence` is from check_recursion().
new_review <- function(asked, first = asked, start = first, horizon = 0) {
  list(
    asked = asked, first = first, start = start, rows = 0, horizon = horizon, notes = character(),
    concerns = character(), averaging = character(),
    evidence = c(shift = 0, variance = NA, spread = NA)
  )
}

# For the last review that these rows call for.
plan_review <- function(asked, model, prior, rows, kept) {
  asked <- asked %||% nested_layers()
  count <- review_row(length(rows$steps))
  early <- first_rows(rows, min(count, rows_kept))
  first <- resolve_method(asked, model, prior, early, count)
  keeps_rows <- kept$every == 1 || parameter_scheme(first) == "replay"
  may_change <- may_correct(first, model)
  horizon <- if (keeps_rows && may_change) most_rows_reviewed else rows_kept
  # A fit that begins with the sampler goes on to the review at which it has outgrown it.
  if ("parameters" %in% first$chosen) {
    sampler <- replace(first, "parameters", list(sampler_layer(prior)))
    afforded <- rows_that_sampler_affords(sampler, model, prior, early)
    if (is.finite(afforded)) horizon <- max(horizon, review_row(1.25 * afforded + 1))
  }
  horizon <- min(horizon, longest_horizon(model))
  new_review(asked, first, starting_method(first, model, prior, early), horizon)
}

# Any fit keeps its first rows. One that grows with its data anyway may keep more.
rows_kept <- 1024
most_rows_reviewed <- 16384
most_values_kept <- 2e6

longest_horizon <- function(model) {
  min(most_rows_reviewed, ceiling(most_values_kept / sum(model$series)))
}

# The sampler may be affordable for the rows of a review, and take hours over all that follow. So if
# it would take over at the last review, the reviews go on, and a later one can give it up again.
needs_later_reviews <- function(review, fit, method) {
  !has_failed(fit) && (parameter_scheme(fit$method) == "gaussian" || is_guided(method)) &&
    parameter_scheme(method) == "replay" && rows_seen(fit) >= review$horizon &&
    rows_seen(fit) < longest_horizon(fit$model)
}

# The last review up to this row. They are at every row to the eighth, and then four to a doubling.
review_row <- function(row) {
  spacing <- 2^max(floor(log2(max(row, 1))) - 2, 0)
  row - row %% spacing
}

awaits_review <- function(fit) fit$review$rows < fit$review$horizon

# `rows` may be NULL, for a fit that was stopped during its review.
run_reviewed <- function(fit, rows, threads, progress, checkpoint) {
  local_plain_numbers()
  progress <- new_progress(progress, rows_seen(fit), rows_seen(fit) + length(rows$steps))
  run_through_reviews(fit, rows, threads, progress, checkpoint)
}

run_through_reviews <- function(fit, rows, threads, progress, checkpoint) {
  seen <- rows_seen(fit)
  total <- (rows$first_index %||% seen) + length(rows$steps)
  run <- function(fit, rows) {
    if (rows_seen(fit) == total) fit else run_rows(fit, rows, threads, progress, checkpoint)
  }
  if (!awaits_review(fit) || min(review_row(total), fit$review$horizon) <= fit$review$rows) {
    return(run(fit, rows))
  }
  all <- with_past(fit, rows)
  plan <- fit$review
  if (seen > 0) plan <- plan_review(plan$asked, fit$model, fit$prior, all, fit$kept)
  goes_on <- fit$review$rows >= plan$horizon && fit$review$horizon == longest_horizon(fit$model)
  if (goes_on) plan$horizon <- fit$review$horizon
  due <- max(min(review_row(total), plan$horizon), review_row(seen))
  # What is too large is refused before its first rows are run.
  if (due < total) {
    check_run_memory(fit, state_shape(fit), rows, resolve_threads(threads, fit, rows))
  }
  at_risk <- fit
  on.exit(if (!is.null(at_risk)) keep_unfinished(at_risk, checkpoint), add = TRUE)
  # Only a review that comes to the fit's own method needs it continued. That run guards itself.
  delayedAssign("continued", {
    at_risk <- NULL
    outcome <- if (due > seen) catch_failure(run(fit, part_of_rows(all, seen, due))) else fit
    at_risk <- outcome[["fit"]] %||% outcome
    outcome
  })
  reviewed <- review_fit(fit, plan, continued, part_of_rows(all, 0, due), total, threads, progress)
  at_risk <- NULL
  run_through_reviews(write_checkpoint(reviewed, checkpoint), all, threads, progress, checkpoint)
}

with_past <- function(fit, rows) {
  is_whole <- is.null(fit$past) || identical(rows$first_index, 0)
  all <- if (is.null(rows)) fit$past else if (is_whole) rows else join_rows(fit$past, rows)
  all$past <- NULL
  all$events <- rows[["events"]]
  all$is_listed <- rows[["is_listed"]] %||% fit$position$agenda$is_listed
  all
}

catch_failure <- function(code) tryCatch(code, nestedsmoother_filter_error = identity)

has_failed <- function(outcome) inherits(outcome, "error")

# `continued` is the `given` fit after all the `rows`, or the error that stopped it. They are the
# first of a `total`.
review_fit <- function(given, review, continued, rows, total, threads, progress) {
  given$review <- review
  approximate <- NULL
  fit_with <- function(verdict, from = NULL) {
    method <- verdict$method
    if (!is.null(from) && needs_later_reviews(review, from, method)) {
      review$horizon <<- longest_horizon(given$model)
      if (review_row(total) > rows_seen(from)) {
        return(simpleError("The next review is due at once, and would discard this fit."))
      }
    }
    if (is_correction(method)) {
      approximate <<- verdict$approximate %||% approximate
      progress$restart(verdict$reason, "Correcting")
      blank <- blank_fit(given, method)
      is_slight <- isTRUE(verdict$is_slight)
      return(catch_failure(correct(blank, approximate, is_slight, rows, threads, progress)))
    }
    if (!is.null(verdict$handover)) {
      progress$restart(verdict$reason)
      blank <- blank_fit(given, from$method)
      return(catch_failure(hand_over(blank, method, verdict$handover, rows, threads, progress)))
    }
    if (identical(method, given$method)) {
      return(continued)
    }
    progress$restart(verdict$reason)
    catch_failure(run_rows(blank_fit(given, method), rows, threads, progress))
  }
  begun <- fit_with(list(method = review$start))
  best <- climb_methods(begun, fit_with, rows, threads)
  fit <- best$fit
  review$rows <- as.double(length(rows$steps))
  review$notes <- best$notes
  review$evidence <- best$evidence %||% review$evidence
  if (parameter_scheme(fit$method) == "enkf" && "parameters" %in% fit$method$chosen) {
    review$evidence[["shift"]] <- NA
  }
  review$concerns <- c(best$concerns, review_model(fit, rows, threads))
  review$averaging <- if (!has_process(fit$model)) describe_averaging(fit, rows) else character()
  fit$review <- review
  if (is.null(rows[["events"]])) fit$position$agenda <- given$position$agenda
  if (!awaits_review(fit)) {
    fit$samples <- NULL
    looks_back <- parameter_scheme(fit$method) == "replay" || is_guided(fit$method)
    if (!looks_back) fit["past"] <- list(NULL)
  }
  fit
}

# Follows the verdicts for as long as they propose a method, and that does better.
climb_methods <- function(fit, fit_with, rows, threads) {
  notes <- lasting <- character()
  for (left in most_changes:0) {
    found <- if (has_failed(fit)) {
      review_vague_start(fit$fit, rows, threads) %||% review_failure(fit$fit)
    } else {
      judge_method(fit, rows, threads)
    }
    if (is.null(found$method) || left == 0) break
    other <- fit_with(found, fit)
    if (!is_improvement(other, fit, found$least_gain)) break
    notes <- c(notes, if (!is.null(found$reason)) paste0("changed as ", found$reason))
    # A correction finds no modes that the sampler has missed.
    if (is_guided(other$method)) lasting <- c(lasting, concern_named(found, "modes"))
    fit <- other
  }
  if (has_failed(fit)) rlang::cnd_signal(fit)
  list(
    fit = fit, notes = c(notes, found$note), concerns = c(lasting, found$concern),
    evidence = found$evidence
  )
}

concern_named <- function(verdict, kind) verdict$concern[names(verdict$concern) == kind]

most_changes <- 7

# Unless its verdict says otherwise, a change may not lower the likelihood by much.
is_improvement <- function(other, fit, least_gain) {
  if (has_failed(other) || has_failed(fit)) {
    return(!has_failed(other))
  }
  gain <- other$health$total[["log_likelihood"]] - fit$health$total[["log_likelihood"]]
  margin <- 5 + 3 * sqrt(likelihood_error(other)^2 + likelihood_error(fit)^2)
  gain > (least_gain %||% (-margin - rows_seen(fit) / 4))
}

# A verdict is a list that may hold a better `method`, the `reason` for it and the `least_gain` in
# log-likelihood that it must bring; the `concern` that stands if it is not taken; and a `note` of
# what was found to hold. That of check_recursion() also has its `evidence` and a `handover`, and
# that of review_states() a `correction`, which is a verdict too. A fault that `is_slight`, and a
# correction, wait until the other judges have spoken.
judge_method <- function(fit, rows, threads) {
  found <- list()
  waiting <- NULL
  # A correction needs a posterior to start from, and no recursion mends a filter that is lost.
  middle <- list(review_states, check_recursion)
  if (may_correct(fit$method, fit$model)) middle <- rev(middle)
  for (judge in c(review_vague_start, middle, check_tails, check_modes)) {
    own <- judge(fit, rows, threads)
    found$note <- c(found$note, own$note)
    found$concern <- c(found$concern, own$concern)
    found$evidence <- own$evidence %||% found$evidence
    change <- if (!is.null(own$method)) own[setdiff(names(own), c("note", "concern", "evidence"))]
    if (!is.null(change) && !isTRUE(change$is_slight)) {
      return(c(found, change))
    }
    waiting <- own$correction %||% change %||% waiting
  }
  c(found, waiting)
}

# The method with other layers, or NULL if the user has named one of them.
with_layers <- function(method, ...) {
  layers <- list(...)
  changed <- names(layers)[!mapply(identical, layers, unclass(method)[names(layers)])]
  if (all(changed %in% method$chosen)) {
    method[changed] <- layers[changed]
    if (method$slow$kind != "gaussian") method[c("is_path", "centre")] <- NULL
    method
  }
}

enlarged <- function(layer) replace(layer, "size", 4L * layer$size)
