# A plain total() runs from the row before, so a row without a value counts as a missing report.
# But such rows may only be there for other columns, as days are beside a weekly count. The spacing
# of the values tells when that is in doubt.

plainly_totalled <- function(model) {
  plain <- Filter(Negate(has_span), model_description(model)$totals)
  unique(unlist(lapply(plain, `[[`, "series")))
}

# For a fit's position after these rows: the `first` time of all, that of each such series' `last`
# value, its few shortest `gaps` between values, and the `latest` two.
track_reports <- function(known, rows, model) {
  series <- plainly_totalled(model)
  lapply(seq_along(series), function(k) {
    times <- unique(c(known[[k]]$last, rows$times[-1][!is.na(rows$values[series[k], ])]))
    gaps <- sort.int(c(known[[k]]$gaps, diff(times)))
    list(
      last = times[length(times)], first = known[[k]]$first %||% rows$times[1],
      gaps = utils::head(gaps, 8), latest = utils::tail(c(known[[k]]$latest, diff(times)), 2)
    )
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
  follows_dose <- follows_dose_row(rows, model, position)
  for (k in seq_along(series)) {
    known <- position$reports[[k]]
    at <- which(!is.na(rows$values[series[k], ]) & !is.na(windows))
    at <- at[!duplicated(times[at])]
    window <- windows[at]
    since <- diff(c(c(known$last, reports[[k]]$first)[1], times[at]))
    gaps <- reports[[k]]$gaps
    # With one value there is no gap between two, but there is the time since the start.
    shortest <- if (length(gaps) > 0) gaps[1] else since
    recent <- utils::tail(c(NA, NA, known$latest, since), length(at) + 2)
    is_short <- window < 0.8 * shortest
    has_turned_rare <- since > 2.5 * window & are_alike(since, recent[seq_along(at)]) &
      are_alike(since, recent[seq_along(at) + 1])
    is_cut_by_dose <- follows_dose[at] & (!is.null(table$records) | !are_alike(window, shortest))
    row <- which(window < since * (1 - 1e-9) & (is_short | has_turned_rare | is_cut_by_dose))[1]
    if (is.na(row)) next
    is_regular <- is_short[row] && length(gaps) > 1 && are_alike(stats::median(gaps), gaps[1])
    return(doubt_total_spacing(
      element_names(model$series)[series[k]], table$time[at[row]], signif(window[row], 4),
      signif(if (is_regular) gaps[1] else since[row], 4), if (is_regular) fail else caution
    ))
  }
}

# Months differ in length by a tenth.
are_alike <- function(gaps, others) abs(log(gaps / others)) < log(1.15)

# For each row, whether the time before its own has a row with a dose.
follows_dose_row <- function(rows, model, position) {
  events <- rows$events
  is_own <- is_jump_event(events, model) & events$row > 0 & !events$is_repeat
  stamps <- unique(c(position$stamp, rows$stamps))
  c(NA, stamps)[match(rows$stamps, stamps)] %in% events$stamps[is_own]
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
