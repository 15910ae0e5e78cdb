# A formula as a sum of terms, and a way to tell which terms are multiples of each other.

# Multiplies a node out. Each term is a `node`, with the place that `owner`s each of its own.
expand_terms <- function(node, places, opens_sums = TRUE) {
  expand <- function(k, ...) expand_terms(node$args[[k]], places, opens_sums, ...)
  # The terms of argument k, each put in that argument's place in the operation.
  through <- function(k, args = node$args) {
    lapply(expand(k), function(term) {
      args[-k] <- lapply(args[-k], subset_node, term$owner)
      args[[k]] <- term$node
      replace(term, "node", list(operation(node$op, args)))
    })
  }
  without <- function(k) replace(node$args, k, list(constant_node(0)))
  terms <- if (is_zero(node) || places == 0) {
    list()
  } else if (!is.null(node$sources)) {
    switch(node$op,
      "+" = c(expand(1), expand(2)),
      "-" = c(expand(1), expand_terms(operation("negate", node$args[2]), places, opens_sums)),
      negate = ,
      "/" = through(1),
      "*" = expand_product(node$args, places, opens_sums),
      ifelse = c(through(2, without(3)), through(3, without(2))),
      sum = if (opens_sums) {
        lapply(expand_terms(node$args[[1]], sum(node$counts)), function(term) {
          replace(term, "owner", list(rep(seq_len(places), node$counts)[term$owner]))
        })
      }
    )
  }
  terms %||% list(list(node = node, owner = seq_len(places)))
}

# NULL where the terms would be too many to be worth it. A sum over states that multiplies another
# state, as a force of infection does, stays whole.
expand_product <- function(args, places, opens_sums) {
  first <- expand_terms(args[[1]], places, opens_sums && !reads_states(args[[2]]))
  terms <- list()
  for (left in first) {
    second <- expand_terms(
      subset_node(args[[2]], left$owner), length(left$owner), opens_sums && !reads_states(args[[1]])
    )
    if (min(length(first), length(second)) > 1 && length(first) * length(second) > 64) {
      return(NULL)
    }
    terms <- c(terms, lapply(second, function(right) {
      factors <- list(subset_node(left$node, right$owner), right$node)
      list(node = operation("*", factors), owner = left$owner[right$owner])
    }))
  }
  terms
}

# A term's value at one arbitrary point, as three factors with a row for each place: that of the
# `states`, that of all else that is `variable`, and a `constant`. Terms whose factors of the states
# are equal there are the same function of the states.
term_factors <- function(node, places) {
  of <- function(k) term_factors(node$args[[k]], places)
  only <- function(values, node) {
    factors <- matrix(1, places, 3, dimnames = list(NULL, c("states", "variable", "constant")))
    factors[, if (reads_states(node)) 1 else if (is.null(node$sources)) 3 else 2] <- values
    factors
  }
  if (node$op == "ifelse" && any(vapply(node$args[2:3], is_zero, NA))) {
    is_second <- is_zero(node$args[[2]])
    test <- if (is_second) operation("!", node$args[1]) else node$args[[1]]
    values <- arbitrary_values(test, places)
    return(only(if (is.null(test$sources)) values != 0 else values, test) * of(2 + is_second))
  }
  switch(node$op,
    "*" = of(1) * of(2),
    "/" = of(1) / of(2),
    negate = of(1) * only(-1, constant_node(-1)),
    only(arbitrary_values(node, places), node)
  )
}

# Switches and other functions are scrambled, since they may be zero or undefined at that point.
arbitrary_values <- function(node, places) {
  scramble <- function(name, values) 1.5 + sin(1e3 * (values + log(sum(utf8ToInt(name)^2)))) / 2
  if (is.null(node$sources)) {
    return(as.vector(constant_values(node, places)))
  }
  if (node$op == "read") {
    return(scramble(node$source, sqrt(node$at)))
  }
  if (node$op == "sum") {
    terms <- arbitrary_values(node$args[[1]], sum(node$counts))
    sums <- rowsum(terms, rep(seq_len(places), node$counts))
    return(replace(numeric(places), node$counts > 0, sums))
  }
  args <- lapply(node$args, arbitrary_values, places)
  switch(node$op,
    "+" = ,
    "-" = ,
    "*" = ,
    "/" = ,
    negate = do.call(r_function(node$op), args),
    sqrt = sqrt(abs(args[[1]])),
    "^" = if (are_whole(args[[2]])) args[[1]]^args[[2]] else abs(args[[1]])^args[[2]],
    # Rounded, so that arguments which differ only in the order of their factors stay equal.
    scramble(node$op, Reduce(function(a, b) sqrt(2) * a + b, lapply(args, function(values) {
      atan(signif(values, 9))
    })))
  )
}

# Numbers that label equal values alike, up to rounding.
equal_classes <- function(values) {
  order <- order(values)
  sorted <- values[order]
  classes <- integer(length(values))
  classes[order] <- cumsum(c(TRUE, diff(sorted) > 1e-13 * abs(sorted[-1])))
  classes
}

# Numbers that label the distinct combinations of these.
combined_classes <- function(...) {
  keys <- paste(...)
  match(keys, unique(keys))
}
