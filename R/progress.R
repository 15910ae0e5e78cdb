# What a run tells a user who is waiting for it: `reach(rows)` as it goes, and `restart(reason)`
# when it goes back to the first row with another method, or for another `stage`. That may end
# with `closing` work, as a share of the work of its rows.
new_progress <- function(shown, first, last, clock = now, envir = parent.frame()) {
  if (!shown) {
    return(list(reach = function(rows) NULL, restart = function(...) NULL))
  }
  bar <- cli::cli_progress_bar(
    extra = list(stage = "Filtering"), status = "?", total = last, auto_terminate = FALSE,
    .envir = envir,
    format = paste(
      "{cli::pb_extra$stage} {cli::pb_bar} {cli::pb_percent} |",
      "{cli::pb_current}/{cli::pb_total} rows | {cli::pb_status} left"
    )
  )
  marks <- rbind(c(clock(), first))
  has_told <- FALSE
  end <- last
  has_waited <- function() clock() - marks[1, 1] > patience[["first"]]
  reach <- function(rows) {
    marks <<- rbind(marks, c(clock(), rows))
    left <- seconds_left(marks, end)
    if (!has_told && has_waited() && left > patience[["rest"]]) {
      has_told <<- TRUE
      cli::cli_inform(c(i = "This run will take about {format_duration(left)} more."))
    }
    cli::cli_progress_update(set = rows, status = format_duration(left), id = bar)
  }
  restart <- function(reason = NULL, stage = "Filtering", closing = 0) {
    end <<- last * (1 + closing)
    if (has_waited() && !is.null(reason)) cli::cli_inform(c(i = "Starting again: {reason}."))
    cli::cli_progress_update(set = 0, extra = list(stage = stage), status = "?", id = bar)
    marks <<- rbind(c(clock(), 0))
    has_told <<- FALSE
  }
  list(reach = reach, restart = restart)
}

# Seconds: a run speaks up after the first, if it expects to need more than the rest.
patience <- c(first = 2, rest = 15)

# From the later half of the time so far, since the first rows are the dearest under most layers.
seconds_left <- function(marks, last) {
  latest <- marks[nrow(marks), ]
  since <- marks[min(findInterval(mean(c(marks[1, 1], latest[1])), marks[, 1]), nrow(marks) - 1), ]
  (last - latest[2]) * (latest[1] - since[1]) / max(latest[2] - since[2], 1)
}

format_duration <- function(seconds) {
  units <- c(seconds = 1, minutes = 60, hours = 3600, days = 86400)
  unit <- max(1, findInterval(seconds / 2, units))
  paste(round(signif(seconds / units[[unit]], 2)), names(units)[unit])
}
