#' The language of formulas
#'
#' The parts of a [multiscale_model()] are lists of formulas, and this page is the reference for
#' what they may contain. To learn by example, read `vignette("own-model")`, and then
#' `vignette("counts")`, `vignette("doses")` or `vignette("grids-and-scales")`. The formulas are
#' compiled on first use, along with their exact derivatives: see [model_code()].
#' [nestedsmoother-limits] says how large they may be.
#'
#' # The left side
#' The left side names the state, series or quantity that the formula defines.
#'
#' * `x`: a scalar, or a whole vector, element by element.
#' * `x[1]` or `x[2:4]`: those elements.
#' * `x[j]`: each element `j` that no other formula gives.
#' * `x[j = 2:9]`: each element `j` in that range.
#' * `u[i, j]`, `u[1, j]` or `u[2:3, ]`: the same for a grid. If several formulas could define an
#'   element, the one with the fewest free indices does, or else the earliest.
#'
#' Give the rows and columns of a grid in `size`, as in `size = list(u = c(20, 30))`. Its elements
#' are numbered column by column, so that `u[1, 2]` is then `u21` in data and has `index` 21 in
#' results. `size` also makes vectors of inputs, and vectors or matrices of parameters.
#'
#' # The right side
#' The right side means what it would in R. It may use states, parameters, constants, inputs,
#' quantities from `where`, `time`, `pi` and the indices, but nothing from the calling environment.
#' It may call
#'
#' * `+`, `-`, `*`, `/`, `^`, `%%`, `%/%`, comparisons, `&`, `|`, `!`, `ifelse()` and `if`;
#' * `exp`, `expm1`, `log`, `log1p`, `log2`, `log10`, `lgamma`, `sqrt`, `plogis`, `abs`, `sign`,
#'   `floor`, `ceiling`, `sin`, `cos`, `tan`, their inverse and hyperbolic forms, and `atan2`;
#' * `sum`, `mean`, `min`, `max`, `pmin` and `pmax`;
#' * `A %*% x`, where `A` is a constant matrix, perhaps a sparse one from the Matrix package, or a
#'   variable. A variable that has no shape in `size` is arranged, column by column, into a matrix
#'   that fits;
#' * `delayed(name, by)`, which is a state, an input or a series as it was `by` ago: see
#'   [nestedsmoother-processes].
#'
#' The quickest functions are `exp`, `log`, `sin`, `cos`, `tanh`, `plogis`, `sqrt` and powers, which
#' the package computes for many values at once. They are accurate to 4 units in the last binary
#' place, and give R's results at `NaN`, the infinities and zero. A whole power up to 16 is computed
#' as a product, and is rounded like one. The other functions come from the C library, and are
#' slower. You need not simplify formulas for speed: a term that depends only on parameters, or only
#' on `time` and inputs, is not computed again for every simulated state.
#'
#' Indices, as in `sum(z[5 * (j - 1) + 1:5])`, `sum(A[j, ] * x)` or `mean(x[-j])`, are worked out
#' when the model is built. They may use constants, and also `:`, `c`, `seq`, `seq_len`, `rev`,
#' `setdiff`, `which`, `round`, `t` and `length`.
#'
#' # Named quantities and functions
#' `where` lets you define something once and use it in several formulas. It holds formulas such as
#' `infection ~ contact * S * I / N`, in any order, and functions of one expression such as
#' `gate = function(v, half, slope) plogis((v - half) / slope)`. Any formula may use them.
#' [derived_estimates()] gives the quantities' estimates.
#'
#' A probability distribution in `where`, as in `shock ~ dnorm(0, sigma)`, names a random *draw*. A
#' new value is drawn at each step of a map, or each time that a reaction happens. A draw can be
#' used only in `maps`, in the changes of `reactions` and in the `draw` of a `law()`.
#'
#' # Noise
#' In `noise`, `x ~ 0.5` gives `x` noise of its own, with that standard deviation in one unit of
#' time. The right side may depend on parameters, inputs and states, and its sign is ignored. The
#' equation is understood in Itô's sense. A state that is left out has no noise.
#'
#' `dW(k)` is a source of noise that several states can share, as when whatever leaves one state
#' enters another: `list(S ~ -sqrt(infection) * dW(1), I ~ sqrt(infection) * dW(1) - sqrt(recovery *
#' I) * dW(2))`. Each term of such a formula is a factor times one `dW()`. The number `k` may come
#' from an index, but does not wrap round a ring. Under Euler's solver, slow and fast states cannot
#' share one.
#'
#' # Laws
#' A *law* is a probability distribution. By default, a series is its formula in `observe` plus a
#' normal error. The `observation_sd` of that error may depend on the states, and may be 0 unless
#' you use an unguided particle filter. For any other distribution, make the whole right side one of
#' these laws, and give the series no `observation_sd`. Write a law like R's density function,
#' without its first argument, as in `count ~ dpois(rate)`.
#'
#' | Law | Values |
#' |---|---|
#' | `dnorm(mean, sd)`, `dstudent(df, location, scale)`, `dcauchy(location, scale)` | Any |
#' | `dlnorm(meanlog, sdlog)`, `dgamma(shape, rate)` | Positive |
#' | `dexp(rate)` | Zero or more |
#' | `dbeta(shape1, shape2)` | Between 0 and 1 |
#' | `dunif(min, max)` | From `min` to `max` |
#' | `dpois(lambda)`, `dnbinom(size, mu)`, `dbinom(size, prob)` | Counts |
#' | `dvonmises(mean, kappa)` | Angles, in radians |
#' | `truncated(law, lower = -Inf, upper = Inf)` | Those of the law that lie within the limits |
#' | `mixture(law, law, ..., weights)` | Those of any of its parts |
#' | `law(log_density, draw)` | Any |
#' | `censored(law, lower = -Inf, upper = Inf)` | A value at or past a limit means "at or past it" |
#'
#' The same laws can be used in `initial`, `prior`, `varying`, `maps` and `where`, except that
#' `law()` and `censored()` are only for series.
#'
#' It is an error if the data hold a value that the law cannot give. The limits of `censored()` may
#' depend on constants and inputs. A count's mean below zero is taken as zero, a probability is kept
#' from 0 to 1, and a binomial `size` is rounded. Series with laws are independent, given the
#' states. A series' law can depend on the states through at most three different expressions.
#'
#' `dnbinom()` takes its mean as `mu =`, or a probability as `prob =`. A second argument without a
#' name is the mean, unlike in R, and gives a warning.
#'
#' `truncated()` scales a law up so that all its probability lies within the limits, as in the
#' half-Cauchy `truncated(dcauchy(0, 1), 0, Inf)`. Neither it nor `censored()` takes `dvonmises()`.
#'
#' `mixture()` has a weight for each part, and the weights add up to one. A part may be a plain
#' value, so `mixture(0, dpois(m), weights = c(p, 1 - p))` is a count with extra zeros. Laws of
#' counts cannot be mixed with laws that have a density.
#'
#' # A law of your own
#' If no named law suits a series, give its log density to `law()`. Use the name of the series for
#' the observed value:
#' `y ~ law(log_density = -abs(y - x) / s - log(2 * s), draw = x + s * (dexp(1) - dexp(1)))`.
#' Include every term that depends on a parameter, and the constants too if you will compare models.
#' Where a value is impossible, make the log density `-Inf`, as `NaN` is an error.
#'
#' `draw` says how to simulate a value, in terms of draws from other laws. Only simulations and
#' forecasts need it. The package cannot check that it agrees with the density. For such a series,
#' [augment()][augment.nestedsmoother_fit] gives `NA` as the predictions and residuals. The
#' parameters need an [smc_layer()], which the default chooses.
#'
#' # Totals
#' Some series measure an amount that builds up over time, such as the new cases in a week. In
#' `observe`, `total(expr, over = 7)` is the integral of `expr` over the 7 units of time before each
#' observation, whatever other rows lie within them. The span `over` may be a constant or an input,
#' and the spans of successive observations may overlap. A value whose span begins before the
#' model's `start` is refused. With the name of a reaction as `expr`, it counts how often that
#' reaction has happened.
#'
#' Without `over`, `total(expr)` runs from the previous time in the data, or from `start`. A row of
#' `NA` counts as such a time, since it is taken for a report that went missing. A time in a
#' separate table of `inputs` does not. If the values are regularly spaced with rows of `NA` between
#' them, it is unclear what each one covers, so the fit stops until you give `over`. Other doubtful
#' cases, such as a row that is only there for a dose, give a warning.
#'
#' # Initial states and bounds
#' Besides priors, `initial` may hold formulas that depend on parameters, constants and inputs. Such
#' a formula gives either a value, as in `x ~ 1 / k`, or a law, as in
#' `x ~ dnorm(m, s / sqrt(2 * a))`.
#'
#' A path that would cross one of its `bounds` stops at it, and normal and uniform `initial` priors
#' are cut off there. So `bounds = list(x = c(0, Inf))` keeps `sqrt(x)` defined. Estimates and their
#' intervals stay inside too. A Gaussian filter is only a rough approximation for a state that lies
#' within about one standard deviation of a bound. A particle filter, [smc_layer()], has no such
#' error.
#'
#' A *flow* is a term that some states lose and others gain, such as `infection` or its noise. Where
#' flows conserve a sum, a bound cuts back the whole flow, so the sum stays as it was. That needs
#' formulas for the drifts. Euler's scheme does not conserve a flow between a slow and a fast state.
#' To stop the flow for one state only, switch off its own term, as in
#' `water ~ -demand * (water > 0)`. Where no sum is conserved, a bound stops only its own state, so
#' if a flow could empty that state, switch the flow off in both formulas.
#'
#' # Inputs and jumps
#' See [nestedsmoother-inputs] for `jumps`, `linear()` and `held()`, and
#' [nestedsmoother-processes] for `reactions` and `maps`.
#'
#' @name nestedsmoother-formulas
NULL
