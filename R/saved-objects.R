# Fits and models come back from files, so their version and structure are checked at every use.

format_versions <- c(fit = 3L, model = 3L, study = 1L, maximum = 1L)

has_format_version <- function(object) {
  version <- if (is.list(object)) object[["format_version"]]
  is_number(version) && version >= 1 && version == round(version)
}

check_format <- function(object, what) {
  if (!has_format_version(object)) refuse_damaged(what, "it has no format version")
  version <- object[["format_version"]]
  if (version > format_versions[[what]]) {
    fail("format", c(
      "This {what} has format version {version}, from a newer version of nestedsmoother.",
      i = "This one reads up to format version {format_versions[[what]]}: update the package."
    ))
  }
}

refuse_damaged <- function(what, reason, ...) {
  fail("format", c(
    "This {what} is damaged: {reason}.",
    i = "Read it again from an intact copy, or make it again."
  ), ...)
}

# A test that throws has failed too.
check_parts <- function(object, what, tests) {
  present <- names(tests) %in% names(object)
  k <- 1
  tryCatch(
    while (k <= length(tests) && present[k] && tests[[k]](object[[names(tests)[k]]])) k <- k + 1,
    error = function(error) NULL
  )
  if (k <= length(tests)) {
    refuse_damaged(what, sprintf("its part `%s` is missing or altered", names(tests)[k]))
  }
}

are_priors <- function(priors) {
  is.list(priors) && all(
    vapply(priors, function(prior) prior$family %in% names(marginal_builders), NA)
  )
}

are_counts <- function(counts, most) {
  length(counts) == 0 || (are_whole(counts) && all(counts >= 1 & counts <= most))
}

are_sizes <- function(sizes) {
  length(sizes) == 0 || (rlang::is_named(sizes) && are_counts(sizes, max_states))
}

check_saved_model <- function(model) {
  model <- migrate_model(model)
  check_parts(model, "model", list(
    kind = function(kind) is.list(find_kind(kind)()), definition = is.list,
    slow = function(sizes) length(sizes) > 0 && are_sizes(sizes), fast = are_sizes,
    series = are_sizes, prior = are_priors, dt = function(dt) is.null(dt) || dt > 0,
    initial = function(priors) {
      are_priors(priors) && all(
        parameter_sizes(priors[names(state_sizes(model))]) == state_sizes(model)
      )
    },
    substeps = function(count) {
      each <- unlist(lapply(model[["scales"]], `[[`, "substeps")) %||% count
      are_counts(c(count, each), max_substeps) && prod(each) == count
    },
    inputs = function(inputs) sum(input_sizes(model$definition, inputs)) == length(inputs)
  ))
  # Translation allocates and indexes on the word of these, which only some models have.
  counts <- unlist(use.names = FALSE, c(
    model[c("quantities", "slots")], as.list(model[["delays"]])["sections"],
    model$definition[c("dims", "input_sizes", "reaction_sizes")]
  ))
  if (!is.numeric(counts %||% 1) || !are_counts(counts, max_terms)) {
    refuse_damaged("model", "its sizes are altered")
  }
  model
}

# Rows that are kept to be gone through again. The engine checks their sizes, but would take any
# number of steps. Rounding adds at most one to each row or leg.
are_kept_rows <- function(rows, model) {
  steps <- as.double(rows$steps)
  legs <- rows[["legs"]]$counts
  span <- rows$times[length(steps) + 1] - rows$times[1]
  is.double(rows$values) && !is.unsorted(rows$times) && min(steps, legs) >= 0 &&
    sum(legs) == sum(ncol(rows[["legs"]]$values)) &&
    sum(steps) <= 1.01 * span / (model$dt %||% Inf) + length(steps) + sum(legs)
}

are_kept_groups <- function(groups, model) {
  is_whole <- function(rows) isTRUE(rows$first_index == 0) && are_kept_rows(rows, model)
  length(groups) > 0 && all(vapply(groups, is_whole, NA))
}

check_saved_setup <- function(fit) {
  check_saved_model(fit[["model"]])
  check_parts(fit, "fit", list(
    prior = function(prior) {
      are_priors(prior) && identical(parameter_sizes(prior), parameter_sizes(fit$model$prior))
    },
    method = function(method) {
      is.list(state_filter(method)) && is.list(parameter_layer(method)) && method$narrowing > 0
    },
    time_column = rlang::is_string, clock = function(clock) clock$unit > 0,
    lag = function(lag) lag >= 0, seed = is_number, kept = function(kept) kept$every >= 1
  ))
}

check_saved_fit <- function(fit) {
  shape <- remembered("intact", fit_setup(fit), function(setup) {
    check_saved_setup(setup)
    shape_of_setup(setup)
  })
  check_parts(fit, "fit", list(
    position = function(at) {
      is.null(at) || (at$rows >= at$times && is.finite(at$model_time + at$stamp))
    },
    state = function(state) is_state(state, shape),
    past = function(past) {
      is.null(past) ||
        (past$first_index + past$past == fit$position$rows && are_kept_rows(past, fit$model))
    },
    health = function(health) identical(names(health$total), health_sums),
    history = is_history, smoothed = is_history, lagged_stamps = is.numeric,
    latest = function(block) if (is.null(fit$position)) is.null(block) else is_block(block)
  ))
  check_parts(fit, "fit", list(
    review = function(review) {
      is_review(review) && review$rows <= rows_seen(fit) &&
        (!awaits_review(fit) || keeps_all_rows(fit))
    },
    digest = function(digest) length(digest$sums) == length(new_digest(fit$model)$sums),
    steps = function(steps) is.double(steps) && length(steps) == length(step_kinds)
  ))
  fit
}

is_review <- function(review) {
  is.character(review$concerns) && inherits(review$first, "nestedsmoother_method") &&
    length(review$evidence) == 3
}

is_history <- function(blocks) {
  is.list(blocks) && (length(blocks) == 0 || is_block(blocks[[length(blocks)]]))
}

is_block <- function(block) {
  is.matrix(block$time) && identical(
    unlist(lapply(block, dim), use.names = FALSE)[c(FALSE, TRUE)],
    rep(ncol(block$time), length(block))
  )
}

is_state <- function(state, shape) {
  each <- c(
    weights = 1, parameters = shape$parameters, member_weights = shape$members,
    covariances = shape$covariances * choose(shape$gaussian + 1, 2)
  )
  all(vapply(state, is.double, NA)) && isTRUE(all(
    lengths(state[names(each)]) == each * shape$particles,
    length(state[["spread"]]) == shape$neighbours * (shape$particles - 1)^2,
    length(state$members) >= shape$particles * shape$members * shape$states,
    length(state$sampler) == length(sampler_fields), abs(sum(state$weights) - 1) < 1e-6,
    is.finite(state$parameters), vapply(state[names(state) != "log_likelihoods"], is_not_void, NA)
  ))
}

# Particles and members without weight may have overflowed, so only a whole part is judged.
is_not_void <- function(values) {
  length(values) == 0 || is.finite(values[1]) || any(is.finite(values))
}
