# Reasons to doubt the priors, or what the model asks of the data. Jitter has no posterior.

# The last row's summaries of the parameters, a column for each of mean, sd, lower and upper.
latest_parameters <- function(fit) {
  matrix(fit$latest$parameters[, ncol(fit$latest$parameters)], ncol = 4)
}

# A density that falls away from a bound has its mean about one sd inside it.
concern_of_bounds <- function(fit) {
  if (parameter_scheme(fit$method) == "jitter") {
    return(NULL)
  }
  ends <- remembered("ends", fit_setup(fit), chosen_ends)
  latest <- latest_parameters(fit)
  gaps <- abs(ends$values - latest[, 1])
  against <- which(gaps < pmin.int(1.15 * latest[, 2], 0.2 * ends$sds) | gaps < 1e-4 * ends$sds &
    latest[, 2] == 0)
  if (length(against) > 0) {
    names <- rep(parameter_names(fit), 2)[against]
    paste0(
      "The posterior lies against a bound of the prior: ",
      toString(paste(names, "at", signif(ends$values[against], 6)), width = 60),
      ". The data ask for values beyond it, so widen the `prior` if they are possible."
    )
  }
}

# The lower and upper ends at which the user has cut each prior off. A noise of zero is no such cut.
chosen_ends <- function(fit) {
  priors <- prior_marginals(fit)
  families <- rep(vapply(fit$prior, `[[`, "", "family"), parameter_sizes(fit$prior))
  values <- cbind(marginal_field(priors, "lower"), marginal_field(priors, "upper"))
  values[!families %in% c("uniform", "normal"), ] <- NA
  is_noise <- seq_along(priors) %in% model_description(fit$model)$noise_parameters
  values[is_noise & values == 0] <- NA
  list(values = values, sds = marginal_field(priors, "sd"))
}

# A parameter that keeps much of its prior's width, though the others would fix it, lies on a ridge.
concern_of_confounding <- function(fit) {
  unknown <- which(remembered("unknown", fit$prior, unknown_parameters))
  if (length(unknown) < 2 || parameter_scheme(fit$method) == "jitter" ||
      fit$health$total[["rows"]] < max(20, 2 * length(unknown))) {
    return(NULL)
  }
  covariance <- tcrossprod(posterior_spread(fit, unknown_probits(fit))$root)
  variances <- diag(covariance)
  if (!any(variances > 0.25) || !all(variances > 0)) {
    return(NULL)
  }
  precision <- solve(stats::cov2cor(covariance) + diag(1e-9, length(unknown)))
  worst <- which.max(diag(precision) * (variances > 0.25))
  if (precision[worst, worst] > 12) {
    # The others' coefficients in the regression of that one on them, in sds.
    partners <- abs(precision[worst, ] / precision[worst, worst])
    paste0(
      "The data cannot tell ", toString(parameter_names(fit)[unknown][partners > 0.2], width = 60),
      " apart: they fix only a combination of them, and the priors do the rest. Fix one, or ",
      "observe more."
    )
  }
}
