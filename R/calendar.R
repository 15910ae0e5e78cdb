# Zones and calendar units. "Wall" seconds are what a local clock shows, counted as if it were UTC.

zone_name <- function(zone) {
  if (length(zone) > 0 && nzchar(zone[1])) {
    return(zone[1])
  }
  # Without a name, R still takes the empty one for the session's zone.
  own <- suppressWarnings(Sys.timezone())
  if (is.na(own)) "" else own
}

wall_seconds <- function(seconds, zone) {
  if (zone == "UTC") {
    return(seconds)
  }
  whole <- floor(seconds)
  local <- as.POSIXlt(.POSIXct(whole, zone))
  86400 * as.double(as.Date(local)) + 3600 * local$hour + 60 * local$min + local$sec +
    (seconds - whole)
}

# The instants at which a zone's clocks show these times. `early` and `late` differ in an hour that
# the clocks repeat. A time that they skip does not `exist`, and is counted from before the change.
local_instants <- function(wall, zone) {
  offset_at <- function(seconds) round(wall_seconds(seconds, zone) - seconds)
  before <- offset_at(wall - 86400)
  after <- offset_at(wall + 86400)
  holds_before <- offset_at(wall - before) == before
  holds_after <- offset_at(wall - after) == after
  list(
    early = wall - ifelse(holds_after & !holds_before, after, before),
    late = wall - ifelse(holds_after, after, before), exists = holds_before | holds_after
  )
}

# Within a repeated hour, the one row at which the times go back begins the second pass. Unless
# times may be `shared` by rows, a time that comes twice does too.
place_in_zone <- function(wall, zone, label, shared = FALSE) {
  instants <- local_instants(wall, zone)
  refuse <- function(row, problem) {
    bad_cell(label, row, format(.POSIXct(wall[row], "UTC"), "%F %T"), paste0(
      "The clocks in ", zone, " ", problem, " that time. Write the times with their offset, as in ",
      "2023-04-03 14:30:00+02:00, or convert them with `as.POSIXct()` in their own zone."
    ))
  }
  skipped <- which(!instants$exists & wall %% 86400 != 0)
  if (length(skipped) > 0) refuse(skipped[1], "skip")
  seconds <- instants$early
  repeated <- which(instants$late > instants$early)
  for (rows in split(repeated, wall[repeated] %/% 86400)) {
    gaps <- diff(wall[rows])
    turn <- which(gaps < 0 | (gaps == 0 & !shared & length(rows) == 2))
    if (length(turn) != 1) refuse(rows[1], "repeat")
    seconds[rows[-seq_len(turn)]] <- instants$late[rows[-seq_len(turn)]]
  }
  seconds
}

# By how many seconds each gap between these instants exceeds the whole days or months that it is
# on the calendar.
calendar_excess <- function(seconds, clock) {
  if (clock$unit < 86400) {
    return(numeric(length(seconds) - 1))
  }
  wall <- wall_seconds(seconds, clock_zone(clock))
  days <- round(diff(wall) / 86400)
  whole_days <- days > 0 & abs(diff(wall) - 86400 * days) < 1e-3
  nominal <- 86400 * days
  if (clock$unit >= unit_seconds[["months"]]) {
    date <- as.POSIXlt(.POSIXct(wall, "UTC"))
    is_end <- as.POSIXlt(.POSIXct(wall + 86400, "UTC"))$mday == 1
    whole_months <- diff(date$mday) == 0 | (is_end[-1] & is_end[-length(is_end)])
    months <- diff(12 * date$year + date$mon)
    nominal[whole_months] <- unit_seconds[["months"]] * months[whole_months]
  }
  ifelse(whole_days, round(diff(seconds) - nominal), 0)
}

# zoo's months and quarters are years as numbers.
first_days <- function(years) {
  months <- round(12 * as.double(unclass(years)))
  as.Date(ISOdate(months %/% 12, months %% 12 + 1, 1))
}
