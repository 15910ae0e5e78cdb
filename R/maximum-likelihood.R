#' Maximum likelihood estimates
#'
#' Finds the parameters under which the data are likeliest, with the states integrated out, and also
#' any parameters that vary between [groups][nestedsmoother-groups]. It takes every model that
#' [nested_smoother()] does, and has nothing to tune. The priors give only the range of each
#' parameter and the places where the search starts. So `prior_uniform(0, 5)` keeps an estimate
#' between 0 and 5, `prior_lognormal()` keeps it positive, and `prior_normal()` leaves it free.
#'
#' # The search
#' Newton's method climbs from several starts at once. Their number doubles until most of them, or
#' eight, agree on the highest maximum, up to about 24 for each unknown. Each parameter is then
#' scanned over its prior for narrow peaks. No search is sure to find the highest of many maxima, so
#' the result warns if it was reached only once. Try another `seed` then.
#'
#' Where the likelihood needs a particle filter, the search climbs the Gaussian approximation.
#' Guided particle filters then measure the true likelihood round that maximum, and the search goes
#' on from there. The estimates and the maximum then have a Monte Carlo error, which `print()`
#' shows. A model that no particle filter can follow keeps its approximation, with a warning. To
#' choose the filter yourself, name the `slow` layer of a `method`.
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
#' known. Beside a whole number, they are widened to match the profile intervals.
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
  blank <- read_problem(
    data, model, given$method, given[["prior"]], given[["time"]], given$lag, given$seed,
    given$history, given$inputs, given[["group"]]
  )
  read <- rows_of_problem(blank)
  progress <- check_flag(given$progress, "progress")
  frame <- environment()
  stage <- function(name) if (progress) cli::cli_progress_step(name, .envir = frame)
  fit <- list(model = read$model, prior = blank$prior, seed = blank$seed)
  found <- find_maximum(fit, blank$method, read$rows, given$threads, stage = stage)
  stage("Checking the standard errors")
  maximum <- new_maximum(judge_maximum(found), blank)
  if (length(maximum$concerns) > 0) {
    caution_with_list(
      "fit", "This maximum needs care.", maximum$concerns, concerns = names(maximum$concerns)
    )
  }
  maximum
}

# `problem` is from read_problem(). The rows that it holds are those of the landscape, or nearly.
new_maximum <- function(found, problem) {
  fit <- found$landscape$fit
  unknowns <- describe_unknowns(fit)
  maxima <- distinct_maxima(found$maxima, found$status)
  values <- vapply(
    maxima, \(own) c(all_parameters(fit, own$point)), numeric(length(prior_marginals(fit)))
  )
  values <- matrix(values, ncol = length(maxima), dimnames = list(parameter_names(fit), NULL))
  ends <- ifelse(maxima[[1]]$point < 0, unknowns$lower, unknowns$upper)
  values[unknowns$name[found$is_at_end], 1] <- ends[found$is_at_end]
  names <- parameter_names(fit)[!is_varying(fit$model)]
  covariance <- matrix(0, length(names), length(names), dimnames = list(names, names))
  covariance[unknowns$name, unknowns$name] <- found$covariance
  table <- c(
    list(logLik = summit_heights(maxima), climbs = vapply(maxima, `[[`, 1L, "climbs")),
    lapply(rlang::set_names(unknowns$name), function(name) unname(values[name, ]))
  )
  maximum <- list(
    format_version = format_versions[["maximum"]],
    estimates = stats::setNames(values[names, 1], names),
    covariance = covariance,
    status = unname(replace(
      stats::setNames(rep("fixed", length(names)), names), unknowns$name, found$status
    )),
    maxima = tibble::new_tibble(stats::setNames(table, make.unique(names(table)))),
    climbs = found$climbs,
    std.error = found$std.error,
    concerns = c(character(), found[["concerns"]], search_concerns(found, maxima)),
    summits = maxima, landscape = found$landscape, problem = problem
  )
  structure(maximum, class = "nestedsmoother_maximum")
}

# The ten highest. Points on the ridge of the first are no further maxima.
distinct_maxima <- function(maxima, status) {
  kept <- maxima[1]
  for (own in Filter(function(own) own$is_reached, maxima[-1])) {
    same <- Position(kept, f = function(other) {
      is_apart <- abs(own$point - other$point) > sqrt(rowSums(other$root^2))
      if (own$height > other$height - 0.05) {
        is_apart[status %in% c("on a bound", "not identified")] <- FALSE
      }
      !any(is_apart)
    })
    if (!is.na(same)) {
      kept[[same]]$climbs <- kept[[same]]$climbs + own$climbs
    } else {
      kept <- c(kept, list(own))
    }
  }
  utils::head(kept, 10)
}

search_concerns <- function(found, maxima) {
  fit <- found$landscape$fit
  top <- maxima[[1]]
  rivals <- length(rival_maxima(maxima, level_depth(0.95))) - 1
  c(
    approximation = if (is.na(found$std.error) && "slow" %in% fit$method$chosen) {
      paste0(
        "The likelihood is approximate, as no particle filter could follow the model in good ",
        "time. It comes from the layer \"", format(fit$method$slow), "\". Name that, to choose it."
      )
    },
    convergence = if (!top$is_reached) {
      "The climb was still rising when it stopped. Try another `seed`, or fix a parameter."
    },
    modes = if (rivals > 0) {
      cli::pluralize(
        "The likelihood has {rivals} other maxim{?um/a} within the 95% region: see `$maxima`. The ",
        "standard errors describe only the highest."
      )
    },
    search = if (max(found$agreeing, top$climbs) == 1 && found$climbs > 1) {
      paste(
        "Only one of", found$climbs, "climbs reached the highest maximum, so there may be a higher",
        "one. Try another `seed`, or a narrower `prior`."
      )
    }
  )
}

open_maximum <- function(maximum) {
  check_format(maximum, "maximum")
  check_parts(maximum, "maximum", list(
    estimates = is.double, maxima = is.data.frame, concerns = is.character,
    covariance = function(covariance) identical(dim(covariance), rep(length(maximum$estimates), 2)),
    status = function(status) length(status) == length(maximum$estimates),
    summits = function(summits) length(summits) == nrow(maximum$maxima),
    landscape = function(landscape) {
      is.list(check_saved_model(landscape$fit$model)) && are_priors(landscape$fit$prior) &&
        length(landscape$groups) > 0
    },
    problem = function(problem) is.list(check_saved_model(problem$model))
  ))
  maximum
}

is_maximum <- function(x) inherits(x, "nestedsmoother_maximum")

refuse_maximum <- function(x, advice) {
  if (is_maximum(x)) fail("argument", c("A maximum of the likelihood is no posterior.", i = advice))
}

# An ordinary fit with the parameters fixed at the estimate. It is made only when it is needed.
fit_at_maximum <- function(maximum) {
  remembered("maximum", open_maximum(maximum), function(maximum) {
    problem <- maximum$problem
    values <- regroup_elements(maximum$estimates, parameter_sizes(problem$prior))
    problem$prior <- override_priors(problem$prior, as.list(values), "estimates")
    problem$method["parameters"] <- list(NULL)
    withCallingHandlers(
      solve_problem(problem, NULL, FALSE, new_checkpoint(NULL, 60)),
      nestedsmoother_fit_warning = function(warning) invokeRestart("muffleWarning")
    )
  })
}
