# What a fit reports of its correction.

is_correction <- function(method) is_guided(method) && "slow" %in% method$chosen

is_corrected <- function(fit) is_correction(fit$method)

# The shape of the tail of the particles' weights (Vehtari et al. 2024, arXiv:1507.02646). Weights
# that are all equal have no tail, and get the -1 of a uniform law.
pareto_k <- function(weights) {
  weights <- sort(weights, decreasing = TRUE)
  count <- ceiling(min(length(weights) / 5, 3 * sqrt(length(weights))))
  excess <- weights[seq_len(count)] - weights[count + 1]
  excess <- excess[excess > 1e-9 * weights[1]]
  if (length(excess) < 5) -1 else max(loo::gpdfit(excess / weights[1])$k, -1)
}

# What print() says of how exact a fit's default filter is, or NULL.
describe_exactness <- function(fit) {
  method <- fit$method
  if (!"slow" %in% method$chosen || is_exact(method, fit$model) ||
        exactness_note %in% fit$review$notes) {
    return(NULL)
  }
  if (method$slow$kind == "smc") {
    overview <- glance(fit)
    return(if (!is.na(overview$pareto_k)) {
      sprintf(
        "Corrected by a guided particle filter: effective size %.0f, Pareto's k %.2f.",
        overview$effective_size, overview$pareto_k
      )
    })
  }
  kind <- if (method$slow$kind == "gaussian") "a Gaussian" else "an ensemble"
  is_unfinished <- awaits_review(fit) && fit$review$rows < review_row(rows_seen(fit))
  if (is_unfinished && may_correct(method, fit$model)) {
    return(sprintf("Uncorrected: the run stopped at %s approximation. See resume().", kind))
  }
  sprintf("This answer is %s approximation, which no particle filter has corrected.", kind)
}
