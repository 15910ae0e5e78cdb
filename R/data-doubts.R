# Warnings about data that can be read, but may well not mean what it says.

# The times of a `ts` count cycles, which are years for monthly or quarterly data.
doubt_ts_unit <- function(data, model) {
  frequency <- stats::frequency(data)
  gap <- 1 / frequency
  years <- frequency %in% c(4, 12) && !(model$time_unit %||% "years") == "years"
  if (years) {
    caution("data", c(
      "The times of this {.cls ts} count years, but the {.arg time_unit} is {model$time_unit}.",
      i = "Its rows are taken to be {signif(gap, 3)} {model$time_unit} apart.",
      i = "Pass a data frame with dates, or with times in {model$time_unit}."
    ))
  } else if (frequency > 1) {
    doubt_short_gaps(gap, model)
  }
}

doubt_short_gaps <- function(gap, model) {
  if (isTRUE(gap < model$dt / 10)) {
    caution("data", c(
      "The series has rows {signif(gap, 3)} apart, but {.arg dt} is {model$dt}.",
      i = "Its times are used as they are. If the model has another unit, pass a data frame."
    ))
  }
}

# The times that a new clock was made from, as they were given.
doubt_first_times <- function(times, clock, model) {
  if (clock$kind == "numbers" && inherits(times, c("yearmon", "yearqtr"))) {
    doubt_short_gaps(if (inherits(times, "yearmon")) 1 / 12 else 1 / 4, model)
  } else if (clock$kind == "numbers") {
    doubt_packed_dates(times)
  } else if (is_floating(times) && clock_zone(clock) == "UTC") {
    doubt_missing_zone(as.double(times[!is.na(times)]), clock)
  }
}

doubt_packed_dates <- function(numbers) {
  formats <- c("%Y%m%d", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
  first <- as.double(numbers[!is.na(numbers)][1])
  digits <- floor(log10(abs(first))) + 1
  format <- formats[match(digits, c(6, 8, 10, 12, 14))]
  # Numbers that stay within one month, day, hour or minute have the right gaps in that unit.
  if (is.na(format) || length(unique(unclass(numbers) %/% 100)) < 2) {
    return()
  }
  if (!is.null(spelt_times(numbers, format, digits))) {
    caution("data", c(
      "Times such as {sprintf('%.0f', first)} look like dates, but are taken as plain numbers.",
      i = "If they are dates, write them as 2023-04-03, and give the model a {.arg time_unit}."
    ))
  }
}

# The session's zone may be the data's, or else the data may show a clock change themselves.
doubt_missing_zone <- function(wall, clock) {
  gaps <- diff(wall)
  offsets <- wall - local_instants(wall, "")$early
  matters <- round(diff(offsets)) != 0 & (clock$unit < 86400 | gaps %% 86400 != 0)
  usual <- stats::median(gaps)
  from <- as.POSIXlt(.POSIXct(wall[-length(wall)], "UTC"))
  shows <- isTRUE(usual > 0 & usual <= 3600) & abs(gaps - usual) == 3600 & from$wday == 0 &
    from$hour < 4 & from$mon %in% c(2, 3, 8, 9, 10)
  row <- which(matters | shows)[1]
  if (!is.na(row)) {
    caution("data", c(
      "The times name no zone, so they are read as UTC.",
      i = "If they are local, a clock change near {format(from[row], '%F')} makes a gap wrong.",
      i = "Say which zone they are in with {.code as.POSIXct(time, tz = )}."
    ))
  }
}

# readr drops commas from numbers, and takes date-times without an offset for UTC. Its tables say
# what it did.
doubt_readr_guesses <- function(data, labels, clock) {
  parsers <- attr(data, "spec")$cols[labels]
  parsed_as <- function(class) labels[vapply(parsers, inherits, NA, class)]
  grouped <- parsed_as("collector_number")
  if (length(grouped) > 0) {
    caution("data", c(
      "readr dropped marks from the numbers in {.val {grouped}}, so that 1,5 may have become 15.",
      i = "For a decimal comma, read the file with {.code locale = locale(decimal_mark = \",\")}.",
      i = "If the numbers are right, pass {.code as.data.frame(data[])}."
    ))
  }
  for (label in parsed_as("collector_datetime")) {
    zone <- clock_zone(clock)
    if (zone != "UTC" && identical(attr(data[[label]], "tzone"), "UTC")) {
      caution("data", c(
        "readr read {.val {label}} in UTC, but the fit's zone is {zone}.",
        i = "Unless the file gives offsets, read it with {.code locale = locale(tz = )}."
      ))
    } else if (identical(attr(data[[label]], "tzone"), "UTC")) {
      doubt_missing_zone(as.double(stats::na.omit(data[[label]])), clock)
    }
  }
}

# Times that a file has rounded make some equal gaps a little too long for their steps.
doubt_rounded_times <- function(gaps, steps, dt) {
  whole <- round(gaps / dt)
  extra <- steps > whole
  if (any(extra) && any(gaps < whole * dt) && all(abs(gaps / dt - whole) < 0.05 * (whole <= 4))) {
    caution("data", c(
      "The times seem rounded: {sum(extra)} gap{?s} just exceed{?s/} whole steps of {.arg dt}.",
      i = "Each takes an extra step. Give the times with more digits, or raise {.arg dt} a little."
    ))
  }
}

# A code for a missing value comes again and again, and lies further from all the other values than
# their whole range. Zero is a likely value of its own, and a censored one may be written as any.
doubt_missing_codes <- function(columns, model) {
  censored <- block_rows(Filter(is_censored, model_description(model)$series_laws))
  exempt <- element_names(model$series)[censored]
  for (name in setdiff(names(columns)[lengths(columns) > 6], exempt)) {
    values <- columns[[name]]
    if (anyNA(values)) values <- values[!is.na(values)]
    for (code in setdiff(if (length(values) > 6) c(min(values), max(values)), 0)) {
      count <- sum(values == code)
      others <- if (count > 1) values[values != code]
      is_apart <- count > 1 && length(unique(others)) > 4 &&
        min(abs(others - code)) > diff(range(others))
      if (is_apart) {
        return(caution("data", c(
          "{.val {name}} is {code} in {count} rows, far from all its other values.",
          i = "If that marks a missing value, set it to NA, or name it in {.arg na.strings}."
        )))
      }
    }
  }
}

# Gives the unused columns, but for one that seems to tell several series apart.
doubt_several_series <- function(unused, filled, times, variable) {
  when <- paste(as.double(times), variable)
  repeats <- anyDuplicated(when) > 0
  names <- "(^|_)(id|subject|patient|individual|unit|site|station|group|series|trial|sweep)$"
  tells_apart <- function(column, name) {
    levels <- if (is.atomic(column) && is.null(dim(column))) column[filled]
    count <- length(unique(levels))
    if (count < 2 || count > length(levels) / 2) {
      return(FALSE)
    }
    if (grepl(names, name_key(name))) {
      return(repeats || is.null(variable) && is.unsorted(times))
    }
    repeats && !anyDuplicated(paste(when, levels))
  }
  k <- which(unlist(Map(tells_apart, unused, names(unused))))[1]
  if (is.na(k)) {
    return(unused)
  }
  caution("data", c(
    "These look like several series, told apart by column {.val {names(unused)[k]}}.",
    i = "They are pooled, as observations of one system. If they are not, name it as {.arg group}."
  ))
  unused[-k]
}
