#' The skill of hindcasts, by lead
#'
#' Scores the forecasts of [hindcast()] at each *lead*, the number of rows by which they look ahead.
#' There are two baselines: *persistence* forecasts the latest value, and *climatology* the mean so
#' far. A forecast's skill against a baseline is one minus the ratio of their mean squared errors.
#' It is 1 for a perfect forecast, and negative for one that the baseline beats. Successive errors
#' are correlated, more so at long leads, so the scores are less certain than `n` suggests.
#'
#' @param object,x A result of [hindcast()], or some of its rows.
#' @param type String: `"skill"` plots the skill and the coverage against the lead, and
#'   `"forecast"` plots the data and their forecasts at one `lead`.
#' @param lead For a plot of forecasts, `NULL` for the shortest lead, or a whole number.
#' @param variables `NULL` for the first few, or the names of the series to show.
#' @param ... For `plot()`, passed to `autoplot()`. Otherwise it must be empty.
#' @return `summary()` gives a tibble with a row for each `variable` and `lead`. The elements of a
#'   vector, and any groups, are pooled. The other columns are:
#' * `n`: the number of forecasts.
#' * `rmse` and `crps`: their root mean squared error, and their mean continuous ranked probability
#'   score.
#' * `correlation`: that of their means with the data, each about its average for that element and
#'   group. It is `NA` for angles, and if either does not vary.
#' * `skill_persistence` and `skill_climatology`: their skill against each baseline, or `NA` if it
#'   is unknown or makes no error.
#' * `coverage`: the share of the intervals that hold the value observed.
#'
#' `autoplot()` gives a ggplot, and `plot()` draws it.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' data <- simulate(model, seed = 1, times = 1:200 / 2)$observations
#' fit <- nested_smoother(data[1:170, ], model, seed = 1)
#' forecasts <- hindcast(fit, data[171:200, ], leads = 1:5, n = 400)
#' summary(forecasts)
#' \donttest{
#' plot(forecasts)
#' plot(forecasts, "forecast", lead = 3)
#' }
#' @export
summary.nestedsmoother_hindcast <- function(object, ...) {
  check_no_dots(...)
  table <- check_hindcast(object)
  parts <- split(table, list(table$lead, factor(table$variable, unique(table$variable))), TRUE)
  do.call(rbind, lapply(unname(parts), function(own) {
    squares <- (own$mean - own$observed)^2
    skill <- function(baseline) {
      known <- !is.na(baseline)
      theirs <- sum((baseline - own$observed)[known]^2)
      if (theirs > 0) 1 - sum(squares[known]) / theirs else NA_real_
    }
    # Differences of level between elements or groups are no sign of skill.
    series <- paste(own$index, own[["group"]])
    anomalies <- lapply(own[c("mean", "observed")], function(x) x - stats::ave(x, series))
    can_correlate <- all(vapply(anomalies, function(x) any(x != 0), NA)) &&
      !own$variable[1] %in% attr(object, "angles")
    tibble::tibble(
      variable = own$variable[1], lead = own$lead[1], n = nrow(own), rmse = sqrt(mean(squares)),
      crps = mean(own$crps),
      correlation = if (can_correlate) stats::cor(anomalies$mean, anomalies$observed) else NA_real_,
      skill_persistence = skill(own$persistence), skill_climatology = skill(own$climatology),
      coverage = mean(own$lower <= own$observed & own$observed <= own$upper)
    )
  }))
}

check_hindcast <- function(table) {
  absent <- setdiff(c(
    "time", "lead", "variable", "index", "observed", "mean", "lower", "upper", "crps",
    "persistence", "climatology"
  ), names(table))
  if (length(absent) > 0) fail("argument", "The hindcast lacks the column{?s} {.val {absent}}.")
  if (nrow(table) == 0) fail("argument", "The hindcast has no rows.")
  tibble::as_tibble(table)
}

