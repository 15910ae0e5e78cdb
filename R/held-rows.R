# The rows that a fit has taken in, as a list with those of each group. NULL if it has not kept
# them.
held_rows <- function(fit) {
  if (is_grouped(fit)) {
    return(with_windows(fit$model, rows_of_groups(fit))$rows)
  }
  if (keeps_all_rows(fit)) list(with_past(fit, NULL)) else rows_from_history(fit)
}

# A history has the times and the values, but not the inputs.
rows_from_history <- function(fit) {
  model <- fit$model
  series <- seq_len(sum(model$series))
  if (fit$kept$every > 1 || !identical(fit$kept$series, series) || length(model$inputs) > 0) {
    return(NULL)
  }
  values <- history_matrix(fit, "observations", series)
  data <- list2DF(c(
    list(user_time(history_stamps(fit), fit$clock)), lapply(series, function(k) values[k, ])
  ))
  names(data) <- c(fit$time_column, element_names(model$series))
  # The fit has given any warnings about them.
  suppressWarnings(read_series(data, model, fit$time_column, NULL))$rows
}
