# Brings fits, models and studies of any released format to the current one, as they are opened.
# No other file knows that there were other formats.

migrate_fit <- function(fit) {
  check_format(fit, "fit")
  migrations <- list(from_format_1, from_format_2)
  for (migrate in migrations[seq_along(migrations) >= fit$format_version]) {
    fit <- withCallingHandlers(migrate(fit), simpleError = function(error) {
      refuse_damaged("fit", "it cannot be brought to the current format", parent = error)
    })
    fit$format_version <- fit$format_version + 1L
  }
  fit
}

migrate_model <- function(model) {
  check_format(model, "model")
  if (model$format_version < 3) {
    model$format_version <- 3L
    if (identical(model[["kind"]], "lorenz96")) model$solver <- "euler"
  }
  model
}

from_format_1 <- function(fit) {
  fit <- rename_parts(fit, c(trail_stamps = "lagged_stamps"))
  fit$state <- rename_parts(fit[["state"]], c(
    scores = "probits", plane_errors = "linearisation_error", trail_lengths = "lagged_counts",
    trails = "lagged_states", kernels = "backward_kernels"
  ))
  fit
}

rename_parts <- function(object, new_names) {
  renamed <- names(object) %in% names(new_names)
  if (any(renamed)) names(object)[renamed] <- new_names[names(object)[renamed]]
  object
}

from_format_2 <- function(fit) {
  # What follows allocates by the model's sizes, so they are checked first.
  fit$model <- check_saved_model(fit[["model"]])
  if (is_grouped(fit)) groups_from_format_2(fit) else series_from_format_2(fit)
}

series_from_format_2 <- function(fit) {
  fit <- add_sampler_state(add_format_1_gaps(fit))
  fit$steps <- replace(numeric(length(step_kinds)), 1:2, fit[["steps"]][1:2] %||% 0)
  review <- new_review(fit$method)
  kept <- intersect(names(fit[["review"]]), names(review))
  fit$review <- replace(review, kept, fit[["review"]][kept])
  fit$clock$follows_calendar <- NULL
  agenda <- fit$position$agenda
  if (!is.null(agenda)) {
    count <- length(agenda$row)
    agenda$is_repeat <- logical(count)
    agenda$before_row <- rep(Inf, count)
    agenda$is_filled <- !agenda$is_listed
    fit$position$agenda <- subset_events(agenda, seq_len(count))
  }
  if (!is.null(fit$latest[["quantities"]])) {
    fit$history <- lapply(fit$history, add_normal_intervals)
    fit$latest <- add_normal_intervals(fit$latest)
  }
  fit
}

# What format 1 did not record, and so also lacks in a fit that format 2 went on with.
add_format_1_gaps <- function(fit) {
  if (is.null(fit[["digest"]])) {
    fit$digest <- new_digest(fit$model)
    if (!is.null(fit$position)) fit$digest$sums[] <- NA
  }
  if (is.null(fit$health$serial)) {
    fit$health$monte_carlo <- c(particles = NA_real_, members = NA_real_)
    # As if each series had had one residual.
    fit$health$serial <- matrix(c(0, 0, 1, 1), 4, sum(fit$model$series))
  }
  if (!is.null(fit$past) && is.null(fit$past$stamps)) fit$past$stamps <- fit$past$times[-1]
  clock <- fit$clock
  if (clock$kind != "numbers" && is.null(clock$local_zone)) {
    fit$clock$local_zone <- if (clock$kind == "dates") "UTC" else zone_name(clock$zone)
  }
  fit
}

# Replay's evidence was the running product of its weights.
add_sampler_state <- function(fit) {
  fit$state$sampler <- saved_sampler(0, 0, fit)
  if (parameter_scheme(fit$method) == "replay") {
    penalty <- if (is.null(fit$position)) 0 else start_penalty(fit$model, fit$method)
    variance <- fit$health$monte_carlo[["particles"]]
    total <- fit$health$total[["log_likelihood"]]
    fit$state$sampler <- saved_sampler(total - penalty, 1.2 * variance, fit)
    fit$health$monte_carlo[["particles"]] <- 0 * variance
  }
  fit
}

# See sampler_state().
saved_sampler <- function(log_evidence, variance, fit) {
  c(log_evidence, max(variance, 0, na.rm = TRUE), 1, 0.5, 1, 0, 0, max(rows_seen(fit), 4))
}

