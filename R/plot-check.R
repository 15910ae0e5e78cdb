# The predictive check: the quantiles of the data over time, against those of simulated studies.

check_probabilities <- c(0.1, 0.5, 0.9)

plot_check <- function(fit, variables, span, labels) {
  sizes <- fit$model$series
  names <- element_names(sizes)
  variables <- expand_vectors(variables, names, rep(names(sizes), sizes))
  shown <- choose_variables(variables, names, utils::head(names, 4), "one series")
  values <- replicated_values(fit, match(shown, names), span, labels)
  if (length(values$time) == 0) fail("argument", "The fit has no data to check.")
  table <- do.call(rbind, lapply(split(seq_along(values$time), values$series), function(own) {
    bins <- split(own, time_bins(values$time[own]))
    do.call(rbind, lapply(bins, function(at) {
      quantiles <- apply(
        values$draws[at, , drop = FALSE], 2, stats::quantile, check_probabilities, na.rm = TRUE
      )
      band <- apply(quantiles, 1, stats::quantile, c(0.025, 0.975), na.rm = TRUE, names = FALSE)
      tibble::tibble(
        name = factor(names[values$series[at[1]]], shown), time = stats::median(values$time[at]),
        quantile = rownames(quantiles), lower = band[1, ], upper = band[2, ],
        value = stats::quantile(values$observed[at], check_probabilities, names = FALSE)
      )
    }))
  }))
  points <- tibble::tibble(
    name = factor(names[values$series], shown), time = values$time, value = values$observed
  )
  has_dates <- is_grouped(fit) && fit$series[[1]]$clock$kind != "numbers"
  since <- if (has_dates) paste(" since the start, in", fit$model$time_unit)
  draw_check(table, thin_times(points), paste0("Time", since))
}

draw_check <- function(table, points, x_label) {
  colours <- stats::setNames(
    plot_colours[c("estimate", "truth", "estimate")], unique(table$quantile)
  )
  band <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper, fill = .data$quantile)
  line <- ggplot2::aes(colour = .data$quantile)
  has_bins <- anyDuplicated(table[c("name", "quantile")]) > 0
  new_plot(table, ggplot2::aes(.data$time, .data$value)) +
    ggplot2::geom_point(data = points, colour = plot_colours[["data"]], size = 0.5, alpha = 0.6) +
    (if (has_bins) {
      list(ggplot2::geom_ribbon(band, alpha = 0.22), ggplot2::geom_line(line))
    } else {
      ggplot2::geom_crossbar(band, alpha = 0.22, colour = NA)
    }) +
    ggplot2::geom_point(line) +
    ggplot2::scale_colour_manual(
      values = colours, aesthetics = c("colour", "fill"), guide = "none"
    ) +
    ggplot2::labs(
      x = x_label, y = NULL,
      caption = "Lines: the data's 10%, 50% and 90% quantiles. Bands: 95% of simulated ones."
    )
}

# For each value of these series: its `series`, `time`, the `observed` value, and a row of `draws`.
replicated_values <- function(fit, series, span, labels) {
  check_can_draw(fit$model)
  groups <- held_rows(fit)
  if (is.null(groups)) {
    fail("argument", "The fit no longer holds all its data, so it cannot be checked against them.")
  }
  fit_of <- function(k) fit
  if (is_grouped(fit)) {
    groups <- groups[group_places(fit, labels)]
    fit_of <- group_fitter(fit, labels)
  }
  count <- sum(fit$model$series)
  paths <- list(batches = 400, per_batch = 1L, tail = 0, seed = fit$seed)
  check_memory(c("Check fewer `groups`" = 3 * paths$batches * count * sum(count_rows(groups))))
  each <- lapply(seq_along(groups), function(k) {
    own <- fit_of(k)
    rows <- groups[[k]]
    observed <- values_at_limits(rows, fit$model)
    times <- user_time(rows$stamps, own$clock)
    at <- which(
      !is.na(observed) & row(observed) %in% series & is_within(times, span, own)[col(observed)]
    )
    draws <- t(matrix(run_forecast(own, rows, paths, NULL, kept = count)$draws, paths$batches))
    draws[!is_survivor(draws)] <- NA
    # Groups on a calendar start on different days.
    if (is_grouped(fit)) times <- rows$times[-1]
    list(
      series = row(observed)[at], time = times[col(observed)[at]], observed = observed[at],
      draws = draws[at, , drop = FALSE]
    )
  })
  c(
    do.call(Map, c(list(c), lapply(each, `[`, c("series", "time", "observed")))),
    list(draws = do.call(rbind, lapply(each, `[[`, "draws")))
  )
}

# Bins of about equal numbers of values, at least a dozen each, which keep equal times together.
time_bins <- function(times) {
  count <- max(min(12, length(times) %/% 12), 1)
  ceiling((rank(times) - 0.5) / length(times) * count)
}
