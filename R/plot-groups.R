# Plots of a fit with groups.

# `bands(a group's fit, its label)` gives the arguments of plot_bands(). A group gets a column.
plot_group_bands <- function(fit, labels, bands) {
  fit_of <- group_fitter(fit, labels)
  each <- for_each_group(labels, function(k) bands(fit_of(k), labels[k]))
  keys <- paste(fit$group_column, group_keys(labels))
  stacked <- function(part) {
    tables <- lapply(each, `[[`, part)
    if (!is.null(tables[[1]])) stack_groups(factor(keys, keys), lapply(tables, thin_times))
  }
  captions <- unlist(lapply(each, `[[`, "captions"))
  # The groups may leave out different numbers of predictions.
  captions <- sub("^The first .*", "Early intervals that are too wide are left out.", captions)
  plot_bands(
    stacked("table"), stacked("data"), each[[1]]$label %||% "estimate", unique(captions),
    thin = identity
  ) +
    ggplot2::facet_grid(name ~ group, scales = "free")
}

plot_one_group <- function(fit, truth, label, draw) {
  if (length(label) > 1) fail("argument", "This plot shows one group: name one in {.arg groups}.")
  draw(fit_of_group(fit, group_places(fit, label)), truth_of_group(truth, label)) +
    ggplot2::labs(subtitle = paste(fit$group_column, group_keys(label)))
}

plot_varying <- function(fit, truth, variables, labels) {
  table <- group_estimates(fit)
  known <- unique(table$parameter)
  shown <- choose_variables(variables, known, utils::head(known, 6), "one varying parameter")
  table <- table[table$parameter %in% shown & table$group %in% labels, ]
  table$name <- factor(table$parameter, shown)
  if (!is.null(truth)) {
    table$truth <- vapply(seq_len(nrow(table)), FUN.VALUE = 1, function(k) {
      true_parameters(truth_of_group(truth, table$group[k]), table$parameter[k])
    })
  }
  table$group <- factor(group_keys(table$group), group_keys(labels))
  new_plot(table, ggplot2::aes(.data$group, .data$mean), ncol = if (length(shown) <= 3) 1 else 2) +
    ggplot2::geom_linerange(
      ggplot2::aes(ymin = .data$lower, ymax = .data$upper, colour = "estimate")
    ) +
    ggplot2::geom_point(ggplot2::aes(colour = "estimate"), size = 1) +
    (if (!is.null(truth)) ggplot2::geom_point(ggplot2::aes(y = .data$truth, colour = "truth"))) +
    named_colours() + ggplot2::scale_x_discrete(guide = ggplot2::guide_axis(check.overlap = TRUE)) +
    ggplot2::labs(x = fit$group_column, y = "Mean and 95% interval")
}
