#' @importFrom ggplot2 autoplot
#' @export
ggplot2::autoplot

#' Plot a fit
#'
#' Posterior means over time, with 95% bands. `plot()` draws; `autoplot()` gives the ggplot, to be
#' changed or saved.
#'
#' @param x,object A fit from [nested_smoother()].
#' @param type String: `"parameters"` or `"states"`. By default, the parameters if any is unknown.
#' @param truth `NULL`, or a simulation whose true values are added.
#' @param variables `NULL`, or the names of the parameters or states to show. By default, all the
#'   unknown parameters, or up to three states of each scale.
#' @param ... For `plot()`, passed to `autoplot()`.
#' @return A ggplot; invisibly, for `plot()`.
#' @examples
#' model <- lorenz96_model(n_slow = 4, fast_per_slow = 2)
#' truth <- simulate(model, seed = 1, times = seq(0.001, 0.2, by = 0.001))
#' fit <- nested_smoother(truth$observations, model, smc_enkf_ekf(10, 20), seed = 1)
#' plot(fit, truth = truth)
#' plot(fit, "states", truth, variables = c("x1", "z1"))
#' @export
plot.nestedsmoother_fit <- function(x, ...) {
  picture <- autoplot(x, ...)
  print(picture)
  invisible(picture)
}

#' @rdname plot.nestedsmoother_fit
#' @export
autoplot.nestedsmoother_fit <- function(object, type = NULL, truth = NULL, variables = NULL, ...) {
  check_no_dots(...)
  fit <- check_fit(object)
  type <- type %||% if (any(unknown_parameters(fit$prior))) "parameters" else "states"
  plotters <- list(parameters = plot_parameters, states = plot_states)
  plotters[[check_choice(type, names(plotters))]](fit, truth, variables)
}

plot_colours <- c(estimate = "#0072B2", truth = "#D55E00", data = "grey35")

choose_variables <- function(variables, known, default, what) {
  if (is.null(variables)) variables <- default
  if (!is.character(variables) || length(variables) == 0) {
    bad_argument("variables", paste("the name of at least", what), variables)
  }
  check_known(variables, known, "variables", what)
  unique(variables)
}

# More points than a page has pixels only make a plot slow.
thin_times <- function(table, most = 2000) {
  times <- unique(table$time)
  table[table$time %in% times[unique(round(seq(1, length(times), length.out = most)))], ]
}

plot_bands <- function(table) {
  ggplot2::ggplot(thin_times(table), ggplot2::aes(.data$time, .data$mean)) +
    ggplot2::geom_ribbon(
      ggplot2::aes(ymin = .data$lower, ymax = .data$upper),
      fill = plot_colours[["estimate"]], alpha = 0.25
    ) +
    ggplot2::geom_line(ggplot2::aes(colour = "estimate")) +
    ggplot2::facet_wrap("name", scales = "free_y") +
    ggplot2::scale_colour_manual(NULL, values = plot_colours, limits = force) +
    ggplot2::labs(x = "Time", y = "Mean and 95% interval") +
    ggplot2::theme_bw() +
    ggplot2::theme(legend.position = "bottom")
}

truth_line <- function() {
  ggplot2::geom_line(ggplot2::aes(y = .data$truth, colour = "truth"), linetype = "22")
}

plot_parameters <- function(fit, truth, variables) {
  names <- parameter_names(fit)
  shown <- choose_variables(variables, names, names[unknown_parameters(fit$prior)], "one parameter")
  table <- parameter_estimates(fit)
  table <- table[table$parameter %in% shown, ]
  table$name <- factor(table$parameter, shown)
  if (is.null(truth)) {
    return(plot_bands(table))
  }
  table$truth <- true_parameters(truth, shown)[table$name]
  plot_bands(table) + truth_line()
}

plot_states <- function(fit, truth, variables) {
  model <- fit$model
  first_three <- function(sizes) utils::head(element_names(sizes), 3)
  default <- c(first_three(model$slow), first_three(model$fast))
  shown <- choose_variables(variables, state_names(model), default, "one state")
  rows <- match(shown, element_names(state_sizes(model)))
  times <- history_times(fit)
  table <- moments_table(
    times, tibble::tibble(name = factor(shown, shown)), final_at_each_time(fit, "states", rows),
    final_at_each_time(fit, "states", sum(state_sizes(model)) + rows)
  )
  if (is.null(truth)) {
    return(plot_bands(table))
  }
  table$truth <- as.vector(true_states(truth, shown, times))
  plot_bands(table) + truth_line()
}
