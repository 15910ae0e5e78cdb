#' The effective slow equation
#'
#' With its fast states averaged out, a model is a stochastic differential equation in the slow
#' states alone: `dx = drift * dt + sqrt(variance) * dW`, in the sense of Ito. This gives that drift
#' and variance, which hold where the gap between the scales is wide. The drift includes what the
#' fast fluctuations induce, and the variance includes the noise that they leave behind.
#'
#' The states in `fast` are averaged out, whatever `dt` the model has. The first of these ways that
#' suits them is used, and the result's attribute `method` names it:
#' * `"modes"`, for fast states that do not depend on each other, and each have a noise of their
#'   own. It is exact where they are linear and the slow drift is a polynomial in them, and
#'   otherwise good to about 1%.
#' * `"linear noise"`, for up to 40 states that settle into a balance with small fluctuations, as
#'   under fast reactions. The balance is sought from the fast states' initial values, which also
#'   give any sums that they conserve.
#' * `"short runs"`, for any others, such as chaotic ones. The variance then has a Monte Carlo error
#'   of about 10%, and the drift leaves out any that is induced. A warning says if the drift itself
#'   is too noisy to be of use.
#'
#' A model without fast states gives its own drift and variance.
#'
#' @param model A model whose drifts are formulas, or a fit of one.
#' @param states A data frame with a column for each slow state, and a row for each point. It also
#'   needs the model's inputs, and a numeric `time` if the equations read that.
#' @param parameters A named list or vector with a value for each unknown parameter. For a fit, the
#'   default is its posterior means.
#' @return A tibble of class `nestedsmoother_reduced`, with the columns of `states`, and a row for
#'   each of its rows and each slow `variable`. `drift` and `variance` are for one unit of time.
#' @examples
#' # The noise of z multiplies x, and so also lessens its decay: the drift is -0.75 x.
#' model <- multiscale_model(
#'   slow = list(x ~ -x + 0.5 * x * z / sqrt(eps)), fast = list(z ~ -z / eps),
#'   noise = list(z ~ sqrt(2 / eps)), observe = list(y ~ x), observation_sd = list(y ~ 0.1),
#'   initial = list(x = 1, z = prior_normal(0, 1)), prior = list(eps = 1e-4)
#' )
#' reduced <- reduced_dynamics(model, data.frame(x = -4:4 / 2))
#' reduced
#' plot(reduced)
#' @export
reduced_dynamics <- function(model, states, parameters = NULL) {
  if (missing(model)) bad_argument("model", "given", NULL)
  if (missing(states)) bad_argument("states", "given", NULL)
  if (inherits(model, "nestedsmoother_fit")) {
    fit <- open_fit(model)
    model <- replace(fit$model, "prior", list(fit$prior))
    parameters <- parameters %||% coef(fit)
  }
  model <- as_continuous(check_model(model))
  if (has_process(model) || !is.null(model[["delays"]])) {
    fail("argument", "A model with maps, reactions or delays has no slow equation of this kind.")
  }
  values <- one_set_of_parameters(parameters, model)
  points <- read_points(states, model)
  local_plain_numbers()
  reduced <- reduce_points(model, values, points)
  slow <- utils::head(state_order(model), sum(without_totals(model$slow)))
  table <- tibble::as_tibble(as.data.frame(states))
  table <- table[rep(seq_len(nrow(states)), each = length(slow)), ]
  table$variable <- rep(state_names(model)[seq_along(slow)], nrow(states))
  table$drift <- c(reduced$drift[slow, ])
  table$variance <- c(reduced$variance[slow, ])
  undefined <- unique((which(!is.finite(table$drift + table$variance)) - 1) %/% length(slow) + 1)
  if (length(undefined) > 0) {
    fail("model", c(
      "The model has no slow equation at {cli::qty(length(undefined))}row{?s} {undefined}.",
      i = "There an equation is undefined, or the fast states grow, stall, or seldom switch."
    ))
  }
  structure(table, class = c("nestedsmoother_reduced", class(table)), method = reduced$method)
}

# The differential equation itself, with steps that are chosen and none that are exact.
as_continuous <- function(model) {
  if (!has_formula_drifts(model)) {
    fail(
      "model", "{.fn reduced_dynamics} needs {.arg slow} and {.arg fast} to be written as formulas."
    )
  }
  model[c("dt", "solver")] <- list(NULL)
  model
}

one_set_of_parameters <- function(parameters, model) {
  table <- as_parameter_table(parameters %||% data.frame(.draw = 1))
  if (nrow(table) != 1) bad_argument("parameters", "one value for each parameter", parameters)
  c(parameter_columns(table, model$prior, model))
}

