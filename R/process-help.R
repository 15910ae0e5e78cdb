#' Reactions, maps, regimes, jumps and delays
#'
#' The states of a [multiscale_model()] may move by `reactions` and `maps`, as well as by drifts and
#' noise, and its equations may depend on the past. Such a model must be written wholly as
#' [formulas][nestedsmoother-formulas]. A state that only reactions or a map move needs no drift,
#' and counts as slow. `vignette("processes")` teaches by example, and [process-models] has a
#' ready-made model of each kind.
#'
#' # Reactions
#' A *reaction* is an event that happens, or *fires*, at random times and changes some states. It is
#' written as a formula with its changes on the left and its rate on the right, as in
#' `c(S = -1, I = 1) ~ contact * S * I / N`. The rate is the expected number of firings in one unit
#' of time, for the whole population. It may depend on anything that a drift may. A state that
#' reactions change may also have a drift and noise.
#'
#' * **Changes** may be numbers, expressions or draws from a law. A draw is made afresh at each
#'   firing, so `c(X = dpois(5)) ~ rate` makes bursts of a random size.
#' * If the state is **a vector**, there is one reaction for each of its elements, as in
#'   `c(x = -1) ~ decay * x`.
#' * **Elements** go in quotes, as in `c("x[j = 1:4]" = -1, "x[j + 1]" = 1) ~ hop * x[j]`. A
#'   reaction may have two indices. An index that is given no range takes that of the first
#'   dimension in which it appears by itself.
#' * **A name** lets a series count the firings. With `list(infection = c(S = -1, I = 1) ~ ...)`,
#'   `total(infection)` in `observe` is their number since the previous time in the data.
#'
#' A state is a *count* if it starts at a whole number that is zero or more, and changes only
#' through reactions, by whole numbers. Counts stay whole and never go negative, and sums that the
#' reactions conserve are kept. So a rate must be zero when too few are left: a reaction that would
#' take a count below zero is an error, as is a rate that is negative or not finite. To let such a
#' state be negative, give it a negative lower end in `bounds`. A random initial value, and the
#' result of `jumps`, are rounded to a whole count. A series that equals a count may have an
#' `observation_sd` of 0.
#'
#' ## In continuous time
#' Without `dt`, the model is a Markov process in continuous time. Where counts are small, each
#' firing is simulated exactly. Where they are large, the solver *leaps* over many firings at once,
#' as far as `tolerance` allows. Variances are then right to about the square root of `tolerance`,
#' so to 1% by default. A path that takes over ten million firings and leaps in one step is taken to
#' have exploded: a filter drops it, and a simulation stops with an error.
#'
#' Two reactions that undo each other, such as binding and unbinding, are a *pair*. A pair that
#' comes to balance much faster than anything around it changes is averaged out, wherever that meets
#' `tolerance`. The cost then does not grow with its speed. Its states still have values, which
#' series may measure. You need not say which reactions are fast.
#'
#' ## In binomial steps
#' With `dt` and Euler's solver, every rate stays as it was when the step began. Each individual in
#' a count leaves within the step with probability `1 - exp(-h * dt)`, where `h` is the total rate
#' at which one individual leaves. Reactions that take from the same count share those leavers in
#' proportion to their rates. A reaction that takes from several counts is drawn from the first that
#' it names, and is cut short if another runs out. A reaction that takes from no count fires a
#' Poisson number of times.
#'
#' # Maps
#' A map gives a state's value one `dt` later, from the values that all the states have now. Its
#' right side is an expression, a law (a probability distribution), or an expression that contains
#' laws, such as `N ~ dbinom(N, survival) + dpois(births * N)`. Each law is drawn afresh at each
#' step, and for each element. To use one draw in several places, name it in `where`, as in
#' `shock ~ dnorm(0, sigma)`. All the elements of a vector then share it, unless it is a vector too.
#'
#' A state with a map cannot also have a drift, noise or reaction, but other states can. Maps need a
#' `dt` and Euler's solver. The `start`, the times of the data and any changes of the inputs must be
#' whole numbers of steps apart, though a time that is slightly off through rounding is moved to the
#' nearest step.
#'
#' # Regimes
#' A *regime* is a state that takes only a few values, as in a hidden Markov model. In discrete time
#' it is a map, such as `s ~ dbinom(1, ifelse(s == 1, stay, enter))`. In continuous time it is a
#' pair of reactions, such as `c(open = 1) ~ a * (1 - open)` and `c(open = -1) ~ b * open`.
#'
#' If all the states together can take at most 32 values, the default sums over them, and its
#' likelihood is exact. That needs a model without drifts, noise, `jumps`, totals, delayed states or
#' a series with an sd of 0. Any reactions must be in continuous time, with constant changes, in a
#' model that does not read `time`. Smoothed estimates then come from independent draws of the whole
#' path. Any other model with regimes is filtered with particles.
#'
#' # Random jumps
#' A jump at a random time is a reaction whose change is a draw. Together with `noise` for the same
#' state, `c(price = dnorm(0, 3)) ~ rate` makes a jump diffusion. In a map, write a `mixture()` of a
#' usual step and a wide one. The argument `jumps` is for events at known times, such as doses: see
#' [nestedsmoother-inputs].
#'
#' # Delays
#' `delayed(name, by)` is a value as it was `by` units of time ago. `by` may depend on constants and
#' parameters, so it may be unknown, but its prior must keep it from being negative.
#'
#' | `name` is | `delayed()` gives |
#' |---|---|
#' | A state, or an expression in the states | Its value then; before the start, its initial value |
#' | An input | The value that held then; before the first, that first value |
#' | A dose, in `jumps` | The dose, which then acts `by` later |
#' | A series | Its last value at or before then, or 0 if it had none |
#'
#' In a forecast or a simulation, a delayed series takes the values that were simulated for it. In a
#' map, `delayed(y, 0)` is the latest value of `y` as the step begins. In `observe`, a series' delay
#' must be positive.
#'
#' The package keeps the past of a state in extra states, which do not appear in the results. Under
#' Euler's solver there is one for each step of the longest delay, and values between them are
#' interpolated. Under other solvers the past is cut into smooth sections of six extra states each.
#' There are as many sections as `tolerance` needs, up to 32, and a fit warns if that is too few.
#' Either way, a prior that rules out long delays makes a fit cheaper. A smooth section cannot
#' represent a sudden change, so a delayed state that reactions or `jumps` change needs a `dt`.
#'
#' # What the default does
#' A few regimes are summed over, as above. For other maps and reactions, the default first fits an
#' approximate model, the *stand-in*, which has drifts and normal noise with the same means and
#' variances. A guided particle filter of the true process then corrects that fit. Reactions in
#' continuous time skip the stand-in, and start with the guided filter, if a count starts small or
#' some rates are fast. A fit warns if it must leave the stand-in uncorrected, as it must if there
#' are over 48 states, counting the extra ones for totals and delays.
#'
#' If you name the slow layer, `smc_layer()` follows the true process, while `gaussian_layer()` and
#' `enkf_layer()` follow the stand-in. Simulations and forecasts always follow the true process.
#'
#' # Limits
#' * Only pairs that do not interact with each other are averaged. Other fast reactions are
#'   simulated in full, at a cost that grows with their rates. So are pairs whose states have
#'   `bounds`, or appear in a noise or in a reaction's changes.
#' * Fast states with drifts and noise are not averaged in a model that has reactions, and
#'   `solver = "stiff"` is refused there.
#' * A rate cannot contain a random draw. To make a rate noisy, let it depend on a state that has
#'   noise or a map.
#' * The guided particle filter does not steer the size of a random change. So if precise data show
#'   rare jumps, it needs many members.
#' * [reduced_dynamics()] refuses a model with maps, reactions or delays.
#' * [derived_estimates()] leaves out quantities that depend on a draw, or a delayed series or
#'   input.
#' * A model needs at least one state, even if its series depend only on their own past.
#'
#' @examples
#' # An outbreak in whole numbers, of which the new cases are counted.
#' outbreak <- multiscale_model(
#'   reactions = list(infection = c(S = -1, I = 1) ~ contact * S * I / 200, c(I = -1) ~ 0.5 * I),
#'   observe = list(cases ~ dpois(0.6 * total(infection))), initial = list(S = 199, I = 1),
#'   prior = list(contact = prior_uniform(0, 3)), start = 0
#' )
#' simulate(outbreak, seed = 3, times = 1:8, parameters = list(contact = 1.5))$states
#'
#' # Two regimes, which are summed over exactly.
#' river <- multiscale_model(
#'   maps = list(dry ~ dbinom(1, ifelse(dry == 1, 1 - chance, chance))),
#'   observe = list(flow ~ dnorm(1100 - drop * dry, 125)), initial = list(dry = 0),
#'   prior = list(chance = prior_beta(1, 20), drop = prior_uniform(0, 500)), dt = 1
#' )
#' nested_smoother(Nile, river, seed = 1)
#'
#' # A population that answers late to its own crowding.
#' crowding <- multiscale_model(
#'   slow = list(x ~ 0.8 * x * (1 - delayed(x, 2))), observe = list(y ~ dnorm(x, 0.1)),
#'   initial = list(x = 0.2), start = 0
#' )
#' simulate(crowding, seed = 1, times = 1:10)$states
#' @name nestedsmoother-processes
NULL
