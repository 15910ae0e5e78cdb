#' One-step predictions and residuals
#'
#' Gives each observed value beside its prediction from the rows before it. Use it to check the
#' model. The standardised residual is the error of the prediction divided by its predicted standard
#' deviation (sd). If the fit is sound, the standardised residuals have mean 0 and sd 1, and no
#' pattern over time.
#'
#' For a series with a law, or with an sd that depends on the states, `.std.resid` is a quantile
#' residual: the standard normal quantile of the value's place in its predictive distribution. For a
#' count or a censored value that place is drawn from its range, by the fit's seed (Dunn and Smyth
#' 1996, \doi{10.2307/1390802}). The warnings about a fit use these residuals too. `.fitted` and
#' `.sd` are before any censoring. Student's law has no sd at two degrees of freedom or fewer, so
#' the sd at 2.1 degrees is given instead.
#'
#' @param x,object A fit from [nested_smoother()].
#' @param data `NULL`, or the data of the fit, with that of any updates.
#' @param newdata Must be `NULL`. To predict new rows one step ahead, [update()] the fit with them
#'   first. To forecast, use [predict()][predict.nestedsmoother_fit].
#' @param ... Must be empty.
#' @return A tibble with a row for each value observed: `time`, `variable`, `index`, `value`,
#'   `.fitted` and `.sd` (the predictive mean and standard deviation), `.resid` and `.std.resid`.
#'   `fitted()` and `residuals()` give its `.fitted` and `.resid`.
#'
#'   With `data`, it has the rows and columns of that instead, and then those four. If `data` has
#'   several series in columns of their own, each gets its four, named like `.fitted_y`. They are
#'   `NA` in a row that holds no observation, or one that the fit's `history` has not kept.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' fit <- nested_smoother(truth$observations, model, seed = 1)
#' augment(fit)
#' augment(fit, data = truth$observations)
#' @export
augment.nestedsmoother_fit <- function(x, data = NULL, newdata = NULL, ...) {
  check_no_dots(...)
  fit <- open_fit(x)
  if (!is.null(newdata)) {
    fail("argument", c(
      "{.fn augment} describes only the rows that the fit has seen, so it takes no {.arg newdata}.",
      i = "To predict each new row one step ahead, use {.code augment(update(fit, newdata))}.",
      i = "To forecast them all from the fit's last time, use {.code predict(fit, newdata)}."
    ))
  }
  if (!is.null(data)) {
    return(augment_data(fit, data))
  }
  if (!is_grouped(fit)) {
    return(residual_table(fit))
  }
  by_group(fit, function(own, label) residual_table(own))
}

residual_table <- function(fit) {
  at <- seq_along(fit$kept$series)
  values <- history_matrix(fit, "observations", at)
  seen <- which(!is.na(values))
  fitted <- history_matrix(fit, "predictions", at)[seen]
  sd <- history_matrix(fit, "predictions", length(at) + at)[seen]
  has_laws <- nrow(model_description(fit$model)$laws) > 0
  standardised <- if (has_laws) history_matrix(fit, "residuals", at)[seen]
  labels <- element_labels(fit$model$series, "observation")[fit$kept$series[row(values)[seen]], -1]
  tibble::tibble(
    time = user_time(history_stamps(fit)[col(values)[seen]], fit$clock), labels,
    value = values[seen], .fitted = fitted, .sd = sd, .resid = values[seen] - fitted,
    .std.resid = standardised %||% ((values[seen] - fitted) / sd)
  )
}

#' @rdname augment.nestedsmoother_fit
#' @export
fitted.nestedsmoother_fit <- function(object, ...) {
  check_no_dots(...)
  augment(object)$.fitted
}

#' @rdname augment.nestedsmoother_fit
#' @export
residuals.nestedsmoother_fit <- function(object, ...) {
  check_no_dots(...)
  augment(object)$.resid
}

residual_columns <- c(".fitted", ".sd", ".resid", ".std.resid")

augment_data <- function(fit, data) {
  columns <- data_columns(data, fit$model, fit$time_column, "data")
  table <- tibble::as_tibble(columns, .name_repair = "minimal")
  cells <- series_cells(columns, fit)
  found <- if (is_grouped(fit)) {
    residuals_of_groups(fit, table, cells)
  } else {
    residuals_of_cells(fit, cells)
  }
  sources <- unique(cells$column)
  for (source in sources) {
    names <- paste0(residual_columns, if (length(sources) > 1) paste0("_", source))
    columns[names] <- found[cells$column == source, ]
  }
  tibble::as_tibble(columns, .name_repair = "minimal")
}

# A row for each cell of the data that may hold an observation, column after column: its `column`
# and `row`, its `time` as it is written there, its `series` and its `value`.
series_cells <- function(columns, fit) {
  series <- element_names(fit$model$series)
  wanted <- c(fit$time_column, series, fit$model$inputs)
  parts <- identify_columns(columns, fit$model, fit$time_column, series, "data")
  columns <- parts$columns
  found <- parts$found
  long <- parts$long
  column <- function(name) columns[[match(name, found)]]
  sources <- intersect(found, c(series, if (long) "value"))
  if (length(sources) == 0) check_coverage(sources, series, NULL, names(columns), "data")
  rows <- seq_along(columns[[1]])
  variables <- function() {
    labels <- as.character(column("variable"))
    distinct <- unique(labels[!is_blank(labels)])
    vapply(distinct, match_names, "", wanted, "Variable")[match(labels, distinct)]
  }
  tibble::tibble(
    column = rep(sources, each = length(rows)), row = rep(rows, length(sources)),
    time = rep(column(fit$time_column), length(sources)),
    series = unlist(lapply(sources, function(name) {
      if (long && name == "value") variables() else rep(name, length(rows))
    })),
    value = unlist(lapply(sources, function(name) read_numbers(column(name), name)))
  )
}

# The residual columns for each cell, with NA where the fit has no such observation. Equal values of
# one series at one time are paired in their order.
residuals_of_cells <- function(fit, cells) {
  table <- residual_table(fit)
  series <- element_names(fit$model$series)
  labels <- element_labels(fit$model$series, "observation")
  own <- match(paste(table$variable, table$index), paste(labels$variable, labels$index))
  rows <- cells[!duplicated(cells$row), ]
  times <- read_times(rows$time, fit$time_column, needed = FALSE)
  is_long <- any(cells$column != cells$series, na.rm = TRUE)
  times <- on_clock(times, fit$clock, fit$model, fit$time_column, shared = is_long)
  stamps <- snap_stamps(as.double(times), unique(as.double(table$time)), fit$clock)
  keys <- function(...) make.unique(sprintf("%a %d %.12g;", ...))
  seen <- keys(as.double(table$time), own, table$value)
  given <- keys(stamps[match(cells$row, rows$row)], match(cells$series, series), cells$value)
  lacking <- which(!seen %in% given)[1]
  if (!is.na(lacking)) {
    fail("data", c(
      "{.arg data} is not what the fit has seen.",
      i = paste(
        "It lacks the value {table$value[lacking]} of {.val {series[own[lacking]]}} at time",
        "{format(table$time[lacking])}."
      )
    ))
  }
  table[match(given, seen), residual_columns]
}

residuals_of_groups <- function(fit, table, cells) {
  table$.row <- seq_len(nrow(table))
  split <- split_by_group(table, fit$group_column, "data")
  found <- by_group(fit, function(own, label) {
    at <- which(cells$row %in% part_of_group(split, label)$.row)
    tibble::tibble(cell = at, residuals_of_cells(own, cells[at, ]))
  })
  found[match(seq_len(nrow(cells)), found$cell), residual_columns]
}
