# How each series reaches the engine: as a signal with an additive error, or as a law of signals.

# Sorts the series into those with additive errors, as blocks of `signals` and of `sds`, and those
# with `laws`. A normal law is additive if its sd reads no state, and the other way round.
sort_series <- function(observe, sds, series) {
  is_additive <- function(block) {
    identical(block$law, "dnorm") && !is_censored(block) && !reads_states(block$arguments$sd)
  }
  with_law <- Filter(function(block) !is.null(block$law), observe)
  for (block in sds) {
    if (any(block$rows %in% block_rows(with_law))) {
      bad_formula(block$formula, "A series that has a law takes no {.arg observation_sd}.")
    }
  }
  lacking <- setdiff(seq_len(sum(series)), block_rows(c(sds, with_law)))
  if (length(lacking) > 0) {
    fail("model", c(
      "{.arg observation_sd} has no formula for {.val {element_names(series)[lacking]}}.",
      i = "Give each series an sd, or a law in {.arg observe}, as in {.code y ~ dpois(x)}."
    ))
  }
  as_node <- function(block, argument) {
    list(rows = block$rows, formula = block$formula, node = block$arguments[[argument]])
  }
  additive <- Filter(is_additive, with_law)
  varying <- Filter(function(block) reads_states(block$node), sds)
  plain <- Filter(function(block) is.null(block$law), observe)
  list(
    signals = c(
      lapply(additive, as_node, "mean"),
      restrict_blocks(plain, setdiff(seq_len(sum(series)), block_rows(varying)))
    ),
    sds = c(lapply(additive, as_node, "sd"), Filter(function(sd) !reads_states(sd$node), sds)),
    laws = c(Filter(Negate(is_additive), with_law), do.call(c, lapply(varying, normal_laws, plain)))
  )
}

restrict_blocks <- function(blocks, rows) {
  blocks <- Filter(function(block) any(block$rows %in% rows), blocks)
  lapply(blocks, function(block) {
    if (all(block$rows %in% rows)) block else subset_block(block, which(block$rows %in% rows))
  })
}

normal_laws <- function(sd, signals) {
  if (length(signals) == 0) {
    bad_formula(sd$formula, "An sd can read states only if {.arg observe} is written as formulas.")
  }
  lapply(restrict_blocks(signals, sd$rows), function(signal) {
    spread <- subset_node(sd$node, match(signal$rows, sd$rows))
    list(
      rows = signal$rows, formula = sd$formula, law = "dnorm", form = "dnorm",
      arguments = list(mean = signal$node, sd = spread)
    )
  })
}

# The innermost node through which all of a node's dependence on the states passes. For exp(a + x)
# that is x, which is Gaussian where exp(a + x) is not.
signal_of <- function(node) {
  if (node$op %in% c("read", "sum")) {
    return(node)
  }
  inner <- unique(lapply(Filter(reads_states, node$args), signal_of))
  if (length(inner) == 1) inner[[1]] else node
}

most_signals <- 3

# Of a law's arguments. A signal cannot read the value of the series.
law_signals <- function(nodes, formula) {
  find <- function(is_chosen) do.call(c, lapply(unname(nodes), find_nodes, is_chosen))
  own <- unique(lapply(
    find(function(node) reads_states(node) && !"series" %in% node$sources), signal_of
  ))
  if (length(own) > most_signals) {
    own <- unique(find(function(node) reads_states(node) && node$op %in% c("read", "sum")))
  }
  is_summed <- length(find(function(node) node$op == "sum" && "series" %in% node$sources)) > 0
  if (length(own) > most_signals || is_summed) {
    bad_formula(formula, c(
      "A law can read the states through at most three expressions, and no sum over its own value.",
      "Make an expression that several arguments share the same in each."
    ), "limit")
  }
  own
}

