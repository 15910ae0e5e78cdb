# Reading one column of data, with errors that name the likely cause.

is_blank <- function(column) {
  if (is.character(column) || is.factor(column)) {
    is.na(column) | !nzchar(trimws(clean_text(column)))
  } else {
    is.na(column)
  }
}

bad_cell <- function(label, row, value, cause) {
  fail("data", c("Column {.val {label}} has {.val {value}} in row {row}.", i = "{cause}"))
}

read_numbers <- function(column, label) {
  if (is.list(column) || NCOL(column) > 1) {
    fail("data", "Column {.val {label}} must be a plain vector of numbers, not {describe(column)}.")
  }
  if (all(is_blank(column))) {
    return(rep(NA_real_, length(column)))
  }
  if (inherits(column, "difftime")) {
    fail("data", c(
      "Column {.val {label}} holds durations.",
      i = "Convert them to the model's unit, as in {.code as.numeric(x, units = \"days\")}."
    ))
  }
  if (!is.numeric(column) && !is.logical(column)) refuse_text(column, label)
  infinite <- which(is.infinite(column))[1]
  if (!is.na(infinite)) {
    bad_cell(
      label, infinite, column[infinite],
      "Values must be finite. The log of zero is a common cause; use NA for a missing value."
    )
  }
  as.double(column)
}

refuse_text <- function(column, label) {
  text <- trimws(clean_text(column))
  filled <- !is_blank(text)
  row <- which(filled & is.na(suppressWarnings(as.double(text))))[1]
  cause <- if (is.na(row)) {
    row <- which(filled)[1]
    "The numbers are stored as text or a factor: convert them with `as.numeric(as.character())`."
  } else if (grepl("^[-+]?[0-9. ']*,[0-9]", text[row])) {
    "For a decimal comma, read the file with `dec = \",\"`. A thousands mark must be removed."
  } else if (grepl("^[0-9]{4}[-/][0-9]{1,2}$|^[0-9]{1,2}:[0-9]{2}", text[row])) {
    "A time must be a number, or have a whole date, as in 2023-04-01 or 2023-04-01 14:30:00."
  } else if (grepl("^[[:alnum:]]+[-/. ][[:alnum:]]+[-/., ]+[0-9]+", text[row])) {
    "Day and month are never guessed: write dates as 2023-04-03, or use `as.Date()` with a format."
  } else {
    "That is not a number. If it marks a missing value, name it in `na.strings` when reading."
  }
  bad_cell(label, row, text[row], cause)
}

# Numbers, dates or date-times. `needed` marks the rows that must have a time.
read_times <- function(column, label, needed = TRUE) {
  if (inherits(column, "POSIXlt")) column <- as.POSIXct(column)
  times <- if (time_kind(column) != "numbers") {
    read_numbers(as.double(column), label)
    column
  } else if ((is.character(column) || is.factor(column)) && any(grepl(iso_date, column))) {
    read_iso_times(trimws(clean_text(column)), label)
  } else {
    read_numbers(column, label)
  }
  missing <- which(is.na(times) & needed)[1]
  if (!is.na(missing)) bad_cell(label, missing, NA, "A row with values needs a time.")
  times
}

iso_date <- "^ *[0-9]{4}-[0-9]{2}-[0-9]{2}"

# Text without a zone is taken as UTC, which has no gaps or repeats.
read_iso_times <- function(text, label) {
  clock <- "([T ]([0-9]{2}):([0-9]{2})(:([0-9]{2}([.][0-9]+)?))?)?"
  zone <- " ?(Z|UTC|([-+])([0-9]{2}):?([0-9]{2})?)?$"
  pattern <- paste0(iso_date, clock, zone)
  days <- as.Date(ifelse(grepl(pattern, text), substr(text, 1, 10), NA), "%Y-%m-%d")
  part <- function(group, from = pattern) {
    digits <- sub(from, paste0("\\", group), text)
    ifelse(is.na(days) | digits == "", 0, suppressWarnings(as.double(digits)))
  }
  invalid <- !is_blank(text) & (is.na(days) | part(2) > 24 | part(3) > 59 | part(5) >= 61)
  if (any(invalid)) {
    row <- which(invalid)[1]
    bad_cell(label, row, text[row], "That is not a date like 2023-04-03 or 2023-04-03 14:30:00.")
  }
  if (all(nchar(text[!is.na(days)]) == 10)) {
    return(days)
  }
  offset <- "^.{16,}?([-+])([0-9]{2}):?([0-9]{2})?$|^.*$"
  sign <- ifelse(sub(offset, "\\1", text) == "-", -1, 1)
  minutes <- 60 * part(2) + part(3) - sign * (60 * part(2, offset) + part(3, offset))
  .POSIXct(86400 * as.double(days) + 60 * minutes + part(5), "UTC")
}
