# delayed(). An input or a series is looked up in a history: see recalled.R. The past of a state is
# held in a *line* of further states, which no result shows. Under Euler's scheme those are its
# values at the last steps. Otherwise the past is cut into sections, each a polynomial through a few
# points, and moves along them as a wave does (Breda and others 2016, doi:10.1137/15M1040931).
#
# A model's `delays` give the longest delay, its `reach`; whether it `has_lines`; their number of
# `sections`; and some values of the `parameters` at which to try those.

points_in_section <- 6
most_sections <- 32

delay_settings <- function(model) {
  list(
    step = if (!is.null(model) && is_euler(model)) model$dt, series = sum(model$series),
    reach = model$delays$reach %||% 0, sections = model$delays$sections %||% 1, spans = new.env()
  )
}

translate_delayed <- function(expr, domain, context) {
  target <- translate(expr[[2]], domain, context)
  by <- translate(expr[[3]], domain, context)
  places <- length(domain$element)
  span <- constant_values(by, places)
  if (!all(by$sources == "parameters") || !all(is.finite(span) & span >= 0)) {
    bad_formula(
      context$formula, "{.arg by} can read only constants and parameters, and cannot be negative."
    )
  }
  context$delays$spans[[rlang::hash(by)]] <- list(
    rows = seq_len(places), node = by, formula = context$formula
  )
  if (isTRUE(target[["source"]] %in% c("inputs", "series"))) {
    return(recall_node(target, by, context))
  }
  if (!reads_states(target) || any(restricted_sources %in% target$sources)) {
    bad_formula(
      context$formula, "{.code delayed()} takes an input, a series, or an expression in the states."
    )
  }
  if (is_zero(by)) target else read_line(target, by, places, context)
}

read_line <- function(target, by, places, context) {
  settings <- context$delays
  if (is.null(settings$step)) {
    points <- points_in_section * settings$sections
    line <- add_line(target, places, points, context, by)
    return(read_node("slow", line$rows[, points]))
  }
  steps <- constant_values(by, places) / settings$step
  depth <- max(ceiling(c(if (length(steps) == 0) settings$reach / settings$step, steps) - 1e-9), 1)
  check_model_size(places * depth)
  rows <- add_line(target, places, depth, context)$rows
  if (length(steps) > 0 && all(abs(steps - round(steps)) < 1e-9 & steps > 0.5)) {
    return(read_node("slow", rows[cbind(seq_len(places), round(steps))]))
  }
  # Between two steps, the past is a straight line.
  lag <- node_of(quote(pmin(by / step, depth)), list(
    by = by, step = constant_node(settings$step), depth = constant_node(depth)
  ))
  earlier <- node_of(quote(pmax(1 - abs(lag - age), 0) * value), list(
    lag = subset_node(lag, rep(seq_len(places), each = depth)),
    age = constant_node(as.double(rep(seq_len(depth), places))),
    value = read_node("slow", c(t(rows)))
  ))
  add_nodes(
    node_of(quote(pmax(1 - lag, 0) * now), list(lag = lag, now = target)),
    sum_node(earlier, rep(depth, places))
  )
}

# Its `rows` have a row for each place, and a column for each point. Formulas share equal lines.
add_line <- function(target, places, points, context, by = NULL) {
  totals <- context$totals
  key <- rlang::hash(list(target, places, points, by))
  if (is.null(totals$lines[[key]])) {
    rows <- matrix(totals$ends[["slow"]] + seq_len(places * points), places)
    totals$lines[[key]] <- list(rows = rows, target = target, by = by, formula = context$formula)
    totals$ends[["slow"]] <- max(rows)
  }
  totals$lines[[key]]
}

# A polynomial would smear a jump, and overshoot on both sides of it.
check_line_is_smooth <- function(line, parts) {
  read <- states_read(list(line$target), vapply(parts$sizes, sum, 1))
  if (!is.null(line$by) && any(read %in% block_rows(c(parts$jumps, parts$changes)))) {
    bad_formula(line$formula, c(
      "The past of a state that {.arg jumps} or {.arg reactions} change can be kept only by steps.",
      "Give the model a {.arg dt} and no {.arg solver}, or else delay the dose."
    ))
  }
}

# Under Euler's scheme, blocks for each point's next value.
shifted_line <- function(line) {
  rows <- line$rows
  c(
    list(list(rows = rows[, 1], node = line$target)),
    if (ncol(rows) > 1) {
      list(list(rows = c(rows[, -1]), node = read_node("slow", c(rows[, -ncol(rows)]))))
    }
  )
}

