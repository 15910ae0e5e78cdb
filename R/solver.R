#' Solvers
#'
#' The arguments `dt`, `solver` and `tolerance` of [multiscale_model()] say how its equations are
#' solved. If in doubt, leave all three out. Printing the model or a fit shows what is used. Under
#' every solver, the result is the same for any number of threads, and whether the rows come all at
#' once or in updates.
#'
#' | `dt` | `solver` | The model is |
#' |---|---|---|
#' | Left out | `NULL` | The differential equation itself. The package solves and averages it. |
#' | Left out | `"rk4"`, `"stiff"` | The same, with that solver alone, and every scale resolved. |
#' | Given | `NULL`, `"euler"` | The Euler-Maruyama scheme with that step. |
#' | Given | `"rk4"`, `"stiff"` | That scheme with that step; with a `tolerance`, or shorter ones. |
#'
#' A fast scale is *resolved* if the solver follows it step by step, and *averaged* if the solver
#' takes long steps that allow for its average effect.
#'
#' This page is about differential equations. Reactions have a solver of their own, which fires them
#' exactly or leaps to `tolerance`, and takes binomial steps under Euler's scheme. Maps take whole
#' steps of `dt`. See [nestedsmoother-processes] for both, and for delays.
#'
#' # The schemes
#' * **Euler** is of first order. In each slow step the fast states take `substeps` steps with the
#'   slow states held. Then the slow states take one, whose drift sees the fast states' average, and
#'   whose noise sees the states as the step began. With more scales, each treats the scales below
#'   it as the slow one treats the fast.
#' * **`"rk4"`** is the classical Runge-Kutta scheme, of fourth order in the drift. All the states
#'   take the fast steps together, so a slow drift is itself averaged over them.
#' * **`"stiff"`** does the same with a Rosenbrock scheme of third order, which solves with the
#'   sparse Jacobian and damps any fast decay. It cuts a step of `dt` that would be over 10% off.
#' * **Exact** steps, by the matrix exponential, are picked for formulas of up to 100 states that
#'   are linear, have no `bounds` and no noise that reads a state, and read neither `time` nor
#'   `linear()`.
#'
#' Under `"rk4"` and `"stiff"`, a step's noise enters between two half steps of the drift. That is
#' of second order in the moments for additive noise, and of first order for noise that reads the
#' states. A state whose memory is much shorter than a fixed step gets too little variance.
#'
#' A fit warns if a fixed step under Euler's scheme or `"rk4"` is too long for the equations. Name
#' `solver = "euler"` if the discrete model is what you mean, and it will not.
#'
#' # Chosen steps
#' Without a `dt`, or with a `tolerance`, the solver chooses the length of each step. Its estimated
#' error stays below `tolerance` times the size of each state. That size counts as at least a
#' thousandth of its largest since the row before, or `1e-30` of it for a state that has no noise
#' and has kept its sign. The variance that a step adds is right to about the square root of
#' `tolerance`, so to 1% by default. Errors add up over the steps. Near a bound, or where noise such
#' as `sqrt(x)` vanishes, the solver stops shortening its steps once the time between two rows is
#' cut into `2 / sqrt(tolerance)` steps. Where 64 or more members with noise step together, the
#' error that counts is their mean, or a hundredth of the worst if that is more.
#'
#' If other states drive a tiny state up from zero, so that it grows as a high power of the time,
#' its error is judged against the size that it is about to reach, up to a millionth of the largest
#' state. Its earliest values may therefore have few digits.
#'
#' With `solver = NULL`, each row starts with `"rk4"`, and turns to `"stiff"` while that takes less
#' work. A particle that would need over a million steps between two rows is dropped, like one that
#' overflows. That happens where a state sticks at a switch for long, as under `x ~ -sign(x)`:
#' smooth the switch with `tanh()`, or give a `dt`.
#'
#' Choosing the steps about doubles their cost, and particles that are computed together all take
#' the shortest steps that any of them needs. So a `dt` that is known to be short enough is faster.
#'
#' # Averaging
#' With neither `dt` nor `solver`, a step may span any number of the fast states' time scales. It
#' does so wherever that meets `tolerance` and saves work, and elsewhere they are resolved. Every
#' filter, [simulate()][simulate.nestedsmoother_model] and forecasts take such steps, and the fast
#' states still have values, which series may measure. There are three ways to average, which are
#' tried in this order. `vignette("method")` has their equations.
#' * **By modes**, for states in `fast` that do not depend on each other, each with a noise of its
#'   own and no bounds. A fast state whose drift is linear in itself may enter the other drifts in
#'   any way, also through a switch. Up to three may share a term, if it is smooth. One that is not
#'   linear must enter smoothly, in terms of its own. A slow state's own noise may read one linear
#'   fast state, if it does so smoothly.
#' * **As linear noise**, for any stiff drift that is nearly linear across the fast fluctuations.
#'   It need not matter which states are called fast, so this takes fast chemical flows, and keeps
#'   their conserved sums. Where a flow is down to a few molecules, its fluctuations are taken to be
#'   normal and are cut at the bounds, whatever the tolerance. Write those as `reactions` instead.
#' * **By shorter runs**, for any other states in `fast`, such as chaotic ones. They are slowed
#'   down, as far as trial runs show that the slow states' noise and the lag stay within the
#'   tolerance. That still takes from a hundred to some thousands of steps between two rows. Their
#'   formulas may not read `time`, nor share a noise or a bounded flow with the slow states. If
#'   there are over six fast states that the slow ones drive, and no series measures them, they keep
#'   their distribution but not the phase of any oscillation.
#'
#' Modes and shorter runs need drifts that are formulas. With three scales or more, modes serve only
#' the fastest, and a middle scale is averaged in one of the other two ways where it can be.
#'
#' These cases cannot be averaged. They are resolved, at a cost in proportion to the gap, which is
#' the ratio of the slow time scale to the fast one:
#' * A fast state that stalls, or that switches only a few times between two rows.
#' * A coupling that is not linear, if it makes most of a state's noise, until the rows are some
#'   thousands of time scales apart. Before that, the noise is skewed.
#' * Fast states without modes that make most of a slow state's noise, unless they are nearly
#'   linear.
#' * A fast state that is not linear in itself, while some particles give it a narrow gap and others
#'   a wide one. Give such a gap a prior that keeps it wide.
#'
#' Printing a fit says what was averaged, [check_fit()] tests that, and [reduced_dynamics()] gives
#' the slow equation. See `vignette("across-the-gap")`.
#'
#' # Switches
#' A *switch* is a place where a formula changes abruptly, as at a comparison. A long step could
#' miss one, so chosen steps end wherever an input changes, a jump happens, or a formula switches or
#' turns in time, as `time %% 8 < 0.2` and `sin(time)` do.
#'
#' A switch on the states, as in `u > 10 & u < 11`, is followed along each step, and no step passes
#' two crossings. So are the smooth ways to make a pulse: kinks, sigmoids, `exp()` or `cosh()` in a
#' divisor, bells such as `exp(-u^2)`, and high powers of `sin()` or `cos()`. Any other narrow peak
#' is left to the control of the error, which may miss it.
#'
#' If a switch depends on no noisy state, its time is found to within rounding, except among many
#' members that cross at different times, where `tolerance` governs it. A switch on a noisy state
#' cuts the time between two rows into at most `2 / sqrt(tolerance)` steps. Switches inside R
#' functions and C++ are not seen, and a fixed `dt` sees only those that last a step.
#'
#' @references Sandu, A. and others (1997). Benchmarking stiff ODE solvers for atmospheric chemistry
#'   problems II: Rosenbrock solvers. \doi{10.1016/S1352-2310(97)83212-8}
#' @examples
#' stiff <- multiscale_model(
#'   slow = list(x ~ v, v ~ 1000 * (1 - x^2) * v - x), observe = list(y ~ x),
#'   observation_sd = list(y ~ 0.1), initial = list(x = 2, v = 0), start = 0
#' )
#' simulate(stiff, seed = 1, times = 1:6 * 500)$states
#' @name nestedsmoother-solvers
NULL