# Splits each law into blocks of `signals`, whose further rows follow the series, and `formulas`:
# for each, blocks that give its arguments and limits from those signals. The engine's `table` has a
# row for each series.
split_laws <- function(blocks, series, forms) {
  table <- matrix(0, if (length(blocks) > 0) series else 0, 4 + most_signals)
  table[, 5] <- seq_len(nrow(table))
  signals <- formulas <- list()
  last <- series
  for (block in blocks) {
    check_law(block)
    places <- length(block$rows)
    given <- block$arguments[names(block$arguments) != "draw"]
    check_own_value(given, block)
    own <- law_signals(c(given[all_laws[[block$law]]$location], given), block$formula)
    number <- function(node) Position(function(signal) identical(signal, node), own)
    arguments <- lapply(given, rewrite_node, function(node) !is.na(number(node)), function(node) {
      read_node("signals", rep(number(node), places))
    })
    formulas[[length(formulas) + 1]] <- argument_blocks(arguments, places)
    table[block$rows, 1:4] <- cbind(
      number_form(block$form, forms), is_censored(block), length(formulas), seq_len(places)
    )
    for (k in seq_len(max(length(own), 1))) {
      rows <- if (k == 1) block$rows else last + seq_len(places)
      last <- max(last, rows)
      table[block$rows, 4 + k] <- rows
      signals[[length(signals) + 1]] <- list(
        rows = rows, node = c(own, list(constant_node(0)))[[k]]
      )
    }
  }
  list(signals = signals, formulas = formulas, table = table, size = last)
}

check_own_value <- function(nodes, block) {
  is_value <- function(node) identical(node[["source"]], "series")
  values <- do.call(c, lapply(unname(nodes), find_nodes, is_value))
  is_own <- vapply(values, function(node) identical(as.double(node$at), as.double(block$rows)), NA)
  if (is_own_law(block) && (length(values) == 0 || !all(is_own))) {
    bad_formula(block$formula, c(
      "{.arg log_density} must read the value of its own series, and of no other.",
      "The series needs a name that no state, parameter or quantity has."
    ))
  }
}

# For the series whose laws are the user's own. One that gives no draw has zeros.
own_draw_blocks <- function(blocks) {
  lapply(Filter(is_own_law, blocks), function(block) {
    list(rows = block$rows, node = block$arguments[["draw"]] %||% constant_node(0))
  })
}

own_series <- function(model) block_rows(Filter(is_own_law, model_description(model)$series_laws))

check_can_draw <- function(model) {
  for (block in Filter(is_own_law, model_description(model)$series_laws)) {
    if (is.null(block$arguments[["draw"]])) {
      bad_formula(block$formula, c(
        "Simulations and forecasts must draw the series, and its {.code law()} has no {.arg draw}.",
        "Give it one made of other laws, as in {.code draw = x + s * (dexp(1) - dexp(1))}."
      ))
    }
  }
}

check_independent_laws <- function(blocks, model) {
  correlation <- model$correlation$series
  for (block in if (!is.null(correlation)) blocks) {
    if (any(rowSums(correlation[block$rows, , drop = FALSE] != 0) > 1)) {
      bad_formula(block$formula, paste(
        "A series with a law, or with an sd that reads the states, cannot be in",
        "{.arg observation_correlation}."
      ))
    }
  }
}

# The series whose sd is a constant zero.
exact_series <- function(sds) {
  is_exact <- function(block) constant_values(block$node, length(block$rows)) == 0
  unlist(lapply(sds, function(block) block$rows[is_exact(block)]))
}

# Those of them that are whole numbers, and so have a probability and no density.
counted_series <- function(series, whole, sizes) {
  blocks <- Filter(
    function(block) reads_states(block$node) && is_whole_node(block$node, whole, NULL, sizes),
    series$signals
  )
  as.double(sort(intersect(exact_series(series$sds), block_rows(blocks))))
}

# For each series, the position of the state that it equals but for its error, or NA.
observed_states <- function(series, model, fast_size) {
  centres <- lapply(series$laws, function(block) {
    # These laws are centred on one of their arguments.
    if (block$law != "dlnorm" && !is.name(laws[[block$law]]$mean)) {
      return(NULL)
    }
    node <- block$arguments[[laws[[block$law]]$location]]
    if (block$law == "dlnorm") node <- if (node$op == "log") node$args[[1]]
    list(rows = block$rows, node = node)
  })
  states <- rep(NA_integer_, sum(model$series))
  for (block in c(series$signals, centres)) {
    node <- block$node
    if (!isTRUE(node[["source"]] %in% c("slow", "fast"))) next
    states[block$rows] <- node$at + if (node$source == "slow") fast_size else 0
  }
  states
}
