# From the forms of data that users have to one table: `time`, in order, and matrices of `values`
# and `inputs` with a column for each row of data.
read_data <- function(data, model, time, arg = "data") {
  columns <- data_columns(data, model, time, arg)
  series <- element_names(model$series)
  wanted <- c(time, series, model$inputs)
  long <- is_long(names(columns), wanted)
  targets <- c(wanted, if (long) c("variable", "value"))
  found <- match_names(names(columns), targets, "Column")
  if (!time %in% found) refuse_missing_time(columns, time, arg)
  used <- stats::setNames(columns[!is.na(found)], found[!is.na(found)])
  labels <- stats::setNames(names(columns), found)

  filled <- FALSE
  for (column in used) filled <- filled | !is_blank(column)
  times <- read_times(used[[time]], labels[[time]], needed = filled)
  numbers <- names(used)[!names(used) %in% c(time, "variable"[long])]
  table <- list(time = times[filled], values = used[numbers])
  for (name in numbers) table$values[[name]] <- read_numbers(used[[name]], labels[[name]])[filled]
  if (long) table <- widen(table, used$variable[filled], which(filled), c(series, model$inputs))
  offered <- c(names(columns), if (long) unique(clean_text(used$variable)))
  if (any(filled)) check_coverage(names(table$values), model, offered, arg)
  report_unused(names(columns)[is.na(found)], "column", wanted)

  order <- if (is.unsorted(table$time)) order(table$time) else seq_along(table$time)
  list(
    time = table$time[order],
    values = stack_columns(table$values, series, order),
    inputs = stack_columns(table$values, model$inputs, order)
  )
}

data_columns <- function(data, model, time, arg) {
  if (stats::is.ts(data)) {
    return(ts_columns(data, model, time, arg))
  }
  if (is.matrix(data) && !is.null(colnames(data))) {
    return(matrix_columns(data))
  }
  if (is.data.frame(data)) {
    check_unshifted(data, arg)
    return(as.list(data))
  }
  if (is.list(data) && is.data.frame(data$observations)) {
    fail("argument", "{.arg {arg}} is a whole simulation: pass its {.code $observations}.")
  }
  bad_argument(arg, "a data frame, a `ts`, or a matrix with column names", data)
}

# If lines end in a separator that the header lacks, read.csv() takes the first field as row names.
check_unshifted <- function(data, arg) {
  last <- if (length(data) > 0) data[[length(data)]]
  if (is.character(attr(data, "row.names")) && is.logical(last) && all(is.na(last)) &&
      nrow(data) > 0) {
    fail("data", c(
      "The columns of {.arg {arg}} seem shifted: it has row names, and its last column is empty.",
      i = "Remove the separator at the end of each line of the file.",
      i = "If the columns are right, set its {.code rownames()} to {.code NULL}."
    ))
  }
}

matrix_columns <- function(data) {
  stats::setNames(lapply(seq_len(ncol(data)), function(j) as.vector(data[, j])), colnames(data))
}

ts_columns <- function(data, model, time, arg) {
  series <- element_names(model$series)
  if (is.null(colnames(data)) && (NCOL(data) > 1 || length(series) > 1)) {
    fail("data", "{.arg {arg}} needs column names, to say which of {.val {series}} it holds.")
  }
  if (stats::frequency(data) > 1 && stats::deltat(data) < model$dt / 10) {
    caution("data", c(
      "The {.cls ts} has rows {signif(stats::deltat(data), 3)} apart, but {.arg dt} is {model$dt}.",
      i = "Its {.fn time} is used as it is. If the model has another unit, pass a data frame."
    ))
  }
  values <- matrix(data, NROW(data), dimnames = list(NULL, colnames(data) %||% series))
  c(stats::setNames(list(as.double(stats::time(data))), time), matrix_columns(values))
}

is_long <- function(names, wanted) {
  !all(names %in% wanted) && all(c("variable", "value") %in% name_key(names)) &&
    !"variable" %in% wanted
}

# The n-th value of a series at one time goes into that time's n-th row.
widen <- function(table, variable, source_rows, wanted) {
  variable <- as.character(variable)
  value <- table$values$value
  unnamed <- which(is_blank(variable) & !is.na(value))
  if (length(unnamed) > 0) {
    fail("data", "Column {.val variable} is empty in row {source_rows[unnamed[1]]}.")
  }
  labels <- unique(variable[!is_blank(variable)])
  found <- vapply(labels, match_names, "", wanted, "Variable", USE.NAMES = FALSE)
  if (!all(is.na(found))) report_unused(labels[is.na(found)], "variable", wanted)
  variable <- found[match(variable, labels)]

  moment <- match(as.double(table$time), sort(unique(as.double(table$time))))
  order <- order(moment, variable, value)
  run <- cumsum(!duplicated((moment * (length(wanted) + 1) + match(variable, wanted, 0))[order]))
  repeats <- integer(length(order))
  repeats[order] <- ifelse(is.na(variable[order]), 0L, seq_along(run) - match(run, run))
  key <- moment * (max(repeats, 0) + 1) + repeats
  row <- match(key, sort(unique(key)))
  spread <- function(values, at) {
    replace(rep(NA_real_, max(row, 0)), row[at], values[at])
  }
  beside <- table$values[names(table$values) != "value"]
  list(
    time = table$time[match(seq_len(max(row, 0)), row)],
    values = c(
      lapply(split(seq_along(variable), variable), spread, values = value),
      lapply(beside, function(values) spread(values, !is.na(values)))
    )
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

refuse_missing_time <- function(columns, time, arg) {
  if (length(columns) == 0) fail("data", "{.arg {arg}} is empty: it has no columns.")
  first_cells <- unlist(lapply(columns, function(column) as.character(utils::head(column, 5))))
  cells <- clean_text(c(names(columns), first_cells))
  separated <- length(cells) > 1 && mean(grepl("[,;\t| ]", cells[-seq_along(columns)])) > 0.5
  header_row <- which(vapply(seq_len(min(5, length(columns[[1]]))), function(row) {
    name_key(time) %in% name_key(vapply(columns, function(column) format(column[row])[1], ""))
  }, NA))[1]
  cause <- if (!is.na(header_row)) {
    "The header seems to be in row {header_row}, under a title: read the file with {.arg skip}."
  } else if (length(columns) == 1 && separated || any(grepl("[;\t]", cells))) {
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
given_inputs <- function(inputs, model, times) {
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
  own_times <- if (!is.null(inputs[["time"]])) as.double(read_times(inputs[["time"]], "time"))
  if (length(own_times) > 1 && !isTRUE(all.equal(own_times - as.double(times), numeric(count)))) {
    fail("argument", "The column {.val time} of {.arg inputs} must equal {.arg times}, row by row.")
  }
  columns <- lapply(Map(read_numbers, columns, model$inputs), rep_len, count)
  stack_columns(columns, model$inputs, seq_len(count))
}
