#' The log-likelihood at given parameters
#'
#' Gives the log density of the data under each row of a table of parameters, with the states
#' integrated out, and also any parameters that vary between groups. Use it to plot the likelihood,
#' or inside an optimiser or a sampler of your own.
#'
#' The value is exact, up to the solver's error, for a linear model with Gaussian noise, for a few
#' regimes, and for states that start at known values and have no noise. For any other model it
#' comes from eight independent guided particle filters, whose likelihoods are averaged. Their
#' number of members is raised until the error is about 0.1, or until more would take over a second
#' for each row of `parameters`. The likelihood is then unbiased, and its logarithm is low by about
#' half the square of its error.
#'
#' A particle filter can follow up to 48 states, or up to 200 with at most 8 series. A larger model
#' gets the Gaussian or ensemble filter that [nested_smoother()] would start with, and a warning
#' that the value is approximate. To choose the filter yourself, name the `slow` layer of a
#' `method`.
#'
#' @inheritParams nested_smoother
#' @param parameters A data frame, or a matrix with column names, or a named list or vector for one
#'   row. It needs a column for each parameter that `prior` does not fix. The elements of a vector
#'   `b` are named `b1`, `b2` and so on. A column `.draw` is ignored, so you can pass the result of
#'   [posterior_samples()].
#' @param ... Further arguments of [nested_smoother()]: `method`, `prior`, `time`, `seed`,
#'   `threads`, `inputs` and `group`. Its other arguments are accepted, and have no effect.
#' @return A tibble with the columns of `parameters`, `logLik` and `std.error`. `logLik` is `-Inf`
#'   where the model overflows or gives the data no chance. `std.error` is the Monte Carlo error: 0
#'   for an exact value, and `NA` for an approximate one, whose error is unknown.
#' @examples
#' level <- multiscale_model(
#'   slow = list(level ~ 0), noise = list(level ~ q), observe = list(flow ~ level),
#'   observation_sd = list(flow ~ r), initial = list(level = prior_normal(1000, 500)),
#'   prior = list(q = prior_uniform(0, 150), r = prior_uniform(50, 250))
#' )
#' log_likelihood(Nile, level, expand.grid(q = c(20, 40, 60), r = c(100, 120)))
#' @export
log_likelihood <- function(data, model, parameters, ...) {
  absent <- c(data = missing(data), model = missing(model), parameters = missing(parameters))
  if (any(absent)) bad_argument(names(which(absent))[1], "given", NULL)
  given <- smoother_arguments(...)
  local_plain_numbers()
  model <- check_model(model)
  check_not_varying(names(given[["prior"]]), model, "prior")
  prior <- model_prior(model, given[["prior"]])
  table <- as_parameter_table(parameters)
  values <- parameter_columns(table, prior, model)
  if (nrow(table) > 0) model <- with_delays(model, priors_spanning(values, prior))
  read <- read_all_rows(data, model, given[["time"]], given$inputs, given[["group"]])
  if (nrow(table) == 0) {
    return(tibble::tibble(table, logLik = numeric(), std.error = numeric()))
  }
  fit <- list(
    model = read$model, prior = priors_near(values, prior), seed = resolve_seed(given$seed), lag = 0
  )
  fit$method <- likelihood_method(given$method, fit, read$rows, given$threads)
  tibble::tibble(table, !!!estimate_likelihoods(fit, read$rows, values, given$threads))
}

as_parameter_table <- function(parameters) {
  if (is.matrix(parameters) && !is.null(colnames(parameters))) {
    parameters <- as.data.frame(parameters)
  }
  if (!is.data.frame(parameters) && rlang::is_named(parameters) && is.vector(parameters)) {
    check_named(parameters, "parameters")
    sizes <- lengths(parameters)
    values <- lapply(unname(as.list(parameters)), as.list)
    parameters <- list2DF(stats::setNames(do.call(c, values), element_names(sizes)))
  }
  if (!is.data.frame(parameters)) {
    bad_argument("parameters", "a data frame, or a named list or vector", parameters)
  }
  check_named(parameters, "parameters")
  tibble::as_tibble(as.data.frame(parameters))
}

# A row for each of the model's parameters, and a column for each row of the table.
parameter_columns <- function(table, prior, model) {
  names <- element_names(parameter_sizes(prior))
  given <- setdiff(names(table), ".draw")
  check_not_varying(given, model, "parameters")
  if (any(sub("[0-9]+$", "", setdiff(given, names)) %in% names)) {
    fail("argument", "To give several values of a parameter, make {.arg parameters} a data frame.")
  }
  check_known(given, names[!is_varying(model)], "parameters", "a parameter")
  absent <- setdiff(names[unknown_parameters(prior)], given)
  if (length(absent) > 0) {
    fail("argument", c(
      "{.arg parameters} has no column for {.val {absent}}.",
      i = "Add {cli::qty(absent)}{?it/them}, or fix {?it/them} with a number in {.arg prior}."
    ))
  }
  values <- outer(marginal_field(marginals(prior), "mean"), rep(1, nrow(table)))
  for (name in given) {
    if (!is.numeric(table[[name]]) || !all(is.finite(table[[name]]))) {
      bad_argument(paste0("parameters$", name), "finite numbers", table[[name]])
    }
    values[match(name, names), ] <- table[[name]]
  }
  values
}

