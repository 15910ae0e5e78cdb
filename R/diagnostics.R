#' Diagnostics of the filter over time
#'
#' @inheritParams parameter_estimates
#' @return A tibble with a row for each observation time:
#' * `log_likelihood`: the log predictive density of that time's observations;
#' * `ess`: the effective number of parameter particles;
#' * `failed`: how many parameter particles overflowed;
#' * `member_ess`: the effective number of slow members, averaged over particles;
#' * `failed_members`: how many members of surviving particles overflowed;
#' * `observed`: how many values were observed;
#' * `innovation`: their mean squared standardised prediction error, which is about 1 on average if
#'   the fit is sound, and `NA` if nothing was observed.
#' @examples
#' model <- lorenz96_model(n_slow = 4, fast_per_slow = 2)
#' truth <- simulate(model, seed = 1, times = seq(0.001, 0.2, by = 0.001))
#' filter_diagnostics(nested_smoother(truth$observations, model, smc_enkf_ekf(10, 20), seed = 1))
#' @export
filter_diagnostics <- function(fit) {
  fit <- check_fit(fit)
  stamps <- history_stamps(fit)
  values <- t(history_matrix(fit, "diagnostics", seq_along(diagnostic_names)))
  colnames(values) <- diagnostic_names
  combined <- rowsum(values, match(stamps, stamps))
  sizes <- c("ess", "member_ess")
  combined[, sizes] <- values[!duplicated(stamps, fromLast = TRUE), sizes]
  table <- tibble::tibble(time = history_times(fit), tibble::as_tibble(combined))
  table$innovation <- ifelse(table$observed > 0, table$innovation / table$observed, NA_real_)
  counts <- c("failed", "failed_members", "observed")
  table[counts] <- lapply(table[counts], as.integer)
  table
}