#' @rdname summary.nestedsmoother_hindcast
#' @export
plot.nestedsmoother_hindcast <- function(x, ...) plot.nestedsmoother_fit(x, ...)

#' @rdname summary.nestedsmoother_hindcast
#' @export
autoplot.nestedsmoother_hindcast <- function(object, type = c("skill", "forecast"), lead = NULL,
                                             variables = NULL, ...) {
  check_no_dots(...)
  table <- check_hindcast(object)
  type <- check_choice(type, c("skill", "forecast"))
  is_vector <- stats::ave(table$index, table$variable, FUN = max) > 1
  table$name <- paste0(table$variable, ifelse(is_vector, table$index, ""))
  known <- unique(table$name)
  default <- utils::head(if (type == "skill") unique(table$variable) else known, 4)
  variables <- expand_vectors(variables %||% default, table$name, table$variable)
  shown <- choose_variables(variables, known, NULL, "one series")
  table <- table[table$name %in% shown, ]
  if (type == "forecast") {
    return(plot_hindcast(table, lead, shown, attr(object, "level")))
  }
  if (!is.null(lead)) bad_argument("lead", "NULL for a plot of the skill at every lead", lead)
  plot_skill(summary.nestedsmoother_hindcast(table), attr(object, "level"))
}

plot_skill <- function(skill, level) {
  shown <- unique(skill$variable)
  panels <- c("Skill", "Coverage")
  lines <- c("skill against persistence", "skill against climatology", "coverage")
  table <- tibble::tibble(
    variable = factor(rep(skill$variable, 3), shown), lead = rep(skill$lead, 3),
    name = factor(rep(panels[c(1, 1, 2)], each = nrow(skill)), panels),
    line = factor(rep(lines, each = nrow(skill)), lines),
    value = c(skill$skill_persistence, skill$skill_climatology, skill$coverage)
  )
  marks <- function(values) tibble::tibble(name = factor(panels, panels)[seq_along(values)], values)
  mapping <- ggplot2::aes(.data$lead, .data$value, colour = .data$line)
  new_plot(table[!is.na(table$value), ], mapping) +
    ggplot2::facet_grid(name ~ variable, scales = "free_y") +
    ggplot2::geom_hline(
      ggplot2::aes(yintercept = .data$values), marks(c(0, level)), linetype = "22"
    ) +
    # Room about the level, so that a small miss looks small.
    ggplot2::geom_blank(
      ggplot2::aes(y = .data$values), rbind(marks(c(1, 1)), marks(c(0, level * 0.8))),
      inherit.aes = FALSE
    ) +
    (if (length(unique(table$lead)) > 1) ggplot2::geom_line()) + ggplot2::geom_point() +
    ggplot2::scale_colour_manual(
      NULL, values = stats::setNames(plot_colours[c("estimate", "truth", "forecast")], lines)
    ) +
    ggplot2::scale_x_continuous(breaks = whole_breaks) +
    ggplot2::labs(
      x = "Lead, in rows", y = NULL,
      caption = "Dashed lines mark no skill, and the coverage that the intervals claim."
    )
}

plot_hindcast <- function(table, lead, shown, level) {
  leads <- sort(unique(table$lead))
  lead <- check_count(lead %||% leads[1])
  if (!lead %in% leads) bad_argument("lead", paste("one of", toString(leads, width = 40)), lead)
  table <- table[table$lead == lead, ]
  if ("group" %in% names(table)) {
    table$name <- paste0(table$name, ", group ", group_keys(table$group))
    shown <- utils::head(unique(table$name), 8)
  }
  table <- table[table$name %in% shown, ]
  table$name <- factor(table$name, shown)
  data <- tibble::tibble(time = table$time, name = table$name, value = table$observed)
  plot_bands(table, data, "forecast") + ggplot2::labs(
    y = paste0("Mean and ", if (!is.null(level)) paste0(100 * level, "% "), "interval"),
    caption = cli::pluralize("Each forecast was made {lead} row{?s} earlier.")
  )
}
