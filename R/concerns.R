# Reasons not to trust a fit, each a sentence or two with advice, named by its kind.
fit_concerns <- function(fit) {
  if (is_grouped(fit) || fit$health$total[["rows"]] == 0) {
    return(c(character(), fit$review$concerns))
  }
  local_plain_numbers()
  innovations <- concern_of_innovations(fit)
  # A filter that is lost has correlated residuals too.
  misfit <- c(
    innovations = innovations, correlation = if (is.null(innovations)) concern_of_correlation(fit)
  )
  concerns <- c(
    character(), fit$review$concerns, outliers = concern_of_outliers(fit), misfit,
    course = if (length(misfit) > 0) concern_of_course(fit), spread = concern_of_spread(fit),
    failures = concern_of_failures(fit), bound = concern_of_bounds(fit),
    confounding = concern_of_confounding(fit), parameter_layer(fit$method)$concerns(fit),
    state_filter(fit$method)$concerns(fit)
  )
  concerns[!duplicated(names(concerns))]
}

# A stream is told of a lasting concern once, but of each new outlier.
warn_of_concerns <- function(fit, known = character(),
                             heading = "This fit may not be trustworthy.") {
  concerns <- fit_concerns(fit)
  if (length(concerns) == 0) {
    return(fit)
  }
  lasting <- setdiff(names(known), "outliers")
  fresh <- concerns[!names(concerns) %in% lasting & !concerns %in% known]
  if (length(fresh) > 0) caution_with_list("fit", heading, fresh, concerns = names(fresh))
  fit
}

show_stamps <- function(stamps, fit) toString(format(user_time(stamps, fit$clock), trim = TRUE))

# Advice for the series that the fit has values of. They are named if their laws differ.
error_advice <- function(fit) {
  is_seen <- fit$health$serial[4, ] > 0
  used <- series_law_names(fit$model)[is_seen]
  series <- split(element_names(fit$model$series)[is_seen], factor(used, unique(used)))
  advice <- vapply(names(series), function(name) laws[[name]]$wider %||% "a wider law", "")
  if (length(series) > 1) advice <- paste(advice, "for", vapply(series, toString, "", width = 30))
  paste(advice, collapse = ", or ")
}

# A jump lies many sds from its prediction, and only a particle filter gives it its due.
expects_jumps <- function(fit) {
  fit$method$slow$kind == "smc" && isTRUE(model_description(fit$model)$may_jump)
}

# The fit cannot tell a real spike from a wrong value, but wrong values are seldom many.
concern_of_outliers <- function(fit) {
  health <- fit$health
  if (health$outliers == 0 || expects_jumps(fit)) {
    return(NULL)
  }
  earlier <- health$outliers - length(health$outlier_stamps)
  are_many <- health$outliers >= 3
  paste0(
    if (are_many) "The data have spikes that the model misses. ",
    "An outlier lies over 6 sds from its prediction at time ",
    show_stamps(health$outlier_stamps, fit),
    if (earlier > 0) sprintf(" (and at %s earlier times)", format_count(earlier)),
    ". If that is a real event, such as a spike, the equations must be able to make it: check ",
    "them, their `prior` and their `noise`. If it is an error of measurement, allow for it with ",
    error_advice(fit), ".", if (!are_many) " Only a value that was recorded wrongly should be NA."
  )
}

# The mean squared innovation, if chance cannot explain it. Series may be correlated, so a row
# counts as one degree of freedom.
unlikely_misfit <- function(sums, too_large) {
  ratio <- sums[["misfit"]] / sums[["rows"]]
  is_far <- if (too_large) ratio > 2 else ratio < 0.25
  if (is_far && stats::pchisq(sums[["misfit"]], sums[["rows"]], lower.tail = !too_large) < 1e-5) {
    ratio
  }
}

