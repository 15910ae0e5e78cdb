shown_parameters <- function(fit, variables) {
  names <- parameter_names(fit)[!is_varying(fit$model)]
  if (is.null(variables) && !any(unknown_parameters(fit$prior))) {
    fail("argument", "The fit has no unknown parameters to plot.")
  }
  choose_variables(
    variables, names, parameter_names(fit)[unknown_parameters(fit$prior)],
    "one parameter"
  )
}

plot_parameters <- function(fit, truth, variables) {
  shown <- shown_parameters(fit, variables)
  table <- parameter_estimates(fit)
  table <- table[table$parameter %in% shown, ]
  table$name <- factor(table$parameter, shown)
  if (is_grouped(fit)) table$time <- rep(seq_along(fit$progression), each = length(shown))
  if (!is.null(truth)) table$truth <- true_parameters(truth, shown)[table$name]
  # The first bands, as wide as the prior, would squeeze all the others into a line.
  times <- unique(table$time)
  wide <- table$sd > 12 * stats::ave(table$sd, table$name, FUN = function(sd) sd[length(sd)])
  skipped <- min(max(0, match(table$time[wide], times)), floor(length(times) / 20))
  plot_bands(
    table[table$time >= times[skipped + 1], ], captions = caption_left_out(skipped, "estimate")
  ) +
    ggplot2::labs(x = if (is_grouped(fit)) "Groups and updates taken in" else "Time")
}

prior_of <- function(fit, name) prior_marginals(fit)[[match(name, parameter_names(fit))]]

# A kernel estimate from the draws of one parameter, within its prior's support.
density_curve <- function(name, draws, fit) {
  values <- draws[[name]]
  # Repeats of a few particles must not narrow the kernel.
  distinct <- 1 / sum((tabulate(match(values, values)) / length(values))^2)
  if (distinct == 1) {
    return(tibble::tibble(name, value = values[1], density = 0:1))
  }
  width <- 1.2 * stats::bw.nrd0(values) * (length(values) / min(distinct, 2000))^0.2
  bounds <- prior_of(fit, name)
  ends <- range(values) + c(-3, 3) * width
  curve <- stats::density(
    values, width, from = max(ends[1], min(bounds$lower, values)),
    to = min(ends[2], max(bounds$upper, values))
  )
  tibble::tibble(name, value = curve$x, density = curve$y)
}

plot_densities <- function(fit, truth, variables) {
  shown <- shown_parameters(fit, variables)
  draws <- draw_table(fit, 8000, "parameters", fit$seed)
  table <- do.call(rbind, lapply(shown, density_curve, draws, fit))
  table$name <- factor(table$name, shown)
  marks <- if (!is.null(truth)) {
    true <- tibble::tibble(name = factor(shown, shown), value = true_parameters(truth, shown))
    ggplot2::geom_vline(
      ggplot2::aes(xintercept = .data$value, colour = "truth"), true, linetype = "22",
      key_glyph = "path"
    )
  }
  new_plot(table, ggplot2::aes(.data$value, .data$density), scales = "free") +
    ggplot2::geom_ribbon(
      ggplot2::aes(ymin = 0, ymax = .data$density), fill = plot_colours[["estimate"]], alpha = 0.25
    ) +
    ggplot2::geom_line(ggplot2::aes(colour = "estimate")) + marks + named_colours() +
    ggplot2::labs(x = NULL, y = "Posterior density")
}
