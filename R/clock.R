#' How times become steps
#'
#' This page says how the times in your data, which may be numbers or dates, become the model's
#' `time`, and how the gaps between them become the solver's steps. The same rules apply in fitting,
#' updating, simulating, forecasting and plotting. A fit keeps the unit, origin and time zone with
#' which it was made.
#'
#' # Steps
#' A gap is split into the fewest equal steps no longer than the model's `dt`, if it has one: see
#' [nestedsmoother-solvers]. A gap that exceeds a whole number of steps only by rounding takes no
#' extra step. Likewise, a switch in a formula, such as `time < 0.5` or `time %% 8 < 0.2`, acts as
#' it would in exact arithmetic.
#'
#' # Kinds of time
#' | Times | Meaning |
#' |---|---|
#' | Numbers | The model's `time` itself. So is the `time()` of a `ts`, whatever the `time_unit`. |
#' | Dates and date-times | Counted in the `time_unit`, from `start` or else from the first row. |
#' | Text | Year first: `2023-04-03` or `2023/04/03`, then perhaps `14:30:00.5` and `+02:00`. |
#' | `20230403` | A date, if the `time_unit` is a day or more and `start` is not a number. |
#' | `difftime` | Converted to numbers in the `time_unit`. |
#' | Months and quarters from zoo | Their first days; without a `time_unit`, years as numbers. |
#' | Weeks, months and quarters from tsibble | Their first days. |
#'
#' Date-times count to the microsecond.
#'
#' # Calendar units
#' Seconds, minutes and hours measure elapsed time. A week is 7 days, a year 365.25 days and a month
#' a twelfth of that, with two exceptions.
#'
#' * In days, weeks, months or years, a gap between the same times of day counts as whole days, also
#'   when the clocks change within it.
#' * In months or years, such a gap between the same days of the month, or between month ends,
#'   counts as whole months.
#'
#' The model's `time` is the sum of the gaps.
#'
#' # Zones
#' A fit takes the zone of its first date-times, or the session's if they name none. Later text
#' without an offset is read in that zone, and a bare date means midnight there. The same holds for
#' `start`. In a new fit, text without an offset is read as UTC, with a warning if it seems to cross
#' a clock change: give it a zone with `as.POSIXct(text, tz = )`.
#'
#' Text cannot name an hour that the clocks skip. An hour that they repeat is placed by the order of
#' the rows, or refused if that does not settle it.
#'
#' @name nestedsmoother-times
NULL

unit_seconds <- c(
  seconds = 1, minutes = 60, hours = 3600, days = 86400, weeks = 7 * 86400,
  months = 365.25 / 12 * 86400, years = 365.25 * 86400
)

check_time_unit <- function(time_unit) {
  if (is.null(time_unit)) {
    return(NULL)
  }
  plural <- sub("s?$", "s", check_string(time_unit))
  plural <- switch(plural, secs = "seconds", mins = "minutes", plural)
  check_choice(plural, names(unit_seconds), "time_unit")
}

time_kind <- function(times) {
  if (inherits(times, "Date")) {
    return("dates")
  }
  if (inherits(times, "POSIXt")) "date-times" else "numbers"
}

# `zone` is for showing times, and may stand for the session's. `local_zone` is always a name.
new_clock <- function(times, model, label = "time") {
  kind <- kind_on_clock(times, model)
  if (kind != "numbers" && is.null(model$time_unit)) {
    fail("data", c(
      "The times are {kind}, but the model has no {.arg time_unit}.",
      i = "Say what one unit of its time is, for example {.code time_unit = \"days\"}.",
      i = "Or give the times as numbers."
    ))
  }
  if (!is.null(model$start) && (time_kind(model$start) == "numbers") != (kind == "numbers")) {
    fail("data", "The times are {kind}, but the model's {.arg start} is {format(model$start)}.")
  }
  if (kind == "numbers") {
    return(list(kind = kind, origin = 0, unit = 1))
  }
  zoned <- if (is_floating(times) && time_kind(model$start) == kind) model$start else times
  clock <- list(
    kind = kind, origin = 0, unit = unit_seconds[[model$time_unit]], zone = attr(zoned, "tzone"),
    local_zone = if (kind == "dates") "UTC" else zone_name(attr(zoned, "tzone"))
  )
  first <- if (is.null(model$start)) on_clock(times, clock, model, label) else model$start
  clock$origin <- min(clock_seconds(first, clock, "start"), Inf, na.rm = TRUE)
  clock
}

# Months and packed dates are numbers too, and the model says which are meant.
kind_on_clock <- function(times, model) {
  dated <- !is.null(model$time_unit) && !is.numeric(model$start)
  if (dated && inherits(times, c("yearmon", "yearqtr"))) {
    return("dates")
  }
  packed <- dated && unit_seconds[[model$time_unit]] >= 86400 && !is.null(unpack_dates(times))
  if (packed) "dates" else time_kind(times)
}