concern_of_innovations <- function(fit) {
  health <- fit$health
  ratio <- unlikely_misfit(health$recent, TRUE) %||% unlikely_misfit(health$total, TRUE)
  # One row that does not fit is an outlier, and says nothing more.
  if (is.null(ratio) || health$total[["misfit"]] <= 25 * health$outliers +
      2 * health$total[["rows"]] && health$outliers > 0) {
    return(NULL)
  }
  paste0(
    "The standardised innovations are at least ", signif(sqrt(ratio), 2), " times too large",
    if (health$worst[["size"]] > 0) {
      paste0(", most at time ", show_stamps(health$worst[["stamp"]], fit))
    },
    ": the filter has lost track of the data, or the model is wrong. Try a wider `initial` or ",
    "`prior`, more `noise`, ", error_advice(fit), ", larger layers, or `inflation`."
  )
}

concern_of_spread <- function(fit) {
  ratio <- unlikely_misfit(fit$health$recent, FALSE)
  # A few rows can fit exactly by chance, or by rounding.
  if (is.null(ratio) || fit$health$total[["rows"]] < 20) {
    return(NULL)
  }
  worst <- fit$health$worst
  if (worst[["size"]] > 5) {
    return(paste0(
      "Most values lie far closer to their predictions than the noise allows, and a few far ",
      "further: ", signif(worst[["size"]], 2), " sds at time ", show_stamps(worst[["stamp"]], fit),
      ". The model misses spikes like that one. Let it make them, or allow for them with ",
      error_advice(fit), "."
    ))
  }
  paste0(
    "The predictive spread is far too wide: the standardised innovations have size ",
    signif(sqrt(ratio), 2), ", not 1. Try less `noise`, `observation_sd` or `inflation`, or a ",
    "narrower `prior`."
  )
}

# Under a sound fit, no residual says anything of the next.
concern_of_correlation <- function(fit) {
  sums <- fit$health$serial
  if (identical(fit$method$parameters$move, "jitter")) {
    return(NULL)
  }
  correlations <- sums[2, ] / sums[3, ]
  chance <- stats::qnorm(1e-5 / ncol(sums), lower.tail = FALSE) / sqrt(sums[4, ])
  named <- which(abs(correlations) > pmax.int(chance, 0.2))
  if (length(named) == 0) {
    return(NULL)
  }
  paste0(
    "The residuals of ", toString(element_names(fit$model$series)[named], width = 40),
    " are correlated from one row to the next (", signif(correlations[named][1], 2), "), so the ",
    "intervals are off. The model lacks a state, a trend or a cycle, or a `noise` is of the ",
    "wrong size."
  )
}

concern_of_course <- function(fit) {
  review <- fit$review
  is_past <- review$horizon > 0 && rows_seen(fit) > review$horizon
  if (is_past && "slow" %in% fit$method$chosen && !is_exact(fit$method, fit$model)) {
    paste0(
      "The method may no longer suit the data, and the fit has kept too few rows to change it ",
      "after row ", format_count(review$horizon), ". Try `check_fit()` with all the data."
    )
  }
}

recent_mean <- function(fit, name) fit$health$recent[[name]] / fit$health$recent[["rows"]]

# Then particles are lost because the data are impossible for them, which is no fault.
rules_out_values <- function(model) {
  description <- model_description(model)
  forms <- unlist(lapply(description$series_laws, `[[`, "form"))
  any(c("dunif", "truncated", "law") %in% forms) || length(description$counted_series) > 0
}

concern_of_failures <- function(fit) {
  members <- recent_mean(fit, "failed_members") / (fit$method$slow$size %||% 1)
  particles <- if (rules_out_values(fit$model)) 0 else recent_mean(fit, "failed")
  share <- (particles + members) / length(fit$state$weights)
  if (isTRUE(share > 0.05)) {
    sprintf(
      paste(
        "About %.0f%% of the particles or members overflow at each time. Try a narrower `prior` or",
        "`initial`, or %s; with hidden fast states, `sampled_layer()`."
      ),
      100 * min(share, 1), step_advice(fit$model)
    )
  }
}
