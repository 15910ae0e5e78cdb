# The posterior of each pair of parameters, and on the diagonal that of each one beside its prior.

plot_pairs <- function(fit, truth, variables) {
  shown <- shown_parameters(fit, variables)
  if (is.null(variables)) shown <- utils::head(shown, 6)
  draws <- draw_table(fit, 8000, "parameters", fit$seed)
  in_panel <- function(across, down, ...) {
    tibble::as_tibble(list(across = factor(across, shown), down = factor(down, shown), ...))
  }
  pairs <- which(lower.tri(diag(length(shown))), arr.ind = TRUE)
  across <- shown[pairs[, "col"]]
  down <- shown[pairs[, "row"]]
  some <- draws[round(seq(1, nrow(draws), length.out = 600)), ]
  stacked <- function(names) as.double(unlist(some[names]))
  points <- in_panel(
    rep(across, each = nrow(some)), rep(down, each = nrow(some)), x = stacked(across),
    y = stacked(down)
  )
  curves <- do.call(rbind, lapply(shown, function(name) {
    do.call(in_panel, c(list(name, name), diagonal_curves(name, draws, fit)))
  }))
  middle <- function(names) vapply(names, function(name) mean(range(draws[[name]])), 1)
  correlation <- function(a, b) {
    both_vary <- stats::sd(draws[[a]]) > 0 && stats::sd(draws[[b]]) > 0
    if (both_vary) sprintf("%.2f", stats::cor(draws[[a]], draws[[b]])) else ""
  }
  labels <- in_panel(
    down, across, x = middle(down), y = middle(across),
    text = as.character(Map(correlation, across, down))
  )
  marks <- if (!is.null(truth)) {
    true <- stats::setNames(true_parameters(truth, shown), shown)
    list(
      ggplot2::geom_point(
        ggplot2::aes(colour = "truth"), in_panel(across, down, x = true[across], y = true[down]),
        show.legend = FALSE
      ),
      ggplot2::geom_vline(
        ggplot2::aes(xintercept = .data$x, colour = "truth"), in_panel(shown, shown, x = true),
        key_glyph = "path"
      )
    )
  }
  new_plot(points, ggplot2::aes(.data$x, .data$y)) +
    ggplot2::facet_grid(down ~ across, scales = "free", switch = "both") +
    ggplot2::geom_point(colour = plot_colours[["estimate"]], size = 0.4, alpha = 0.3) +
    ggplot2::geom_path(ggplot2::aes(colour = .data$curve), curves) +
    ggplot2::geom_text(ggplot2::aes(label = .data$text), labels) + marks + named_colours() +
    ggplot2::scale_x_continuous(n.breaks = 4, guide = ggplot2::guide_axis(check.overlap = TRUE)) +
    ggplot2::scale_y_continuous(n.breaks = 4) +
    ggplot2::theme(
      strip.placement = "outside", strip.background = ggplot2::element_blank(),
      panel.grid = ggplot2::element_blank(), panel.spacing = ggplot2::unit(0.5, "lines")
    ) +
    ggplot2::labs(
      x = NULL, y = NULL,
      caption = "The diagonal shows densities, on a scale of their own. Above it are correlations."
    )
}

# A row of panels shares its vertical axis, so both densities are stretched alike to fit that.
diagonal_curves <- function(name, draws, fit) {
  posterior <- density_curve(name, draws, fit)
  x <- posterior$value
  ends <- range(x)
  if (ends[1] == ends[2]) {
    return(list(x = x, y = x, curve = "posterior"))
  }
  prior <- diff(stats::pnorm(marginal_probit(prior_of(fit, name), x))) / diff(x)
  densities <- c(posterior$density, prior)
  # A prior may have a pole at its bound.
  top <- min(max(densities), 2 * max(posterior$density))
  list(
    x = c(x, x[-1] - diff(x) / 2), y = ends[1] + diff(ends) * pmin(densities / top, 1),
    curve = rep(c("posterior", "prior"), c(length(x), length(prior)))
  )
}
