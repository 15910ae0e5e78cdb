#' Several subjects, sites or sweeps
#'
#' Name the column that tells independent series apart as the `group` of [nested_smoother()]. Each
#' group has its own times, inputs and states, and starts from the model's `initial`: at its own
#' first time, unless the model has a `start`. A table of `inputs` with that column is split in the
#' same way, and one without it serves for all groups. Labels that differ only in case, in spaces
#' within them or in Unicode form are different groups, and draw a warning.
#'
#' The groups share the parameters in `prior`. Those in the model's `varying` are drawn once for
#' each group, from `dnorm()`, `dlnorm()`, `dstudent()` or `dgamma()`. Their laws may read shared
#' parameters, constants, and inputs at the group's first row, such as a body weight.
#'
#' # The method
#' Particles hold the shared parameters and every group's own. They take in the groups in the order
#' of the data, and are renewed by moves that filter all the groups again. So the parameter layer is
#' always `smc_layer(move = "replay")`; name it to change its `size`. The time is in proportion to
#' the groups, and the fit keeps its data. The layers of the states are chosen as for one series,
#' but do not change: a test on the longest group warns if they fail. A particle filter of the
#' states suits only a few groups, since the noise of all their likelihoods adds up.
#'
#' # Results
#' * [tidy()][tidy.nestedsmoother_fit] and its kin, and [posterior_samples()], give the shared
#'   parameters. `logLik()` is the marginal likelihood.
#' * `group_estimates()` gives the varying ones, given all the data.
#' * [parameter_estimates()] gives the shared ones after each group was taken in, and after each
#'   update of old groups.
#' * Every other table gains a first column `group`. Its estimates use the parameters' posterior
#'   from all the data, and the group's rows up to that time, or `lag` beyond it. So residuals are a
#'   little smaller than the errors of true forecasts.
#' * [predict()][predict.nestedsmoother_fit], [simulate()][simulate.nestedsmoother_fit] and
#'   [plot()][plot.nestedsmoother_fit] take `groups`, to choose some. To make some, give it to
#'   [simulate()][simulate.nestedsmoother_model] with the model.
#' * [update()][update.nestedsmoother_fit] takes new groups, with a result that is `identical()` to
#'   one fit to them all, and new rows of old groups, with the same result to within Monte Carlo
#'   error. There are no checkpoints: add a few groups at a time, and save the fit in between.
#'
#' @inheritParams parameter_estimates
#' @return A tibble with `group`, `parameter`, `mean`, `sd`, and the 2.5% and 97.5% quantiles
#'   `lower` and `upper`.
#' @examples
#' model <- multiscale_model(
#'   slow = list(gut ~ -ka * gut, blood ~ ka * gut - exp(log_ke) * blood),
#'   observe = list(conc ~ blood * exp(log_ke) / clearance), observation_sd = list(conc ~ error),
#'   initial = list(gut ~ Dose, blood ~ 0), inputs = "Dose", start = 0,
#'   varying = list(ka ~ dlnorm(log_ka, ka_sd), clearance ~ dlnorm(log_clearance, clearance_sd)),
#'   prior = list(
#'     log_ke = prior_normal(-2, 1), log_ka = prior_normal(0, 1),
#'     log_clearance = prior_normal(-3, 1), ka_sd = prior_lognormal(-1, 1),
#'     clearance_sd = prior_lognormal(-1, 1), error = prior_lognormal(0, 1)
#'   )
#' )
#' data <- Theoph[c("Subject", "Time", "Dose", "conc")]
#' \donttest{
#' fit <- nested_smoother(data, model, time = "Time", group = "Subject", seed = 1)
#' tidy(fit)
#' group_estimates(fit)
#' plot(fit, "groups")
#' }
#' @name nestedsmoother-groups
NULL

# Beside the `sample` (see group-sampler.R), it has for each group a `series`, with its clock and
# rows, and the `results` of an ordinary fit whose particles are that sample's.
new_grouped_fit <- function(model, prior, method, time, group, lag, seed, kept) {
  if (is.null(group)) {
    fail("argument", c(
      "The model has {.arg varying} parameters, so it needs a {.arg group}.",
      i = "Name the column that tells the series apart."
    ))
  }
  if (check_string(group) %in% c(check_string(time), element_names(model$series))) {
    fail("argument", "{.arg group} cannot be {.val {group}}, which is the time or a series.")
  }
  fit <- list(
    format_version = format_versions[["fit"]], model = model, prior = prior,
    method = method %||% nested_layers(), time_column = time, group_column = group, lag = lag,
    seed = resolve_seed(seed), kept = kept, labels = NULL, series = list(), results = list(),
    sample = NULL, progression = list(), concerns = character()
  )
  structure(fit, class = c("nestedsmoother_grouped_fit", "nestedsmoother_fit"))
}

is_grouped <- function(fit) inherits(fit, "nestedsmoother_grouped_fit")

