# The results of a fit with groups, from those of each group's ordinary fit.

check_saved_groups <- function(fit) {
  check_saved_model(fit[["model"]])
  count <- length(fit[["labels"]])
  has_each <- function(parts) is.list(parts) && length(parts) == count
  check_parts(fit, "fit", list(
    labels = function(labels) count > 0, group_column = rlang::is_string, prior = are_priors,
    series = function(series) has_each(series) && are_kept_groups(rows_of_groups(fit), fit$model),
    results = has_each, review = is_review, progression = is.list,
    method = function(method) method$parameters$size == length(fit$sample$weights),
    sample = function(sample) {
      all(vapply(sample, is.double, NA)) &&
        length(sample$parameters) == sum(parameter_sizes(fit$prior)) * length(sample$weights)
    }
  ))
  fit
}

# The labels of the groups that a user has named, or of all. Those that the fit has not seen are
# refused, unless they `may_be_new`.
chosen_groups <- function(fit, groups, may_be_new = FALSE) {
  if (is.null(groups)) {
    return(fit[["labels"]])
  }
  if (!is_grouped(fit)) bad_argument("groups", "NULL for a fit without groups", groups)
  if (!is.atomic(groups) || length(groups) == 0 || anyNA(groups)) {
    bad_argument("groups", "NULL or labels", groups)
  }
  groups <- groups[!duplicated(group_keys(groups))]
  at <- group_places(fit, groups)
  if (!anyNA(at)) {
    return(fit$labels[at])
  }
  if (!may_be_new) {
    fail("argument", c(
      "The fit has no group {.val {group_keys(groups)[is.na(at)]}}.",
      i = "It has {.val {group_keys(fit$labels)}}."
    ))
  }
  doubt_like_labels(c(group_keys(fit$labels), group_keys(groups)[is.na(at)]), length(fit$labels))
  groups
}

group_places <- function(fit, labels) match(group_keys(labels), group_keys(fit$labels))

# The ordinary fit of each of these groups, as a function of its place among them. With one seed,
# all groups draw the same particles, so each has a `stream` of its own for its states and noise.
group_fitter <- function(fit, labels) {
  template <- group_template(fit)
  at <- group_places(fit, labels)
  streams <- ifelse(is.na(at), length(fit$labels) + cumsum(is.na(at)), at)
  function(k) {
    own <- if (is.na(at[k])) unseen_group(fit, template) else fit_of_group(fit, at[k], template)
    replace(own, "stream", streams[k])
  }
}

# The tables f(a group's fit, its label), one under another.
by_group <- function(fit, f, labels = fit$labels) {
  fit_of <- group_fitter(fit, labels)
  stack_groups(labels, for_each_group(labels, function(k) f(fit_of(k), labels[k])))
}

stack_groups <- function(labels, tables) {
  columns <- do.call(Map, c(list(c), lapply(tables, as.list)))
  tibble::new_tibble(c(list(group = rep(labels, vapply(tables, nrow, 1L))), columns))
}

#' @rdname nestedsmoother-groups
#' @export
group_estimates <- function(fit) {
  fit <- open_fit(fit)
  if (!is_grouped(fit) || !any(is_varying(fit$model))) {
    fail("argument", c(
      "The fit has no parameters that vary between groups.",
      i = "Give the model some in {.arg varying}, and the fit a {.arg group}."
    ))
  }
  by_group(fit, function(own, label) {
    table <- tidy(own)[is_varying(fit$model), ]
    stats::setNames(table, c("parameter", "mean", "sd", "lower", "upper"))
  })
}

shared_progression <- function(fit) {
  names <- parameter_names(fit)[!is_varying(fit$model)]
  each <- function(part) rep(vapply(fit$progression, `[[`, 1, part), each = length(names))
  values <- do.call(cbind, lapply(fit$progression, `[[`, "summaries"))
  if (is_corrected(fit)) values[, ncol(values) - rev(seq_along(names)) + 1] <- t(tidy(fit)[-1])
  tibble::tibble(
    group = fit$labels[each("group")], time = user_time(each("stamp"), fit$series[[1]]$clock),
    parameter = rep(names, length(fit$progression)),
    mean = values[1, ], sd = values[2, ], lower = values[3, ], upper = values[4, ]
  )
}

grouped_samples <- function(fit, n, what, seed) {
  if (what == "parameters") {
    return(draw_table(fit_of_group(fit, 1), n, what, seed)[c(TRUE, !is_varying(fit$model))])
  }
  by_group(fit, function(own, label) draw_table(own, n, what, seed))
}

# The part of a simulation with groups that is one group's.
truth_of_group <- function(truth, label) {
  if (is.null(truth)) {
    return(NULL)
  }
  if (!is.list(truth) || !"group" %in% names(truth[["states"]])) {
    bad_argument("truth", "one simulation from `simulate()`, with `groups`", truth)
  }
  own <- function(table) {
    table[group_keys(table$group) == group_keys(label), names(table) != "group"]
  }
  varying <- if (!is.null(truth[["varying"]])) unlist(own(truth$varying))
  list(states = own(truth$states), parameters = c(truth$parameters, varying))
}

#' @export
tidy.nestedsmoother_grouped_fit <- function(x, ...) {
  fit <- open_fit(x)
  tidy(fit_of_group(fit, 1), ...)[!is_varying(fit$model), ]
}

#' @export
coef.nestedsmoother_grouped_fit <- function(object, ...) {
  fit <- open_fit(object)
  coef(fit_of_group(fit, 1), ...)[!is_varying(fit$model)]
}

#' @export
vcov.nestedsmoother_grouped_fit <- function(object, ...) {
  fit <- open_fit(object)
  shared <- !is_varying(fit$model)
  vcov(fit_of_group(fit, 1), ...)[shared, shared, drop = FALSE]
}

pooled_sum <- function(fit, name) {
  sum(vapply(fit$results, function(own) own$health$total[[name]], 1))
}

#' @export
glance.nestedsmoother_grouped_fit <- function(x, ...) {
  fit <- open_fit(x)
  at <- function(part) vapply(fit$results, function(own) own$position[[part]], 1)
  overview <- glance(fit_of_group(fit, which.max(at("stamp"))), ...)
  overview[c("logLik", "logLik.std.error")] <- fit_evidence(fit)[c("value", "std.error")]
  overview[c("nobs", "rows", "failed", "effective_size", "groups")] <- list(
    pooled_sum(fit, "observed"), sum(at("rows")), pooled_sum(fit, "failed"),
    effective_size(fit$sample), length(fit$labels)
  )
  if (is_corrected(fit) && !is_lone(fit$method)) overview$pareto_k <- pareto_k(fit$sample$weights)
  overview
}

#' @export
summary.nestedsmoother_grouped_fit <- function(object, ...) {
  check_no_dots(...)
  fit <- open_fit(object)
  result <- list(
    method = fit$method, review = NULL, solver = describe_solver(fit$model),
    averaging = describe_averaging_of_groups(fit), overview = glance(fit),
    parameters = tidy(fit), states = by_group(fit, function(own, label) last_states(own)),
    innovation = pooled_sum(fit, "misfit") / pooled_sum(fit, "rows"), concerns = fit_concerns(fit),
    evidence = fit_evidence(fit), exactness = describe_exactness(fit)
  )
  structure(result, class = "nestedsmoother_summary")
}
