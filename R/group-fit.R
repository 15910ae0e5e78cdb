#' Several subjects, sites or sweeps
#'
#' A *group* is one of several independent series that follow the same model, such as one patient or
#' one site. To fit them together, name the column that tells them apart as the `group` of
#' [nested_smoother()]. Each group has its own times, inputs and states, and starts from the model's
#' `initial`: at its own first time, unless the model has a `start`. A table of `inputs` with that
#' column is split in the same way, and one without it serves for all groups. Labels that differ
#' only in case, in spaces within them or in Unicode form are different groups, and draw a warning.
#'
#' The groups share the parameters in `prior`. Those in the model's `varying` are drawn once for
#' each group, from any [law][nestedsmoother-formulas] that has a density, other than a `law()` of
#' your own. Their laws may depend on shared parameters, constants, and inputs at the group's first
#' row, such as a body weight. They may also depend on earlier varying parameters, which correlates
#' them: `list(ka ~ dlnorm(m, s), cl ~ dlnorm(n + slope * (log(ka) - m), u))`. `vignette("groups")`
#' has a short example, and `vignette("population")` a whole study.
#'
#' # The method
#' The fit represents the shared parameters by particles, and integrates out each group's own. It
#' takes in the groups one at a time, in the order of the data, and makes new particles by filtering
#' all the groups again. So the parameter layer is always `smc_layer(move = "replay")`, and you need
#' to name it only to change its `size`. The time taken is in proportion to the number of groups,
#' and grows with the square of the number of varying parameters. The fit keeps its data. The layers
#' of the states are chosen as for one series. If they are approximate, a guided particle filter
#' then weights the last particles by the true likelihood, and gives the states.
#'
#' # Results
#' * [tidy()][tidy.nestedsmoother_fit] and related functions, and [posterior_samples()], give the
#'   shared parameters. `logLik()` is the marginal likelihood.
#' * `group_estimates()` gives the varying ones, given all the data, in the model's own units.
#' * [parameter_estimates()] gives the shared ones after each group was taken in, and after each
#'   update of old groups. Only the last of these is corrected.
#' * Every other table gains a first column `group`. Its estimates use the parameters' posterior
#'   from all the data, and the group's rows up to that time, or `lag` beyond it. So residuals are a
#'   little smaller than the errors of true forecasts.
#' * [predict()][predict.nestedsmoother_fit], [simulate()][simulate.nestedsmoother_fit] and
#'   [plot()][plot.nestedsmoother_fit] take `groups`, to choose some. In a forecast, a label
#'   that the fit has not seen is a new group, drawn from the population. To make data in groups,
#'   give `groups` to [simulate()][simulate.nestedsmoother_model] with the model.
#' * `plot(fit, "check")` compares the data with simulated studies, and [hindcast()] scores
#'   forecasts of later rows. [maximum_likelihood()] and `AIC()` take groups too.
#' * [update()][update.nestedsmoother_fit] takes new groups, with a result that is `identical()` to
#'   one fit to them all, and new rows of old groups, with the same result to within Monte Carlo
#'   error. A checkpoint holds the groups that have been taken in, and [resume()] adds the rest.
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

# Beside the engine's `sample` of the shared parameters, it has for each group a `series`, with its
# clock and rows, and the `results` of an ordinary fit whose particles are that sample's.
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
    method = method, time_column = time, group_column = group, lag = lag,
    seed = resolve_seed(seed), kept = kept, labels = NULL, series = list(), results = list(),
    sample = NULL, progression = list(), review = new_review(method)
  )
  structure(fit, class = c("nestedsmoother_grouped_fit", "nestedsmoother_fit"))
}

is_grouped <- function(fit) inherits(fit, "nestedsmoother_grouped_fit")

