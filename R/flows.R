# Flows: terms of the drift or the noise that take from some states and give to others. Where they
# conserve a sum, a bound on one state must cut back the whole flow, and not that state alone. A
# Gaussian filter must likewise move all the ends of a flow together.

# The `blocks` of the terms of the flows that bounds must cut back, and the engine's `table` of
# their ends; and a table of the `curved` flows. The rows of `drifts` count among all the states.
describe_flows <- function(drifts, diffusion, model, sizes) {
  bounds <- state_bounds(model)
  is_bounded <- is.finite(bounds$lower) | is.finite(bounds$upper)
  # A Gaussian of a larger model would not fit in memory.
  may_curve <- length(is_bounded) %in% 2:5000 && !all_nodes(drifts, is_linear)
  is_written <- all(vapply(model$definition[c("slow", "fast")], is_formulas, NA))
  terms <- if (is_written && (any(is_bounded) || may_curve)) {
    c(drift_terms(drifts), diffusion_terms(diffusion))
  }
  if (length(terms) == 0) {
    return(list(table = no_flows, curved = no_flows))
  }
  ends <- list_ends(terms, model, sizes, is_bounded)
  ends$is_transfer <- transferring_ends(ends, length(is_bounded))
  ends$part <- part_flows(ends)
  c(bounded_flows(ends, terms, is_bounded), list(curved = curved_flows(ends, terms)))
}

# A row for each end: its flow, its state, whether it is noise, and a typical value.
flow_table <- function(flows, states, is_noise, values) {
  matrix(c(match(flows, unique(flows)), states, is_noise, values), ncol = 4)
}

no_flows <- flow_table(numeric(), NULL, NULL, NULL)

bounded_flows <- function(ends, terms, is_bounded) {
  is_transfer <- ends$is_transfer
  is_transfer <- is_transfer & ends$flow %in% ends$flow[is_transfer & is_bounded[ends$state]]
  # The other terms of those states take their share of a cut, which then stays with that state.
  is_kept <- is_transfer | is_bounded[ends$state] & ends$state %in% ends$state[is_transfer]
  ends$part <- combined_classes(ends$part, ends$state * !is_transfer)
  ends <- ends[is_kept, ]
  blocks <- Map(function(term, places) {
    list(rows = places, node = subset_node(term$node, places))
  }, terms[unique(ends$term)], split(ends$place, ends$term))
  list(
    blocks = stack_blocks(blocks),
    table = flow_table(ends$part, ends$state, ends$source != 0, ends$value)
  )
}

# The flows of the drift that are not linear, and whose ends differ only by constant factors.
curved_flows <- function(ends, terms) {
  is_curved <- !vapply(terms, function(term) is_linear(term$node), NA)[ends$term]
  ends <- ends[ends$is_transfer & ends$source == 0 & is_curved, ]
  factors <- combined_classes(ends$part, equal_classes(ends$variable))
  ends <- ends[!ends$part %in% ends$part[!duplicated(factors) & duplicated(ends$part)], ]
  link <- combined_classes(ends$part, ends$state)
  values <- rowsum(ends$value, link)[, 1]
  ends <- ends[!duplicated(link), ][values != 0, ]
  flow_table(ends$part, ends$state, logical(nrow(ends)), values[values != 0])
}

# A total is the integral of its expression as it is written, and no end of a flow.
drift_terms <- function(drifts) {
  do.call(c, lapply(Filter(function(block) is.null(block$scale), drifts), function(block) {
    lapply(expand_terms(block$node, length(block$rows)), function(term) {
      list(node = term$node, state = block$rows[term$owner], source = 0)
    })
  }))
}

# A state's own noise, correlated or not, has minus its position as its source.
diffusion_terms <- function(diffusion) {
  do.call(c, lapply(diffusion$blocks, function(block) {
    loadings <- diffusion$loadings[match(block$rows, diffusion$loadings[, 2]), , drop = FALSE]
    sources <- ifelse(loadings[, 3] > 0, loadings[, 3], -loadings[, 1])
    lapply(expand_terms(block$node, length(block$rows)), function(term) {
      list(node = term$node, state = loadings[term$owner, 1], source = sources[term$owner])
    })
  }))
}

