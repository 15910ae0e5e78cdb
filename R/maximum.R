# A maximum is plain data: its estimates, the landscape on which they were found, and its problem.

# `found` is from judge_maximum(), and `problem` from read_problem().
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
        are_kept_groups(landscape$groups, landscape$fit$model)
    },
    problem = function(problem) {
      rows <- if (is_grouped(problem)) rows_of_groups(problem) else problem$rows
      is.list(check_saved_model(problem$model)) && are_kept_groups(rows, problem$model)
    }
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