line_drifts <- function(line, dt) {
  if (is.null(line$by)) {
    return(lapply(shifted_line(line), function(block) {
      given <- list(after = block$node, now = read_node("slow", block$rows), dt = constant_node(dt))
      replace(block, "node", list(node_of(quote((after - now) / dt), given)))
    }))
  }
  slopes <- section_slopes(points_in_section)
  sections <- ncol(line$rows) / points_in_section
  places <- nrow(line$rows)
  block_of <- function(points) {
    at <- expand.grid(place = seq_len(places), point = points)
    within <- (at$point - 1) %% points_in_section + 1
    before <- at$point - within
    each <- rep(seq_len(nrow(at)), each = points_in_section)
    inner <- operation("*", list(
      constant_node(c(t(slopes[within, -1]))),
      read_node("slow", line$rows[cbind(at$place[each], before[each] + seq_len(points_in_section))])
    ))
    list(rows = line$rows[as.matrix(at)], node = node_of(quote(
      -sections / pmax(by, 1e-12) * (first * inflow + rest)
    ), list(
      sections = constant_node(sections), by = subset_node(line$by, at$place),
      first = constant_node(slopes[within, 1]),
      inflow = if (points[1] == 1) {
        subset_node(line$target, at$place)
      } else {
        read_node("slow", line$rows[cbind(at$place, before)])
      },
      rest = sum_node(inner, rep(points_in_section, nrow(at)))
    )))
  }
  points <- seq_len(ncol(line$rows))
  lapply(unname(split(points, points > points_in_section)), block_of)
}

# At each of Radau's points in a section of unit length, the slope of the polynomial through values
# at zero and at those points. A wave then leaves a section as under Pade's approximation of the
# delay.
section_slopes <- function(count) {
  k <- 0:count
  points <- c(0, sort(Re(polyroot(
    (-1)^k * choose(count, k) * factorial(k + count - 1) / factorial(k)
  ))))
  gaps <- outer(points, points, `-`) + diag(count + 1)
  weights <- apply(gaps, 1, prod)
  slopes <- outer(weights, weights, `/`) / gaps
  diag(slopes) <- 1 - rowSums(slopes)
  slopes[-1, ]
}

# The blocks that fill the lines as the model starts, each with the node that says when it is `due`.
filling_blocks <- function(lines, hidden, fast_size) {
  lapply(unname(lines), function(line) {
    flag <- read_node("inputs", rep(hidden$reset, length(line$rows)))
    list(
      rows = fast_size + c(line$rows), node = subset_node(line$target, c(row(line$rows))),
      due = operation("==", list(flag, constant_node(filling_flag)))
    )
  })
}

filling_flag <- 2

# The model, with room for the delays that a prior allows.
with_delays <- function(model, prior = model$prior) {
  if (!calls_function(model, "delayed")) {
    return(model)
  }
  model$delays <- NULL
  parts <- translate_parts(model)
  parameters <- scattered_parameters(model, prior, 2000, 1.3)
  reach <- max(0, vapply(parts$delay_spans, function(block) {
    spans <- evaluate_blocks(list(block), list(parameters = parameters), ncol(parameters))
    if (!isTRUE(all(spans >= 0))) {
      bad_formula(block$formula, c(
        "{.arg by} can be negative.", "Give it a prior that keeps it positive."
      ))
    }
    max(spans) * if (is.null(block$node$sources) || all_same(spans)) 1 else 1.01
  }, 1))
  model$delays <- list(reach = reach, has_lines = length(parts$lines) > 0)
  if (model$delays$has_lines && !is_euler(model)) {
    trials <- if (any(unknown_parameters(prior))) 5 else 1
    model$delays$parameters <- scattered_parameters(model, prior, trials, 1)
  }
  add_totals(model)
}

# Draws from a prior that is so many times as wide, in its probits. The first is at its medians.
scattered_parameters <- function(model, prior, count, width) {
  priors <- marginals(prior)
  probits <- width * engine_normals(numeric(5), 0L, length(priors), as.integer(count))
  probits[, 1] <- 0
  values <- matrix(values_at(priors, probits), ncol = count)
  values[is_varying(model), ] <- probits[is_varying(model), ]
  engine_apply_laws(varying_laws(model), values, rep(1, 3 * length(model$inputs) + 1), 0)
}
