# From the forms of data that users have to one table: `time`, in order and on its `clock`, and
# matrices of `values` and `inputs` with a column for each row of data. A new fit has no clock yet.
# The table also says which inputs are `present`. A table of inputs is read with no `series`.
# One with NONMEM's columns also has `records`: see record_matrix(). One that `may_be_bare` needs
# nothing but its times.
read_data <- function(data, model, time, clock = NULL, arg = "data",
                      series = element_names(model$series), may_be_bare = FALSE) {
  wanted <- c(time, series, model$inputs)
  parts <- identify_columns(data_columns(data, model, time, arg), model, time, series, arg)
  columns <- parts$columns
  records <- parts$records
  found <- parts$found
  long <- parts$long
  used <- stats::setNames(columns[!is.na(found)], found[!is.na(found)])
  labels <- stats::setNames(names(columns), found)

  filled <- FALSE
  for (column in used) if (!all(filled)) filled <- filled | !is_blank(column)
  given <- read_times(used[[time]], labels[[time]], needed = filled)
  numbers <- names(used)[!names(used) %in% c(time, "variable"[long])]
  values <- Map(read_numbers, used[numbers], labels[numbers])
  if (!is.null(records)) values <- apply_records(values, records, series, model, labels)
  table <- list(values = if (all(filled)) values else lapply(values, `[`, filled))
  if (is.null(clock)) {
    clock <- new_clock(given, model, labels[[time]])
    doubt_first_times(given, clock, model)
  }
  table$time <- on_clock(given, clock, model, labels[[time]], shared = long)[filled]
  variable <- if (long) {
    read_variables(used$variable[filled], table$values$value, which(filled), wanted[-1])
  }
  if (!is.null(attr(data, "spec"))) doubt_readr_guesses(data, labels[names(used)], clock)
  unused <- columns[is.na(found)]
  if (any(filled) && !may_be_bare) {
    offered <- c(names(columns), if (long) unique(clean_text(used$variable)))
    check_coverage(c(numbers, variable), series, model$inputs, offered, arg)
  }
  if (length(unused) > 0) unused <- doubt_several_series(unused, filled, table$time, variable)
  report_unused(names(unused), "column", wanted)
  find_cell <- cell_finder(table, variable, which(filled), labels)
  if (long) table <- widen(table, variable, model)
  doubt_missing_codes(table$values[intersect(series, names(table$values))], model)

  order <- if (is.unsorted(table$time)) order(table$time) else seq_along(table$time)
  list(
    time = table$time[order], clock = clock,
    values = stack_columns(table$values, series, order),
    inputs = stack_columns(table$values, model$inputs, order),
    records = if (!is.null(records)) record_matrix(records, which(filled)[order], clock),
    present = intersect(model$inputs, names(table$values)), find_cell = find_cell
  )
}

# What split_records() gives, with the name that is `found` for each column, or NA, and whether the
# table is `long`.
identify_columns <- function(columns, model, time, series, arg) {
  wanted <- c(time, series, model$inputs)
  parts <- split_records(columns, wanted)
  names <- names(parts$columns)
  long <- is.null(parts$records) && is_long(names, wanted)
  found <- match_names(names, c(wanted, if (long) c("variable", "value")), "Column")
  if (!is.null(parts$records)) found <- add_record_names(found, names, series, model)
  if (!time %in% found) refuse_missing_time(parts$columns, time, arg)
  c(parts, list(found = found, long = long))
}

# Gives a function that says in which `column` and `row` of the user's data a value stands.
cell_finder <- function(table, variable, rows, labels) {
  force(table)
  function(series, time, value) {
    in_own_column <- series %in% names(table$values)
    column <- if (in_own_column) series else "value"
    is_series <- if (in_own_column) TRUE else variable %in% series
    at <- which(is_series & table$time == time & table$values[[column]] == value)[1]
    list(column = labels[[column]], row = rows[at])
  }
}

stack_columns <- function(columns, names, order) {
  stacked <- matrix(NA_real_, length(names), length(order))
  at <- match(names, names(columns))
  for (k in which(!is.na(at))) stacked[k, ] <- columns[[at[k]]][order]
  stacked
}

check_coverage <- function(present, series, inputs, columns, arg) {
  wanted <- if (length(series) > 0) series else inputs
  what <- if (length(series) > 0) "series" else "inputs"
  if (!any(wanted %in% present)) {
    fail("data", c(
      "{.arg {arg}} has none of the model's {what}, {.val {wanted}}.",
      i = "It has {.val {columns}}.",
      i = paste(
        "In a long table, call the column that names the {what} {.val variable}, and the column",
        "of numbers {.val value}."
      )
    ))
  }
}

report_unused <- function(unused, what, wanted) {
  if (length(unused) > 0) {
    caution("data", c(
      "Ignoring {what}{cli::qty(unused)}{?s} {.val {unused}}, which the model does not know.",
      i = "It knows {.val {wanted}}."
    ))
  }
}

refuse_missing_time <- function(columns, time, arg) {
  if (length(columns) == 0) fail("data", "{.arg {arg}} is empty: it has no columns.")
  header_row <- which(vapply(seq_len(min(5, length(columns[[1]]))), function(row) {
    name_key(time) %in% name_key(vapply(columns, function(column) format(column[row])[1], ""))
  }, NA))[1]
  cause <- if (!is.na(header_row)) {
    "The header seems to be in row {header_row}, under a title: read the file with {.arg skip}."
  } else {
    "Name the time column with the {.arg time} argument, or skip any lines above the header."
  }
  fail("data", c(
    paste(
      "{.arg {arg}} has no column {.val {time}}; its columns are",
      "{.val {clean_text(names(columns))}}."
    ),
    i = cause, i = if (is.na(header_row)) garbled_name_advice
  ))
}

garbled_name_advice <-
  "If the first name is garbled, read the file with {.code fileEncoding = \"UTF-8-BOM\"}."
