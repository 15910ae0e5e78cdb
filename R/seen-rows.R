# Telling whether rows are those that a fit has taken in, whatever history it keeps.

# Weighted sums of each series, each input and the times, beside the sums of their sizes. Unlike a
# hash, they let through the rounding of a trip through a file.
new_digest <- function(model) {
  sums <- numeric(2 * (1 + sum(model$series) + length(model$inputs)))
  list(first_stamp = NA_real_, sums = sums)
}

digest_rows <- function(digest, stamps, values, inputs, first_index) {
  list(
    first_stamp = if (first_index == 0) stamps[1] else digest$first_stamp,
    sums = engine_digest(digest$sums, stamps, values, inputs, first_index)
  )
}

absorb_digest <- function(fit, chunk) {
  inputs <- chunk$inputs[seq_along(fit$model$inputs), -1, drop = FALSE]
  inputs[chunk[["is_listed"]], ] <- 0
  digest_rows(fit$digest, chunk$stamps, chunk$values, inputs, chunk$first_index)
}

table_rows <- function(table, at) {
  table$time <- table$time[at]
  table$values <- table$values[, at, drop = FALSE]
  table$inputs <- table$inputs[, at, drop = FALSE]
  table$records <- table$records[, at, drop = FALSE]
  table
}

# The rows after the fit's last time. The others must be the last that it has seen.
unseen_rows <- function(table, fit) {
  last <- fit$position$stamp
  if (is.null(last)) {
    return(table)
  }
  seen <- as.double(table$time) <= last + stamp_rounding(last, fit$clock)
  difference <- if (any(seen)) find_difference(table_rows(table, seen), fit)
  if (!is.null(difference)) {
    fail("data", c(
      "{.arg data} is not what the fit has seen: it differs {difference}.",
      i = "To add only new rows, use {.fn update}. To use corrected ones, fit again."
    ))
  }
  table_rows(table, !seen)
}

find_difference <- function(table, fit) {
  stamps <- as.double(table$time)
  rounding <- max(stamp_rounding(stamps, fit$clock))
  stamp <- first_difference_from_history(stamps, table$values, fit, rounding)
  if (!is.na(stamp)) {
    return(paste("at time", format(user_time(stamp, fit$clock))))
  }
  from_start <- isTRUE(stamps[1] <= fit$digest$first_stamp + rounding)
  if (length(stamps) > fit$position$rows || from_start && length(stamps) < fit$position$rows) {
    return(sprintf("in having %d rows up to then, not %.0f", length(stamps), fit$position$rows))
  }
  if (from_start && !matches_digest(table, fit)) "in an earlier row"
}

matches_digest <- function(table, fit) {
  inputs <- hold_inputs(table, fit$model, NULL, fit$position$agenda$is_listed)[, -1, drop = FALSE]
  digest <- digest_rows(new_digest(fit$model), as.double(table$time), table$values, inputs, 0)
  own <- matrix(digest$sums, ncol = 2)
  kept <- matrix(fit$digest$sums, ncol = 2)
  sum(!is.na(table$values)) == fit$health$total[["observed"]] &&
    all(abs(own[, 1] - kept[, 1]) <= 1e-13 * kept[, 2])
}

# The first time that the history and the data do not agree on, or NA.
first_difference_from_history <- function(stamps, values, fit, rounding) {
  remembered <- history_stamps(fit)
  covered <- remembered >= stamps[1] - rounding
  remembered <- remembered[covered]
  observed <- history_matrix(fit, "observations", seq_along(fit$kept$series))
  observed <- observed[, covered, drop = FALSE]
  # Counted from the end, since an update may have begun among the rows of one time.
  later_at_same_time <- rev(sequence(rle(rev(remembered))$lengths)) - 1
  row <- findInterval(remembered + rounding, stamps) - later_at_same_time
  compared <- row >= 1
  given <- values[fit$kept$series, row[compared], drop = FALSE]
  observed <- observed[, compared, drop = FALSE]
  changed <- is.na(given) != is.na(observed) | abs(given - observed) > 1e-13 * abs(observed)
  differs <- abs(stamps[row[compared]] - remembered[compared]) > rounding |
    colSums(changed, na.rm = TRUE) > 0
  added <- if (fit$kept$every == 1) stamps[-row[compared]]
  sort(c(remembered[compared][differs], added))[1]
}