resolve_grouped_method <- function(fit, groups, threads) {
  method <- check_method(fit$method)
  if (!is.null(method$parameters) && parameter_scheme(method) != "replay" || method$as_printed) {
    fail("argument", c(
      "A fit with groups needs {.code smc_layer(move = \"replay\")} for its {.arg parameters}.",
      i = "Leave that layer out, and it is chosen."
    ))
  }
  is_chosen <- is.null(method$parameters)
  has_unknowns <- any(unknown_parameters(fit$prior) | is_varying(fit$model))
  layer <- method$parameters %||%
    if (has_unknowns) sampler_layer(fit$prior, most = 640) else smc_layer(1, "replay")
  method$parameters <- layer
  method <- resolve_method(method, fit$model, group_prior(fit), groups[[1]])
  method$parameters <- layer
  method$chosen <- c("parameters"[is_chosen], method$chosen)
  fit[c("method", "prior")] <- list(method, group_prior(fit))
  longest <- groups[[which.max(count_rows(groups))]]
  narrow_start_at_typical_values(fit, first_rows(longest, rows_kept), threads)
}

# The varying parameters' entries only mark them as unknown, and give their rough size.
group_prior <- function(fit) {
  prior <- fit$prior
  for (name in varying_names(fit$model)) {
    typical <- fit$model$prior[[name]]$arguments$value
    prior[[name]] <- prior_normal(typical, abs(typical) / 10 + 1e-3)
  }
  prior
}

# What the ordinary fits of all the groups have in common.
group_template <- function(fit) {
  method <- fit$method
  method$parameters$move <- "given"
  new_fit(fit$model, group_prior(fit), method, fit$time_column, NULL, fit$lag, fit$seed, fit$kept)
}

fit_of_group <- function(fit, k, template = group_template(fit)) {
  template[names(fit$results[[k]])] <- fit$results[[k]]
  check_saved_fit(template)
}

# It has the particles of the others and no rows, and knows of any `usual_start` that they share.
unseen_group <- function(fit, template = group_template(fit)) {
  starts <- unique(vapply(rows_of_groups(fit), function(rows) rows$stamps[1], 1))
  template[c("state", "clock")] <- fit$results[[1]][c("state", "clock")]
  if (length(starts) == 1 && is.null(fit$model$start)) template$usual_start <- starts
  template
}

rows_of_groups <- function(fit) lapply(fit$series, `[[`, "rows")

# `grown` is the fit with further data, from read_groups(). The sampler takes in the new rows of old
# groups all at once, and then one new group after another, in chunks of about half a second.
add_groups <- function(fit, grown, threads, progress, checkpoint) {
  local_plain_numbers()
  windowed <- with_windows(grown$model, rows_of_groups(grown))
  grown <- with_model(uncorrected(grown), windowed$model)
  groups <- windowed$rows
  if (is.null(fit$sample)) grown$method <- resolve_grouped_method(grown, groups, threads)
  threads <- resolve_threads(threads, grown, NULL)
  check_group_memory(grown, groups)
  seen <- count_rows(rows_of_groups(fit))
  have_grown <- any(count_rows(groups)[seq_along(seen)] > seen)
  waiting <- c(length(seen)[have_grown], setdiff(seq_along(groups), seq_along(seen)))
  so_far <- function() conclude_groups(grown, groups[seq_along(seen)], threads, is_finished = FALSE)
  is_finished <- FALSE
  on.exit(if (!is_finished && length(grown$progression) > length(fit$progression)) {
    suspendInterrupts(keep_unfinished(so_far(), checkpoint))
  })
  if (progress) cli::cli_progress_bar("Fitting groups", total = length(waiting))
  count <- 1
  saved <- now()
  while (length(waiting) > 0) {
    started <- now()
    ends <- utils::head(waiting, count)
    grown <- sample_groups(grown, groups, seen, ends, threads)
    seen <- count_rows(groups[seq_len(max(ends))])
    waiting <- waiting[-seq_along(ends)]
    count <- next_count(length(ends), now() - started)
    if (progress) cli::cli_progress_update(length(ends))
    if (length(waiting) > 0 && now() - saved >= checkpoint$seconds) {
      write_checkpoint(so_far(), checkpoint)
      saved <- now()
    }
  }
  if (progress && may_correct(grown$method, grown$model)) cli::cli_progress_step("Correcting")
  finished <- conclude_groups(grown, groups, threads, is_finished = TRUE)
  is_finished <- TRUE
  warn_of_concerns(write_checkpoint(finished, checkpoint), fit$review$concerns)
}

