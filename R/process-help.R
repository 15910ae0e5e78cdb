#' Reactions, maps, regimes, jumps and delays
#'
#' The states of a [multiscale_model()] may move by `reactions` and `maps`, as well as by drifts and
#' noise, and its equations may read the past. Such a model must be written wholly as
#' [formulas][nestedsmoother-formulas]. A state that only reactions or a map move needs no drift,
#' and counts as slow. `vignette("processes")` teaches by example, and [process-models] has a
#' ready-made model of each kind.
#'
#' # Reactions
#' A reaction is a formula with its changes on the left and its rate on the right, as in
#' `c(S = -1, I = 1) ~ contact * S * I / N`. The rate is the expected number of firings in one unit
#' of time, for the whole population. It may read whatever a drift may. A state that reactions
#' change may also have a drift and noise.
#'
#' * **Changes** may be numbers, expressions or draws from a law. A draw is made afresh at each
#'   firing, so `c(X = dpois(5)) ~ rate` makes bursts of a random size.
#' * **A vector** stands for one reaction at each element, as in `c(x = -1) ~ decay * x`.
#' * **Elements** go in quotes, as in `c("x[j = 1:4]" = -1, "x[j + 1]" = 1) ~ hop * x[j]`. A
#'   reaction may have two indices. One that has no range runs over the first dimension in which it
#'   stands alone.
#' * **A name** lets a series count the firings. With `list(infection = c(S = -1, I = 1) ~ ...)`,
#'   `total(infection)` in `observe` is their number since the previous time in the data.
#'
#' A state is a *count* if it starts at a whole number from zero up, and only reactions move it, by
#' whole numbers. Counts stay whole and never go negative, and sums that the reactions conserve are
#' kept. So a rate must be zero when too few are left: a reaction that would take a count below zero
#' is an error, as is a rate that is negative or not finite. To let such a state be negative, give
#' it a negative lower end in `bounds`. A drawn start, and the result of `jumps`, are rounded to a
#' whole count. A series that equals a count may have an `observation_sd` of 0.
#'
#' ## In continuous time
#' Without `dt`, the model is the Markov process itself. Where counts are small, each firing is
#' simulated exactly. Where they are large, the solver *leaps* over many firings at once, as far as
#' `tolerance` allows. Variances are then right to about the square root of `tolerance`, so to 1% by
#' default. A path that takes over ten million firings and leaps in one step is taken to have
#' exploded: a filter drops it, and a simulation stops with an error.
#'
#' Two reactions that undo each other, such as binding and unbinding, are a *pair*. A pair that
#' comes to balance much faster than anything around it changes is averaged out, wherever that meets
#' `tolerance`. It then costs no more as it gets faster, and its states still have values that
#' series may read. You need not say which reactions are fast.
#'
#' ## In binomial steps
#' With `dt` and Euler's solver, every rate is held as it was when the step began. Each unit of a
#' count leaves within the step with probability `1 - exp(-h * dt)`, where `h` is the total rate at
#' which one unit leaves. Reactions that take from the same count share those leavers in proportion
#' to their rates. One that takes from several counts draws on the first that it names, and is cut
#' short if another runs out. One that takes from no count fires a Poisson number of times.
#'
#' # Maps
#' A map gives a state's value one `dt` later, from the values that all the states have now. Its
#' right side is an expression, a law, or an expression that holds laws:
#' `N ~ dbinom(N, survival) + dpois(births * N)`. Each law is drawn afresh at each step, and for
#' each element. To use one draw in several places, name it in `where`, as in
#' `shock ~ dnorm(0, sigma)`. All the elements of a vector then share it, unless it is a vector too.
#'
#' A state with a map cannot also have a drift, noise or reaction, but other states can. Maps need a
#' `dt` and Euler's solver. The `start`, the times of the data and any changes of the inputs must be
#' whole numbers of steps apart, though times that were rounded a little are put back on the steps.
#'
#' # Regimes
#' A regime is a state that takes only a few values. In discrete time it is a map, such as
#' `s ~ dbinom(1, ifelse(s == 1, stay, enter))`. In continuous time it is a pair of reactions, such
#' as `c(open = 1) ~ a * (1 - open)` and `c(open = -1) ~ b * open`.
#'
#' If all the states together can take at most 32 values, the default sums over them, and its
#' likelihood is exact. That needs a model without drifts, noise, `jumps`, totals, delayed states or
#' a series with an sd of 0. Any reactions must be in continuous time, with constant changes, in a
#' model that does not read `time`. Smoothed estimates then come from independent draws of the whole
#' path. Any other model with regimes is filtered with particles.
#'
#' # Random jumps
#' A jump at a random time is a reaction whose change is a draw. Beside `noise` for the same state,
#' `c(price = dnorm(0, 3)) ~ rate` makes a jump diffusion. In a map, write a `mixture()` of a usual
#' step and a wide one. The argument `jumps` is for events at known times, such as doses: see
#' [nestedsmoother-inputs].
#'
#' # Delays
#' `delayed(name, by)` is a value as it was `by` units of time ago. `by` may read constants and
#' parameters, so it may be unknown, but its prior must keep it from being negative.
#'
#' | `name` is | `delayed()` gives |
#' |---|---|
#' | A state, or an expression in the states | Its value then; before the start, its initial value |
#' | An input | The value that held then; before the first, that first value |
#' | A dose, in `jumps` | The dose, which then acts `by` later |
#' | A series | Its last value at or before then, or 0 if it had none |
#'
#' A forecast or a simulation reads its own draws of a series. In a map, `delayed(y, 0)` is the
#' latest value of `y` as the step begins. In `observe`, a series' delay must be positive.
#'
#' The past of a state is held in further states, which no result shows. Under Euler's solver there
#' is one for each step of the longest delay, with straight lines between them. Otherwise the past
#' is cut into as many as 32 sections of six states each, as `tolerance` asks, and a fit warns if
#' they are too few. So a prior that rules out long delays makes a fit cheaper. Sections cannot hold
#' a jump, so a delayed state that reactions or `jumps` change needs a `dt`.
#'
#' # What the default does
#' A few regimes are summed over, as above. For other maps and reactions, the default first fits a
#' *stand-in*, which has drifts and normal noise with the same means and variances. A guided
#' particle filter of the true process then corrects that fit. Reactions in continuous time skip the
#' stand-in, and start with the guided filter, if a count starts small or some rates are fast. A fit
#' warns if it must leave the stand-in uncorrected, as it must with over 48 states, those for totals
#' and delays included.
#'
#' If you name the slow layer, `smc_layer()` follows the true process, while `gaussian_layer()` and
#' `enkf_layer()` follow the stand-in. Simulations and forecasts always follow the true process.
#'
#' # Limits
#' * Only pairs that do not interact with each other are averaged. Other fast reactions are
#'   resolved, at a cost that grows with their rates. So are pairs whose states have `bounds`, or
#'   are read by a noise or by a change.
#' * Fast states with drifts and noise are not averaged in a model that has reactions, and
#'   `solver = "stiff"` is refused there.
#' * A rate cannot read a draw. For a rate with noise of its own, let it read a state that has
#'   noise or a map.
#' * The guide does not steer the sizes of drawn changes. So sharp data with rare jumps need many
#'   members.
#' * [reduced_dynamics()] refuses a model with maps, reactions or delays.
#' * [derived_estimates()] leaves out quantities that read a draw, or a delayed series or input.
#' * A model needs at least one state, even if its series read only their own past.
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