refuse_groups <- function(fit, what, advice) {
  if (is_grouped(fit)) {
    fail("argument", c("{.fn {what}} cannot take a fit with groups.", i = advice))
  }
}

refuse_group_checkpoint <- function(checkpoint) {
  if (!is.null(checkpoint)) {
    fail("argument", c(
      "A fit with groups cannot have a {.arg checkpoint}.",
      i = "Add a few groups at a time with {.fn update}, and save the fit in between."
    ))
  }
}

resolve_grouped_method <- function(fit, rows) {
  method <- fit$method
  if (!inherits(method, "nestedsmoother_method")) bad_argument("method", "NULL or a method", method)
  if (!is.null(method$parameters) && parameter_scheme(method) != "replay" || method$as_printed) {
    fail("argument", c(
      "A fit with groups needs {.code smc_layer(move = \"replay\")} for its {.arg parameters}.",
      i = "Leave that layer out, and it is chosen."
    ))
  }
  unknown <- sum(unknown_parameters(fit$prior))
  is_chosen <- is.null(method$parameters)
  size <- if (unknown > 0 || any(is_varying(fit$model))) max(600, 100 * unknown) else 1
  layer <- method$parameters %||% smc_layer(size, "replay")
  method$parameters <- layer
  method <- resolve_method(method, fit$model, group_prior(fit), rows)
  method$parameters <- layer
  method$chosen <- c("parameters"[is_chosen], method$chosen)
  method
}

# The varying parameters' entries only mark them as unknown, and give their rough size.
group_prior <- function(fit) {
  prior <- fit$prior
  for (name in varying_names(fit$model)) {
    typical <- prior[[name]]$arguments$value
    prior[[name]] <- prior_normal(typical, abs(typical) / 10 + 1e-3)
  }
  prior
}

# What the ordinary fits of all the groups have in common.
group_template <- function(fit) {
  method <- fit$method
  method$parameters$move <- "given"
  new_fit(
    fit$model, group_prior(fit), method, fit$time_column, NULL, fit$lag, fit$seed, fit$kept, NULL
  )
}

fit_of_group <- function(fit, k, template = group_template(fit)) {
  template[names(fit$results[[k]])] <- fit$results[[k]]
  check_saved_fit(template)
}

add_groups <- function(fit, data, inputs, threads, progress, arg) {
  local_plain_numbers()
  known <- fit$concerns
  before <- vapply(fit$series, function(own) length(own$rows$steps), 1)
  fit <- read_groups(fit, data, inputs, arg)
  windowed <- with_windows(fit$model, lapply(fit$series, `[[`, "rows"))
  fit <- with_model(fit, windowed$model)
  rows <- windowed$rows
  if (is.null(fit$sample)) {
    fit$method <- resolve_grouped_method(fit, rows[[1]])
    longest <- rows[[which.max(vapply(rows, function(own) length(own$steps), 1))]]
    fit$method <- narrow_start_of_groups(fit, first_rows(longest, rows_kept), threads)
    fit["sample"] <- list(new_sample(fit))
  }
  panel <- new_panel(fit, rows, before, threads)
  grown <- which(before < panel$costs[seq_along(before)])
  if (length(grown) > 0) {
    fit$sample <- temper_rows(fit$sample, panel, grown)
    panel$settled[grown] <- panel$costs[grown]
    fit$sample <- renew_if_thin(fit$sample, panel)
    fit <- note_progression(fit, max(grown))
  }
  fit <- take_new_groups(fit, panel, progress)
  fit <- filter_groups(fit, panel)
  fit$concerns <- grouped_concerns(fit, panel)
  warn_of_concerns(fit, known)
}

read_groups <- function(fit, data, inputs, arg) {
  split <- split_by_group(data, fit$group_column, arg)
  if (length(split$labels) == 0 && is.null(fit$labels)) fail("data", "{.arg {arg}} has no rows.")
  split_records(data, c(element_names(fit$model$series), fit$model$inputs)) # checks across groups
  old <- length(fit$labels)
  is_new <- !group_keys(split$labels) %in% group_keys(fit$labels)
  if (any(is_new)) {
    fit$labels <- if (old == 0) split$labels else c(fit$labels, split$labels[is_new])
    doubt_like_labels(fit$labels, old)
  }
  own_inputs <- inputs_by_group(inputs, fit$group_column, fit$labels, fit$model, split$labels)
  parts <- match(group_keys(fit$labels), group_keys(split$labels))
  # A table of inputs may also plan for groups that have no new rows.
  at <- which(!is.na(parts) | !is.null(inputs) & length(split$parts) > 0)
  fit$series[at] <- for_each_group(fit$labels[at], function(place) {
    k <- at[place]
    part <- if (is.na(parts[k])) split$parts[[1]][0, ] else split$parts[[parts[k]]]
    known <- if (k <= old) list(series = fit$series[[k]], position = fit$results[[k]]$position)
    extend_series(known$series, known$position, part, own_inputs(fit$labels[k]), fit, arg)
  })
  kinds <- unique(vapply(fit$series, function(own) own$clock$kind, ""))
  if (length(kinds) > 1) fail("data", "Some groups' times are {kinds[1]}, and others' {kinds[2]}.")
  fit
}

