#' Define a slow/fast state-space model
#'
#' Slow states `x` and fast states `z` follow stochastic differential equations with the given
#' drifts and additive noise. Each series is a function of the states, plus Gaussian noise. In a
#' slow drift, a fast state means its average over the sub-steps of that slow step.
#'
#' # Formulas
#' `slow`, `fast`, `observe`, `noise` and `observation_sd` are lists of formulas. They are compiled
#' on first use, with exact sparse Jacobians: see [model_code()]. The left side is one of
#'
#' * `x`: a scalar, or a whole vector, element by element;
#' * `x[1]` or `x[2:4]`: those elements;
#' * `x[j]`: each element `j` that no other formula gives;
#' * `x[j = 2:9]`: each element `j` in that range.
#'
#' The right side means what it would in R. It may use states, parameters, constants, inputs,
#' `time`, `pi` and the index, but nothing from the calling environment. It may call
#'
#' * `+`, `-`, `*`, `/`, `^`, `%%`, `%/%`, comparisons, `&`, `|`, `!`, `ifelse()` and `if`;
#' * `exp`, `expm1`, `log`, `log1p`, `log2`, `log10`, `sqrt`, `plogis`, `abs`, `sign`, `floor`,
#'   `ceiling`, `sin`, `cos`, `tan`, their inverse and hyperbolic forms, and `atan2`;
#' * `sum`, `mean`, `min`, `max`, `pmin`, `pmax`, and `A %*% x` for a constant matrix `A`.
#'
#' `exp`, `log`, `sin`, `cos`, `tanh`, `plogis`, `sqrt` and powers work on whole vectors of
#' particles. They are within 4 units in the last place, and give R's results at `NaN`, the
#' infinities and zero; a whole power up to 16 is a product, and rounds like one. The other
#' functions come from the C library, and are slower. A term that reads only parameters is computed
#' once for each particle, and one that reads only `time` and inputs once for a whole batch of them.
#'
#' Indices, as in `sum(z[5 * (j - 1) + 1:5])`, `sum(A[j, ] * x)` or `mean(x[-j])`, are worked out
#' when the model is built. They may use constants, and also `:`, `c`, `seq`, `seq_len`, `rev`,
#' `setdiff`, `which`, `round`, `t` and `length`. Standard deviations cannot depend on states, and
#' the sign of one that varies is ignored. See [nestedsmoother-limits] for the largest formulas.
#'
#' # R functions
#' `slow`, `fast` or `observe` may be an R function instead. That needs no compiler, but is
#' thousands of times slower. Its arguments are matched by name to states, parameters, constants,
#' inputs and `time`, and it returns a named list with the drift of each state or the value of each
#' series. It is called for one member at a time, on one thread, and Jacobians are taken by finite
#' differences. What it reads from the workspace is copied into the model. For equations in C++,
#' see [cpp_function()].
#'
#' @param slow,fast The drifts: lists of formulas, or functions. `fast` may be `NULL`.
#' @param size `NULL`, or whole numbers named by state or series: the lengths of vectors. By
#'   default, a state is as long as its `initial` prior, and a series as the vector it observes.
#' @param cyclic `TRUE`, `FALSE`, or the names of those vectors whose indices wrap round.
#' @param noise A list of formulas such as `x ~ 0.5`, or named numbers: the standard deviations of
#'   the diffusion, for one unit of time. They may use parameters. A state left out has no noise.
#' @param observe What each series measures: a list of formulas, or a function.
#' @param observation_sd Like `noise`: the standard deviation of each series' error.
#' @param initial A named list of [priors] or numbers, one for each state.
#' @param prior A named list of [priors] or numbers, one for each parameter.
#' @param dt Positive number: the longest slow step. A gap between observations is split into the
#'   fewest equal steps no longer than this.
#' @param substeps Whole number: fast steps in each slow step.
#' @param start Number, date or `NULL`: when `initial` holds. By default, at the first observation.
#' @param constants A named list of numbers, vectors and matrices.
#' @param inputs Character: data columns that force the system. A value holds until a later row
#'   gives another, and the first value also holds before the first row.
#' @param noise_correlation,observation_correlation `NULL`, or a correlation matrix whose dimnames
#'   are states or series, such as `x1`. Any left out are independent. Slow noise cannot be
#'   correlated with fast noise.
#' @param time_unit `NULL`, or what one unit of time is when times are dates: `"seconds"`,
#'   `"minutes"`, `"hours"`, `"days"`, `"weeks"`, `"months"` or `"years"`. See
#'   [nestedsmoother-times].
#' @return An object of class `nestedsmoother_model`.
#' @examples
#' model <- multiscale_model(
#'   slow = list(level ~ 0), noise = list(level ~ q),
#'   observe = list(flow ~ level), observation_sd = list(flow ~ r),
#'   initial = list(level = prior_normal(1000, 500)),
#'   prior = list(q = prior_uniform(0, 150), r = prior_uniform(50, 250)), dt = 1
#' )
#' nested_smoother(Nile, model, prior = list(q = 38, r = 123), seed = 1)
#' @export
multiscale_model <- function(slow, fast = NULL, size = NULL, cyclic = FALSE, noise = NULL, observe,
                             observation_sd = NULL, initial, prior = NULL, dt = NULL, substeps = 10,
                             start = NULL, constants = NULL, inputs = NULL,
                             noise_correlation = NULL, observation_correlation = NULL,
                             time_unit = NULL, solver = NULL, tolerance = NULL, where = NULL,
                             bounds = NULL, jumps = NULL) {
  absent <- names(which(c(
    slow = missing(slow), observe = missing(observe), initial = missing(initial)
  )))
  if (length(absent) > 0) fail("argument", "{.arg {absent}} must be given.")
  if (!is.null(dt)) dt <- check_positive(dt)
  stepping <- check_solver(solver, tolerance, dt)
  time_unit <- check_time_unit(time_unit)
  start <- check_start(start, time_unit)
  initial <- split_initial(initial)
  where <- read_where(where)
  scope <- new_scope(size, initial, prior, constants, inputs, cyclic, start, where$formulas)
  # A study knows its saved runs by their model, so a part that is not used is left unsaid.
  definition <- c(
    list(
      slow = as_equations(slow), fast = as_equations(fast), observe = as_equations(observe),
      noise = as_sd_equations(noise), observation_sd = as_sd_equations(observation_sd),
      constants = scope$constants, cyclic = scope$cyclic
    ),
    Filter(length, list(
      where = where$formulas, functions = where$functions, initial = initial$formulas,
      jumps = as_formulas(jumps, "gut ~ gut + dose"), dims = scope$dims,
      input_sizes = if (any(scope$input_sizes > 1)) scope$input_sizes
    ))
  )
  check_model_formulas(definition)
  if (length(initial$formulas) > 0) {
    scope$initial <- c(scope$initial, typical_initial(definition, scope))
  }
  sizes <- defined_sizes(definition, scope)
  if (length(sizes$dims) > 0) definition$dims <- sizes$dims
  model <- new_model(
    choose_kind(definition), self_contained(definition), sizes$slow, sizes$fast, sizes$series,
    scope$initial, scope$prior,
    dt = dt, substeps = check_count(substeps, upper = max_substeps),
    start = start, time_unit = time_unit, inputs = scope$inputs,
    correlation = read_correlations(
      noise_correlation, observation_correlation, sizes[c("slow", "fast", "series")]
    )
  )
  extras <- Filter(length, c(stepping, list(quantities = sizes$quantities)))
  model[names(extras)] <- extras
  model <- add_totals(model)
  model$bounds <- check_bounds(bounds, model)
  model$format_version <- model_format(model)
  model
}

# Translating the whole model also finds any mistake in it.
add_totals <- function(model) {
  sizes <- translate_model(model)$sizes
  for (scale in names(sizes)) {
    totals <- sizes[[scale]][names(sizes[[scale]]) %in% total_names]
    if (length(totals) == 0) next
    model[[scale]] <- sizes[[scale]]
    model$initial <- c(model$initial, as_priors(lapply(totals, numeric), "initial"))
  }
  check_model_size(state_sizes(model))
  model
}

describe_definition <- function(model) {
  parts <- c("slow", "fast", "where", "noise", "jumps", "observe", "observation_sd", "initial")
  lines <- lapply(model$definition[intersect(parts, names(model$definition))], function(part) {
    if (is_formulas(part)) {
      return(vapply(part, deparse_formula, "", longest = Inf))
    }
    if (is.function(part)) deparse(part) else part$body
  })
  functions <- model$definition[["functions"]]
  lines$where <- c(lines$where, sprintf("%s = %s", names(functions), vapply(functions, function(f) {
    deparse_formula(call("function", as.pairlist(f$arguments), f$body), Inf)
  }, "")))
  lines
}
