# Reasons not to trust a fit with groups.

grouped_concerns <- function(fit, groups, threads) {
  template <- group_template(fit)
  fits <- lapply(seq_along(fit$results), fit_of_group, fit = fit, template = template)
  own <- lapply(fits, function(one) {
    if (one$health$total[["rows"]] > 0) {
      c(
        outliers = concern_of_outliers(one), innovations = concern_of_innovations(one),
        correlation = concern_of_correlation(one), state_filter(one$method)$concerns(one)
      )
    }
  })
  longest <- which.max(count_rows(groups))
  early <- first_rows(groups[[longest]], rows_kept)
  own[[longest]] <- c(own[[longest]], review_model(fits[[longest]], early, threads))
  kinds <- unique(unlist(lapply(own, names)))
  pooled <- fits[[longest]]
  pooled$health$total <- pooled$health$recent <-
    Reduce(`+`, lapply(fits, function(one) one$health$total))
  c(
    character(),
    vapply(kinds, FUN.VALUE = "", function(kind) {
      at <- which(vapply(own, function(concerns) kind %in% names(concerns), NA))
      others <- if (length(at) > 1) sprintf(" (and in %d more)", length(at) - 1)
      paste0("In group ", group_keys(fit$labels[at[1]]), others, ": ", own[[at[1]]][[kind]])
    }),
    misfit = if (!"innovations" %in% kinds) concern_of_innovations(pooled),
    shared_concerns(fit, pooled)
  )
}

# `pooled` is any group's fit, with the sums of them all.
shared_concerns <- function(fit, pooled) {
  pooled$prior <- fit$prior
  pooled$state$probits <- fit$sample$probits
  c(
    bound = concern_of_bounds(pooled), confounding = concern_of_confounding(pooled),
    collapse = concern_of_collapse(fit$sample, has_collapsed(fit$sample))
  )
}
