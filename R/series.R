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
      rows = signal$rows, formula = sd$formula, law = "dnorm",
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

replace_signal <- function(node, signal, by) {
  if (!reads_states(node) || identical(node, signal)) {
    return(if (reads_states(node)) by else node)
  }
  operation(node$op, lapply(node$args, replace_signal, signal, by))
}

# Splits each law into blocks of `signals`, whose further rows follow the series, and `formulas`:
# for each, five blocks that give its arguments and limits from those signals. The engine's `table`
# has a row for each series.
split_laws <- function(blocks, series) {
  table <- matrix(0, if (length(blocks) > 0) series else 0, 7)
  table[, 5] <- seq_len(nrow(table))
  signals <- formulas <- list()
  last <- series
  for (block in blocks) {
    check_law(block)
    places <- length(block$rows)
    given <- block$arguments[laws[[block$law]]$arguments]
    moving <- Filter(reads_states, c(given[laws[[block$law]]$location], given))
    own <- unique(lapply(unname(moving), signal_of))
    arguments <- lapply(unname(given), function(node) {
      if (!reads_states(node)) {
        return(node)
      }
      k <- Position(function(signal) identical(signal, signal_of(node)), own)
      replace_signal(node, own[[k]], read_node("signals", rep(k, places)))
    })
    filler <- rep(list(constant_node(0)), 5)
    nodes <- c(c(arguments, filler)[1:3], c(block$arguments[-seq_along(given)], filler)[1:2])
    formulas[[length(formulas) + 1]] <- unname(Map(function(row, node) {
      list(rows = rep(row, places), node = node)
    }, 1:5, nodes))
    table[block$rows, 1:4] <- cbind(
      law_code(block$law), is_censored(block), length(formulas), seq_len(places)
    )
    for (k in seq_len(max(length(own), 1))) {
      rows <- if (k == 1) block$rows else last + seq_len(places)
      last <- max(last, rows)
      table[block$rows, 4 + k] <- rows
      signals[[length(signals) + 1]] <- list(rows = rows, node = c(own, filler)[[k]])
    }
  }
  list(signals = signals, formulas = formulas, table = table, size = last)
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

# For each series, the position of the state that it equals but for its error, or NA.
observed_states <- function(series, model, fast_size) {
  centres <- lapply(series$laws, function(block) {
    node <- block$arguments[[laws[[block$law]]$location]]
    if (block$law == "dlnorm") node <- if (node$op == "log") node$args[[1]]
    list(rows = block$rows, node = if (!block$law %in% c("dgamma", "dbinom")) node)
  })
  states <- rep(NA_integer_, sum(model$series))
  for (block in c(series$signals, centres)) {
    node <- block$node
    if (!isTRUE(node[["source"]] %in% c("slow", "fast"))) next
    states[block$rows] <- node$at + if (node$source == "slow") fast_size else 0
  }
  states
}