# A row for each place of each term. Those of one `flow` are the same function of the states.
list_ends <- function(terms, model, sizes, is_bounded) {
  ends <- do.call(rbind, Map(function(term, number) {
    factors <- term_factors(term$node, length(term$state))
    data.frame(
      term = number, place = seq_along(term$state), state = term$state, source = term$source,
      value = factors[, 1] * factors[, 2] * factors[, 3], abs(factors)
    )
  }, terms, seq_along(terms)))
  ends <- ends[is.finite(ends$value) & ends$value != 0, ]
  # A term that reads no state links only the same elements of vectors, and only if it reads the
  # same parameters. A bare number in a state without bounds is a clock.
  is_free <- ends$states == 1
  is_number <- is_free & ends$variable == 1 & ends$source == 0
  variables <- c(sizes$fast, sizes$slow)
  elements <- combined_classes(sequence(variables), rep(variables, variables))
  # Euler's scheme moves each scale by itself.
  scales <- if (is_euler(model)) state_scales(model, sizes$fast)[ends$state]
  ends$flow <- combined_classes(
    ends$source, scales, equal_classes(ends$states),
    (is_free & ends$source == 0) *
      combined_classes(equal_classes(ends$variable), elements[ends$state]),
    is_number * equal_classes(ends$constant), is_number * ends$state * !is_bounded[ends$state]
  )
  ends
}

# Those of flows within a set of states that has a conserved sum, and those of a noise that takes
# from some states exactly what it gives to others, if the drift does so between them too.
transferring_ends <- function(ends, count) {
  link <- combined_classes(ends$flow, ends$state)
  net <- function(classes) {
    sums <- rowsum(ends$value, classes)[, 1]
    unname(sums * (abs(sums) > 1e-9 * rowsum(abs(ends$value), classes)[, 1]))
  }
  links <- cbind(ends[!duplicated(link), c("flow", "state")], net = net(link))
  is_moved <- links$net[link] != 0
  is_closed <- closed_states(links[links$net != 0, ], count)
  is_even <- is_moved & net(ends$flow)[ends$flow] == 0
  is_noise <- is_even & ends$source > 0
  if (any(is_noise)) {
    linked <- function(at) {
      vapply(split(ends$state[at], ends$flow[at]), function(own) toString(sort(unique(own))), "")
    }
    noises <- linked(is_noise)
    is_noise <- ends$flow %in% names(noises)[noises %in% linked(is_even & ends$source == 0)]
  }
  is_moved & (is_closed[ends$state] | is_noise)
}

# Which states are part of a conserved sum. A flow that only gives to such states, or only takes
# from them, rules them all out, and so on in turn.
closed_states <- function(links, count) {
  is_closed <- seq_len(count) %in% links$state
  flows <- match(links$flow, unique(links$flow))
  of_flow <- split(seq_along(flows), flows)
  of_state <- split(flows, factor(links$state, seq_len(count)))
  states <- links$state
  gives <- links$net > 0
  doubted <- seq_along(of_flow)
  while (length(doubted) > 0) {
    at <- unlist(of_flow[doubted], use.names = FALSE)
    at <- at[is_closed[states[at]]]
    is_two_sided <- flows[at] %in% intersect(flows[at][gives[at]], flows[at][!gives[at]])
    opened <- unique(states[at[!is_two_sided]])
    is_closed[opened] <- FALSE
    doubted <- unique(unlist(of_state[opened], use.names = FALSE))
  }
  # Flows that all have two sides may still gain or lose round a cycle. A sum that they conserve is
  # a vector at right angles to them all, which is too dear to look for in a large model.
  at <- which(is_closed[states])
  kept <- unique(states[at])
  if (length(kept) %in% 1:300) {
    changes <- matrix(0, length(kept), max(flows))
    changes[cbind(match(states[at], kept), flows[at])] <- links$net[at]
    residuals <- qr.resid(qr(changes, tol = 1e-10), diag(length(kept)))
    is_closed[kept] <- diag(residuals) > 1e-18
  }
  is_closed
}

# A flow of the drift is cut in parts, if the terms with each factor of parameters have two sides.
part_flows <- function(ends) {
  is_transfer <- ends$is_transfer
  parts <- combined_classes(ends$flow, equal_classes(ends$variable))
  is_two_sided <- parts %in%
    intersect(parts[is_transfer & ends$value > 0], parts[is_transfer & ends$value < 0])
  is_whole <- ends$source != 0 | ends$flow %in% ends$flow[is_transfer & !is_two_sided]
  combined_classes(ends$flow, parts * !is_whole)
}
