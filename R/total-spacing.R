# A plain total() runs from the row before, so a row without a value counts as a missing report.
# But such rows may only be there for other columns, as days are beside a weekly count. The spacing
# of the values tells when that is in doubt.

plainly_totalled <- function(model) {
  plain <- Filter(Negate(has_span), model_description(model)$totals)
  unique(unlist(lapply(plain, `[[`, "series")))
}

# For a fit's position after these rows: the time of each such series' `last` value, and its few
# shortest `gaps` between values.
track_reports <- function(known, rows, model) {
  series <- plainly_totalled(model)
  lapply(seq_along(series), function(k) {
    times <- unique(c(known[[k]]$last, rows$times[-1][!is.na(rows$values[series[k], ])]))
    gaps <- sort.int(c(known[[k]]$gaps, diff(times)))
    list(last = times[length(times)], gaps = gaps[seq_len(min(length(gaps), 8))])
  })
}

check_total_spacing <- function(rows, table, model, position) {
  series <- plainly_totalled(model)
  times <- rows$times[-1]
  moments <- unique(rows$times)
  windows <- c(NA, diff(moments))[match(times, moments)]
  is_empty <- !is.na(rows$values[series, is.na(windows)])
  if (is.null(position) && any(is_empty)) {
    fail("data", c(
      "The value at time {format(table$time[1])} is a {.code total()} over no time at all.",
      i = "Give the model a {.arg start} before the first time, or set that value to NA."
    ))
  }
  reports <- track_reports(position$reports, rows, model)
  for (k in seq_along(series)) {
    gaps <- reports[[k]]$gaps
    is_given <- !is.na(rows$values[series[k], ])
    # With one value there is no gap between two, but there is the time since the start.
    shortest <- if (length(gaps) > 0) gaps[1] else times - rows$times[1]
    row <- which(is_given & windows < 0.8 * shortest)[1]
    if (is.na(row)) next
    # Months differ in length by a tenth.
    is_regular <- length(gaps) > 1 && stats::median(gaps) < 1.15 * gaps[1]
    return(doubt_total_spacing(
      element_names(model$series)[series[k]], table$time[row], signif(windows[row], 4),
      signif(rep_len(shortest, row)[row], 4), if (is_regular) fail else caution
    ))
  }
}

doubt_total_spacing <- function(name, time, window, gap, report) {
  report("data", c(
    paste(
      "The {.code total()} of {.val {name}} at time {format(time)} is ambiguous: its values are",
      "{gap} apart, but the row before it, which has none, is {window} earlier."
    ),
    i = "If each value covers all that time, write {.code total(..., over = {gap})}.",
    i = "If it covers only the time since that row, write {.code over = {window}}.",
    i = "For spans that vary, {.arg over} may be an input, or the other rows go in {.arg inputs}."
  ))
}
