# Reading times as users give them. The clock then says what they mean.

# Numbers, dates, date-times, durations, or zoo's months. `needed` marks the rows that must have a
# time.
read_times <- function(column, label, needed = TRUE) {
  if (inherits(column, "POSIXlt")) column <- as.POSIXct(column)
  # tsibble's periods hold the date of their first day.
  if (inherits(column, c("yearweek", "yearmonth", "yearquarter"))) {
    column <- .Date(as.double(unclass(column)))
  }
  times <- if (inherits(column, c("Date", "POSIXct", "difftime", "yearmon", "yearqtr"))) {
    read_numbers(as.double(unclass(column)), label)
    column
  } else if (is_text(column) && any(grepl(year_first, clean_text(column)))) {
    parse_times(trimws(clean_text(column)), label)
  } else {
    read_numbers(column, label)
  }
  missing <- which(is.na(times) & needed)[1]
  if (!is.na(missing)) bad_cell(label, missing, NA, "A row with values needs a time.")
  times
}

year_first <- "^ *[0-9]{4}[-/][0-9]{1,2}[-/][0-9]{1,2}"

# Date-times from text without an offset show a time of day, but no zone yet.
is_floating <- function(times) isTRUE(attr(times, "floating"))

parse_times <- function(text, label) {
  # Each text is completed to the one form, 2023-04-03 14:30:00+0200. Without the mark at its end,
  # strptime() would ignore whatever follows a match.
  parts <- utils::strcapture(
    paste0(
      "^([-/0-9]{8,10})(?:[T ]([0-9]+:[0-9]+)(:[0-9.]+)?)?",
      " ?(?:(Z|UTC|GMT)|([-+][0-9]{2}):?([0-9]{2})?)?$"
    ),
    text, list(day = "", clock = "", second = "", utc = "", hours = "", minutes = ""), perl = TRUE
  )
  or <- function(part, otherwise) ifelse(nzchar(part), part, otherwise)
  seconds <- as.double(as.POSIXct(format = "%Y-%m-%d %H:%M:%OS%z|", tz = "UTC", paste0(
    chartr("/", "-", parts$day), " ", or(parts$clock, "0:0"), or(parts$second, ":0"),
    or(parts$hours, "+00"), or(parts$minutes, "00"), "|"
  )))
  seconds[!grepl(year_first, text)] <- NA
  zoned <- !is.na(seconds) & nzchar(paste0(parts$utc, parts$hours))
  row <- which(is.na(seconds) & !is_blank(text))[1]
  if (!is.na(row)) {
    bad_cell(label, row, text[row], "That is not a date like 2023-04-03 or 2023-04-03 14:30:00.")
  }
  if (!any(zoned | nzchar(parts$clock) & !is.na(seconds))) {
    return(.Date(seconds / 86400))
  }
  row <- which(!zoned & !is.na(seconds))[1]
  if (any(zoned) && !is.na(row)) {
    bad_cell(label, row, text[row], "Other rows give a zone or an offset: give all or none one.")
  }
  structure(.POSIXct(seconds, "UTC"), floating = if (!any(zoned)) TRUE)
}

# The times that plain numbers spell in this format, or NULL unless all do, in a likely year.
spelt_times <- function(numbers, format, digits) {
  if (is.object(numbers) || all(is.na(numbers))) {
    return(NULL)
  }
  years <- numbers / 10^(digits - 4)
  if (!all(years >= 1600 & years < 2400 & numbers == round(numbers), na.rm = TRUE)) {
    return(NULL)
  }
  text <- paste0(sprintf("%.0f", numbers), if (digits == 6) "01")
  times <- as.POSIXct(strptime(text, format, "UTC"))
  if (identical(is.na(times), is.na(as.vector(numbers)))) times
}

unpack_dates <- function(numbers) {
  times <- spelt_times(numbers, "%Y%m%d", 8)
  if (!is.null(times)) as.Date(times)
}

# The times of an argument, such as a forecast's.
check_times <- function(times, arg = rlang::caller_arg(times)) {
  force(arg)
  if (is.object(times) && !inherits(times, c("AsIs", "ts", "data.frame")) || is.character(times)) {
    times <- read_times(times, arg)
  } else {
    times <- check_numbers(times, arg = arg)
  }
  if (length(times) == 0) bad_argument(arg, "one or more times", times)
  times
}

# The same on a clock, where they must be in order.
place_times <- function(times, clock, model, arg = "times") {
  times <- on_clock(times, clock, model, arg)
  if (is.unsorted(times)) fail("argument", "{.arg {arg}} must be in increasing order.")
  times
}

# A number, a date or a date-time.
check_start <- function(start, time_unit) {
  if (is.null(start)) {
    return(NULL)
  }
  start <- check_times(start)
  if (length(start) != 1) bad_argument("start", "one number or date", start)
  model <- list(time_unit = time_unit)
  if (time_kind(start) != "numbers") {
    return(start)
  }
  on_clock(start, new_clock(start, model), model, "start")
}
