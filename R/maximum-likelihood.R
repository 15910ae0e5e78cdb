#' Maximum likelihood estimates
#'
#' Finds the parameters under which the data are likeliest, with the states integrated out, and also
#' any parameters that vary between [groups][nestedsmoother-groups]. It takes every model that
#' [nested_smoother()] does, and has nothing to tune. The priors give only the range of each
#' parameter and the places where the search starts. So `prior_uniform(0, 5)` keeps an estimate
#' between 0 and 5, `prior_lognormal()` keeps it positive, and `prior_normal()` leaves it free.
#'
#' # The search
#' Newton's method climbs from several starts at once. The number of starts doubles until most of
#' them, or eight of them, agree on the highest maximum. There are at most about 24 starts for each
#' unknown. Each parameter is then scanned over its prior for narrow peaks. No search is sure to
#' find the highest of many maxima, so the result warns if it was reached only once. Try another
#' `seed` then.
#'
#' Where the likelihood needs a particle filter, the search climbs the Gaussian approximation.
#' Guided particle filters then measure the true likelihood round that maximum, and the search goes
#' on from there. The estimates and the maximum then have a Monte Carlo error, which `print()`
#' shows. The same is true if the groups' own parameters must be sampled, as for a time of onset. A
#' model that no particle filter can follow keeps its approximation, with a warning. To choose the
#' filter yourself, name the `slow` layer of a `method`.
#'
#' # Standard errors
#' They come from the curvature at the maximum. Where the likelihood does not fall as that predicts,
#' the parameter's [profile][profile.nestedsmoother_maximum] decides its `status`:
#'
#' | `status` | Meaning |
#' |---|---|
#' | `"identified"` | Its standard error can be taken at face value. |
#' | `"weakly identified"` | Its profile interval is far wider than its standard error suggests. |
#' | `"on a bound"` | The likelihood is highest at an end of its range. |
#' | `"not identified"` | The likelihood is flat along it, or along a combination with others. |
#' | `"a whole number"` | Its prior is a law of counts. |
#' | `"fixed"` | It was not estimated. |
#'
#' A warning names each parameter of the second, third and fourth kinds, with what the data do say
#' of it, and any combination that is flat. The standard error is `NA` on a bound, along a flat
#' direction, and for a whole number. Those of the other parameters take any that are on a bound as
#' known. If a parameter is a whole number, those of the others are widened to match the profile
#' intervals.
#'
#' # States and forecasts
#' The result can stand in for a fit in [state_estimates()], [derived_estimates()],
#' [group_estimates()], `augment()`, `fitted()`, `residuals()`, `predict()`, `simulate()`,
#' [hindcast()] and `plot()`. They filter the data at the estimate, and so their intervals leave out
#' the uncertainty of the parameters. `summary()` does the same to check the residuals.
#'
#' @inheritParams nested_smoother
#' @param ... Further arguments of [nested_smoother()]: `method`, `prior`, `time`, `lag`, `seed`,
#'   `threads`, `progress`, `history`, `inputs` and `group`. Its other arguments are accepted, and
#'   have no effect.
#' @return An object of class `nestedsmoother_maximum`, which is plain data and holds its rows. See
#'   [tidy()][tidy.nestedsmoother_maximum] for its summaries, and
#'   [profile()][profile.nestedsmoother_maximum] for intervals. Its `$maxima` is a tibble of the
#'   highest maxima that were found, with their `logLik`, the number of `climbs` that ended there,
#'   and the unknown parameters.
#' @examples
#' level <- multiscale_model(
#'   slow = list(level ~ 0), noise = list(level ~ q), observe = list(flow ~ level),
#'   observation_sd = list(flow ~ r), initial = list(level = prior_normal(1000, 500)),
#'   prior = list(q = prior_uniform(0, 150), r = prior_uniform(50, 250))
#' )
#' best <- maximum_likelihood(Nile, level, seed = 1)
#' best
#' confint(best)
#' predict(best, times = 1971:1973)
#' @export
maximum_likelihood <- function(data, model, ...) {
  if (missing(data)) bad_argument("data", "given", NULL)
  if (missing(model)) bad_argument("model", "given", NULL)
  given <- smoother_arguments(...)
  local_plain_numbers()
  problem <- read_problem(
    data, model, given$method, given[["prior"]], given[["time"]], given$lag, given$seed,
    given$history, given$inputs, given[["group"]]
  )
  read <- rows_of_problem(problem)
  progress <- check_flag(given$progress, "progress")
  frame <- environment()
  stage <- function(name) if (progress) cli::cli_progress_step(name, .envir = frame)
  fit <- list(model = read$model, prior = problem$prior, seed = problem$seed)
  found <- find_maximum(fit, problem$method, read$rows, given$threads, stage = stage)
  stage("Checking the standard errors")
  maximum <- new_maximum(judge_maximum(found), problem)
  if (length(maximum$concerns) > 0) {
    caution_with_list(
      "fit", "This maximum needs care.", maximum$concerns, concerns = names(maximum$concerns)
    )
  }
  maximum
}
