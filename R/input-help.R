#' Doses and other inputs
#'
#' An *input* is a known quantity that acts on the system, such as a covariate or a dose. Name it in
#' the `inputs` of [multiscale_model()]. `vignette("doses")` has an example.
#'
#' You can supply its values as a column of the data, or in a separate table with times of its own,
#' which you pass as the `inputs` of [nested_smoother()]. Both ways give the same fit, with one
#' exception: a `total()` without `over` starts again at every row of the data, but not at the rows
#' of a separate table.
#'
#' # Values that hold
#' An input keeps its value until the next one is given, so `NA` means no change. Its first value
#' also applies at all earlier times. You get a warning if that looks unintended, as for a rate that
#' is turned on late.
#'
#' Write `linear(input)` in a formula to interpolate between the values instead. After the last
#' value, that stays constant, with a warning. The solver ends a step wherever an input changes. The
#' exception is Euler's solver with an interpolated input, which keeps its usual steps and takes the
#' input's value at their ends.
#'
#' # Jumps
#' A *jump* changes a state at once. For example, `jumps = list(gut ~ gut + dose)` adds to `gut` at
#' each row that gives a dose. If several jumps happen in one row, all are computed from the states
#' before any of them.
#'
#' A jump may also use a covariate, which keeps its value from row to row and does not itself
#' trigger the jump. Mark it with `held()`, as in `gut ~ gut + dose * held(weight)`. If you do not,
#' the package takes the dose to be the input without which the jump would do nothing. If several
#' inputs are like that, it takes the one with a name such as `dose` or `amount`, or else the one
#' that no other equation uses, or else the one that some rows lack. If a doubt remains, a warning
#' says which was taken.
#'
#' If a dose and an observation have the same time, the observation is taken to come first. There
#' are two exceptions. If a series has values at that time both above and below the dose's row in
#' the table, the dose comes between them. And with NONMEM's columns, rows of the same time are
#' taken in their order. Otherwise, a value that stands only below the dose's row gives a warning.
#'
#' # Delays
#' `gut ~ gut + delayed(dose, lag)` makes each dose act `lag` later, and `lag` may be unknown. Such
#' a jump must do nothing where the dose is zero. In other formulas, `delayed(input, lag)` is the
#' value that held `lag` ago. See [nestedsmoother-processes].
#'
#' # NONMEM's columns
#' A table with `EVID`, `MDV` or `ADDL` is read as event records in the format of the pharmacometric
#' program NONMEM, where `"."` is an empty field. If the model itself uses one of the names below,
#' that column keeps the meaning that the model gives it.
#'
#' | Column | Meaning |
#' |---|---|
#' | `EVID` | 0 for an observation, 1 for a dose, and 2 for a change of other inputs |
#' | `MDV` | A row in which it is not 0 holds no observation |
#' | `DV`, `AMT` | The model's series and its dose, if it has only one and no column of that name |
#' | `ADDL`, `II` | How many more times a dose is given, and how far apart, in the model's time |
#' | `RATE`, `DUR`, `TINF`, `SS` | Must be 0. For an infusion, use an input in the drift |
#' | `CMT`, `DVID` | Must be the same in all doses, and in all observations |
#'
#' Any other value is refused, as are other `EVID`s.
#'
#' # Updates and forecasts
#' A fit remembers any doses at or after its last time. If you give a new table of `inputs` to an
#' update or a forecast, it replaces those from its own first time on. Any of its doses before the
#' fit's last time are taken to have been given already. A dose that came in a row of the data is
#' kept, unless the new table has one at that very time. So you can pass the whole table of doses
#' again, and none will count twice.
#'
#' With [groups][nestedsmoother-groups], a warning names any group that the table lacks. For a group
#' that is meant to have no dose, give a dose of 0.
#'
#' @examples
#' drug <- multiscale_model(
#'   slow = list(x ~ -k * x), jumps = list(x ~ x + dose), inputs = "dose",
#'   observe = list(y ~ x), observation_sd = list(y ~ 3), initial = list(x = 0),
#'   prior = list(k = prior_uniform(0, 0.5)), start = 0
#' )
#' records <- data.frame(
#'   TIME = c(0, 6, 11, 18), EVID = c(1, 0, 0, 0), AMT = c(100, 0, 0, 0),
#'   ADDL = c(2, 0, 0, 0), II = c(12, 0, 0, 0), DV = c(0, 56, 32, 73)
#' )
#' fit <- nested_smoother(records, drug, seed = 1)
#' predict(fit, times = c(23, 25))
#' @name nestedsmoother-inputs
NULL
