# Long data: a row for each value, with the name of its series in `variable`.

is_long <- function(names, wanted) {
  !all(names %in% wanted) && all(c("variable", "value") %in% name_key(names)) &&
    !"variable" %in% wanted
}

# The series or input that each row gives, or NA.
read_variables <- function(variable, value, source_rows, wanted) {
  variable <- as.character(variable)
  unnamed <- which(is_blank(variable) & !is.na(value))
  if (length(unnamed) > 0) {
    fail("data", "Column {.val variable} is empty in row {source_rows[unnamed[1]]}.")
  }
  labels <- unique(variable[!is_blank(variable)])
  found <- vapply(labels, match_names, "", wanted, "Variable", USE.NAMES = FALSE)
  if (!all(is.na(found))) report_unused(labels[is.na(found)], "variable", wanted)
  found[match(variable, labels)]
}

# The n-th value of a series at one time goes into that time's n-th row. But where the columns
# beside them differ, as their standard errors may, the values of a time each keep a row.
widen <- function(table, variable, model) {
  inputs <- model$inputs
  value <- table$values$value
  beside <- table$values[names(table$values) != "value"]
  moment <- long_moments(as.double(table$time), variable, model)
  order <- do.call(order, c(
    list(moment, !variable %in% inputs, variable, value), unname(beside), method = "radix"
  ))
  apart <- moment %in% unlist(lapply(beside, disagreeing_groups, moment))
  run <- cumsum(!duplicated(paste(moment, ifelse(apart, "", variable))[order]))
  repeats <- integer(length(order))
  repeats[order] <- seq_along(run) - match(run, run)
  repeats[is.na(variable) & !apart] <- 0L
  key <- moment * (max(repeats, 0) + 1) + repeats
  row <- match(key, sort(unique(key)))
  spread <- function(values, at) replace(rep(NA_real_, max(row, 0)), row[at], values[at])
  # A series in a column of its own is repeated on each line of its time, and counts once.
  spread_beside <- function(values, name) {
    spread(values, !is.na(values) & (name %in% inputs | !duplicated(cbind(moment, values))))
  }
  list(
    time = table$time[match(seq_len(max(row, 0)), row)],
    values = c(
      lapply(split(seq_along(variable), variable), spread, values = value),
      Map(spread_beside, beside, names(beside))
    )
  )
}

# Numbers the times in order. Within a time, each turn from values to doses or back begins a new
# moment, since their order counts.
long_moments <- function(stamps, variable, model) {
  order <- order(stamps)
  kinds <- ifelse(variable %in% dose_names(model), 2, !variable %in% c(model$inputs, NA))[order]
  is_new <- !duplicated(stamps[order])
  marked <- which(kinds > 0)
  turns <- marked[-1][diff(kinds[marked]) != 0 & diff(stamps[order][marked]) == 0]
  is_new[turns] <- TRUE
  replace(order, order, cumsum(is_new))
}

disagreeing_groups <- function(values, groups) {
  given <- !is.na(values)
  groups[given][values[given] != values[given][match(groups[given], groups[given])]]
}
