#' Forecast from a fit
#'
#' Forecasts the states and the series. It draws parameters and states together from the posterior,
#' and simulates the model forwards from each draw. So the intervals allow for the uncertainty of
#' both, and for the noise that is still to come.
#'
#' @param object A fit from [nested_smoother()].
#' @param times Increasing numbers, dates or date-times, like the data's, from the fit's last on.
#' @param inputs For a model with inputs, a data frame or list with a value of each input for each
#'   of `times`, or one for all. Or a table with times of its own. An input may be left out if the
#'   fit was given it in such a table, or if only jumps read it. What is given here replaces the
#'   doses and other inputs that the fit knows of, from its own first time on.
#' @param n Whole number: about how many paths to simulate. The Monte Carlo error of a mean is
#'   about `sd / sqrt(n)`.
#' @param seed Whole number. By default it is the fit's, so that a forecast repeats.
#' @param groups For a fit with [groups][nestedsmoother-groups], `NULL` for all, or the labels of
#'   some. A label that the fit has not seen is a new group. It starts from the model's `initial`,
#'   and each of its paths draws the varying parameters from the population.
#' @param level Number between 0 and 1: the probability of the central interval.
#' @inheritParams nested_smoother
#' @param ... Must be empty.
#' @param newdata In place of `times`, a data frame of further rows, as `update()` takes them. Each
#'   row is forecast, in order of time. It needs no values of the series, and any are ignored. If it
#'   has the fit's group column, each group is forecast at its own rows. As in [stats::predict()],
#'   it may be the second argument, without a name.
#' @return A tibble with `time`, `scale` (a state's, or `"observation"`), `variable`, `index`,
#'   `mean`, `sd`, and the ends of the interval, `lower` and `upper`. Paths that overflow are left
#'   out, with a warning. A plain `total()` runs from the time before, and the first from the fit's
#'   last. A total with `over` is `NA`, with a warning, if its span began before the fit's last time
#'   and the fit was not yet adding it up.
#' @seealso [simulate()][simulate.nestedsmoother_fit] for the paths themselves, and [hindcast()] to
#'   score forecasts.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' fit <- nested_smoother(truth$observations, model, seed = 1)
#' predict(fit, times = c(101, 105))
#' predict(fit, newdata = data.frame(time = c(101, 105)))
#' @export
predict.nestedsmoother_fit <- function(object, times, inputs = NULL, n = 4000, seed = NULL,
                                       threads = NULL, groups = NULL, level = 0.95, ...,
                                       newdata = NULL) {
  check_no_dots(...)
  fit <- open_fit(object)
  if (missing(times) == is.null(newdata)) {
    fail("argument", "Either {.arg times} or {.arg newdata} must be given, and not both.")
  }
  labels <- chosen_groups(fit, groups, may_be_new = TRUE)
  paths <- forecast_paths(n, level, seed %||% fit$seed)
  if (!missing(times) && is.data.frame(times)) newdata <- times
  if (!is.null(newdata)) {
    return(predict_rows(fit, newdata, inputs, if (!is.null(groups)) labels, paths, threads))
  }
  forecast <- function(fit, inputs) {
    summarise_forecast(fit, table_ahead(fit, times, inputs), paths, threads)
  }
  if (!is_grouped(fit)) {
    return(forecast(fit, inputs))
  }
  own_inputs <- inputs_by_group(inputs, fit$group_column, fit$labels, fit$model, labels)
  by_group(fit, labels = labels, function(own, label) forecast(own, own_inputs(label)))
}

summarise_forecast <- function(fit, table, paths, threads) {
  times <- table$time
  model <- fit$model
  check_forecast_memory(model, paths, length(times))
  fields <- run_forecast(fit, rows_ahead(fit, table), paths, threads)
  check_survivors(fields$shares, times, model)
  labels <- rbind(
    state_labels(model, state_order(model)), element_labels(model$series, "observation")
  )
  field <- function(name) as.vector(fields[[name]][forecast_order(model), ])
  forecast <- moments_table(times, labels, field("mean"), field("sd"))
  forecast$lower <- field("lower")
  forecast$upper <- field("upper")
  forecast
}

