#' Diagnostics of the filter over time
#'
#' Shows how well the filters worked at each observation time. Use it to find where a fit went
#' wrong. `vignette("ideas")` explains particles, members and replay. An *effective number* is the
#' number of equally weighted particles or members that would be as good as the weighted ones.
#'
#' @inheritParams parameter_estimates
#' @return A tibble with a row for each observation time:
#' * `log_likelihood`: the log predictive density of that time's observations. Under replay it also
#'   holds any correction to the sum of those before;
#' * `ess`: the effective number of parameter particles. A Gaussian parameter layer has one for its
#'   centre and one for each unknown, all of equal weight;
#' * `failed`: how many parameter particles overflowed;
#' * `member_ess`: the effective number of slow members, averaged over particles;
#' * `failed_members`: how many members of surviving particles overflowed;
#' * `observed`: how many values were observed;
#' * `innovation`: their mean squared standardised prediction error, which is about 1 on average if
#'   the fit is sound, and `NA` if nothing was observed;
#' * `largest_residual`: the largest of those errors, in standard deviations;
#' * `moves` and `acceptance`: how many sweeps of new candidates replay made, and the share of the
#'   particles that a sweep replaced (0 with none);
#' * `path_ess`, with a `lag`: the effective number of distinct members behind that time's smoothed
#'   estimate. Under a slow particle filter, a small number means that the estimate rests on only a
#'   few distinct paths. It is `NA` at the last time.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' filter_diagnostics(nested_smoother(truth$observations, model, smc_enkf_ekf(10, 20), seed = 1))
#' @export
filter_diagnostics <- function(fit) {
  fit <- open_fit(fit)
  if (is_grouped(fit)) {
    return(by_group(fit, function(own, label) filter_diagnostics(own)))
  }
  stamps <- history_stamps(fit)
  values <- t(history_matrix(fit, "diagnostics", seq_along(diagnostic_names)))
  colnames(values) <- diagnostic_names
  combined <- rowsum(values, match(stamps, stamps))
  sizes <- c("ess", "member_ess")
  combined[, sizes] <- values[!duplicated(stamps, fromLast = TRUE), sizes]
  combined[, "largest_residual"] <- vapply(
    split(values[, "largest_residual"], match(stamps, stamps)), max, 1
  )
  table <- tibble::tibble(time = history_times(fit), tibble::as_tibble(combined))
  table$innovation <- ifelse(table$observed > 0, table$innovation / table$observed, NA_real_)
  table$largest_residual[table$observed == 0] <- NA
  table$acceptance <- table$acceptance / pmax(table$moves, 1)
  if (fit$lag > 0) {
    table$path_ess <- c(smoothed_matrix(fit, "path_ess", 1), NA)[seq_len(nrow(table))]
  }
  counts <- c("failed", "failed_members", "observed", "moves")
  table[counts] <- lapply(table[counts], as.integer)
  table
}
