# Running sums by which a fit judges itself, whatever history it keeps.

health_sums <- c(
  "log_likelihood", "observed", "failed", "rows", "misfit", "ess", "member_ess", "failed_members"
)

# `recent` sums fade, with a memory of about this many rows.
recent_rows <- 50

new_health <- function(model) {
  zeros <- stats::setNames(numeric(length(health_sums)), health_sums)
  list(
    total = zeros, recent = zeros, last_misfit = 1, worst = c(stamp = NA, size = 0),
    outliers = 0, outlier_stamps = numeric(), monte_carlo = c(particles = 0, members = 0),
    serial = matrix(0, 4, sum(model$series))
  )
}

absorb_health <- function(fit, chunk, records) {
  health <- fit$health
  diagnostics <- records$diagnostics
  residuals <- records[["residuals"]] %||%
    ((chunk$values - records$predicted_mean) / records$predicted_sd)
  health$serial <- engine_add_residuals(health$serial, residuals)
  variances <- diagnostics[c("particle_variance", "member_variance"), , drop = FALSE]
  health$monte_carlo <- engine_accumulate(health$monte_carlo, variances, rep(1, ncol(variances)))
  informative <- diagnostics["observed", ] > 0
  misfit <- unname(diagnostics["innovation", ] / pmax.int(diagnostics["observed", ], 1))
  # Capped, so that a lone outlier does not look like a filter that is lost.
  added <- rbind(diagnostics, rows = informative, misfit = pmin.int(misfit, 25))
  added <- added[health_sums, , drop = FALSE]
  added[c("ess", "member_ess"), !informative] <- 0
  health$total <- engine_accumulate(health$total, added, rep(1, ncol(added)))
  health$recent <- engine_accumulate(health$recent, added, 1 - informative / recent_rows)
  # Jitter's first rows can all but leave one particle, whose next errors are no fault of the data.
  if (identical(fit$method$parameters$move, "jitter")) {
    misfit[chunk$first_index + seq_along(misfit) <= 10 & diagnostics["ess", ] < 3] <- Inf
  }
  note_outliers(
    health, chunk$stamps[informative], unname(diagnostics["largest_residual", informative]),
    misfit[informative], diagnostics["observed", informative]
  )
}

# An outlier is far larger than the errors of the row before it, and than the largest of many.
note_outliers <- function(health, stamps, sizes, misfits, counts) {
  if (length(stamps) == 0) {
    return(health)
  }
  before <- c(health$last_misfit, misfits)
  outlying <- sizes > (6 + log(counts)) * sqrt(pmax.int(1, before[seq_along(sizes)]))
  health$last_misfit <- before[length(before)]
  if (any(outlying)) {
    health$outliers <- health$outliers + sum(outlying)
    health$outlier_stamps <- utils::tail(c(health$outlier_stamps, stamps[outlying]), 5)
  }
  if (max(sizes) > health$worst[["size"]]) {
    health$worst <- c(stamp = stamps[which.max(sizes)], size = max(sizes))
  }
  health
}
