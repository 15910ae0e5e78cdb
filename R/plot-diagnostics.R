# Means over runs of consecutive times, which keep what picking every so many would miss.
plot_averages <- function(times, series, most = 500) {
  bins <- ceiling(seq_along(times) / ceiling(length(times) / most))
  ends <- !duplicated(bins, fromLast = TRUE)
  averages <- lapply(series, function(values) tapply(values, bins, mean, na.rm = TRUE))
  table <- tibble::tibble(
    time = rep(times[ends], length(series)), value = as.double(unlist(averages)),
    name = factor(rep(names(series), each = sum(ends)), names(series))
  )
  draw <- if (sum(ends) > 1) ggplot2::geom_line else ggplot2::geom_point
  new_plot(
    table[is.finite(table$value), ], ggplot2::aes(.data$time, .data$value),
    ncol = if (length(series) > 3) 2 else 1
  ) +
    draw(colour = plot_colours[["estimate"]]) +
    ggplot2::labs(
      x = "Time", y = NULL, caption = if (!all(ends)) sprintf("Means of %d times.", sum(bins == 1))
    )
}

plot_nmse <- function(fit, truth, estimates) {
  errors <- nmse(fit, truth, estimates)
  # An estimate that starts at the truth has no place on a log scale.
  errors$nmse[errors$nmse == 0] <- NA
  series <- split(errors$nmse, factor(errors$target, unique(errors$target)))
  plot_averages(unique(errors$time), series) + ggplot2::scale_y_log10() + ggplot2::labs(y = "NMSE")
}

plot_diagnostics <- function(fit) {
  table <- filter_diagnostics(fit)
  weighted <- !is.null(fit$method$parameters) && !parameter_layer(fit$method)$gaussian &&
    parameter_scheme(fit$method) != "given"
  series <- list(
    "Squared innovation (1 if sound)" = table$innovation,
    "Log-likelihood" = table$log_likelihood,
    "Effective parameter particles" = if (weighted) table$ess,
    "Effective slow members" = if (fit$method$slow$kind == "smc") table$member_ess,
    "Effective paths" = if (fit$method$slow$kind == "smc") table[["path_ess"]],
    "Failed particles" = if (any(table$failed > 0)) table$failed,
    "Failed members" = if (any(table$failed_members > 0)) table$failed_members
  )
  plot_averages(table$time, Filter(Negate(is.null), series))
}
