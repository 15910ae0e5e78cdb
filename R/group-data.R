# Data in groups. Each is read as a table of its own, on a clock of its own.

# The `labels` in their order of appearance, and the `parts` of the data, without that column.
split_by_group <- function(data, group, arg) {
  if (is.matrix(data) && !is.null(colnames(data))) data <- as.data.frame(data)
  if (is.list(data) && !is.data.frame(data) && is.data.frame(data[["observations"]])) {
    fail("argument", "{.arg {arg}} is a whole simulation: pass its {.code $observations}.")
  }
  if (!is.data.frame(data)) bad_argument(arg, "a data frame, for a fit with groups", data)
  check_separator(data, arg)
  check_unshifted(data, arg)
  at <- group_column(data, group)
  if (length(at) == 0) {
    fail("data", c(
      "{.arg {arg}} has no column {.val {group}} to tell the groups apart.",
      i = "Its columns are {.val {clean_text(names(data))}}.", i = garbled_name_advice
    ))
  }
  labels <- .subset2(data, at)
  if (!is.atomic(labels) || !is.null(dim(labels))) {
    fail("data", "Column {.val {group}} must be a plain vector of labels, not {describe(labels)}.")
  }
  if (is_text(labels)) labels <- trimws(clean_text(labels))
  columns <- .subset(data, -at)
  is_filled <- Reduce(`|`, lapply(columns, function(column) !is_blank(column)), FALSE)
  unlabelled <- which(is_blank(labels) & is_filled)[1]
  if (!is.na(unlabelled)) {
    bad_cell(group, unlabelled, labels[unlabelled], "Every row needs its group: fill it down.")
  }
  distinct <- unique(labels[!is_blank(labels)])
  table <- tibble::new_tibble(columns, nrow = length(labels))
  parts <- lapply(split(seq_along(labels), match(labels, distinct)), function(rows) {
    structure(table[rows, ], spec = attr(data, "spec"))
  })
  list(labels = distinct, parts = unname(parts))
}

# NULL for a group that the split data lack.
part_of_group <- function(split, label) {
  split$parts[match(group_keys(label), group_keys(split$labels))][[1]]
}

group_column <- function(data, group) which(match_names(names(data), group, "Column") == group)

group_keys <- function(labels) {
  if (is.numeric(labels)) sprintf("%.15g", labels) else as.character(labels)
}

# Labels that differ only in case, spaces or Unicode form may be one group, typed in two ways. They
# may also be two, as the genotypes Aa and AA are. The first `old` of them were seen before.
doubt_like_labels <- function(labels, old = 0) {
  if (!is_text(labels)) {
    return()
  }
  labels <- as.character(labels)
  plain <- utf8::utf8_normalize(labels, map_case = TRUE, map_compat = TRUE, remove_ignorable = TRUE)
  plain <- gsub("[[:space:]]", "", plain)
  second <- which(duplicated(plain) & seq_along(plain) > old)[1]
  if (!is.na(second)) {
    alike <- labels[plain == plain[second]]
    caution("data", c(
      "The labels {.val {alike}} differ only in case, spaces or Unicode form.",
      i = "They are taken to be different groups. If they are one, spell them alike."
    ))
  }
}

# A function that gives the `inputs` of a group. A table without the group column serves for all.
# `labels` are the groups that are known, and `wanted` those that should be in the table.
inputs_by_group <- function(inputs, group, labels, model, wanted = labels) {
  if (is.null(group) || !is.data.frame(inputs) || length(group_column(inputs, group)) == 0) {
    return(function(label) inputs)
  }
  split_records(inputs, model$inputs) # checks the codes across the groups
  split <- split_by_group(inputs, group, "inputs")
  keys <- group_keys(split$labels)
  strangers <- setdiff(keys, c(group_keys(labels), group_keys(wanted)))
  absent <- setdiff(group_keys(wanted), keys)
  if (length(absent) > 0) {
    caution("data", c(
      "{.arg inputs} has no doses or other rows for {cli::qty(absent)}group{?s} {.val {absent}}.",
      i = if (length(strangers) > 0) "Its rows for the unknown {.val {strangers}} are ignored.",
      i = "Check the labels. For a group that is meant to have no dose, add a row with a dose of 0."
    ))
  } else if (length(strangers) > 0) {
    caution("data", "Ignoring the {.arg inputs} of the unknown group{?s} {.val {strangers}}.")
  }
  empty <- inputs[0, -group_column(inputs, group)]
  function(label) part_of_group(split, label) %||% empty
}

