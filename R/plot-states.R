# Each function called *_bands() gives the arguments of plot_bands().
state_bands <- function(fit, truth, variables, estimates, span) {
  names <- element_names(state_sizes(fit$model))
  known <- estimated_states(fit, estimates)
  scales <- places_by_scale(fit$model, known)
  default <- known[unlist(lapply(scales, utils::head, if (length(scales) > 2) 2 else 3))]
  whole <- rep(names(state_sizes(fit$model)), state_sizes(fit$model))[known]
  variables <- expand_vectors(variables, names[known], whole)
  shown <- choose_variables(variables, names[known], names[default], "one state")
  at <- match(shown, names)
  times <- history_times(fit)
  table <- state_table(fit, at, estimates, tibble::tibble(name = factor(shown, shown)))
  if (!is.null(truth)) table$truth <- as.vector(true_states(truth, shown, times))
  data <- kept_data(fit, match(at, kind_of(fit$model)$observed_states(fit$model)), shown)
  table <- table[is_within(table$time, span, fit), ]
  if (nrow(table) == 0) fail("argument", "The fit has no estimates within {.arg times}.")
  list(table = table, data = data[is_within(data$time, span, fit), ])
}

derived_bands <- function(fit, variables, estimates, span) {
  table <- derived_estimates(fit, estimates)
  sizes <- model_description(fit$model)$quantities
  known <- element_names(sizes)[fit$kept$quantities]
  variables <- expand_vectors(variables, known, rep(names(sizes), sizes)[fit$kept$quantities])
  shown <- choose_variables(variables, known, utils::head(known, 6), "one quantity")
  table$name <- factor(rep_len(known, nrow(table)), shown)
  table <- table[!is.na(table$name) & !is.na(table$mean) & is_within(table$time, span, fit), ]
  if (nrow(table) == 0) fail("argument", "The fit has no estimates within {.arg times}.")
  list(table = table)
}

is_within <- function(times, span, fit) {
  if (is.null(span)) {
    return(rep(TRUE, length(times)))
  }
  clock <- fit$clock
  span <- check_times(span, "times")
  ends <- if (clock$kind == "dates" && time_kind(span) == "date-times") {
    range(clock_seconds(span, clock)) / 86400
  } else {
    range(as.double(place_times(span, clock, fit$model)))
  }
  rounding <- stamp_rounding(ends, clock)
  as.double(times) >= min(ends - rounding) & as.double(times) <= max(ends + rounding)
}

# The observations of the series at these positions, under these names.
kept_data <- function(fit, series, names) {
  rows <- match(series, fit$kept$series)
  values <- history_matrix(fit, "observations", rows[!is.na(rows)])
  table <- tibble::tibble(
    time = user_time(rep(history_stamps(fit), each = nrow(values)), fit$clock),
    name = factor(rep(names[!is.na(rows)], ncol(values)), names), value = as.vector(values)
  )
  table[!is.na(table$value), ]
}

plot_field <- function(fit, truth, variables, estimates, span) {
  sizes <- state_sizes(fit$model)
  sizes <- sizes[unique(rep(names(sizes), sizes)[state_order(fit$model)])]
  vectors <- names(sizes)[sizes > 1]
  if (length(vectors) == 0) fail("argument", "A field plot needs a model with a vector of states.")
  shown <- choose_variables(
    variables, names(sizes), utils::head(vectors, max(2, length(scale_names(fit$model)))),
    "one vector of states"
  )
  at <- intersect(
    estimated_states(fit, estimates), unlist(element_positions(state_sizes(fit$model))[shown])
  )
  times <- history_times(fit)
  stamps <- as.double(times)
  inside <- stamps[is_within(times, span, fit)]
  if (length(at) == 0 || length(inside) < 2) {
    fail(
      "argument", "This plot needs states at two times or more, in {.arg history} and {.arg times}."
    )
  }
  # An even grid of times, each showing the latest estimate, makes one quick image.
  grid <- seq(min(inside), max(inside), length.out = min(length(inside), 800))
  latest <- findInterval(grid + (grid[2] - grid[1]) / 2, stamps)
  labels <- state_labels(fit$model, at)
  values <- list(estimate = state_moments(fit, at, estimates)$mean[, latest, drop = FALSE])
  if (!is.null(truth)) {
    values$truth <- true_states(truth, element_names(state_sizes(fit$model))[at], times[latest])
  }
  table <- labels[rep_len(seq_along(at), sum(lengths(values))), ]
  table$time <- user_time(rep(grid, each = length(at), times = length(values)), fit$clock)
  table$name <- paste0(table$variable, ", ", rep(names(values), lengths(values)))
  table$value <- unlist(values, use.names = FALSE)
  table$value <- stats::ave(
    table$value, table$variable,
    FUN = function(x) (x - mean(x)) / max(stats::sd(x), .Machine$double.xmin)
  )
  new_plot(
    table, ggplot2::aes(.data$time, .data$index, fill = .data$value), ncol = length(values)
  ) +
    ggplot2::geom_raster() +
    ggplot2::scale_fill_gradient2(
      low = plot_colours[["estimate"]], high = plot_colours[["truth"]]
    ) +
    ggplot2::scale_y_continuous(breaks = whole_breaks) +
    ggplot2::coord_cartesian(expand = FALSE) +
    ggplot2::labs(x = "Time", y = "Index", fill = "Sds from the variable's mean")
}

forecast_bands <- function(fit, variables, times, inputs) {
  if (is.null(times)) bad_argument("times", "given for a forecast", NULL)
  series <- element_names(fit$model$series)
  # In the order of a forecast's rows. A name that is both means the series.
  names <- c(state_names(fit$model), series)
  shown <- choose_variables(variables, unique(names), utils::head(series, 4), "one series or state")
  table <- predict(fit, times, inputs)
  table$name <- factor(
    rep_len(ifelse(duplicated(names, fromLast = TRUE), NA, names), nrow(table)), shown
  )
  data <- kept_data(fit, match(shown, series), shown)
  now <- fit$position$stamp %||% 0
  recent <- as.double(data$time) >= now - 3 * (max(as.double(table$time)) - now)
  list(table = table[!is.na(table$name), ], data = data[recent, ], label = "forecast")
}
