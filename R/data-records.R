# Event records, as NONMEM's columns describe them: rows that are doses and rows that are
# observations. A column that the model itself names is left to the model.

record_names <- c("EVID", "MDV", "ADDL", "II", "RATE", "DUR", "TINF", "SS", "CMT", "DVID")

# `wanted` are the names that the model knows.
has_records <- function(names, wanted) {
  marks <- intersect(name_key(names), c("evid", "mdv", "addl"))
  length(marks) > 0 && !all(marks %in% name_key(wanted))
}

# Gives the other `columns`, and the `records` as numbers, or NULL for a table of another kind.
split_records <- function(columns, wanted) {
  if (!has_records(names(columns), wanted)) {
    return(list(columns = columns))
  }
  # A dot is NONMEM's empty field.
  columns <- lapply(columns, function(column) {
    if (!is_text(column)) {
      return(column)
    }
    utils::type.convert(trimws(clean_text(column)), na.strings = c(".", "NA"), as.is = TRUE)
  })
  is_record <- name_key(names(columns)) %in% setdiff(name_key(record_names), name_key(wanted))
  found <- match_names(names(columns)[is_record], record_names, "Column")
  records <- Map(function(column, label) {
    values <- if (toupper(label) %in% c("CMT", "DVID")) column else read_numbers(column, label)
    replace(values, is.na(values), 0)
  }, columns[is_record], names(columns)[is_record])
  list(columns = columns[!is_record], records = check_records(stats::setNames(records, found)))
}

# What the package cannot act on is refused, as ignoring it would change the doses or the data.
check_records <- function(records) {
  refuse <- function(name, is_bad, cause) {
    row <- which(is_bad)[1]
    if (!is.na(row)) bad_cell(name, row, records[[name]][row], cause)
  }
  refuse("EVID", !records$EVID %in% 0:2, paste(
    "Only 0 (an observation), 1 (a dose) and 2 (another event) can be read. For a reset, make each",
    "occasion a group, or give the model a jump with an input of its own."
  ))
  for (name in c("RATE", "DUR", "TINF")) {
    refuse(name, records[[name]] != 0, paste(
      "A jump gives a dose all at once. For an infusion, add an input to the drift that holds its",
      "rate, and is 0 again from its end; then drop this column."
    ))
  }
  refuse("SS", records$SS != 0, paste(
    "A steady state is not worked out. List the earlier doses instead, as with `ADDL` and `II`."
  ))
  refuse("ADDL", records$ADDL < 0 | records$ADDL %% 1 != 0, "It must be a whole number from 0.")
  refuse(
    "ADDL", records$ADDL > 0 & !(records$II %||% 0) > 0, "A repeated dose needs a positive `II`."
  )
  check_memory(c("Reduce `ADDL`" = 50 * sum(records$ADDL)))
  kinds <- records$EVID %||% records$MDV %||% 0
  for (name in intersect(c("CMT", "DVID"), names(records))) {
    codes <- records[[name]]
    kind <- replace(rep_len(kinds, length(codes)), codes == 0, NA)
    refuse(name, kind %in% 0:1 & codes != codes[match(kind, kind)], paste(
      "Other rows of its kind have another code. Give the doses or the values of each a column of",
      "their own, named as in the model, and drop this one."
    ))
  }
  records
}

# `DV` stands for a model's only series, and `AMT` for its only dose, unless those have columns.
# `found` is what each of the `names` stands for so far.
add_record_names <- function(found, names, series, model) {
  meanings <- list(dv = series, amt = dose_names(model))
  for (key in names(meanings)) {
    if (length(meanings[[key]]) == 1 && !meanings[[key]] %in% found) {
      found[is.na(found) & name_key(names) == key] <- meanings[[key]]
    }
  }
  found
}

dose_names <- function(model) {
  doses <- lapply(input_uses(model)$triggers, function(trigger) trigger$doses[[1]])
  model$inputs[unique(unlist(doses))]
}

# Clears the fields of `values` that mean nothing in their kind of row. `labels` are the columns'
# own names.
apply_records <- function(values, records, series, model, labels) {
  doses <- intersect(dose_names(model), names(values))
  has_amount <- Reduce(`|`, lapply(values[doses], function(own) !own %in% c(0, NA)), FALSE)
  # Without EVID, a row with an amount is a dose.
  kinds <- records$EVID %||% as.double(has_amount)
  for (name in doses) {
    row <- which(kinds != 1 & values[[name]] != 0)[1]
    if (!is.na(row)) {
      bad_cell(labels[[name]], row, values[[name]][row], paste(
        "`EVID` is not 1 there, so that row is no dose. Leave its amount empty, or give the model",
        "the column that holds the doses."
      ))
    }
    values[[name]][kinds != 1 & values[[name]] %in% 0] <- NA
  }
  row <- which(kinds == 1 & Reduce(`&`, lapply(values[doses], is.na)))[1]
  if (!is.na(row)) caution("data", "`EVID` is 1 in row {row}, but that row has no dose.")
  row <- which(records$ADDL > 0 & !has_amount)[1]
  if (!is.na(row)) {
    bad_cell("ADDL", row, records$ADDL[row], "That row has no dose that a jump of the model reads.")
  }
  is_left_to_mdv <- is.null(records$EVID) && !is.null(records$MDV)
  is_void <- (records$MDV %||% 0) != 0 | kinds != 0 & !is_left_to_mdv
  for (name in intersect(series, names(values))) values[[name]][is_void] <- NA
  values
}

# For these rows of a table: how many times each one's dose is repeated, and how many stamps apart.
record_matrix <- function(records, at, clock) {
  unit <- if (clock$kind == "numbers") 1 else clock$unit / stamp_seconds(clock)
  column <- function(name) records[[name]][at] %||% numeric(length(at))
  rbind(column("ADDL"), column("II") * unit)
}

# The further doses of a table: the `row` that each repeats, its stamp, and its inputs.
repeated_doses <- function(table, model) {
  counts <- table$records[1, ] %||% integer()
  row <- rep(seq_along(counts), counts)
  values <- table$inputs[, row, drop = FALSE]
  # A covariate may change between the repeats, but their compartment does not.
  is_own <- model$inputs %in% dose_names(model) | name_key(model$inputs) %in% name_key(record_names)
  values[!is_own, ] <- NA
  list(
    row = row, stamps = as.double(table$time)[row] + sequence(counts) * table$records[2, row],
    values = values
  )
}