# As rows_of_problem() gives them.
read_all_rows <- function(data, model, time, inputs, group) {
  if (is.null(group) && !any(is_varying(model))) {
    return(read_series(data, model, time, inputs))
  }
  blank <- new_grouped_fit(model, model$prior, nested_layers(), time, group, 0, 1, NULL)
  rows_of_problem(read_groups(blank, data, inputs, "data"))
}

# The filter is chosen at the middle values. They count as unknown, as they differ between rows.
priors_near <- function(values, prior) {
  middles <- vapply(seq_len(nrow(values)), function(k) stats::median(values[k, ]), 1)
  lapply(element_positions(parameter_sizes(prior)), function(at) {
    prior_normal(middles[at], abs(middles[at]) / 100 + 1e-12)
  })
}

priors_spanning <- function(values, prior) {
  lapply(element_positions(parameter_sizes(prior)), function(at) {
    ends <- apply(values[at, , drop = FALSE], 1, range)
    if (all(ends[1, ] == ends[2, ])) {
      as_prior(ends[1, ], "", NULL)
    } else {
      prior_uniform(ends[1, ], ends[2, ] + 1e-9 * (1 + abs(ends[2, ])))
    }
  })
}

# Beyond the reach of a guide, the members that are needed grow exponentially with the series.
is_within_particle_reach <- function(model) {
  states <- sum(state_sizes(model))
  states <= most_guided_states ||
    states <= 200 && sum(model$series) <= 8 && length(model_description(model)$exact) == 0
}

# The layers that nested_smoother() would start with, under a batch of values of the parameters.
resolve_filter <- function(asked, fit, groups, threads) {
  asked["parameters"] <- list(smc_layer(256, if (asked$as_printed) "jitter" else "replay"))
  longest <- first_rows(groups[[which.max(count_rows(groups))]], rows_kept)
  fit$prior <- group_prior(fit)
  fit$method <- resolve_method(asked, fit$model, fit$prior, longest)
  narrow_start_at_typical_values(fit, longest, threads)
}

likelihood_method <- function(asked, fit, groups, threads) {
  fit$method <- resolve_filter(check_method(asked %||% nested_layers()), fit, groups, threads)
  if (!"slow" %in% fit$method$chosen || is_exact(fit$method, fit$model)) {
    return(fit$method)
  }
  particles <- if (is_within_particle_reach(fit$model)) guided_method(fit, 256)
  if (is.null(particles)) {
    caution("fit", c(
      "This log-likelihood is approximate: a particle filter cannot follow the model.",
      i = "It comes from the layer {.val {format(fit$method$slow)}}. Name that, to choose it."
    ))
  }
  particles %||% fit$method
}

estimate_likelihoods <- function(fit, groups, values, threads) {
  method <- fit$method
  is_filtered <- method$slow$kind == "smc"
  is_random <- !method$slow$kind %in% c("gaussian", "regimes") || any(is_varying(fit$model))
  may_grow <- is_filtered && "slow" %in% method$chosen
  repeat {
    runs <- lapply(seq_len(if (is_random) 8 else 1), function(replicate) {
      group_likelihoods(fit, groups, values, threads, replicate, finer = 1000)$values
    })
    found <- sum_over_groups(matrix(unlist(runs), ncol = length(runs)), length(groups))
    if (!may_grow || isTRUE(stats::median(found$std.error) < 0.15)) break
    fit$method$slow <- enlarged(fit$method$slow)
    if (8 * sweep_seconds(fit, groups) > 1) break
  }
  is_unbiased <- is_filtered && !method$as_printed || is_exact(method, fit$model)
  if (is_unbiased) found else replace(found, "std.error", NA_real_)
}

# `logs` has a row for each of so many groups at each value, and a column for each run.
sum_over_groups <- function(logs, groups) {
  found <- average_likelihoods(logs)
  list(
    logLik = colSums(matrix(found$logs, groups)),
    std.error = sqrt(colSums(matrix(found$variances, groups)))
  )
}

# The `logs` of the mean likelihood along each row, and their `variances` by the jackknife.
average_likelihoods <- function(logs) {
  count <- ncol(logs)
  if (count == 1) {
    return(list(logs = logs, variances = numeric(length(logs))))
  }
  log_means <- function(logs) {
    largest <- pmax(do.call(pmax, asplit(logs, 2)), -.Machine$double.xmax)
    largest + log(rowMeans(exp(logs - c(largest))))
  }
  without <- matrix(vapply(seq_len(count), function(k) {
    c(log_means(logs[, -k, drop = FALSE]))
  }, logs[, 1]), ncol = count)
  variances <- (count - 1) * rowMeans((without - rowMeans(without))^2)
  list(logs = log_means(logs), variances = replace(variances, is.na(variances), NA))
}