default_tolerance <- 1e-4

# What a fit's `steps` count, for one particle: all that were chosen, and those of each other kind.
step_kinds <- c("steps", "stiff_steps", "homogenised_steps", "linear_noise_steps", "slowed_steps")

# The relative error beyond which the stiff scheme cuts a step of dt. Its linear equations stand for
# nonlinear ones only while the step is not far off.
stiff_guard <- 0.1

# Beyond this many, dense matrices cost more than steps do.
most_exact_states <- 100

schemes <- c("euler", "rk4", "stiff")

solver_name <- function(model) model[["solver"]] %||% if (is.null(model$dt)) "rk4" else "euler"

# A solver is a scheme, or a process. The drifts and noise beside a process, and those of its
# stand-in, take a scheme that suits its steps.
scheme_of <- function(solver) {
  process <- process_kinds[[solver]]
  if (is.null(process)) solver else if (process$has_fixed_step) "euler" else "rk4"
}

check_solver <- function(solver, tolerance, dt) {
  if (!is.null(solver)) {
    check_choice(check_string(solver), union(schemes, names(process_kinds)), "solver")
    if (scheme_of(solver) == "euler" && is.null(dt)) {
      fail("argument", "{.code solver = \"{solver}\"} needs a {.arg dt}.")
    }
  }
  if (!is.null(tolerance)) {
    tolerance <- check_number(tolerance, 1e-12, 0.1)
    if (!is.null(dt) && scheme_of(solver %||% "euler") == "euler") {
      fail("argument", c(
        "Euler's solver takes no {.arg tolerance}, and a {.arg dt} alone asks for it.",
        i = "Leave {.arg dt} out, or name another {.arg solver}."
      ))
    }
  }
  list(solver = solver, tolerance = tolerance)
}

