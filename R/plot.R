#' @importFrom ggplot2 autoplot
#' @export
ggplot2::autoplot

#' Plot a fit or a study
#'
#' `plot()` draws; `autoplot()` gives the ggplot, to be changed or saved. Long series are thinned
#' in a way that keeps their peaks and troughs.
#'
#' | `type` of a fit | Shows |
#' |---|---|
#' | `"parameters"` | Posterior means and 95% bands over time |
#' | `"densities"` | The parameters' posterior densities at the last time |
#' | `"pairs"` | The same beside the priors, and draws of each pair of parameters |
#' | `"predictions"` | Each series, and its [one-step predictions][augment.nestedsmoother_fit] |
#' | `"states"` | Means and bands over time, with the data that observe a state directly |
#' | `"derived"` | The same for [derived_estimates()] |
#' | `"field"` | The means of whole vectors of states, such as a ring, over index and time |
#' | `"nmse"` | [nmse()] over time; needs `truth` |
#' | `"diagnostics"` | The main [filter_diagnostics()] over time |
#' | `"forecast"` | The latest data, and [predict()][predict.nestedsmoother_fit] at `times` |
#' | `"groups"` | Each group's [varying parameters][group_estimates], with 95% intervals |
#' | `"check"` | Quantiles of the data over time, against those of simulated data |
#'
#' The predictive check simulates the whole study 400 times, with the times and inputs of the data,
#' from the model's start and with new groups. It cuts the times into up to 12 bins. Lines join the
#' data's 10%, 50% and 90% quantiles in each, and bands hold 95% of the simulated ones. A line that
#' strays from its band shows what the model misses.
#'
#' @param x,object A fit from [nested_smoother()], or a study from [run_study()].
#' @param type String. For a fit, see the table: by default, the parameters if any is unknown, and
#'   else the states. For a study, box plots of `"nmse"` or of `"seconds"`.
#' @param truth `NULL`, or a simulation whose true values are added.
#' @param variables `NULL`, or the names of the parameters, states, quantities or series to show. By
#'   default, the unknown parameters (up to six for `"pairs"`), or the first few of the others.
#' @param smoothed `TRUE` or `FALSE`: whether to show smoothed estimates in place of filtered ones.
#' @param times For a forecast, the times to predict. For states, predictions, fields and checks,
#'   `NULL` or the first and last time to show: fast states are legible only over a short stretch.
#' @param inputs For a forecast, passed to `predict()`.
#' @param groups For a fit with [groups][nestedsmoother-groups], `NULL` or the labels of those to
#'   show. By default, states, predictions and forecasts are of the first four, and a field, errors
#'   and diagnostics of the first.
#' @param ... For `plot()`, passed to `autoplot()`.
#' @return A ggplot; invisibly, for `plot()`.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' fit <- nested_smoother(truth$observations, model, seed = 1)
#' plot(fit, truth = truth)
#' \donttest{
#' plot(fit, "states", truth, times = c(50, 100))
#' plot(fit, "pairs", truth)
#' plot(fit, "predictions")
#' plot(fit, "forecast", times = 101:140)
#' }
#' @export
plot.nestedsmoother_fit <- function(x, ...) {
  picture <- autoplot(x, ...)
  print(picture)
  invisible(picture)
}

