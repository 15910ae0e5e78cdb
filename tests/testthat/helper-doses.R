# A drug that is given at once, and eliminated at the rate 0.1. Any argument can be replaced.
drug_model <- function(...) {
  arguments <- list(
    slow = list(x ~ -0.1 * x), noise = NULL, jumps = list(x ~ x + dose), inputs = "dose",
    initial = list(x = 0), dt = NULL, start = 0
  )
  arguments[names(list(...))] <- list(...)
  do.call(walk_model, arguments, quote = TRUE)
}

# What is left of the doses that came before each time.
drug_level <- function(times, dose_times, amounts = 100) {
  since <- outer(times, dose_times, `-`)
  drop((exp(-0.1 * since) * (since > 0)) %*% rep_len(amounts, length(dose_times)))
}

level_at <- function(fit, time, ...) {
  forecast <- predict(fit, time, n = 8, ...)
  forecast$mean[forecast$variable == "x"]
}

quiet_update <- function(...) suppressWarnings(update(...), "nestedsmoother_fit_warning")