is_euler <- function(model) !is.null(model$dt) && scheme_of(solver_name(model)) == "euler"

has_tolerance <- function(model) {
  is.null(model$dt) || !is.null(model[["tolerance"]]) || has_reactions(model) && !is_euler(model)
}

# For the engine. `is_solvable` says whether the equations allow exact steps.
choose_stepping <- function(model, is_solvable = FALSE) {
  solver <- model[["solver"]]
  is_free <- is.null(solver) && is.null(model$dt)
  exact <- is_free && is_solvable && is.null(model[["bounds"]]) &&
    sum(state_sizes(model)) <= most_exact_states
  tolerance <- if (has_tolerance(model) && !exact) model[["tolerance"]] %||% default_tolerance
  list(
    scheme = if (exact) "exact" else scheme_of(solver_name(model)),
    process = if (is_process(model)) solver_name(model),
    may_turn_stiff = is_free && !exact && !is_process(model),
    tolerance = tolerance %||% if (identical(solver, "stiff")) stiff_guard else 0,
    variance_tolerance = sqrt(tolerance %||% 0)
  )
}

describe_solver <- function(model) {
  stepping <- model_description(model)$stepping
  step <- if (!is.null(model$dt)) {
    paste0(
      paste(c(signif(model$dt, 6), model$time_unit), collapse = " "),
      if (length(model$fast) > 0 && model$substeps > 1) {
        steps <- steps_by_scale(model)
        sprintf(", in %s sub-steps", paste(steps[-1] / steps[-length(steps)], collapse = " by "))
      }
    )
  }
  name <- if (stepping$may_turn_stiff) "rk4, or stiff where that pays" else stepping$scheme
  if (is_process(model)) name <- describe_process_solver(model)
  if (stepping$scheme == "exact") {
    "exact, as the model is linear"
  } else if (has_tolerance(model)) {
    toString(c(name, paste("to tolerance", stepping$tolerance), sprintf("step at most %s", step)))
  } else {
    paste0(name, ", step ", step)
  }
}

describe_process_solver <- function(model) {
  reactions <- process_kind(model)$label
  paste(c("maps"[has_maps(model)], reactions[has_reactions(model)]), collapse = " and ")
}

# With the steps that were chosen, for one particle.
describe_solver_use <- function(fit) {
  if (fit$method$slow$kind == "regimes") {
    return("exact, by the chances of moving between regimes")
  }
  model <- filtered_model(fit$model, fit$method)
  steps <- fit$steps
  gaps <- max(1, (fit$position$times %||% 0) - is.null(fit$model$start))
  paste0(
    if (is_process(model) != has_process(model)) "for a stand-in with drifts and noise, ",
    describe_solver(model),
    if (steps[1] > 0 && !is_process(model)) {
      shares <- 100 * c(steps[2], min(sum(steps[-(1:2)]), steps[1])) / steps[1]
      paste0(
        sprintf("; %s steps a gap, %.0f%% stiff", signif(steps[1] / gaps, 3), shares[1]),
        if (has_averaged(steps)) sprintf(", %.0f%% averaged", shares[2])
      )
    }
  )
}

# What to try when paths overflow.
step_advice <- function(model) {
  if (has_reactions(model) && !is_euler(model)) {
    "rates that level off, as a path that explodes is given up after 10 million events in a step"
  } else if (has_process(model) && !model_description(model)$has_drifts) {
    "maps and rates that level off"
  } else if (is.null(model$dt)) {
    paste(
      "`bounds`, or a fixed `dt` if a state chatters at a switch such as `sign(x)`, or a larger",
      "`tolerance` if fast states can neither be averaged nor followed"
    )
  } else {
    "a smaller `dt`, more `substeps` or another `solver`"
  }
}
