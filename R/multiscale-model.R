#' Define a slow/fast state-space model
#'
#' Builds a model for [nested_smoother()], [maximum_likelihood()] and
#' [simulate()][simulate.nestedsmoother_model]. A model says how its states change with time, what
#' each series of data measures, and what you know beforehand about the initial states and the
#' parameters. Most models need only `slow`, `noise`, `observe`, `observation_sd`, `initial` and
#' `prior`, and `fast` if some states are much faster than others.
#'
#' Each part is a list of formulas. `vignette("own-model")` teaches them by example, and
#' [nestedsmoother-formulas] is the reference. [nestedsmoother-solvers] says how the equations are
#' solved, and [nestedsmoother-processes] covers reactions, maps, regimes and delays.
#'
#' # R functions
#' `slow`, `fast` or `observe` may be an R function in place of formulas. That needs no compiler,
#' but is thousands of times slower. Its arguments are matched by name to states, parameters,
#' constants, inputs and `time`, and it returns a named list with the drift of each state or the
#' value of each series. It is called for one set of states at a time, on one thread, and its
#' derivatives are taken by finite differences.
#'
#' The variables and functions that it names are copied into the model, so later changes to them
#' have no effect. Some things are not copied: anything that it reaches only through a string, as
#' with `get()` and `do.call()`, or through an S3 method; a variable that it also assigns to; and
#' functions from packages. Those packages must be installed wherever the model is used.
#'
#' To write equations in C++, see [cpp_function()].
#'
#' Neither an R function nor a C++ one can use `where`, laws, `total()` or `linear()`, though
#' formulas in the same model can. To use `total()`, the drifts must be formulas. For an
#' `observation_sd` that depends on the states, `observe` must be formulas. A model with reactions,
#' maps or delays needs formulas throughout.
#'
#' @param slow,fast The drift, or expected rate of change, of each slow and each fast state: a list
#'   of formulas such as `x ~ -rate * x`, or a function. `fast` may be `NULL`. For more than two
#'   scales it is a named list of lists of formulas, the slowest scale first. `slow` may be left out
#'   if there are `reactions` or `maps`.
#' @param size `NULL`, or whole numbers named by variable: the length of a vector or, in a list, the
#'   rows and columns of a grid. By default, a state is as long as its `initial`, and the length of
#'   a series or a named quantity is worked out from its formulas.
#' @param cyclic `TRUE`, `FALSE`, or the names of those vectors and grids whose indices wrap round,
#'   so that the last element is next to the first.
#' @param noise A list of formulas such as `x ~ 0.5`, or named numbers: the standard deviation of
#'   each state's random noise over one unit of time. To let states share their noise, write sums of
#'   terms in `dW()`.
#' @param observe A list of formulas, or a function. Each formula says what a series measures, as in
#'   `y ~ x`, or gives its probability distribution (its *law*), as in `y ~ dpois(x)`.
#' @param observation_sd Like `noise`: the standard deviation of the error of each series that has
#'   no law.
#' @param initial The states at the `start`. It is a list with an entry for each: a named
#'   [prior][priors], a named number if the value is known, or a formula.
#' @param prior A list with an entry for each parameter: a named [prior][priors], a named number
#'   that fixes it, or a formula such as `b ~ dunif(0, 1 - a)`.
#' @param dt `NULL` to have the steps chosen and fast states averaged out, or a positive number: the
#'   longest slow step. The time between two observations is split into the fewest equal steps no
#'   longer than this. With `maps`, it is the length of every step.
#' @param substeps Whole number: fast steps in each step of `dt`. With several fast scales, a number
#'   for each: its steps in one step of the scale above.
#' @param start Number, date or `NULL`: the time at which `initial` applies. By default it is that
#'   of the first observation.
#' @param constants A named list of numbers, vectors and matrices.
#' @param inputs Character: the names of known quantities that change with time and come with the
#'   data, such as covariates or doses. See [nestedsmoother-inputs].
#' @param noise_correlation,observation_correlation `NULL`, or a correlation matrix whose dimnames
#'   are states or series, such as `x1`. Any left out are independent. Slow noise cannot be
#'   correlated with fast noise.
#' @param time_unit `NULL`, or what one unit of time is when times are dates: `"seconds"`,
#'   `"minutes"`, `"hours"`, `"days"`, `"weeks"`, `"months"` or `"years"`. See
#'   [nestedsmoother-times].
#' @param solver `NULL`, `"euler"`, `"rk4"` or `"stiff"`. With a `dt`, `NULL` means Euler's.
#' @param tolerance `NULL`, or a number from 1e-12 to 0.1: the relative error allowed in a step.
#'   Without a `dt` the default is 1e-4.
#' @param where `NULL`, or a list of definitions that the other formulas may use: formulas that name
#'   a quantity or a random draw, and named functions.
#' @param bounds `NULL`, or a list of `c(lower, upper)`, named by states or their elements.
#' @param jumps `NULL`, or a list of formulas for the states after an event, such as a dose. See
#'   [nestedsmoother-inputs].
#' @param varying `NULL`, or a list of laws such as `ka ~ dlnorm(log_ka, ka_sd)`, for parameters
#'   that are drawn once for each group. See [nestedsmoother-groups].
#' @param reactions `NULL`, or a list of formulas such as `c(S = -1, I = 1) ~ contact * S * I`, each
#'   with the changes that one firing makes and the rate of firing. A name lets `total()` count the
#'   firings. See [nestedsmoother-processes].
#' @param maps `NULL`, or a list of formulas such as `N ~ dpois(r * N * exp(-N))`, each with a
#'   state's value one `dt` later. See [nestedsmoother-processes].
#' @return An object of class `nestedsmoother_model`.
#' @examples
#' model <- multiscale_model(
#'   slow = list(level ~ 0), noise = list(level ~ q),
#'   observe = list(flow ~ level), observation_sd = list(flow ~ r),
#'   initial = list(level = prior_normal(1000, 500)),
#'   prior = list(q = prior_uniform(0, 150), r = prior_uniform(50, 250)), dt = 1
#' )
#' nested_smoother(Nile, model, prior = list(q = 38, r = 123), seed = 1)
#'
#' # Counts, a start that depends on the parameters, and no step to choose.
#' model <- multiscale_model(
#'   slow = list(x ~ rate * (level - x)), noise = list(x ~ spread * sqrt(2 * rate)),
#'   observe = list(count ~ dpois(exp(x))), initial = list(x ~ dnorm(level, spread)),
#'   prior = list(
#'     rate = prior_lognormal(-2, 1), level = prior_normal(1, 1), spread = prior_uniform(0, 1)
#'   )
#' )
#' nested_smoother(discoveries, model, seed = 1)
#' @export
multiscale_model <- function(slow = NULL, fast = NULL, size = NULL, cyclic = FALSE, noise = NULL,
                             observe, observation_sd = NULL, initial, prior = NULL, dt = NULL,
                             substeps = 10, start = NULL, constants = NULL, inputs = NULL,
                             noise_correlation = NULL, observation_correlation = NULL,
                             time_unit = NULL, solver = NULL, tolerance = NULL, where = NULL,
                             bounds = NULL, jumps = NULL, varying = NULL, reactions = NULL,
                             maps = NULL) {
  absent <- names(which(c(
    slow = missing(slow) && is.null(c(reactions, maps)), observe = missing(observe),
    initial = missing(initial)
  )))
  if (length(absent) > 0) fail("argument", "{.arg {absent}} must be given.")
  if (!is.null(dt)) dt <- check_positive(dt)
  stepping <- check_solver(solver, tolerance, dt)
  time_unit <- check_time_unit(time_unit)
  start <- check_start(start, time_unit)
  initial <- split_initial(initial)
  where <- read_where(where)
  observe <- as_equations(observe)
  fast <- read_fast_scales(fast, substeps, missing(substeps))
  varying <- as_formulas(varying, "ka ~ dlnorm(log_ka, ka_sd)")
  reactions <- read_reactions(reactions)
  maps <- as_formulas(maps, "N ~ r * N * exp(-N)")
  scope <- new_scope(
    size, initial, prior, constants, inputs, cyclic, start, where, observe, varying,
    names(reactions)
  )
  definition <- c(
    list(
      slow = as_equations(slow), fast = fast$equations, observe = observe,
      noise = as_sd_equations(noise), observation_sd = as_sd_equations(observation_sd),
      constants = scope$constants, cyclic = scope$cyclic
    ),
    Filter(length, list(
      where = where$formulas, functions = where$functions, initial = initial$formulas,
      jumps = as_formulas(jumps, "gut ~ gut + dose"), dims = scope$dims,
      input_sizes = if (any(scope$input_sizes > 1)) scope$input_sizes, varying = varying,
      reactions = reactions, maps = maps
    ))
  )
  check_model_formulas(definition)
  if (length(varying) > 0) {
    scope$prior <- c(scope$prior, typical_varying(definition, scope))
  }
  if (length(initial$formulas) > 0) {
    scope$initial <- c(scope$initial, typical_starts(definition, scope))
  }
  if (length(reactions) > 0) {
    names <- formula_names(
      definition, parameter_sizes(scope$initial), integer(), scope$prior, scope$inputs
    )
    names$variables <- Filter(function(variable) variable$source != "series", names$variables)
    definition$reaction_sizes <- reaction_sizes(reactions, names)
  }
  sizes <- defined_sizes(definition, scope)
  if (length(sizes$dims) > 0) definition$dims <- sizes$dims
  model <- new_model(
    choose_kind(definition), self_contained(definition), sizes$slow, sizes$fast, sizes$series,
    scope$initial, scope$prior,
    dt = dt, substeps = fast$substeps, start = start, time_unit = time_unit, inputs = scope$inputs,
    correlation = read_correlations(
      noise_correlation, observation_correlation, sizes[c("slow", "fast", "series")]
    )
  )
  extras <- Filter(length, c(stepping, list(quantities = sizes$quantities, scales = fast$scales)))
  model[names(extras)] <- extras
  check_process(model)
  model <- add_totals(with_delays(model))
  model$bounds <- check_bounds(bounds, model)
  # Translating finds any mistake in the formulas.
  translate_model(model)
  warn_of_unnamed_means(model_formulas(definition))
  model
}

written_parts <- c(
  "slow", "fast", "reactions", "maps", "where", "noise", "jumps", "observe", "observation_sd",
  "initial", "varying"
)

model_formulas <- function(definition) {
  do.call(c, unname(Filter(is_formulas, definition[intersect(written_parts, names(definition))])))
}

describe_definition <- function(model) {
  written <- model$definition[intersect(written_parts, names(model$definition))]
  lines <- lapply(written, function(part) {
    if (is_formulas(part)) {
      return(vapply(part, deparse_formula, "", longest = Inf))
    }
    if (is.function(part)) deparse(part) else part$body
  })
  labels <- names(model$definition[["reactions"]])
  lines$reactions <- paste0(
    ifelse(grepl("^reaction [0-9]+$", labels), "", paste0(labels, ": ")), lines$reactions
  )
  functions <- model$definition[["functions"]]
  lines$where <- c(lines$where, sprintf("%s = %s", names(functions), vapply(functions, function(f) {
    deparse_formula(call("function", as.pairlist(f$arguments), f$body), Inf)
  }, "")))
  lines
}
