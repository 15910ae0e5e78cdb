#' Compare models by their marginal likelihoods
#'
#' Gives the posterior probability of each of several models, from their marginal likelihoods. The
#' marginal likelihood, or evidence, is the probability density that a model gave to the data before
#' seeing them, averaged over its prior. So it penalises needless parameters by itself, and it
#' depends on the priors: a prior that is ten times wider than it need be costs about 2.3 on the log
#' scale.
#'
#' The fits must be to the same values at the same times, although their series may have other
#' names and their inputs may differ. A censored value must be written alike in all. A model of
#' `log(y)` cannot be compared with one of `y`: give `y` the law `dlnorm()` instead.
#'
#' A warning says when two fits differ by less than twice the Monte Carlo error of their difference.
#' It also names any fit that drew a warning of its own, or whose marginal likelihood is not known,
#' as under jitter and the EnKF. The Monte Carlo error does not include any error of approximation,
#' such as that of a Gaussian filter on a nonlinear model: [check_fit()] looks for that.
#'
#' @param ... Two or more fits from [nested_smoother()], named as they should be in the result. Pass
#'   a list of them as `!!!fits`.
#' @return A tibble with a row for each fit, in the order given: `model`, `logLik` (the log marginal
#'   likelihood), `std.error` (its Monte Carlo error, or `NA` if that is not known) and
#'   `probability` (the posterior probability of the model, if all were equally likely beforehand).
#' @examples
#' model <- fitzhugh_nagumo_model()
#' data <- simulate(model, seed = 1, times = 1:200 / 2)$observations
#' free <- nested_smoother(data, model, seed = 1)
#' fixed <- nested_smoother(data, model, prior = list(current = 0.5), seed = 1)
#' compare_fits(free = free, fixed = fixed)
#' @export
compare_fits <- function(...) {
  fits <- rlang::dots_list(..., .named = TRUE)
  if (length(fits) < 2) {
    fail("argument", c(
      "{.fn compare_fits} needs two fits or more.",
      i = "Pass a list of them as {.code compare_fits(!!!fits)}."
    ))
  }
  names(fits) <- make.unique(names(fits), " ")
  for (fit in fits) refuse_maximum(fit, "Compare maxima with {.fn AIC} or {.fn BIC}.")
  fits <- Map(function(fit, name) check_has_rows(open_fit(fit, name)), fits, names(fits))
  check_same_data(fits)
  likelihoods <- lapply(unname(fits), logLik)
  values <- vapply(likelihoods, as.double, 1)
  odds <- exp(values - max(values))
  table <- tibble::tibble(
    model = names(fits), logLik = values,
    std.error = vapply(likelihoods, attr, 1, "std.error"),
    probability = odds / sum(odds)
  )
  doubts <- c(doubt_close_fits(table), unlist(Map(doubt_evidence, fits, names(fits))))
  if (length(doubts) > 0) caution_with_list("fit", "This comparison may mislead.", doubts)
  table
}

doubt_close_fits <- function(table) {
  gaps <- abs(outer(table$logLik, table$logLik, "-"))
  errors <- sqrt(outer(table$std.error^2, table$std.error^2, "+"))
  close <- which(upper.tri(gaps) & gaps < 2 * errors, arr.ind = TRUE)
  sprintf(
    paste(
      "The difference of %.2g between `%s` and `%s` is within its Monte Carlo error, whose sd is",
      "%.2g. Larger layers narrow it, as in `nested_layers(smc_layer(4000, \"replay\"))`."
    ),
    gaps[close], table$model[close[, 1]], table$model[close[, 2]], errors[close]
  )
}

doubt_evidence <- function(fit, name) {
  reason <- if (fit$method$as_printed) "it is as printed" else fit_evidence(fit)$reason
  c(
    sprintf(
      paste(
        "The marginal likelihood of `%s` is not known, as %s. Fit it again with",
        "`smc_layer(2000, \"replay\")` for the parameters."
      ),
      name, reason
    ),
    if (length(fit_concerns(fit)) > 0) {
      sprintf("`%s` drew a warning, which its `summary()` repeats.", name)
    }
  )
}

check_same_data <- function(fits) {
  counts <- vapply(fits, nobs, 1)
  seen <- lapply(fits, values_seen)
  for (k in seq_along(fits)[-1]) {
    pair <- c(1, k)
    marks <- seen[pair]
    # A digest also counts rows that are empty.
    if (any(lengths(marks) == 0) && rows_seen(fits[[1]]) == rows_seen(fits[[k]])) {
      marks <- lapply(fits[pair], sums_seen)
    }
    is_known <- all(lengths(marks) > 0)
    if (counts[1] != counts[k] || is_known && !are_same_numbers(marks[[1]], marks[[2]])) {
      fail("data", c(
        "{.code {names(fits)[pair]}} were fitted to different data, so cannot be compared.",
        i = if (counts[1] == counts[k]) {
          "They have as many values, but not the same ones at the same times."
        } else {
          "They have {counts[pair]} values."
        }
      ))
    }
    if (!is_known) {
      caution("data", c(
        "{.code {names(fits)[pair]}} keep too little history to tell if their data are the same.",
        i = "They have as many values."
      ))
    }
  }
}

# Up to the rounding of a trip through a file.
are_same_numbers <- function(a, b) length(a) == length(b) && all(abs(a - b) <= 1e-12 * abs(a))

# The times and the values, in an order that the model does not decide. NULL if some were not kept.
values_seen <- function(fit) {
  if (is_grouped(fit)) {
    stamps <- unlist(lapply(fit$series, function(own) own$rows$stamps))
    values <- do.call(cbind, lapply(fit$series, function(own) own$rows$values))
  } else {
    stamps <- history_stamps(fit)
    values <- history_matrix(fit, "observations", seq_along(fit$kept$series))
  }
  seen <- which(!is.na(values))
  stamps <- stamps[col(values)[seen]]
  values <- values[seen]
  if (length(seen) == nobs(fit)) c(sort(stamps), values[order(stamps, values)])
}

# The digest of the times and the series, without the inputs.
sums_seen <- function(fit) {
  sums <- fit[["digest"]]$sums
  if (!is.null(sums) && !anyNA(sums)) c(sums[1], sort(sums[1 + seq_len(sum(fit$model$series))]))
}