check_group_memory <- function(fit, groups) {
  template <- group_template(fit)
  shape <- state_shape(template)
  check_run_memory(template, shape, groups[[which.max(count_rows(groups))]], 1)
  each <- 4 * shape$parameters + 12 + shape$members * shape$states +
    shape$covariances * shape$gaussian^2
  check_memory(c(
    "Reduce the layers' `size`, or the groups" = shape$particles * length(groups) * each
  ))
}

# From the rows `seen` of each group, to all the rows of the groups up to each of the `ends`.
sample_groups <- function(fit, groups, seen, ends, threads) {
  groups <- groups[seq_len(max(ends))]
  rows <- count_rows(groups) * outer(seq_along(groups), ends, `<=`)
  rows <- cbind(c(seen, integer(length(groups) - length(seen))), rows)
  run <- run_sampler(fit, fit$sample, groups, rows, length(fit$progression), threads)
  if (run$done < length(ends)) {
    failed <- rows[, run$done + 2] > rows[, run$done + 1]
    refuse_failed_groups(fit, fit$labels[which(failed)])
  }
  fit$sample <- run$sample
  fit$progression <- c(fit$progression, lapply(seq_along(ends), function(k) {
    summaries <- t(matrix(run$summaries[, k], ncol = 4)[!is_varying(fit$model), , drop = FALSE])
    list(group = ends[k], stamp = max(groups[[ends[k]]]$stamps), summaries = summaries)
  }))
  fit
}

refuse_failed_groups <- function(fit, labels) {
  fail("filter", c(
    "Every particle failed in group {.or {.val {group_keys(labels)}}}.",
    i = "The model may give one of its values no chance, or a law's argument be out of its range.",
    i = "If the solver overflowed, try a narrower {.arg prior}, or {step_advice(fit$model)}."
  ))
}

# The fit of these first `groups`, which its sample has seen, with their results. Only a run that
# `is_finished` corrects it; otherwise it awaits that.
conclude_groups <- function(fit, groups, threads, is_finished) {
  fit[c("labels", "series")] <- lapply(unclass(fit)[c("labels", "series")], `[`, seq_along(groups))
  fit$review$horizon <- if (!is_finished && may_correct(fit$method, fit$model)) Inf else 0
  fit$review[c("notes", "concerns")] <- list(character())
  if (is_finished) fit <- correct_groups(fit, groups, threads)
  fit$results <- filter_groups(fit, groups, threads)
  fit$review$concerns <- c(fit$review$concerns, grouped_concerns(fit, groups, threads))
  fit
}

# Under each particle, a group gets one draw of its own parameters.
filter_groups <- function(fit, groups, threads) {
  template <- group_template(fit)
  weights <- fit$sample$weights
  parameters <- matrix(fit$sample$parameters, ncol = length(weights))
  own <- which(is_varying(fit$model))
  drawn <- if (length(own) > 0) {
    group_likelihoods(fit, groups, parameters, threads, with_draws = TRUE)$drawn
  }
  longest <- which.max(count_rows(groups))
  lapply(seq_along(groups), function(k) {
    if (length(own) > 0) parameters[own, ] <- drawn[(k - 1) * length(own) + seq_along(own), ]
    template$clock <- fit$series[[k]]$clock
    filtered <- filter_at(template, parameters, weights, groups[[k]], threads)
    if (k == longest) filtered$averaging <- describe_averaging(filtered, groups[[k]])
    unclass(filtered)[setdiff(names(filtered), c("model", "prior", "method", "kept", "review"))]
  })
}