# The `states`, `inputs` and `times`, with a column for each point. Fast states have their initial
# means.
read_points <- function(table, model) {
  if (!is.data.frame(table) || nrow(table) == 0) {
    bad_argument("states", "a data frame with rows", table)
  }
  description <- model_description(model)
  slow <- seq_len(sum(without_totals(model$slow)))
  names <- state_names(model)[slow]
  needed <- c(names, model$inputs, "time"[description$reads_time])
  absent <- setdiff(needed, names(table))
  if (length(absent) > 0) fail("argument", "{.arg states} has no column for {.val {absent}}.")
  taken <- intersect(names(table), c("variable", "drift", "variance"))
  if (length(taken) > 0) {
    fail("argument", "{.arg states} cannot have a column {.val {taken[1]}}, as the result has one.")
  }
  for (name in needed) {
    if (!is.numeric(table[[name]]) || !all(is.finite(table[[name]]))) {
      bad_argument(paste0("states$", name), "finite numbers", table[[name]])
    }
  }
  columns <- function(names) t(as.matrix(as.data.frame(table)[names])) + 0
  states <- outer(marginal_field(description$initial, "mean"), rep(1, nrow(table)))
  states[state_order(model)[slow], ] <- columns(names)
  bounds <- state_bounds(model)
  outside <- rowSums(states < bounds$lower | states > bounds$upper)[state_order(model)[slow]] > 0
  if (any(outside)) {
    fail("argument", "{.arg states} has {.val {names[outside]}} beyond {?its/their} bounds.")
  }
  inputs <- matrix(0, description$inputs, nrow(table))
  if (length(model$inputs) > 0) inputs[seq_along(model$inputs), ] <- columns(model$inputs)
  times <- if (description$reads_time) table$time else numeric(nrow(table))
  list(states = states, inputs = inputs, times = times)
}

#' Plot an effective slow equation
#'
#' Draws the drift and the variance of each slow state against one column of the `states` that were
#' given. Where other columns vary too, each of their values has a line.
#'
#' @param object,x A result of [reduced_dynamics()].
#' @param along `NULL`, or a string: the column to plot against. By default it is each state itself
#'   if that varies, and otherwise the first column that does.
#' @param variables `NULL`, or the names of the slow states to show. The default is the first four.
#' @param ... For `plot()`, the arguments of `autoplot()`.
#' @return A ggplot. `plot()` draws it, and returns it invisibly.
#' @inherit reduced_dynamics examples
#' @export
plot.nestedsmoother_reduced <- plot.nestedsmoother_fit

#' @rdname plot.nestedsmoother_reduced
#' @export
autoplot.nestedsmoother_reduced <- function(object, along = NULL, variables = NULL, ...) {
  check_no_dots(...)
  parts <- c("drift", "variance")
  absent <- setdiff(c("variable", parts), names(object))
  if (length(absent) > 0) fail("argument", "The table lacks the column{?s} {.val {absent}}.")
  table <- as.data.frame(object)
  known <- unique(table$variable)
  shown <- choose_variables(variables, known, utils::head(known, 4), "one slow state")
  given <- Filter(is.numeric, table[setdiff(names(table), c("variable", parts))])
  varying <- names(Filter(function(column) any(column != column[1]), given))
  if (!is.null(along)) check_choice(check_string(along), names(given), "along")
  panels <- do.call(rbind, lapply(shown, function(variable) {
    against <- along %||% c(intersect(variable, varying), varying, names(given))[1]
    rows <- table$variable == variable
    others <- given[rows, setdiff(varying, against), drop = FALSE]
    line <- do.call(paste, c(list(character(sum(rows))), unname(others)))
    # Points along one path have no two values alike.
    if (!anyDuplicated(line)) line[] <- ""
    data.frame(
      name = rep(sprintf("%s of %s, against %s", parts, variable, against), each = sum(rows)),
      at = given[[against]][rows], value = unlist(table[rows, parts], use.names = FALSE), line
    )
  }))
  panels$name <- factor(panels$name, unique(panels$name))
  geom <- if (length(varying) > 0) ggplot2::geom_line else ggplot2::geom_point
  new_plot(panels, ggplot2::aes(.data$at, .data$value, group = .data$line), "free", ncol = 2) +
    ggplot2::geom_hline(yintercept = 0, colour = "grey70") +
    geom(colour = plot_colours[["estimate"]]) +
    ggplot2::labs(x = NULL, y = "In one unit of time")
}