# Calls f(k) for each label. An error names its group, and like warnings are given once.
for_each_group <- function(labels, f) {
  given <- character()
  lapply(seq_along(labels), function(k) {
    withCallingHandlers(
      f(k),
      nestedsmoother_warning = function(warning) {
        if (conditionMessage(warning) %in% given) invokeRestart("muffleWarning")
        given <<- c(given, conditionMessage(warning))
      },
      nestedsmoother_error = function(error) {
        place <- sprintf("This is in group %s. Rows count within it.", group_keys(labels[k]))
        error$body <- c(error$body, i = place)
        rlang::cnd_signal(error)
      }
    )
  })
}

# The fit with the `labels` and `series` of further data, which it has yet to take in.
read_groups <- function(fit, data, inputs, arg, skips_seen = FALSE) {
  local_plain_numbers()
  split <- split_by_group(data, fit$group_column, arg)
  if (length(split$labels) == 0 && is.null(fit$labels)) fail("data", "{.arg {arg}} has no rows.")
  split_records(data, c(element_names(fit$model$series), fit$model$inputs)) # checks across groups
  old <- length(fit$labels)
  is_new <- !group_keys(split$labels) %in% group_keys(fit$labels)
  if (any(is_new)) {
    fit$labels <- if (old == 0) split$labels else c(fit$labels, split$labels[is_new])
    doubt_like_labels(fit$labels, old)
  }
  own_inputs <- inputs_by_group(inputs, fit$group_column, fit$labels, fit$model, split$labels)
  parts <- match(group_keys(fit$labels), group_keys(split$labels))
  # A table of inputs may also plan for groups that have no new rows.
  at <- which(!is.na(parts) | !is.null(inputs) & length(split$parts) > 0)
  fit$series[at] <- for_each_group(fit$labels[at], function(place) {
    k <- at[place]
    part <- if (is.na(parts[k])) split$parts[[1]][0, ] else split$parts[[parts[k]]]
    known <- if (k <= old) list(series = fit$series[[k]], position = fit$results[[k]]$position)
    skipped <- if (skips_seen && k <= old) fit_of_group(fit, k)
    extend_series(known$series, known$position, part, own_inputs(fit$labels[k]), fit, arg, skipped)
  })
  kinds <- unique(vapply(fit$series, function(own) own$clock$kind, ""))
  if (length(kinds) > 1) fail("data", "Some groups' times are {kinds[1]}, and others' {kinds[2]}.")
  fit
}

# A group's `clock` and all its `rows`, with those of further `data` and `inputs`. `old` holds the
# same so far, and `position` says where its fit stands. Both are NULL for a new group. Rows that
# the fit `skipped` has seen are passed over.
extend_series <- function(old, position, data, inputs, fit, arg, skipped = NULL) {
  model <- fit$model
  table <- read_data(data, model, fit$time_column, old$clock, arg)
  table <- join_inputs(table, inputs, model, fit$time_column, position, arg)
  if (!is.null(skipped)) table <- unseen_rows(table, skipped)
  if (length(table$time) > 0) {
    rows <- with_past(list(past = old$rows), schedule_rows(table, model, position))
    return(list(clock = table$clock, rows = rows))
  }
  if (is.null(old)) fail("data", "{.arg {arg}} has no rows.")
  if (length(table$listed$time) > 0) {
    old$rows$events <- gather_events(table, numeric(), model, position)
  }
  old
}
