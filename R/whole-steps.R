# Maps, and delays under Euler's scheme, count whole steps.
needs_whole_steps <- function(model) {
  has_maps(model) || is_euler(model) && isTRUE(model$delays$has_lines)
}

# Times that were rounded in a file are put back on the steps.
on_whole_steps <- function(rows, model) {
  legs <- legs_of(rows)$values
  moving <- which(legs[4, ] == leg_kinds[["moving"]])
  spans <- (legs[2, moving] - legs[1, moving]) / model$dt
  misses <- abs(spans - pmax(round(spans), 1))
  if (any(misses > 0.15)) {
    ends <- signif(legs[1:2, moving[which(misses > 0.15)[1]]], 8)
    fail("data", c(
      "The model's times {ends[1]} and {ends[2]} are not a whole number of steps apart.",
      i = "Maps and delayed states move by whole steps of {.arg dt} = {signif(model$dt, 6)}.",
      i = "That holds for {.arg start}, for the data, and for any change in the inputs."
    ))
  }
  if (all(misses < 1e-9)) {
    return(rows)
  }
  legs[3, moving] <- round(spans)
  lengths <- replace(numeric(ncol(legs)), moving, round(spans) * model$dt)
  legs[2, ] <- rows$times[1] + cumsum(lengths)
  legs[1, ] <- c(rows$times[1], legs[2, -ncol(legs)])
  owners <- rows_of_legs(legs_of(rows))
  moved <- with_legs(rows, legs, owners)
  moved$times <- c(rows$times[1], legs[2, ])[1 + c(0, cumsum(moved$legs$counts))]
  replace(moved, "legs", list(if (!is.null(rows[["legs"]])) moved$legs))
}
