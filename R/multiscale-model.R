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
                             observation_sd, initial, prior = NULL, dt, substeps = 10, start = NULL,
                             constants = NULL, inputs = NULL, noise_correlation = NULL,
                             observation_correlation = NULL, time_unit = NULL) {
  absent <- names(which(c(
    slow = missing(slow), observe = missing(observe), observation_sd = missing(observation_sd),
    initial = missing(initial), dt = missing(dt)
  )))
  if (length(absent) > 0) fail("argument", "{.arg {absent}} must be given.")
  time_unit <- check_time_unit(time_unit)
  start <- check_start(start, time_unit)
  scope <- new_scope(size, initial, prior, constants, inputs, cyclic, start)
  definition <- list(
    slow = as_equations(slow), fast = as_equations(fast), observe = as_equations(observe),
    noise = as_sd_equations(noise), observation_sd = as_sd_equations(observation_sd),
    constants = scope$constants, cyclic = scope$cyclic
  )
  check_model_formulas(definition)
  sizes <- defined_sizes(definition, scope)
  model <- new_model(
    choose_kind(definition), self_contained(definition), sizes$slow, sizes$fast, sizes$series,
    scope$initial, scope$prior,
    dt = check_positive(dt), substeps = check_count(substeps, upper = max_substeps),
    start = start, time_unit = time_unit, inputs = scope$inputs,
    correlation = read_correlations(noise_correlation, observation_correlation, sizes)
  )
  check_sds(translate_model(model)$sds, model)
  model
}

# The names that equations may use, with what each stands for.
new_scope <- function(size, initial, prior, constants, inputs, cyclic, start) {
  check_named(size)
  size <- vapply(size, check_count, 1L, upper = .Machine$integer.max, arg = "size")
  check_model_size(size)
  initial <- as_priors(initial, "initial", size)
  check_model_size(parameter_sizes(initial))
  if (!is.null(inputs) && (!is.character(inputs) || anyNA(inputs))) {
    bad_argument("inputs", "the names of data columns", inputs)
  }
  scope <- list(
    size = size, initial = initial, prior = as_priors(prior, "prior"),
    constants = check_constants(constants), inputs = as.character(inputs), start = start
  )
  names <- c(names(initial), names(scope$prior), names(scope$constants), scope$inputs, "time")
  if (anyDuplicated(names)) {
    fail("model", c(
      "The name {.val {names[duplicated(names)][1]}} has two meanings.",
      i = "States, parameters, constants, inputs and {.code time} need names of their own."
    ))
  }
  if (!is.character(cyclic)) cyclic <- if (check_flag(cyclic)) names else character()
  check_known(cyclic, names, "cyclic", "a vector")
  c(scope, list(cyclic = cyclic))
}

check_constants <- function(constants) {
  check_named(constants)
  constants <- as.list(constants)
  for (name in names(constants)) check_numbers(constants[[name]], arg = paste0("constants$", name))
  constants
}

defined_sizes <- function(definition, scope) {
  states <- parameter_sizes(scope$initial)
  sizes <- lapply(c(slow = "slow", fast = "fast", series = "observe"), function(part) {
    defined_variables(definition, part, scope)
  })
  drifting <- c(sizes$slow, sizes$fast)
  complain <- function(names, problem) {
    if (length(names) > 0) fail("model", "{cli::qty(names)}State{?s} {.val {names}}: {problem}.")
  }
  complain(names(drifting)[duplicated(names(drifting))], "both slow and fast")
  complain(setdiff(names(drifting), names(states)), "a drift, but nothing in `initial`")
  complain(setdiff(names(states), names(drifting)), "in `initial`, but with no drift")
  complain(names(which(drifting != states[names(drifting)])), "a drift of the wrong length")
  check_known(names(scope$size), c(names(states), names(sizes$series)), "size", "a state or series")
  if (length(sizes$slow) == 0 || length(sizes$series) == 0) {
    fail("model", "{.arg slow} and {.arg observe} each need at least one equation.")
  }
  check_model_size(sizes$series, "series")
  taken <- intersect(element_names(sizes$series), c("time", scope$inputs))
  if (length(taken) > 0) fail("model", "A series cannot be called {.val {taken}}.")
  sizes
}

describe_definition <- function(model) {
  lapply(model$definition[c("slow", "fast", "noise", "observe", "observation_sd")], function(part) {
    if (is_formulas(part)) {
      return(vapply(part, deparse_formula, "", longest = Inf))
    }
    if (is.function(part)) deparse(part) else part$body
  })
}
