# From the forms of data that users have to one table: `time`, in order and on its `clock`, and
# matrices of `values` and `inputs` with a column for each row of data. A new fit has no clock yet.
read_data <- function(data, model, time, clock = NULL, arg = "data") {
  columns <- data_columns(data, model, time, arg)
  series <- element_names(model$series)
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
  table <- list(values = used[numbers])
  for (name in numbers) table$values[[name]] <- read_numbers(used[[name]], labels[[name]])[filled]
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
  if (long) table <- widen(table, variable, model$inputs)
  offered <- c(names(columns), if (long) unique(clean_text(used$variable)))
  if (any(filled)) check_coverage(names(table$values), model, offered, arg)
  report_unused(names(unused), "column", wanted)

  order <- if (is.unsorted(table$time)) order(table$time) else seq_along(table$time)
  list(
    time = table$time[order], clock = clock,
    values = stack_columns(table$values, series, order),
    inputs = stack_columns(table$values, model$inputs, order)
  )
}

stack_columns <- function(columns, names, order) {
  stacked <- matrix(NA_real_, length(names), length(order))
  for (k in which(names %in% names(columns))) stacked[k, ] <- columns[[names[k]]][order]
  stacked
}

check_coverage <- function(present, model, columns, arg) {
  series <- element_names(model$series)
  if (!any(series %in% present)) {
    fail("data", c(
      "{.arg {arg}} has none of the model's series, {.val {series}}.",
      i = "It has {.val {columns}}."
    ))
  }
  absent <- model$inputs[!model$inputs %in% present]
  if (length(absent) > 0) fail("data", "{.arg {arg}} lacks the input{?s} {.val {absent}}.")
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

# Inputs that come apart from any data, for simulating and forecasting.
given_inputs <- function(inputs, model, times, clock) {
  count <- length(times)
  if (length(model$inputs) == 0 && is.null(inputs)) {
    return(matrix(0, 0, count))
  }
  if (!is.list(inputs) || !all(model$inputs %in% names(inputs)) || length(model$inputs) == 0) {
    expected <- paste("a data frame with the columns", toString(model$inputs))
    bad_argument(
      "inputs", if (length(model$inputs) > 0) expected else "NULL for this model", inputs
    )
  }
  columns <- as.list(inputs)[model$inputs]
  if (!all(lengths(columns) %in% c(1, count))) {
    fail("argument", "{.arg inputs} must have one row, or one for each of the {count} times.")
  }
  own <- inputs[["time"]]
  own <- if (length(own) > 1) as.double(on_clock(read_times(own, "time"), clock, model, "time"))
  if (!is.null(own) && !isTRUE(all.equal(own - as.double(times), numeric(count), 1e-6))) {
    fail("argument", "The column {.val time} of {.arg inputs} must equal {.arg times}, row by row.")
  }
  columns <- lapply(Map(read_numbers, columns, model$inputs), rep_len, count)
  stack_columns(columns, model$inputs, seq_len(count))
}
