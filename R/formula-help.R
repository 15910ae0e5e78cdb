#' The language of formulas
#'
#' The parts of a [multiscale_model()] are lists of formulas. They are compiled on first use, with
#' exact sparse Jacobians: see [model_code()]. `vignette("own-model")` teaches them by example, and
#' [nestedsmoother-limits] gives the largest.
#'
#' # The left side
#' * `x`: a scalar, or a whole vector, element by element.
#' * `x[1]` or `x[2:4]`: those elements.
#' * `x[j]`: each element `j` that no other formula gives.
#' * `x[j = 2:9]`: each element `j` in that range.
#' * `u[i, j]`, `u[1, j]` or `u[2:3, ]`: the same for a grid. Formulas with fewer free indices go
#'   first, and otherwise in their order.
#'
#' A grid has its rows and columns in `size`, as in `size = list(u = c(20, 30))`. Its elements count
#' column by column, so that `u[1, 2]` is `u21` in data and has `index` 21 in results. `size` also
#' makes vectors of inputs, and vectors or matrices of parameters.
#'
#' # The right side
#' It means what it would in R. It may use states, parameters, constants, inputs, quantities from
#' `where`, `time`, `pi` and the indices, but nothing from the calling environment. It may call
#'
#' * `+`, `-`, `*`, `/`, `^`, `%%`, `%/%`, comparisons, `&`, `|`, `!`, `ifelse()` and `if`;
#' * `exp`, `expm1`, `log`, `log1p`, `log2`, `log10`, `lgamma`, `sqrt`, `plogis`, `abs`, `sign`,
#'   `floor`, `ceiling`, `sin`, `cos`, `tan`, their inverse and hyperbolic forms, and `atan2`;
#' * `sum`, `mean`, `min`, `max`, `pmin` and `pmax`;
#' * `A %*% x`, where `A` is a constant matrix, perhaps a sparse one from the Matrix package, or a
#'   variable. One without a shape in `size` fills the matrix that fits, column by column;
#' * `delayed(name, by)`, which is a state, an input or a series as it was `by` ago: see
#'   [nestedsmoother-processes].
#'
#' `exp`, `log`, `sin`, `cos`, `tanh`, `plogis`, `sqrt` and powers work on whole vectors of
#' particles. They are within 4 units in the last place, and give R's results at `NaN`, the
#' infinities and zero; a whole power up to 16 is a product, and rounds like one. The other
#' functions come from the C library, and are slower. A term that reads only parameters is computed
#' once for each particle, and one that reads only `time` and inputs once for a whole batch of them.
#'
#' Indices, as in `sum(z[5 * (j - 1) + 1:5])`, `sum(A[j, ] * x)` or `mean(x[-j])`, are worked out
#' when the model is built. They may use constants, and also `:`, `c`, `seq`, `seq_len`, `rev`,
#' `setdiff`, `which`, `round`, `t` and `length`.
#'
#' # Named quantities and functions
#' `where` holds formulas such as `infection ~ contact * S * I / N`, in any order, and functions of
#' one expression such as `gate = function(v, half, slope) plogis((v - half) / slope)`. Any formula
#' may use them. [derived_estimates()] gives the quantities' estimates.
#'
#' A law in `where`, as in `shock ~ dnorm(0, sigma)`, names a *draw*. It is made afresh at each step
#' of a map, or each firing of a reaction. Only `maps`, the changes of `reactions` and the `draw` of
#' a `law()` can read one.
#'
#' # Noise
#' `x ~ 0.5` gives `x` noise of its own, with that standard deviation in one unit of time. It may
#' read parameters, inputs and states (in Itô's sense), and its sign is ignored. A state that is
#' left out has no noise.
#'
#' `dW(k)` is a source of noise that several states share, as the two ends of a flow do:
#' `list(S ~ -sqrt(infection) * dW(1), I ~ sqrt(infection) * dW(1) - sqrt(recovery * I) * dW(2))`.
#' Each term of such a formula is a factor times one `dW()`. The number `k` may come from an index,
#' but does not wrap round a ring. Under Euler's solver, slow and fast states cannot share one.
#'
#' # Laws
#' A series is its formula in `observe` plus a normal error, whose `observation_sd` may read the
#' states, and may be 0 except under a plain particle filter. Or the whole right side is a law, and
#' the series has no `observation_sd`:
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
#' | `censored(law, lower = -Inf, upper = Inf)` | One at or beyond a limit says only that |
#'
#' A law means the same in `initial`, `prior`, `varying`, `maps` and `where`. Only `law()` and
#' `censored()` are for series alone.
#'
#' Data outside a law's values is refused. The limits of `censored()` may read constants and inputs.
#' A count's mean below zero is taken as zero, a probability is kept from 0 to 1, and a binomial
#' `size` is rounded. Series with laws are independent, given the states. A series' law can read the
#' states through at most three different expressions.
#'
#' `dnbinom()` takes its mean as `mu =`, or a probability as `prob =`. A second argument without a
#' name is the mean, unlike in R, and draws a warning.
#'
#' `truncated()` scales a law up so that all its probability lies within the limits, as in the
#' half-Cauchy `truncated(dcauchy(0, 1), 0, Inf)`. Neither it nor `censored()` takes `dvonmises()`.
#'
#' `mixture()` has a weight for each part, and the weights add up to one. A part may be a plain
#' value, so `mixture(0, dpois(m), weights = c(p, 1 - p))` is a count with extra zeros. Laws of
#' counts cannot be mixed with laws that have a density.
#'
#' # A law of your own
#' `law()` takes the log density of a series, which reads the series' value by its name:
#' `y ~ law(log_density = -abs(y - x) / s - log(2 * s), draw = x + s * (dexp(1) - dexp(1)))`.
#' Include every term that reads a parameter, and the constants too if you will compare models.
#' Where a value has no chance, make the log density `-Inf`, as `NaN` is an error.
#'
#' `draw` makes a value from other laws, and only simulations and forecasts need it. The package
#' cannot check that it agrees with the density. For such a series,
#' [augment()][augment.nestedsmoother_fit] gives `NA` as the predictions and residuals. The
#' parameters need an [smc_layer()], which the default chooses.
#'
#' # Totals
#' In `observe`, `total(expr, over = 7)` is the integral of `expr` over that span before each value,
#' whatever rows lie between. The span may be a constant or an input, and windows may overlap. A
#' value whose span begins before the model's `start` is refused. With the name of a reaction as
#' `expr`, it counts that reaction's firings.
#'
#' Plain `total(expr)` runs from the previous time in the data, or from `start`. A row of `NA` also
#' ends it, as a missing report; a time in a table of `inputs` does not. Values that are regularly
#' spaced with such rows between them are ambiguous, and stop the fit until `over` is given.
#' Other doubts, as about a row that is only there for a dose, draw a warning.
#'
#' # Initial states and bounds
#' `initial` may hold formulas in parameters, constants and inputs beside its priors: a value, as in
#' `x ~ 1 / k`, or a law, as in `x ~ dnorm(m, s / sqrt(2 * a))`.
#'
#' A path that would cross one of its `bounds` stops at it, and normal and uniform `initial` priors
#' are cut off there. So `bounds = list(x = c(0, Inf))` keeps `sqrt(x)` defined. Estimates and their
#' intervals stay inside too. A Gaussian is only a rough picture of a state that lies within an sd
#' or so of a bound; a slow [smc_layer()] is exact there.
#'
#' A *flow* is a term that some states lose and others gain, such as `infection` or its noise. Where
#' flows conserve a sum, a bound cuts back the whole flow, so the sum stays as it was. That needs
#' formulas for the drifts. Euler's scheme does not conserve a flow between a slow and a fast state.
#' To stop one end alone, switch its own term, as in `water ~ -demand * (water > 0)`. Where no sum
#' is conserved, a bound stops only its own state, so switch both ends of a flow that could empty
#' it.
#'
#' # Inputs and jumps
#' See [nestedsmoother-inputs] for `jumps`, `linear()` and `held()`, and
#' [nestedsmoother-processes] for `reactions` and `maps`.
#'
#' @name nestedsmoother-formulas
NULL