clock_zone <- function(clock) {
  clock[["local_zone"]] %||% if (clock$kind == "dates") "UTC" else zone_name(clock$zone)
}

# Seconds since 1970. A clock of dates has no zone, so it goes by the time of day alone.
clock_seconds <- function(times, clock, label, ...) {
  is_date <- time_kind(times) == "dates"
  seconds <- as.double(times) * if (is_date) 86400 else 1
  if (clock$kind == "dates") {
    return(if (is_date) seconds else wall_seconds(seconds, c(attr(times, "tzone"), "")[1]))
  }
  if (is_date) {
    return(local_instants(seconds, clock_zone(clock))$early)
  }
  if (is_floating(times)) place_in_zone(seconds, clock_zone(clock), label, ...) else seconds
}

# Times of any kind that read_times() gives, in the clock's own kind. `...` is for place_in_zone().
on_clock <- function(times, clock, model, label, ...) {
  if (inherits(times, "difftime")) times <- durations_in_unit(times, model, label)
  if (clock$kind == "numbers" && time_kind(times) == "numbers") {
    return(as.double(unclass(times)))
  }
  if (inherits(times, c("yearmon", "yearqtr"))) times <- first_days(times)
  times <- unpack_dates(times) %||% times
  if (all(is.na(times))) {
    return(user_time(as.double(times), clock))
  }
  comparable <- clock$kind != "numbers" && time_kind(times) != "numbers"
  seconds <- if (comparable) clock_seconds(times, clock, label, ...)
  within_days <- clock$kind == "dates" && time_kind(times) != "dates"
  if (!comparable || (within_days && any(seconds %% 86400 != 0, na.rm = TRUE))) {
    fail("data", c(
      "The new times are {time_kind(times)}, but the fit's are {clock$kind}.",
      i = if (length(model$inputs) > 0) "A table of {.arg inputs} needs times like the data's."
    ))
  }
  if (time_kind(times) == "dates" && clock$kind == "dates") {
    return(.Date(as.double(times)))
  }
  user_time(seconds / stamp_seconds(clock), clock)
}

durations_in_unit <- function(durations, model, label) {
  if (is.null(model$time_unit)) {
    fail("data", c(
      "{.val {label}} holds durations, but the model has no {.arg time_unit}.",
      i = "Say what one unit of its time is, or give the times as numbers."
    ))
  }
  as.double(durations, units = "secs") / unit_seconds[[model$time_unit]]
}

# A fit stores times as bare numbers, its stamps: days for dates, and seconds for date-times.
stamp_seconds <- function(clock) if (clock$kind == "dates") 86400 else 1

user_time <- function(stamps, clock) {
  switch(clock$kind,
    dates = .Date(stamps),
    "date-times" = .POSIXct(stamps, clock$zone),
    stamps
  )
}

# How far apart two stamps may lie and yet mean one time. Files keep 15 digits of a number.
stamp_rounding <- function(stamps, clock) {
  if (clock$kind == "date-times") 1e-6 else 1e-14 * abs(stamps)
}

# The model's times of sorted stamps that follow a fit's position, or else the clock's origin.
model_times <- function(stamps, clock, position) {
  if (clock$kind == "numbers") {
    return(stamps)
  }
  elapsed <- function(stamps) stamps * stamp_seconds(clock) - clock$origin
  # What the calendar takes off the gaps is whole seconds, so it adds up alike in any pieces.
  before <- if (is.null(position)) clock$origin else position$stamp * stamp_seconds(clock)
  so_far <- round(before - clock$origin - (position$model_time %||% 0) * clock$unit)
  excess <- so_far + cumsum(calendar_excess(c(before, stamps * stamp_seconds(clock)), clock))
  round((elapsed(stamps) - excess) * 1e6) / 1e6 / clock$unit
}

# The date-times of model times that lie shortly before a fit's last.
recent_user_time <- function(times, fit) {
  clock <- fit$clock
  if (clock$kind == "numbers") {
    return(times)
  }
  last <- fit$position$stamp * stamp_seconds(clock)
  .POSIXct(last + (times - fit$position$model_time) * clock$unit, clock$zone %||% "UTC")
}

# The fewest equal steps no longer than dt, allowing for the rounding in the times themselves.
# Without a dt a gap is one step, which the engine cuts up.
count_steps <- function(times, dt, clock) {
  from <- times[-length(times)]
  to <- times[-1]
  if (is.null(dt)) {
    return(as.double(to != from))
  }
  rounding <- 4 * .Machine$double.eps * pmax.int(abs(from), abs(to))
  if (clock$kind == "date-times") {
    rounding <- rounding + min(2e-6 / clock$unit, dt / 4)
  }
  (to != from) * pmax.int(1, ceiling((to - from - rounding) / dt * (1 - 1e-9)))
}