# The particles held each group's effects, and the likelihoods given those. The engine finds the
# likelihoods without them when it next needs to.
groups_from_format_2 <- function(fit) {
  fit$tables <- lapply(fit$tables, schedule_format_2_table, fit$model)
  fit <- rename_parts(fit, c(tables = "series"))
  fit$review <- replace(new_review(fit$method), "concerns", list(fit$concerns))
  fit$concerns <- NULL
  setup <- unclass(group_template(fit))[c("model", "method")]
  fit$results <- lapply(fit$results, function(own) {
    own <- replace(series_from_format_2(c(own, setup)), "format_version", 3L)
    own[!names(own) %in% c(names(setup), "review")]
  })
  old <- fit$sample
  priors <- marginals(fit$prior)
  probits <- matrix(0, length(priors), length(old$weights))
  probits[unknown_parameters(fit$prior), ] <- old$probits
  values <- lapply(seq_along(priors), function(k) marginal_value(priors[[k]], probits[k, ]))
  fit$sample <- list(
    weights = old$weights, parameters = as.double(do.call(rbind, values)), probits = c(probits),
    log_likelihoods = NaN * old$weights,
    sampler = saved_sampler(old$log_evidence, 1.5 * old$evidence_variance, fit)
  )
  fit
}

# Format 2 kept only the means and sds of quantities, and gave these intervals.
add_normal_intervals <- function(block) {
  is_mean <- seq_len(nrow(block$quantities)) <= nrow(block$quantities) / 2
  mean <- block$quantities[is_mean, , drop = FALSE]
  reach <- stats::qnorm(0.975) * block$quantities[!is_mean, , drop = FALSE]
  replace(block, "quantities", list(rbind(block$quantities, mean - reach, mean + reach)))
}

# Its values have been accepted, so they are not checked again.
schedule_format_2_table <- function(table, model) {
  rows <- suppressWarnings(schedule_rows(replace(table, "values", list(NULL)), model, NULL))
  rows$values <- table$values
  list(clock = table$clock, rows = with_past(list(), rows))
}

# Older results lack these parts.
migrate_study_result <- function(result) {
  check_format(result, "study")
  utils::modifyList(list(package_version = "0.1.0", concerns = NA_character_), result)
}

# For each task, a file that a release up to 0.2.0 has saved its result in, or NA. Those were named
# by a hash of whole objects, as text that followed the session's options for printing numbers.
older_study_files <- function(directory, setting, tasks) {
  files <- rep(NA_character_, length(tasks))
  for (prefix in c("", "run-")) {
    if (length(list.files(directory, paste0("^", prefix, "[0-9a-f]{32}[.]rds$"))) == 0) next
    released <- replace(setting, "model", list(as_released_model(setting$model)))
    hash <- if (prefix == "") format_1_hash else cli::hash_md5
    keys <- task_keys(released, tasks, function(object) hash(canonical_text(object, identity)))
    names <- file.path(directory, paste0(prefix, keys, ".rds"))
    files[file.exists(names)] <- names[file.exists(names)]
  }
  files
}

# A model had format 1 unless it had parts that a reader of that format would pass over.
as_released_model <- function(model) {
  if (model$kind == "lorenz96") model$solver <- NULL
  later <- c("solver", "tolerance", "bounds", "where", "functions", "initial", "jumps", "dims")
  parts <- c(setdiff(names(model), "initial"), names(model$definition))
  is_later <- is.null(model$dt) || any(c(later, "input_sizes", "scales", "varying") %in% parts) ||
    any(total_names %in% names(model$initial))
  replace(model, "format_version", 1L + is_later)
}

# Version 0.1.0 named files by rlang::hash(), which until rlang 1.3.0 was the xxHash of an object's
# serialisation after its header.
format_1_hash <- function(text) {
  if (utils::packageVersion("rlang") < "1.3.0") {
    return(rlang::hash(charToRaw(text)))
  }
  rlang::check_installed("cli", "to open a study saved by version 0.1.0.", version = "3.6.3")
  bytes <- serialize(charToRaw(text), NULL, xdr = FALSE, version = 2)
  getExportedValue("cli", "hash_raw_xxhash")(bytes[-(1:14)])
}
