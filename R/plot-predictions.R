# Each series beside its one-step predictions. Gives the arguments of plot_bands().
prediction_bands <- function(fit, variables, span) {
  sizes <- fit$model$series
  names <- element_names(sizes)
  table <- augment(fit)
  series <- (cumsum(sizes) - sizes)[table$variable] + table$index
  known <- sort(unique(series))
  if (length(known) == 0) fail("argument", "The fit has no data in its {.arg history} to plot.")
  variables <- expand_vectors(variables, names[known], rep(names(sizes), sizes)[known])
  shown <- choose_variables(variables, names[known], utils::head(names[known], 4), "one series")
  is_shown <- names[series] %in% shown & is_within(table$time, span, fit)
  if (!any(is_shown)) fail("argument", "The fit has no data within {.arg times}.")
  table <- table[is_shown, ]
  series <- series[is_shown]
  law <- series_law_names(fit$model)[series]
  support <- series_supports(fit$model)[series]
  recorded <- function(values) within_limits(values, series, fit$model)
  data <- tibble::tibble(
    time = table$time, name = factor(names[series], shown),
    value = recorded(nearest_turn(table$value, table$.fitted, law))
  )
  bands <- tibble::tibble(
    data[c("time", "name")], mean = recorded(table$.fitted),
    lower = recorded(matched_quantile(0.025, table$.fitted, table$.sd, law, support)),
    upper = recorded(matched_quantile(0.975, table$.fitted, table$.sd, law, support))
  )
  # The first predictions, which come from the prior, would squeeze the data into a line.
  ranges <- stats::ave(data$value, data$name, FUN = function(values) diff(range(values)))
  is_wide <- ranges > 0 & pmax(bands$upper, bands$mean) - bands$lower > 2 * ranges
  times <- unique(bands$time)
  wide <- match(bands$time[is_wide %in% TRUE], times)
  skipped <- max(0, wide[wide <= length(times) / 4])
  list(
    table = bands[bands$time >= times[skipped + 1], ], data = data, label = "prediction",
    captions = c(
      caption_left_out(skipped, "prediction"),
      if (any(law != "dnorm")) "The intervals are approximate: they come from the mean and the sd."
    )
  )
}

# A fit keeps only the mean and sd of a prediction, so a law with the series' support is matched to
# those.
matched_quantile <- function(p, mean, sd, law, support) {
  quantiles <- stats::qnorm(p, mean, sd)
  at <- which(support %in% c("positive", "not negative") & mean > 0)
  variance <- log1p((sd[at] / mean[at])^2)
  quantiles[at] <- stats::qlnorm(p, log(mean[at]) - variance / 2, sqrt(variance))
  at <- which(support == "shares")
  quantiles[at] <- pmin(pmax(quantiles[at], 0), 1)
  at <- which(support == "counts")
  quantiles[at] <- pmax(round(quantiles[at]), 0)
  # Beyond a mean of a million the search for a count is slow, and a gamma law is as good.
  at <- which(support == "counts" & law != "dbinom" & mean > 0)
  size <- mean[at]^2 / pmax(sd[at]^2 - mean[at], 1e-6 * mean[at])
  is_large <- mean[at] + sd[at] > 1e6
  shape <- (mean[at] / sd[at])^2
  quantiles[at] <- ifelse(
    is_large, stats::qgamma(p, shape, shape / mean[at]),
    stats::qnbinom(p, size, mu = ifelse(is_large, 0, mean[at]))
  )
  quantiles
}
