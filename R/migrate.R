# Brings a fit of any released format to the current one, a format at a time.

migrate_fit <- function(fit) {
  check_format(fit, "fit")
  migrations <- list(from_format_1, from_format_2)
  for (migrate in migrations[seq_along(migrations) >= fit$format_version]) {
    fit <- withCallingHandlers(migrate(fit), simpleError = function(error) {
      refuse_damaged("fit", "it cannot be brought to the current format", parent = error)
    })
    fit$format_version <- fit$format_version + 1L
  }
  fit
}

from_format_1 <- function(fit) {
  fit <- rename_parts(fit, c(trail_stamps = "lagged_stamps"))
  fit$state <- rename_parts(fit[["state"]], c(
    scores = "probits", plane_errors = "linearisation_error", trail_lengths = "lagged_counts",
    trails = "lagged_states", kernels = "backward_kernels"
  ))
  fit
}

rename_parts <- function(object, new_names) {
  renamed <- names(object) %in% names(new_names)
  if (any(renamed)) names(object)[renamed] <- new_names[names(object)[renamed]]
  object
}

from_format_2 <- function(fit) {
  if (is_grouped(fit)) {
    fit$results <- lapply(lapply(fit$results, from_format_2), replace, "format_version", 3L)
    fit$tables <- lapply(fit$tables, schedule_format_2_table, fit$model)
    return(rename_parts(fit, c(tables = "series")))
  }
  agenda <- fit$position$agenda
  if (!is.null(agenda)) {
    count <- length(agenda$row)
    agenda$is_repeat <- logical(count)
    agenda$before_row <- rep(Inf, count)
    agenda$is_filled <- !agenda$is_listed
    fit$position$agenda <- subset_events(agenda, seq_len(count))
  }
  if (!is.null(fit$latest[["quantities"]])) {
    fit$history <- lapply(fit$history, add_normal_intervals)
    fit$latest <- add_normal_intervals(fit$latest)
  }
  fit
}

# Format 2 kept only the means and sds of quantities, and gave these intervals.
add_normal_intervals <- function(block) {
  is_mean <- seq_len(nrow(block$quantities)) <= nrow(block$quantities) / 2
  mean <- block$quantities[is_mean, , drop = FALSE]
  reach <- stats::qnorm(0.975) * block$quantities[!is_mean, , drop = FALSE]
  replace(block, "quantities", list(rbind(block$quantities, mean - reach, mean + reach)))
}

# Its values have been accepted, so they are not checked again.
schedule_format_2_table <- function(table, model) {
  rows <- suppressWarnings(schedule_rows(replace(table, "values", list(NULL)), model, NULL))
  rows$values <- table$values
  list(clock = table$clock, rows = with_past(list(), rows))
}