# The rows of `newdata`, or those of any `chosen` groups, are read as update() would read them.
predict_rows <- function(fit, newdata, inputs, chosen, paths, threads) {
  if (!is.data.frame(newdata)) bad_argument("newdata", "a data frame", newdata)
  if (is_grouped(fit)) {
    labels <- chosen %||% fit$labels
    own_rows <- function(label) newdata
    if (length(group_column(newdata, fit$group_column)) > 0) {
      split <- split_by_group(newdata, fit$group_column, "newdata")
      labels <- chosen_groups(fit, split$labels, may_be_new = TRUE)
      labels <- labels[group_keys(labels) %in% group_keys(chosen %||% labels)]
      if (length(labels) == 0) {
        fail("argument", "{.arg newdata} has no rows for these {.arg groups}.")
      }
      own_rows <- function(label) part_of_group(split, label)
    }
    own_inputs <- inputs_by_group(inputs, fit$group_column, fit$labels, fit$model, labels)
    return(by_group(fit, labels = labels, function(own, label) {
      predict_rows(own, own_rows(label), own_inputs(label), NULL, paths, threads)
    }))
  }
  table <- read_data(
    newdata, fit$model, fit$time_column, clock_ahead(fit), "newdata", may_be_bare = TRUE
  )
  table$values <- NULL
  if (length(table$time) == 0) fail("data", "{.arg newdata} has no rows.")
  table <- if (length(table$present) == 0 && !is.null(inputs)) {
    table_ahead(fit, table$time, inputs)
  } else if (is.null(inputs) || is.data.frame(inputs)) {
    join_inputs(table, inputs, fit$model, fit$time_column, fit$position, "newdata")
  } else {
    fail("argument", "Give the inputs in {.arg newdata} or in {.arg inputs}, and not in both.")
  }
  summarise_forecast(fit, table, paths, threads)
}

#' Draw paths of the future from a fit
#'
#' Each path starts from its own joint posterior draw of the parameters and the states. Paths answer
#' what the intervals of [predict()][predict.nestedsmoother_fit] cannot, such as the chance that a
#' series passes a threshold at any time in a season. To simulate the fitted period again instead,
#' pass a row of [posterior_samples()], without `.draw`, as the `parameters` of
#' [simulate()][simulate.nestedsmoother_model] on the model.
#'
#' @inheritParams predict.nestedsmoother_fit
#' @param nsim Whole number: how many paths.
#' @param seed Whole number, or `NULL` to take one from R's generator. With the same seed and
#'   number, [posterior_samples()] gives the parameters and the starting states of these paths.
#' @return A tibble with `.draw`, `time`, and a column for each state and each series. A state that
#'   has the name of a series gains the ending `_state`. A path that overflows is left out from then
#'   on, with a warning. With [groups][nestedsmoother-groups], the paths that have the same `.draw`
#'   share their parameters.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' fit <- nested_smoother(truth$observations, model, seed = 1)
#' paths <- simulate(fit, nsim = 1000, seed = 1, times = 101:120)
#' mean(tapply(paths$v, paths$.draw, max) > 1) # the chance of a spike
#' @export
simulate.nestedsmoother_fit <- function(object, nsim = 1, seed = NULL, times, inputs = NULL,
                                        threads = NULL, groups = NULL, ...) {
  check_no_dots(...)
  fit <- open_fit(object)
  if (missing(times)) bad_argument("times", "given", NULL)
  labels <- chosen_groups(fit, groups, may_be_new = TRUE)
  nsim <- check_count(nsim)
  seed <- resolve_seed(seed)
  if (is_grouped(fit)) {
    own_inputs <- inputs_by_group(inputs, fit$group_column, fit$labels, fit$model, labels)
    return(by_group(fit, labels = labels, function(own, label) {
      simulate(own, nsim, seed, times, own_inputs(label), threads)
    }))
  }
  model <- fit$model
  table <- table_ahead(fit, times, inputs)
  times <- table$time
  paths <- list(batches = nsim, per_batch = 1L, tail = 0, seed = seed)
  size <- sum(state_sizes(model), model$series)
  check_memory(c("Reduce `nsim` or `times`" = nsim * size * (12 + 4 * length(times))))
  rows <- rows_ahead(fit, table)
  draws <- run_forecast(fit, rows, paths, threads, kept = size)$draws
  values <- matrix(aperm(draws, c(2, 3, 1)), size)[forecast_order(model), , drop = FALSE]
  has_survived <- colSums(!is_survivor(values)) == 0
  check_survivors(rowMeans(matrix(has_survived, length(times))), times, model)
  if (!is.null(rows[["is_unknown"]])) {
    series <- utils::tail(seq_len(nrow(values)), sum(model$series))
    values[series, ][rep(rows$is_unknown, nsim)] <- NA
  }
  draws_table(values, path_names(model), nsim, times)[has_survived, ]
}

path_names <- function(model) {
  states <- state_names(model)
  series <- element_names(model$series)
  while (any(shared <- states %in% series | duplicated(states))) {
    states[shared] <- paste0(states[shared], "_state")
  }
  c(states, series)
}