#' @rdname plot.nestedsmoother_fit
#' @export
autoplot.nestedsmoother_fit <- function(object, type = NULL, truth = NULL, variables = NULL,
                                        smoothed = FALSE, times = NULL, inputs = NULL,
                                        groups = NULL, ...) {
  check_no_dots(...)
  fit <- check_has_rows(open_fit(object))
  if (!is.null(truth) && !is.list(truth)) {
    bad_argument("truth", "NULL or one simulation from `simulate()`", truth)
  }
  type <- type %||% if (any(unknown_parameters(fit$prior))) "parameters" else "states"
  types <- c(
    "parameters", "densities", "states", "derived", "field", "nmse", "diagnostics", "forecast",
    "groups", "pairs", "predictions", "check"
  )
  estimates <- if (check_flag(smoothed)) "smoothed" else "filtered"
  type <- check_choice(type, types)
  if (type %in% c("parameters", "densities", "pairs")) {
    refuse_maximum(object, "Plot its {.fn profile}.")
  }
  labels <- chosen_groups(fit, groups, may_be_new = type == "forecast")
  shown <- if (is.null(groups)) utils::head(labels, 4) else labels
  own_inputs <- inputs_by_group(inputs, fit[["group_column"]], fit$labels, fit$model, shown)
  bands <- function(fit, truth, inputs) {
    switch(type,
      states = state_bands(fit, truth, variables, estimates, times),
      derived = derived_bands(fit, variables, estimates, times),
      predictions = prediction_bands(fit, variables, times),
      forecast = forecast_bands(fit, variables, times, inputs)
    )
  }
  draw <- function(fit, truth) {
    switch(type,
      parameters = plot_parameters(fit, truth, variables),
      densities = plot_densities(fit, truth, variables),
      pairs = plot_pairs(fit, truth, variables),
      groups = plot_varying(fit, truth, variables, labels),
      check = plot_check(fit, variables, times, labels),
      field = plot_field(fit, truth, variables, estimates, times),
      nmse = plot_nmse(fit, truth, estimates),
      diagnostics = plot_diagnostics(fit),
      do.call(plot_bands, bands(fit, truth, inputs))
    )
  }
  if (!is_grouped(fit) || type %in% c("parameters", "densities", "pairs", "groups", "check")) {
    return(draw(fit, truth))
  }
  if (type %in% c("field", "nmse", "diagnostics")) {
    return(plot_one_group(fit, truth, if (is.null(groups)) labels[1] else labels, draw))
  }
  plot_group_bands(fit, shown, function(own, label) {
    bands(own, truth_of_group(truth, label), own_inputs(label))
  })
}

#' @rdname plot.nestedsmoother_fit
#' @export
plot.nestedsmoother_study <- plot.nestedsmoother_fit

#' @rdname plot.nestedsmoother_fit
#' @export
autoplot.nestedsmoother_study <- function(object, type = c("nmse", "seconds"), ...) {
  check_no_dots(...)
  type <- check_choice(type, c("nmse", "seconds"))
  absent <- setdiff(c("method", "run", "target", type), names(object))
  if (length(absent) > 0) fail("argument", "The study lacks the column{?s} {.val {absent}}.")
  table <- as.data.frame(object)[!is.na(object[[type]]), ]
  if (nrow(table) == 0) fail("argument", "The study has no results to plot.")
  if (type == "seconds") table <- table[!duplicated(table[c("method", "run")]), ]
  table$name <- if (type == "nmse") factor(table$target, unique(table$target)) else "time of a fit"
  table$method <- factor(table$method, rev(unique(table$method)))
  new_plot(table, ggplot2::aes(.data[[type]], .data$method), scales = "free_x") +
    ggplot2::geom_boxplot(colour = plot_colours[["estimate"]]) +
    ggplot2::scale_x_log10(guide = ggplot2::guide_axis(check.overlap = TRUE)) +
    ggplot2::labs(x = c(nmse = "NMSE, averaged over time", seconds = "Seconds")[[type]], y = NULL)
}

plot_colours <- c(
  estimate = "#0072B2", forecast = "#009E73", prediction = "#009E73", truth = "#D55E00",
  data = "grey45", posterior = "#0072B2", prior = "grey30"
)

# A panel for each `name` in the table.
new_plot <- function(table, mapping, scales = "free_y", ...) {
  ggplot2::ggplot(table, mapping) +
    ggplot2::facet_wrap("name", scales = scales, ...) +
    ggplot2::theme_bw() +
    ggplot2::theme(legend.position = "bottom", panel.spacing = ggplot2::unit(1, "lines"))
}

named_colours <- function() {
  ggplot2::scale_colour_manual(NULL, values = plot_colours, limits = force)
}

choose_variables <- function(variables, known, default, what) {
  if (is.null(variables)) variables <- default
  if (!is.character(variables) || length(variables) == 0) {
    bad_argument("variables", paste("the name of at least", what), variables)
  }
  check_known(variables, known, "variables", what)
  unique(variables)
}

# The name of a vector stands for its elements. `vectors` has the vector of each element.
expand_vectors <- function(variables, elements, vectors) {
  if (!is.character(variables)) {
    return(variables)
  }
  unlist(lapply(variables, function(name) {
    if (name %in% vectors) elements[vectors == name] else name
  }))
}

whole_breaks <- function(ends) unique(round(pretty(ends)))