new_panel <- function(fit, rows, settled, threads) {
  template <- group_template(fit)
  template$prior <- fit$prior
  counts <- vapply(rows, function(own) length(own$steps), 1)
  shape <- state_shape(template)
  check_run_memory(template, shape, rows[[which.max(counts)]], 1)
  each <- 4 * shape$parameters + 12 + shape$members * shape$states +
    shape$covariances * shape$gaussian^2
  check_memory(c(
    "Reduce the layers' `size`, or the groups" =
      shape$particles * (length(rows) * each + 40 * max(counts))
  ))
  list(
    fit = template, laws = varying_laws(fit$model), rows = rows, costs = counts, threads = threads,
    settled = c(settled, numeric(length(rows) - length(settled))), keys = group_keys(fit$labels),
    is_in_laws = only_in_laws(fit$model)[unknown_parameters(fit$prior)]
  )
}

# An entry depends only on the particles, so workers can make those of the next few groups at once.
take_new_groups <- function(fit, panel, progress) {
  groups <- setdiff(seq_along(panel$rows), seq_along(fit$sample$effects))
  if (progress) cli::cli_progress_bar("Fitting groups", total = length(groups))
  entries <- list()
  for (group in groups) {
    sample <- fit$sample
    if (length(entries) == 0 || made_at != sample$draws) {
      made_at <- sample$draws
      count <- count_ahead(the$crew, group, panel$costs[group])
      ahead <- group:min(group + count - 1, max(groups))
      given <- c(panel[c("fit", "laws")], sample[c("probits", "draws")])
      tasks <- lapply(ahead, function(k) list(group = k, rows = panel$rows[[k]]))
      entries <- map_tasks(
        "entries", propose_entry, given, tasks, panel$costs[ahead], panel$threads
      )
    }
    sample <- add_group(sample, panel, group, entries[[1]])
    entries <- entries[-1]
    panel$settled[group] <- panel$costs[group]
    fit$sample <- renew_if_thin(sample, panel)
    fit <- note_progression(fit, group)
    if (progress) cli::cli_progress_update()
  }
  fit
}

# A renewal wastes the entries that are left. So each worker gets just enough to outweigh the delay
# of a message, and no more than are likely to enter before the next renewal.
count_ahead <- function(crew, group, cost) {
  if (is.null(crew)) {
    return(1)
  }
  size <- min(crew$size, max(group, 8))
  enough <- ceiling(5 * min(crew$delays) / (cost * crew$unit_seconds$entries %||% 0))
  size * max(1, min(enough, group %/% (4 * size)))
}

note_progression <- function(fit, group) {
  weights <- fit$sample$weights
  values <- shared_values(fit, fit$sample$probits)[!is_varying(fit$model), , drop = FALSE]
  summaries <- vapply(seq_len(nrow(values)), FUN.VALUE = numeric(4), function(k) {
    order <- order(values[k, ])
    own <- values[k, order]
    mean <- own[1] + sum(weights[order] * (own - own[1]))
    ends <- findInterval(c(0.025, 0.975), cumsum(weights[order])) + 1
    c(mean, sqrt(sum(weights[order] * (own - mean)^2)), own[ends])
  })
  stamp <- max(fit$series[[group]]$rows$stamps)
  entry <- list(group = group, stamp = stamp, summaries = summaries)
  fit$progression <- c(fit$progression, list(entry))
  fit
}

filter_groups <- function(fit, panel) {
  shared <- shared_values(fit, fit$sample$probits)
  tasks <- Map(
    list, rows = panel$rows, clock = lapply(fit$series, `[[`, "clock"),
    parameters = with_effects(shared, fit$sample$effects, panel$laws, panel$rows)
  )
  given <- list(fit = group_template(fit), weights = fit$sample$weights)
  fit$results <- map_tasks("results", filter_group, given, tasks, panel$costs, panel$threads)
  fit
}

filter_group <- function(given, task, threads) {
  fit <- given$fit
  engine <- in_engine(
    engine_open(started_model(fit$model, fit$method), engine_settings(fit), NULL, 1L)
  )
  fit$state <- engine_state(engine)
  engine_close(engine)
  # A particle without weight may have no values.
  task$parameters[, given$weights == 0] <- task$parameters[, which.max(given$weights)]
  fit$state[c("parameters", "weights")] <- list(as.vector(task$parameters), given$weights)
  fit$clock <- task$clock
  fit <- run_rows(fit, task$rows, threads, new_progress(FALSE))
  unclass(fit)[setdiff(names(fit), c("model", "prior", "method", "kept"))]
}
