#' Simulate a model
#'
#' Draws a path of the states, by the [solver][nestedsmoother-solvers] that the filters use, and a
#' value of each series at each time.
#'
#' @param object A model.
#' @param nsim Whole number: how many independent simulations.
#' @param seed Whole number, or `NULL` to take one from R's generator.
#' @param times Increasing numbers or dates: when to observe. See [nestedsmoother-times].
#' @param parameters `NULL`, or a named vector or list of parameter values. One that is left out
#'   takes its fixed value, or else the typical value on a ready-made model's help page, or else a
#'   draw from its prior.
#' @param initial String: start at the `"mean"` of the initial priors, or at a `"draw"` from them.
#' @param inputs For a model with inputs, a data frame with a column for each and a row for each
#'   time; or with a column `time` of its own, as for [nested_smoother()].
#' @param groups `NULL`, a number of [groups][nestedsmoother-groups], or their labels. They share
#'   the parameters and the `times`. `inputs` may then have a column `group`.
#' @param ... Must be empty.
#' @return A list, or `nsim` such lists if `nsim > 1`, of
#' * `observations`: a tibble of `time`, each series, and any inputs that were given for each time,
#'   ready for [nested_smoother()];
#' * `states`: a tibble of `time` and each state;
#' * `parameters`: a named vector.
#'
#' With `groups`, the tibbles start with a column `group`, and a further one, `varying`, has each
#' group's own parameters.
#' @examples
#' truth <- simulate(fitzhugh_nagumo_model(), seed = 1, times = 1:20 / 2)
#' truth$parameters
#' truth$states
#' @export
simulate.nestedsmoother_model <- function(object, nsim = 1, seed = NULL, times, parameters = NULL,
                                          initial = c("mean", "draw"), inputs = NULL,
                                          groups = NULL, ...) {
  check_no_dots(...)
  model <- check_model(object)
  check_can_draw(model)
  prior <- simulation_prior(model, parameters)
  model <- with_delays(model, prior)
  nsim <- check_count(nsim)
  draw <- check_choice(initial, c("mean", "draw")) == "draw"
  if (missing(times)) bad_argument("times", "given", NULL)
  times <- check_times(times)
  labels <- if (!is.null(groups)) check_group_labels(groups)
  check_memory(c(
    "Reduce `nsim` or `times`" = 2 * nsim * max(length(labels), 1) * length(times) *
      (sum(state_sizes(model)) + sum(model$series))
  ))
  clock <- new_clock(times, model, "times")
  doubt_first_times(times, clock, model)
  times <- place_times(times, clock, model)
  schedule <- function(inputs) {
    table <- table_at_times(times, inputs, model, clock)
    list(table = table, rows = schedule_rows(table, model, position = NULL))
  }
  plans <- if (is.null(labels)) {
    list(schedule(inputs))
  } else {
    own_inputs <- inputs_by_group(inputs, "group", labels, model)
    for_each_group(labels, function(k) schedule(own_inputs(labels[k])))
  }
  windowed <- with_windows(model, lapply(plans, `[[`, "rows"))
  model <- windowed$model
  plans <- Map(replace, plans, "rows", lapply(windowed$rows, list))
  doubt_unknown_windows(plans[[1]]$rows, times, "the model's start")
  description <- engine_model(model)
  laws <- description$varying_laws
  seed <- resolve_seed(seed)
  results <- lapply(seq_len(nsim) - 1L, function(replicate) {
    shared <- draw_parameters(prior, seed, replicate)
    each <- Map(function(plan, number) {
      values <- draw_varying(shared, names(shared), laws, plan$rows, seed, number)
      path <- in_engine(
        engine_simulate(description, plan$rows, values, draw, seed, number, poll_interrupts),
        model = model
      )
      new_simulation(path, values, model, plan$table, plan$rows)
    }, plans, replicate * length(plans) + seq_along(plans) - 1L)
    if (is.null(labels)) each[[1]] else join_simulations(each, labels, model)
  })
  if (nsim == 1) results[[1]] else results
}

simulation_prior <- function(model, parameters) {
  unknown <- names(Filter(Negate(is_fixed), model$prior))
  typical <- model$typical[intersect(names(model$typical), unknown)]
  given <- regroup_elements(parameters, parameter_sizes(model$prior))
  check_not_varying(names(given), model, "parameters")
  override_priors(override_priors(model$prior, typical, "parameters"), given, "parameters")
}

# Lets the flat vectors that simulate() and coef() return be passed back in.
regroup_elements <- function(values, sizes) {
  for (name in names(sizes)[sizes > 1]) {
    elements <- element_names(sizes[name])
    if (!all(elements %in% names(values))) next
    whole <- unlist(values[elements], use.names = FALSE)
    values <- as.list(values)[setdiff(names(values), elements)]
    values[[name]] <- whole
  }
  values
}

draw_parameters <- function(prior, seed, replicate) {
  priors <- remembered("prior", prior, marginals)
  simulated_parameters <- 11L # the engine's number for this purpose
  probits <- engine_normals(c(seed, 0, 0, 0, replicate), simulated_parameters, length(priors), 1L)
  values <- values_at(priors, probits)
  stats::setNames(values, element_names(parameter_sizes(prior)))
}

new_simulation <- function(path, parameters, model, table, rows) {
  times <- table$time
  if (path$done < length(times)) {
    fail("simulation", c(
      "The simulation overflowed or gave NaN by time {format(times[path$done + 1])}.",
      i = "Try {step_advice(model)}, or other parameters or initial states.",
      i = "Check that no equation or sd takes the log or the root of a negative number.",
      i = if (length(model_description(model)$law_forms) > 1 ||
        nrow(model_description(model)$laws) > 0) "Check the range of each law's arguments."
    ))
  }
  # To a jump or an interpolation, a value that is held would be a new one.
  values <- if (input_uses(model)$has_hidden) table$inputs else rows$inputs[, -1, drop = FALSE]
  given <- match(table$present, model$inputs)
  inputs <- stats::setNames(lapply(given, function(k) values[k, ]), table$present)
  at <- state_order(model)
  series <- utils::tail(path$columns, sum(model$series))
  for (k in seq_len(NROW(rows[["is_unknown"]]))) series[[k]][rows$is_unknown[k, ]] <- NA
  observations <- stats::setNames(series, element_names(model$series))
  states <- stats::setNames(path$columns[at], state_names(model))
  list(
    observations = tibble::new_tibble(c(list(time = times), observations, inputs)),
    states = tibble::new_tibble(c(list(time = times), states)),
    parameters = parameters
  )
}
