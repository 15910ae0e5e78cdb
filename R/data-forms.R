# The containers that data comes in, each as a list of columns.

data_columns <- function(data, model, time, arg) {
  if (stats::is.ts(data)) {
    doubt_ts_unit(data, model)
    return(indexed_columns(as.double(stats::time(data)), data, model, time, arg))
  }
  if (inherits(data, "zoo")) {
    # An xts object's own methods must be loaded to read its index.
    rlang::check_installed(intersect(class(data), c("xts", "zoo")))
    return(indexed_columns(zoo::index(data), zoo::coredata(data), model, time, arg))
  }
  if (is.matrix(data) && !is.null(colnames(data))) {
    return(matrix_columns(data))
  }
  if (is.data.frame(data)) {
    check_separator(data, arg)
    check_unshifted(data, arg)
    columns <- .subset(data, seq_along(data))
    if (inherits(data, "tbl_ts") && !time %in% names(columns)) {
      names(columns)[names(columns) == attr(data, "index")] <- time
    }
    return(columns)
  }
  if (is.list(data) && is.data.frame(data$observations)) {
    fail("argument", "{.arg {arg}} is a whole simulation: pass its {.code $observations}.")
  }
  bad_argument(arg, "a data frame, a `ts`, zoo or xts series, or a matrix with column names", data)
}

# Read with the wrong separator, a file has each line in one text, or in the row names if decimal
# commas cut it up.
check_separator <- function(data, arg) {
  names <- attr(data, "row.names")
  lines <- if (is.character(names)) names else if (length(data) > 0) .subset2(data, 1)
  if (!is_text(lines) || length(lines) == 0) {
    return()
  }
  lines <- trimws(clean_text(utils::head(lines, 20)))
  marks <- c(";" = ";", "\\t" = "\t", "|" = "|", if (length(data) == 1) c("," = ",", " " = " "))
  is_used <- vapply(marks, function(mark) mean(grepl(mark, lines, fixed = TRUE)) > 0.5, NA)
  is_cut_header <- grepl("[.;\t|]", clean_text(names(data)[1]))
  mark <- names(which(is_used))[1]
  if (any(is_used) && is_cut_header) {
    fail("data", c(
      "The rows of {.arg {arg}} seem to hold whole lines of a file, such as {.val {lines[1]}}.",
      i = "Read it with the right separator, {.code sep = \"{mark}\"}, and skip any title."
    ))
  }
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

indexed_columns <- function(times, values, model, time, arg) {
  series <- element_names(model$series)
  if (is.null(colnames(values)) && (NCOL(values) > 1 || length(series) > 1)) {
    fail("data", "{.arg {arg}} needs column names, to say which of {.val {series}} it holds.")
  }
  values <- matrix(values, NROW(values), dimnames = list(NULL, colnames(values) %||% series))
  c(stats::setNames(list(times), time), matrix_columns(values))
}
