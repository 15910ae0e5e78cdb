#' Information criteria
#'
#' AIC and BIC compare models by the highest likelihood that their parameters can give, within the
#' ranges of their priors, with a penalty for the number of parameters. Lower is better. Call
#' `AIC(fit)`, and not `AIC(logLik(fit))`: [logLik()][tidy.nestedsmoother_fit] of a fit is an
#' average over the prior, and so includes a penalty already.
#'
#' The highest likelihood is that of [maximum_likelihood()], whose search also starts from the
#' fit's posterior. It does not depend on the fit's method, unless that named a [gaussian_layer()]
#' for the slow states. Where it needs particle filters, a criterion has a Monte Carlo error of
#' about 0.1. Where no particle filter can follow the model, it is approximate, with a warning. The
#' search can take far longer than the fit did if the model has dozens of states.
#'
#' A long fit that has inputs, or keeps only a part of its history, may no longer hold its data. Its
#' criterion then comes from a normal approximation to the posterior, with a warning.
#'
#' @param object,... Fits from [nested_smoother()] or [maximum_likelihood()], or other models to
#'   compare with them.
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
  setup <- unclass(fit)[c("model", "prior", "seed")]
  setup$prior[varying_names(fit$model)] <- fit$model$prior[varying_names(fit$model)]
  if (!any(unknown_parameters(setup$prior)) || rows_seen(fit) == 0) {
    return(fit_evidence(fit)$value)
  }
  groups <- held_rows(fit)
  if (is.null(groups)) {
    caution("fit", c(
      "The fit no longer holds all its data, so this criterion is approximate.",
      i = "For the exact one, pass the data to {.fn maximum_likelihood}."
    ))
    return(approximate_highest_likelihood(fit))
  }
  is_named <- fit$method$slow$kind == "gaussian" && !"slow" %in% fit$method$chosen
  asked <- if (is_named) nested_layers(slow = fit$method$slow, fast = fit$method$fast)
  found <- find_maximum(setup, asked, groups, NULL, hints = pilot_draws(fit, 16))
  doubts <- search_concerns(found, found$maxima[1])
  if (length(doubts) > 0) caution_with_list("fit", "This criterion may be off.", doubts)
  found$maxima[[1]]$height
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
