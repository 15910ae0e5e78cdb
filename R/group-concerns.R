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
  own[[longest]] <- c(own[[longest]], review_group(fits[[longest]], groups[[longest]], threads))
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

# Holds one group's filter against particle filters, and its step against the equations.
review_group <- function(fit, rows, threads) {
  rows <- first_rows(rows, rows_kept)
  is_tested <- "slow" %in% fit$method$chosen && !is_exact(fit$method, fit$model)
  # The audit of the parameters needs a posterior that comes from these rows alone.
  fixed <- fit
  values <- regroup_elements(as.list(coef(fit)), parameter_sizes(fit$prior))
  fixed$prior <- as_priors(values, "prior")[names(fit$prior)]
  fixed$method$parameters <- NULL
  fixed$state <- list(weights = 1, parameters = unname(coef(fit)))
  audit <- if (is_tested) audit_states(fixed, rows, threads)
  c(
    approximation = if (isTRUE(audit$distance > 1.2)) {
      concern_of_approximation(fit, audit, list(slow = smc_layer(256)))
    },
    review_model(fit, rows, threads)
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
