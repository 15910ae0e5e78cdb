# Reading one column of data, with errors that name the likely cause.

is_text <- function(column) is.character(column) || is.factor(column)

is_blank <- function(column) {
  if (is_text(column)) {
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
      i = "Convert them to numbers, as in {.code as.numeric(x, units = \"days\")}."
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
  } else if (grepl("^([0-9]+[-/. ][[:alnum:]]+[-/. ]|[[:alpha:]]+ [0-9]+,? )[0-9]{2}", text[row])) {
    "Day and month are never guessed: write dates as 2023-04-03, or use `as.Date()` with a format."
  } else {
    "That is not a number. If it marks a missing value, name it in `na.strings` when reading."
  }
  bad_cell(label, row, text[row], cause)
}
