#' Score forecasts on data that a fit has not seen
#'
#' A hindcast is a forecast of something that has already happened, made without looking at it.
#' `hindcast()` forecasts from the fit's last time, takes in the next time of `new_data` as
#' [update()][update.nestedsmoother_fit] would, forecasts again, and so on to the end. Each forecast
#' uses the parameters and the states as they were known at its *origin*, the time at which it was
#' made. Only the model's inputs are taken as known in advance.
#'
#' For a fit with [groups][nestedsmoother-groups], `new_data` holds later rows of its groups, or
#' rows of new ones. They are taken in by their times, across all the groups, and both the shared
#' parameters and each group's own go on learning from them. A group's first forecasts are from the
#' fit as it stands. Those of a new group are from the population, and have no `origin`.
#'
#' A plain `total()` runs from the row before, so put rows of `NA` in any gap before or within
#' `new_data`. A censored value is scored as its limit, and an angle is moved by whole turns to lie
#' nearest to its forecast. An angle has no climatology, nor has a series whose limits are not
#' constant.
#'
#' @inheritParams update.nestedsmoother_fit
#' @inheritParams predict.nestedsmoother_fit
#' @param fit A fit from [nested_smoother()].
#' @param new_data Rows in any form that [nested_smoother()] takes, after the fit's last time.
#' @param leads Whole numbers: how many rows ahead to forecast, such as `1:12`. Rows that share a
#'   time count as one.
#' @param n Whole number: about how many paths to simulate from each origin.
#' @return A tibble of class `nestedsmoother_hindcast`, with a row for each forecast of a value that
#'   was observed:
#' * `origin`, `time` and `lead`: when the forecast was made, for when, and how many rows ahead.
#' * `variable`, `index` and `observed`: the series, and its value.
#' * `mean`, `sd`, `lower` and `upper`: as from [predict()][predict.nestedsmoother_fit].
#' * `crps`: the continuous ranked probability score, in the units of the series. Lower is better.
#'   It is the mean absolute error of the paths, less half the mean absolute difference between
#'   two of them (Gneiting and Raftery 2007, \doi{10.1198/016214506000001437}).
#' * `persistence` and `climatology`: two forecasts to beat, which are the series' latest value and
#'   its mean up to the origin. They are `NA` where they need rows that the fit's
#'   [history][keep_history] has not kept.
#' @seealso [summary()][summary.nestedsmoother_hindcast] and `plot()` give the skill by lead.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' data <- simulate(model, seed = 1, times = 1:200 / 2)$observations
#' fit <- nested_smoother(data[1:170, ], model, seed = 1)
#' forecasts <- hindcast(fit, data[171:200, ], leads = c(1, 5), n = 400)
#' forecasts
#' summary(forecasts)
#' @export
hindcast <- function(fit, new_data, leads = 1, level = 0.95, inputs = NULL, n = 2000, seed = NULL,
                     threads = NULL, progress = interactive()) {
  fit <- check_has_rows(open_fit(fit))
  if (missing(new_data)) bad_argument("new_data", "given", NULL)
  leads <- check_leads(leads)
  paths <- forecast_paths(n, level, seed %||% fit$seed)
  progress <- check_flag(progress)
  roll <- if (is_grouped(fit)) roll_groups else roll_series
  table <- roll(fit, new_data, inputs, list(leads = leads, paths = paths), threads, progress)
  check_leads_reached(leads, table$lead)
  sizes <- fit$model$series
  angles <- unique(rep(names(sizes), sizes)[series_law_names(fit$model) == "dvonmises"])
  tibble::new_tibble(table, level = level, angles = angles, class = "nestedsmoother_hindcast")
}

check_leads <- function(leads) {
  given <- check_numbers(leads, positive = TRUE)
  if (any(given != round(given) | given > 1e7)) {
    bad_argument("leads", "whole numbers of rows", leads)
  }
  sort(unique(as.integer(given)))
}

check_rows_are_later <- function(rows) {
  if (all(rows$steps == 0)) fail("data", "{.arg new_data} has no rows after the fit's last time.")
  if (rows$steps[1] == 0) {
    caution("data", c(
      "{.arg new_data} starts at the fit's last time, so its first values count as further data.",
      i = "If the fit has seen them already, leave them out."
    ))
  }
}

check_leads_reached <- function(leads, reached) {
  missed <- as.character(setdiff(leads, reached))
  if (length(missed) > 0) {
    report <- if (length(reached) == 0) fail else caution
    report("data", c(
      "{.arg new_data} has no value to score at {cli::qty(missed)}lead{?s} {missed}.",
      i = "A lead counts rows, whatever the unit of time, and missing values are not scored."
    ))
  }
}

# `wanted` has the `leads` and the `paths`.
roll_series <- function(fit, data, inputs, wanted, threads, progress) {
  table <- read_data(data, fit$model, fit$time_column, fit$clock, "new_data")
  table <- join_inputs(table, inputs, fit$model, fit$time_column, fit$position, "new_data")
  if (length(table$time) == 0) fail("data", "{.arg new_data} has no rows.")
  rows <- schedule_rows(table, fit$model, fit$position)
  check_rows_are_later(rows)
  ready <- continue_windows(fit, rows, threads)
  fit <- ready$fit
  concerns <- fit_concerns(fit)
  trial <- new_trial(fit, ready$rows, wanted)
  if (progress) cli::cli_progress_bar("Forecasting", total = length(trial$origins))
  taken <- 0
  for (known in trial$origins) {
    if (known > taken) {
      fit <- run_reviewed(fit, part_of_rows(trial$rows, taken, known), threads, FALSE, NULL)
    }
    taken <- known
    trial <- score_origin(trial, fit, known, threads)
    if (min(trial$shares) < 0.5) break
    if (progress) cli::cli_progress_update()
  }
  table <- hindcast_table(trial, fit)
  warn_of_concerns(fit, concerns, "With the new data, this fit may not be trustworthy.")
  table
}

