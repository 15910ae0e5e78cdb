# From the forms of data that users have to one table: `time`, in order and on its `clock`, and
# matrices of `values` and `inputs` with a column for each row of data. A new fit has no clock yet.
# The table also says which inputs are `present`. A table of inputs is read with no `series`.
read_data <- function(data, model, time, clock = NULL, arg = "data",
                      series = element_names(model$series)) {
  columns <- data_columns(data, model, time, arg)
  wanted <- c(time, series, model$inputs)
  long <- is_long(names(columns), wanted)
  targets <- c(wanted, if (long) c("variable", "value"))
  found <- match_names(names(columns), targets, "Column")
  if (!time %in% found) refuse_missing_time(columns, utils::head(rownames(data)), time, arg)
  used <- stats::setNames(columns[!is.na(found)], found[!is.na(found)])
  labels <- stats::setNames(names(columns), found)

  filled <- FALSE
  for (column in used) filled <- filled | !is_blank(column)
  given <- read_times(used[[time]], labels[[time]], needed = filled)
  numbers <- names(used)[!names(used) %in% c(time, "variable"[long])]
  table <- list(values = Map(function(column, label) {
    read_numbers(column, label)[filled]
  }, used[numbers], labels[numbers]))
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
  if (length(unused) > 0) unused <- doubt_several_series(unused, filled, table$time, variable)
  find_cell <- cell_finder(table, variable, which(filled), labels)
  if (long) table <- widen(table, variable, model$inputs)
  offered <- c(names(columns), if (long) unique(clean_text(used$variable)))
  if (any(filled)) check_coverage(names(table$values), series, model$inputs, offered, arg)
  report_unused(names(unused), "column", wanted)

  order <- if (is.unsorted(table$time)) order(table$time) else seq_along(table$time)
  list(
    time = table$time[order], clock = clock,
    values = stack_columns(table$values, series, order),
    inputs = stack_columns(table$values, model$inputs, order),
    present = intersect(model$inputs, names(table$values)), find_cell = find_cell
  )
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
      i = "It has {.val {columns}}."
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

refuse_missing_time <- function(columns, row_names, time, arg) {
  if (length(columns) == 0) fail("data", "{.arg {arg}} is empty: it has no columns.")
  first_cells <- unlist(lapply(columns, function(column) as.character(utils::head(column, 5))))
  cells <- clean_text(c(names(columns), first_cells))
  separated <- length(cells) > 1 && mean(grepl("[,;\t| ]", cells[-seq_along(columns)])) > 0.5
  header_row <- which(vapply(seq_len(min(5, length(columns[[1]]))), function(row) {
    name_key(time) %in% name_key(vapply(columns, function(column) format(column[row])[1], ""))
  }, NA))[1]
  cause <- if (!is.na(header_row)) {
    "The header seems to be in row {header_row}, under a title: read the file with {.arg skip}."
  } else if (length(columns) == 1 && separated || any(grepl("[;\t]", c(cells, row_names)))) {
    "Row 1 seems to hold a whole line of the file: read it with the right separator, and no title."
  } else {
    "Name the time column with the {.arg time} argument, or skip any lines above the header."
  }
  fail("data", c(
    paste(
      "{.arg {arg}} has no column {.val {time}}; its columns are",
      "{.val {clean_text(names(columns))}}."
    ),
    i = cause
  ))
}
