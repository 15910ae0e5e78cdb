#' Forecast from a fit
#'
#' Simulates the model on from joint posterior draws of the parameters and the states, so the
#' intervals hold the uncertainty of both, and the noise to come.
#'
#' @param object A fit from [nested_smoother()].
#' @param times Increasing numbers, dates or date-times, like the data's, from the fit's last on.
#' @param inputs For a model with inputs, a data frame or list with a value of each input for each
#'   of `times`, or one for all. Or a table with times of its own. An input may be left out if the
#'   fit was given it in such a table, or if only jumps read it. What is given here replaces the
#'   fit's table from its own first time on, later doses included.
#' @param n Whole number: about how many paths to simulate. The Monte Carlo error of a mean is
#'   about `sd / sqrt(n)`.
#' @param seed Whole number. By default it is the fit's, so that a forecast repeats.
#' @param groups For a fit with [groups][nestedsmoother-groups], `NULL` for all, or the labels of
#'   some.
#' @inheritParams nested_smoother
#' @param ... Must be empty.
#' @return A tibble with `time`, `scale` (a state's, or `"observation"`), `variable`,
#'   `index`, `mean`, `sd`, and the 2.5% and 97.5% quantiles `lower` and `upper`. Paths that
#'   overflow are left out, with a warning. A `total()` runs from the time before, and the first
#'   from the fit's last.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' fit <- nested_smoother(truth$observations, model, seed = 1)
#' predict(fit, times = c(101, 105))
#' @export
predict.nestedsmoother_fit <- function(object, times, inputs = NULL, n = 4000, seed = NULL,
                                       threads = NULL, groups = NULL, ...) {
  check_no_dots(...)
  fit <- open_fit(object)
  if (missing(times)) bad_argument("times", "given", NULL)
  at <- chosen_groups(fit, groups)
  if (is_grouped(fit)) {
    own_inputs <- inputs_by_group(inputs, fit$group_column, fit$labels, fit$model)
    forecast <- function(own, label) predict(own, times, own_inputs(label), n, seed, threads)
    return(by_group(fit, forecast, at))
  }
  times <- place_times(check_times(times), fit$clock, fit$model)
  per_batch <- 8L # a vector's worth
  batches <- ceiling(check_count(n, lower = 2) / per_batch)
  seed <- resolve_seed(seed %||% fit$seed)
  model <- fit$model
  states <- sum(state_sizes(model))
  series <- sum(model$series)
  check_memory(c(
    "Reduce `times`" = 20 * length(times) * (states + series),
    "Reduce `n`" = 12 * n * (states + series)
  ))
  table <- table_at_times(times, inputs, model, fit$clock, fit$position, fit$time_column)
  rows <- schedule_rows(table, model, fit$clock, fit$position)
  doubt_forecast_step(fit, rows)
  draws <- draw_jointly(fit, batches, seed, per_batch)
  fields <- reading("fit", engine_forecast(
    engine_model(model), rows, draws$parameters, draws$states, seed,
    resolve_threads(threads, fit, rows), poll_interrupts
  ))
  fields <- lapply(fields, function(values) {
    values[c(state_order(model), states + seq_len(series)), , drop = FALSE]
  })
  check_survivors(apply(fields$survivors, 2, min) / (batches * per_batch), times, model)
  labels <- rbind(
    state_labels(model, state_order(model)), element_labels(model$series, "observation")
  )
  forecast <- moments_table(times, labels, fields$mean, fields$sd)
  forecast$lower <- as.vector(fields$lower)
  forecast$upper <- as.vector(fields$upper)
  forecast
}

check_survivors <- function(shares, times, model) {
  advice <- "Try a shorter forecast, or a model with {step_advice(model)}."
  if (any(shares < 0.5)) {
    fail(
      "simulation", c("Most paths overflowed by time {format(times[shares < 0.5][1])}.", i = advice)
    )
  }
  if (any(shares < 1)) {
    caution("simulation", c(
      paste(
        "{signif(100 * (1 - min(shares)), 2)}% of the paths overflowed, and are left out from",
        "time {format(times[shares < 1][1])} on."
      ),
      i = advice
    ))
  }
}
