#' Doses and other inputs
#'
#' An input comes as a column of the data, or in a table on times of its own, the `inputs` of
#' [nested_smoother()]. Both give the same fit, except that a row of data ends a plain `total()`.
#'
#' # Values that hold
#' An input's value holds until the next, so `NA` means no change. The first value also holds before
#' it, with a warning if it looks like a rate that is turned on late.
#'
#' `linear(input)` is interpolated between its values instead; after the last it is held, with a
#' warning. The solver's steps end wherever an input changes, except that Euler's stay put for an
#' interpolated one, which they read at their ends.
#'
#' # Jumps
#' `jumps = list(gut ~ gut + dose)` acts at each row that gives a dose. Jumps in one row all see the
#' states from before them.
#'
#' A jump may also read inputs that hold their values, as in `gut ~ gut + dose * held(weight)`.
#' Without `held()`, the dose is the input without which the jump would do nothing. If several are
#' like that, it is the one that has a name such as `dose` or `amount`, or else the one that no
#' other equation reads, or else the one that some rows lack. Where that leaves a doubt, a warning
#' says which was taken.
#'
#' A jump comes after all the observations of its time, with two exceptions. If a series has a value
#' both above and below the dose's row, the dose lies between them. And with NONMEM's columns, rows
#' of one time count in their order. A value only below the dose's row draws a warning.
#'
#' # Delays
#' `gut ~ gut + delayed(dose, lag)` makes each dose act `lag` later, and `lag` may be unknown. Such
#' a jump must do nothing where the dose is zero. In other formulas, `delayed(input, lag)` is the
#' value that held `lag` ago. See [nestedsmoother-processes].
#'
#' # NONMEM's columns
#' A table with `EVID`, `MDV` or `ADDL` is read as event records, and `"."` as an empty field. A
#' column that the model itself names is left to the model.
#'
#' | Column | Meaning |
#' |---|---|
#' | `EVID` | 0 for an observation, 1 for a dose, and 2 for a change of other inputs |
#' | `MDV` | A row in which it is not 0 holds no observation |
#' | `DV`, `AMT` | The model's series and its dose, if it has only one and no column of that name |
#' | `ADDL`, `II` | How many more times a dose is given, and how far apart, in the model's time |
#' | `RATE`, `DUR`, `TINF`, `SS` | Must be 0. An infusion is an input that the drift reads |
#' | `CMT`, `DVID` | Must be the same in all doses, and in all observations |
#'
#' Any other value is refused, as are other `EVID`s.
#'
#' # Updates and forecasts
#' A fit remembers the doses that lie ahead, and one at its last time. A new table of `inputs`
#' replaces them from its own first time on, and its doses before the fit's last time are taken to
#' have happened. A dose in a row of data stands, unless the table has one at that very time. So the
#' whole chart may be given again, and no dose counts twice.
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
