# Data in groups. Each is read as a table of its own, on a clock of its own.

# The `labels` in their order of appearance, and the `parts` of the data, without that column.
split_by_group <- function(data, group, arg) {
  if (is.matrix(data) && !is.null(colnames(data))) data <- as.data.frame(data)
  if (is.list(data) && !is.data.frame(data) && is.data.frame(data[["observations"]])) {
    fail("argument", "{.arg {arg}} is a whole simulation: pass its {.code $observations}.")
  }
  if (!is.data.frame(data)) bad_argument(arg, "a data frame, for a fit with groups", data)
  check_unshifted(data, arg)
  at <- group_column(data, group)
  if (length(at) == 0) {
    fail("data", c(
      "{.arg {arg}} has no column {.val {group}} to tell the groups apart.",
      i = "Its columns are {.val {clean_text(names(data))}}."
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

group_column <- function(data, group) which(match_names(names(data), group, "Column") == group)

group_keys <- function(labels) {
  if (is.numeric(labels)) sprintf("%.15g", labels) else as.character(labels)
}

# A function that gives the `inputs` of a group. A table without the group column serves for all.
inputs_by_group <- function(inputs, group, labels, model) {
  if (is.null(group) || !is.data.frame(inputs) || length(group_column(inputs, group)) == 0) {
    return(function(label) inputs)
  }
  split <- split_by_group(inputs, group, "inputs")
  keys <- group_keys(split$labels)
  strangers <- setdiff(keys, group_keys(labels))
  if (length(strangers) > 0) {
    caution("data", "Ignoring the {.arg inputs} of the unknown group{?s} {.val {strangers}}.")
  }
  # A group may go without doses, but not without the other inputs.
  listed <- model$inputs %in% match_names(names(inputs), model$inputs, "Column")
  none <- if (all(input_uses(model)$optional[listed])) inputs[0, -group_column(inputs, group)]
  function(label) {
    at <- match(group_keys(label), keys)
    if (is.na(at)) none else split$parts[[at]]
  }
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

# A group's table with further `data` and `inputs`. `old` is its fit so far, or NULL.
extend_table <- function(table, old, data, inputs, fit, arg) {
  model <- fit$model
  added <- read_data(data, model, fit$time_column, table$clock, arg)
  added <- join_inputs(added, inputs, model, fit$time_column, old$position, arg)
  if (length(added$time) == 0 && is.null(table)) fail("data", "{.arg {arg}} has no rows.")
  if (is.null(table)) {
    return(added)
  }
  if (length(added$time) > 0) schedule_rows(added, model, table$clock, old$position)
  listed <- table$listed
  # As for one series, a new source of an input replaces what was listed from its first time on.
  for (source in Filter(function(source) length(source$time) > 0, list(added$listed, added))) {
    if (is.null(listed)) break
    listed$inputs[model$inputs %in% source$present, listed$time >= source$time[1]] <- NA
  }
  joined <- join_tables(table, added)
  joined$listed <- join_tables(listed, added$listed)
  joined
}

join_tables <- function(first, second) {
  if (is.null(first) || is.null(second)) {
    return(first %||% second)
  }
  second$time <- user_time(c(as.double(first$time), as.double(second$time)), first$clock)
  second$values <- cbind(first$values, second$values)
  second$inputs <- cbind(first$inputs, second$inputs)
  second$present <- union(first$present, second$present)
  table_rows(second, order(second$time))
}

# Without the functions that hold on to the user's data.
storable_table <- function(table) {
  table$find_cell <- NULL
  if (!is.null(table$listed)) table$listed$find_cell <- NULL
  table
}