# A *trial* is the forecasting of the `rows` that follow a fit. Their `numbers` count the times from
# the fit's last, and its `origins` are how many of them each forecast may know.
new_trial <- function(fit, rows, wanted) {
  numbers <- cumsum(rows$steps > 0 | rows$first_index + seq_along(rows$steps) == 1)
  leads <- wanted$leads
  check_forecast_memory(
    fit$model, wanted$paths, min(max(leads), length(numbers)), sum(fit$model$series)
  )
  doubt_forecast_step(fit, rows)
  c(wanted, list(
    rows = rows, numbers = numbers, observed = values_at_limits(rows, fit$model),
    origins = findInterval(seq_len(max(max(numbers) - min(leads) + 1, 1)) - 1, numbers),
    baseline = new_baseline(fit), known = 0, shares = rep(1, length(numbers)), scores = list()
  ))
}

# Adds the scores of the forecasts from a fit that has taken in so many of the trial's rows.
score_origin <- function(trial, fit, known, threads) {
  learnt <- setdiff(seq_len(known), seq_len(trial$known))
  trial$baseline <- extend_baseline(trial$baseline, trial$observed[, learnt, drop = FALSE])
  trial$known <- known
  leads <- trial$numbers - c(0, trial$numbers)[known + 1]
  ahead <- which(leads > 0 & leads <= max(trial$leads))
  rows <- slice_rows(trial$rows, known, length(ahead))
  fields <- run_forecast(fit, rows, trial$paths, threads, kept = sum(fit$model$series))
  trial$shares[ahead] <- pmin(trial$shares[ahead], fields$shares)
  values <- trial$observed[, ahead, drop = FALSE]
  values[, !leads[ahead] %in% trial$leads] <- NA
  own <- score_forecast(fields, values, trial$baseline, fit$model)
  trial$scores[[length(trial$scores) + 1]] <- c(own, list(
    origin = rep(fit$position$stamp %||% NA_real_, length(own$row)), stamp = rows$stamps[own$row],
    lead = as.integer(leads[ahead][own$row])
  ))
  trial
}

hindcast_table <- function(trial, fit) {
  check_survivors(trial$shares, user_time(trial$rows$stamps, fit$clock), fit$model)
  scores <- do.call(Map, c(list(c), trial$scores))
  tibble::new_tibble(c(
    list(
      origin = user_time(scores$origin, fit$clock), time = user_time(scores$stamp, fit$clock),
      lead = scores$lead
    ),
    element_labels(fit$model$series, "observation")[scores$series, -1],
    scores[c("observed", "mean", "sd", "lower", "upper", "crps", "persistence", "climatology")]
  ))
}

# `values` has a column for each row of the forecast, with NA where there is nothing to score.
score_forecast <- function(fields, values, baseline, model) {
  at <- unname(which(!is.na(values), arr.ind = TRUE))
  series <- at[, 1]
  scores <- lapply(fields[c("mean", "sd", "lower", "upper")], function(field) {
    field[cbind(sum(state_sizes(model)) + series, at[, 2])]
  })
  law <- series_law_names(model)[series]
  observed <- nearest_turn(values[at], scores$mean, law)
  crps <- vapply(seq_along(series), FUN.VALUE = 1, function(k) {
    crps_of_draws(fields$draws[, series[k], at[k, 2]], observed[k])
  })
  c(scores, list(
    series = series, row = at[, 2], observed = observed, crps = crps,
    persistence = nearest_turn(baseline$latest[series], observed, law),
    climatology = replace(baseline$mean[series], law == "dvonmises", NA)
  ))
}

# Only pairs of different draws count, so that few draws add no bias.
crps_of_draws <- function(draws, observed) {
  errors <- sort.int(draws[is_survivor(draws)] - observed, method = "quick")
  count <- length(errors)
  mean(abs(errors)) - sum((2 * seq_len(count) - count - 1) * errors) / count / (count - 1)
}

# Each series' `latest` value and its `mean` so far. A thinned history tells only of its last time.
new_baseline <- function(fit) {
  count <- sum(fit$model$series)
  kept <- fit$kept
  stamps <- history_stamps(fit)
  past <- matrix(NA_real_, count, length(stamps))
  past[kept$series, ] <- history_matrix(fit, "observations", seq_along(kept$series))
  if (kept$every > 1) past[, stamps < max(stamps, -Inf)] <- NA
  past <- within_limits(past, row(past), fit$model)
  # The history does not say where a limit that moves has been.
  limits <- constant_limits(fit$model)
  has_limits <- !is.na(limits$lower) & !is.na(limits$upper)
  past[!has_limits, ] <- NA
  is_whole <- seq_len(count) %in% kept$series & kept$every == 1 & has_limits
  extend_baseline(
    list(latest = rep(NA_real_, count), sums = ifelse(is_whole, 0, NA), counts = 0), past
  )
}

extend_baseline <- function(baseline, values) {
  seen <- which(!is.na(values))
  baseline$latest[row(values)[seen]] <- values[seen]
  baseline$sums <- baseline$sums + rowSums(values, na.rm = TRUE)
  baseline$counts <- baseline$counts + rowSums(!is.na(values))
  baseline$mean <- ifelse(baseline$counts > 0, baseline$sums / baseline$counts, NA_real_)
  baseline
}
