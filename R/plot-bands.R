# Means and intervals over time, with a panel for each name.

# `table` has means and intervals, and perhaps a `truth`. `data` has values.
plot_bands <- function(table, data = NULL, label = "estimate", captions = NULL, thin = thin_times) {
  table <- thin(table)
  table$label <- label
  band <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper)
  line <- ggplot2::aes(colour = .data$label)
  layers <- list(
    if (NROW(data) > 0) {
      size <- if (length(unique(data$time)) > 200) 0.3 else 0.9
      ggplot2::geom_point(
        ggplot2::aes(y = .data$value, colour = "data"), thin(data), size = size
      )
    },
    if (length(unique(table$time)) > 1) {
      list(
        ggplot2::geom_ribbon(band, fill = plot_colours[[label]], alpha = 0.25),
        ggplot2::geom_line(line)
      )
    } else {
      ggplot2::geom_pointrange(utils::modifyList(band, line))
    },
    if ("truth" %in% names(table)) {
      ggplot2::geom_line(ggplot2::aes(y = .data$truth, colour = "truth"), linetype = "22")
    }
  )
  columns <- if (nlevels(table$name) <= 3) 1 else if (nlevels(table$name) <= 8) 2
  new_plot(table, ggplot2::aes(.data$time, .data$mean), ncol = columns) + layers + named_colours() +
    ggplot2::labs(
      x = "Time", y = "Mean and 95% interval",
      caption = if (length(captions) > 0) paste(captions, collapse = "\n")
    )
}

# More points than a page has pixels only make a plot slow. A long panel keeps an even spread of its
# rows, and the highest and lowest of each short stretch, so that spikes survive.
thin_times <- function(table, most = 1000) {
  kept <- lapply(split(seq_len(nrow(table)), table$name), function(rows) {
    if (length(rows) <= most) {
      return(rows)
    }
    stretch <- ceiling(seq_along(rows) / length(rows) * most / 4)
    extremes <- function(columns, sign) {
      lapply(table[intersect(columns, names(table))], function(values) {
        rows[order(stretch, sign * values[rows])][!duplicated(stretch)]
      })
    }
    c(
      rows[round(seq(1, length(rows), length.out = most / 2))],
      extremes(c("value", "mean", "truth", "lower"), 1),
      extremes(c("value", "mean", "truth", "upper"), -1)
    )
  })
  table[sort(unique(unlist(kept))), ]
}

caption_left_out <- function(count, what) {
  if (count == 1) {
    sprintf("The first %s is left out, as its interval is too wide to show.", what)
  } else if (count > 1) {
    sprintf("The first %d %ss are left out, as their intervals are too wide to show.", count, what)
  }
}
