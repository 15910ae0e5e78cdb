# The noise of the states. Under Euler's scheme, additive noise reaches the engine as an sd for each
# state. Any other is a diffusion: `blocks` of outputs, and `loadings`, each of which says that a
# state gains a weight times an output times the increment of a source.

is_additive_noise <- function(blocks) {
  all_nodes(blocks, function(node) node$level < level[["member"]])
}

describe_diffusion <- function(blocks, model, fast) {
  blocks <- Filter(function(block) !is_zero(block$node), blocks)
  roots <- correlation_roots(model, sum(fast))
  terms <- do.call(c, lapply(blocks, function(block) {
    is_correlated <- any(block$rows %in% roots$state)
    if (!"noise" %in% block$node$sources) {
      node <- if (is_correlated) operation("abs", list(block$node)) else block$node
      return(list(list(node = node, rows = block$rows, source = -block$rows)))
    }
    if (is_correlated) {
      bad_formula(block$formula, "{.code dW()} cannot go with {.arg noise_correlation}.")
    }
    lapply(noise_terms(block$node, length(block$rows), block$formula), function(term) {
      list(node = term$node, rows = block$rows[term$owner], source = term$source)
    })
  }))
  terms <- Filter(function(term) length(term$rows) > 0, terms)
  state <- as.double(block_rows(terms))
  loadings <- data.frame(
    state, output = seq_along(state), source = as.double(unlist(lapply(terms, `[[`, "source"))),
    weight = rep(1, length(state))
  )
  is_mixed <- state %in% roots$state
  mixed <- merge(loadings[is_mixed, c("state", "output")], roots)
  loadings <- unname(as.matrix(rbind(loadings[!is_mixed, ], mixed))) + 0
  if (is_euler(model)) check_sources_within_scales(loadings, state_scales(model, fast))
  list(blocks = stack_blocks(terms), loadings = loadings)
}

# A state's own source has minus its position as its number. Correlated states draw on each other's.
correlation_roots <- function(model, fast_size) {
  roots <- Map(function(correlation, offset) {
    correlation <- correlation %||% matrix(0, 0, 0)
    linked <- which(rowSums(correlation != 0) > 1)
    root <- covariance_root(correlation[linked, linked, drop = FALSE])
    at <- offset + linked
    data.frame(state = at[row(root)], source = -at[col(root)], weight = as.vector(root))
  }, list(model$correlation$fast, model$correlation$slow), c(0, fast_size))
  do.call(rbind, roots)
}

check_sources_within_scales <- function(loadings, scales) {
  own <- scales[loadings[, 1]]
  first <- own[match(loadings[, 3], loadings[, 3])]
  shared <- loadings[own != first & loadings[, 3] > 0, 3]
  if (length(shared) > 0) {
    fail("model", c(
      "Under Euler's solver, states of two scales cannot share {.code dW({shared[1]})}.",
      i = "Use {.code solver = \"rk4\"}, or leave {.arg dt} out."
    ))
  }
}

# The factors of dW() in a node, or of another `kind` of source: each a `node`, with the place that
# `owner`s it and its `source`.
noise_terms <- function(node, places, formula, kind = "noise") {
  noisy <- vapply(node$args, function(arg) kind %in% arg$sources, NA)
  # The terms of argument k, each put in that argument's place in the operation.
  through <- function(k, args = node$args) {
    lapply(noise_terms(args[[k]], places, formula, kind), function(term) {
      args[-k] <- lapply(args[-k], subset_node, term$owner)
      args[[k]] <- term$node
      replace(term, "node", list(operation(node$op, args)))
    })
  }
  without <- function(k) replace(node$args, k, list(constant_node(0)))
  if (is_zero(node)) {
    list()
  } else if (identical(node[["source"]], kind)) {
    list(list(node = constant_node(1), owner = seq_len(places), source = node$at))
  } else if (node$op %in% c("+", "-")) {
    c(noise_terms(node$args[[1]], places, formula, kind), through(2, without(1)))
  } else if (node$op == "sum") {
    lapply(noise_terms(node$args[[1]], sum(node$counts), formula, kind), function(term) {
      replace(term, "owner", list(rep(seq_len(places), node$counts)[term$owner]))
    })
  } else if (node$op == "ifelse" && !noisy[1]) {
    c(through(2, without(3)), through(3, without(2)))
  } else if (sum(noisy) == 1 && (node$op %in% c("*", "negate") || node$op == "/" && noisy[1])) {
    through(which(noisy))
  } else {
    bad_formula(formula, term_advice[[kind]])
  }
}

term_advice <- list(
  noise = c(
    "Each term must be a factor times one {.code dW()}.",
    "For noise of its own too, give the state a source that no other uses."
  ),
  firings = c(
    "In a total of firings, each term must be a factor times the name of one reaction.",
    "Give any other term a {.code total()} of its own."
  )
)

check_sds <- function(blocks) {
  for (block in blocks) {
    sds <- constant_values(block$node, length(block$rows))
    if (!all(is.finite(sds) & sds >= 0)) {
      bad_formula(block$formula, "A standard deviation must be finite and not negative.")
    }
  }
}
