#' Information criteria
#'
#' Akaike's and Schwarz's criteria penalise the highest likelihood that the parameters can give
#' within their priors' support. That is not [logLik()][tidy.nestedsmoother_fit], which averages
#' over the prior and so holds a penalty already: call `AIC(fit)`, and not `AIC(logLik(fit))`.
#'
#' Under replay with [gaussian_layer()], the default where it is affordable, the highest likelihood
#' is found by optimising from the best particle. Otherwise it is worked out from a normal
#' approximation to the posterior, with a warning.
#'
#' @param object,... Fits from [nested_smoother()], or other models to compare with them.
#' @param k Number: the penalty for each unknown parameter.
#' @return A number or, for several fits, a data frame as from [stats::AIC()].
#' @examples
#' model <- fitzhugh_nagumo_model()
#' data <- simulate(model, seed = 1, times = 1:200 / 2)$observations
#' free <- nested_smoother(data, model, seed = 1)
#' fixed <- nested_smoother(data, model, prior = list(current = 0.5), seed = 1)
#' AIC(free, fixed)
#' @export
AIC.nestedsmoother_fit <- function(object, ..., k = 2) {
  k <- check_number(k, lower = 0)
  penalise(list(object, ...), substitute(list(object, ...)), "AIC", function(nobs) k)
}

#' @rdname AIC.nestedsmoother_fit
#' @export
BIC.nestedsmoother_fit <- function(object, ...) {
  penalise(list(object, ...), substitute(list(object, ...)), "BIC", log)
}

penalise <- function(models, call, name, penalty) {
  if (!all(vapply(models, is.object, NA))) fail("argument", "{.fn {name}} takes only models.")
  highest <- lapply(models, function(model) {
    value <- logLik(model)
    if (inherits(model, "nestedsmoother_fit")) value[] <- highest_log_likelihood(open_fit(model))
    value
  })
  df <- vapply(highest, attr, 1, "df")
  counts <- vapply(highest, nobs, 1)
  criteria <- -2 * vapply(highest, as.double, 1) + df * vapply(counts, penalty, 1)
  if (length(models) == 1) {
    return(criteria)
  }
  if (any(counts != counts[1])) caution("data", "The models were not fitted to as many values.")
  labels <- make.unique(as.character(call[-1]))
  stats::setNames(data.frame(df, criteria, row.names = labels), c("df", name))
}

highest_log_likelihood <- function(fit) {
  if (is_grouped(fit)) {
    fail("argument", c(
      "{.fn AIC} cannot take a fit with groups.",
      i = "Compare their marginal likelihoods, with {.fn compare_fits}."
    ))
  }
  if (!any(unknown_parameters(fit$prior)) || is.null(fit$position)) {
    return(fit$health$total[["log_likelihood"]])
  }
  if (parameter_scheme(fit$method) == "replay" && state_filter(fit$method)$joint) {
    return(maximise_likelihood(fit))
  }
  caution("fit", c(
    "The highest likelihood is approximate, and so is this criterion.",
    i = "It is exact under {.code smc_layer(move = \"replay\")} with {.fn gaussian_layer}."
  ))
  approximate_highest_likelihood(fit)
}

maximise_likelihood <- function(fit) {
  unknown <- unknown_parameters(fit$prior)
  best <- particle_parameters(fit)[, which.max(fit$state$log_likelihoods)]
  priors <- prior_marginals(fit)[unknown]
  scale <- pmax(summarise_parameters(fit)$sd[unknown], 1e-6 * marginal_field(priors, "sd"))
  moved <- function(shift) replace(best, unknown, best[unknown] + scale * shift)
  reach <- function(end) (marginal_field(priors, end) - best[unknown]) / scale
  found <- stats::nlminb(
    numeric(sum(unknown)), function(shift) -log_likelihood_at(fit, moved(shift)),
    lower = reach("lower"), upper = reach("upper"), control = list(rel.tol = 1e-8)
  )
  -found$objective
}

# Of the rows that a fit keeps for replay, with the parameters fixed at these values.
log_likelihood_at <- function(fit, values) {
  if (anyNA(values)) {
    return(-Inf)
  }
  c(group_likelihoods(fit, list(fit$past), as.matrix(values), 1L)$values)
}

# The probits' prior is standard normal. If their posterior is normal too, the likelihood is the
# marginal one times the ratio of the two, whose logarithm is a parabola along each principal axis.
approximate_highest_likelihood <- function(fit) {
  unknown <- which(unknown_parameters(fit$prior))
  priors <- prior_marginals(fit)
  values <- particle_parameters(fit)
  probits <- vapply(unknown, function(k) marginal_probit(priors[[k]], values[k, ]), values[1, ])
  posterior <- posterior_spread(fit, t(matrix(probits, ncol(values))))
  axes <- eigen(tcrossprod(posterior$root), symmetric = TRUE)
  variances <- pmin(pmax(axes$values, .Machine$double.eps), 1)
  means <- as.vector(posterior$mean %*% axes$vectors)
  # Along an axis that the data hardly narrow, the peak is too far off to be trusted.
  rise <- sum(means^2 / pmax(1 - variances, 0.5) - log(variances)) / 2
  fit$health$total[["log_likelihood"]] + rise
}
