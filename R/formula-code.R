# C++ from translated formulas. Only numbers and our own templates reach it, never a user's text.

# The tables that the code reads, which start with the model's own constants.
new_tables <- function(constants, fast_size, inputs) {
  list2env(list(
    constants = as.double(unlist(Filter(Negate(is_sparse), constants))), indices = integer(),
    seen = list(), fast_size = fast_size, inputs = inputs
  ))
}

# Code for values[place], where the loop over `places` has the variable `place`.
lookup <- function(values, table, writer) {
  steps <- diff(values)
  if (table == "indices" && (length(values) == 1 || all_same(steps))) {
    if (length(values) == 1 || steps[1] == 0) {
      return(sprintf("%d", values[1]))
    }
    return(sprintf("%d + %d * %s", values[1], steps[1], writer$place))
  }
  tables <- writer$tables
  key <- paste(table, rlang::hash(values))
  if (is.null(tables$seen[[key]])) {
    tables$seen[[key]] <- length(tables[[table]])
    tables[[table]] <- c(tables[[table]], values)
  }
  sprintf("%s[%d + %s]", table, tables$seen[[key]], writer$place)
}

index_code <- function(values, writer) lookup(as.integer(values), "indices", writer)

# A writer collects the lines of one scope. A value goes to the outermost scope that it can: `call`,
# once for all members, then `lanes`, once for each vector of parameters, and then the loops over
# members and places.
new_writer <- function(tables, parent = NULL) {
  writer <- list2env(list(
    tables = tables, lines = character(), names = new.env(), slopes = list(),
    depth = (parent$depth %||% -1) + 1
  ))
  writer$call <- parent$call %||% writer
  if (writer$depth > 0) writer$lanes <- parent$lanes %||% writer
  writer$place <- paste0("i", writer$depth - 1)
  writer
}

is_on_lanes <- function(node) any(c(member_sources, "parameters") %in% node$sources)

emit <- function(writer, ...) writer$lines <- c(writer$lines, ...)

new_name <- function(writer) {
  writer$call$count <- (writer$call$count %||% 0) + 1
  paste0("v", writer$call$count)
}

let <- function(code, writer) {
  if (is.null(writer$names[[code]])) {
    writer$names[[code]] <- new_name(writer)
    emit(writer, sprintf("const auto %s = %s;", writer$names[[code]], code))
  }
  writer$names[[code]]
}

fill_template <- function(template, node, writer) {
  values <- c(vapply(node$args, `[[`, "", "name"), node$name)
  marks <- c(paste0("$", seq_along(node$args)), "$v")
  for (k in seq_along(values)) template <- gsub(marks[k], values[k], template, fixed = TRUE)
  lanes <- if (writer$depth == 0) "1" else "at.count()"
  vectorised <- sprintf("@(%s)\\(", paste(vector_functions, collapse = "|"))
  template <- gsub(vectorised, "whole(NESTEDSMOOTHER_ELEMENTARY(\\1), ", template)
  gsub("@(\\w+)\\(", sprintf("each(%s, NESTEDSMOOTHER_LIBRARY(\\1), ", lanes), template)
}

number_code <- function(value) {
  size <- if (is.finite(value)) sprintf("%.17g", abs(value)) else "kInfinity"
  if (grepl("^[0-9]+$", size)) size <- paste0(size, ".0")
  # The sign of a zero decides atan2() and division.
  if (value < 0 || 1 / value < 0) sprintf("(-%s)", size) else size
}

read_code <- function(node, writer) {
  at <- index_code(position_read(node, writer$tables) - 1, writer)
  switch(node$source,
    time = "call.time",
    step = c("call.length", "call.root_length")[node$at],
    series = "call.value",
    history = sprintf("History(call.inputs + %d, 1 + %s)", writer$tables$inputs - 1, at),
    draws = ,
    noise = sprintf("at.normal(%s)", at),
    inputs = sprintf("call.inputs[%s]", at),
    parameters = sprintf("at.coefficient(%s)", at),
    sprintf("at.state(%s)", at)
  )
}

# Slow states follow the fast ones.
position_read <- function(node, tables) node$at + if (node$source == "slow") tables$fast_size else 0

# Writes a node's value, and returns the node with the `name` of that value throughout.
write_value <- function(node, writer) {
  if (node$level == level[["uniform"]]) {
    writer <- if (is_on_lanes(node)) writer$lanes else writer$call
  }
  if (!node$op %in% c("number", "constant", "read", "sum")) {
    node$args <- lapply(node$args, write_value, writer)
  }
  node$name <- switch(node$op,
    number = number_code(node$value),
    constant = let(lookup(node$values, "constants", writer), writer),
    read = let(read_code(node, writer), writer),
    sum = write_sum(node, writer),
    let(fill_template(node_rule(node)$code, node, writer), writer)
  )
  node
}

write_loop <- function(from, to, writer, write_body) {
  inner <- new_writer(writer$tables, writer)
  write_body(inner)
  head <- sprintf("for (int %1$s = %2$s, end = %3$s; %1$s < end; ++%1$s) {", inner$place, from, to)
  c(head, paste0("  ", inner$lines), "}")
}

write_terms <- function(node, writer, write_body) {
  if (sum(node$counts) == 0) {
    return()
  }
  ends <- cumsum(node$counts)
  from <- index_code(ends - node$counts, writer)
  loop <- write_loop(from, index_code(ends, writer), writer, write_body)
  emit(writer, loop)
}

write_sum <- function(node, writer) {
  key <- rlang::hash(node)
  if (!is.null(writer$names[[key]])) {
    return(writer$names[[key]])
  }
  name <- writer$names[[key]] <- new_name(writer)
  emit(writer, sprintf("%s %s{};", if (is_on_lanes(node)) "Vector" else "double", name))
  write_terms(node, writer, function(inner) {
    term <- write_value(node$args[[1]], inner)$name
    emit(inner, sprintf("%s += %s;", name, term))
  })
  name
}

# Reverse-mode differentiation: `slope` is that of the formula with respect to this node. A branch
# that is not `taken` gives zero, even where its own slope is not a number. A slope is
# `curved` once it may depend on the states.
write_slopes <- function(node, slope, taken, curved, rows, writer) {
  if (node$level < level[["member"]]) {
    return()
  }
  if (node$op == "read") {
    term <- if (is.null(taken)) slope else sprintf("choose(%s, %s, 0.0)", taken, slope)
    node$terms <- c(writer$slopes[[node$name]]$terms, term)
    node$curved <- curved || isTRUE(writer$slopes[[node$name]]$curved)
    writer$slopes[[node$name]] <- node
  } else if (node$op == "sum") {
    write_terms(node, writer, function(inner) {
      write_jacobian(node$args[[1]], rep(rows, node$counts), inner, slope, taken, curved)
    })
  } else {
    rule <- node_rule(node)
    moving <- vapply(node$args, `[[`, 1, "level") == level[["member"]]
    for (k in which(!is.na(rule$slopes) & moving[seq_along(rule$slopes)])) {
      chained <- chain_slope(slope, fill_template(rule$slopes[k], node, writer), writer)
      branch <- if (!is.null(rule$taken)) fill_template(rule$taken[k], node, writer)
      if (!is.null(branch)) branch <- let(sprintf("both(%s, %s)", taken %||% "1.0", branch), writer)
      marks <- paste0("[$][v", paste(which(moving), collapse = ""), "]")
      bends <- curved || any(grepl(marks, c(rule$slopes[k], rule$taken[k])))
      write_slopes(node$args[[k]], chained, branch %||% taken, bends, rows, writer)
    }
  }
}

chain_slope <- function(slope, factor, writer) {
  if (factor == "1.0") {
    return(slope)
  }
  let(if (slope == "1.0") factor else sprintf("%s * (%s)", slope, factor), writer)
}

# Each state that is read gets a run of entries in the pattern, one for each place.
write_jacobian <- function(node, rows, writer, slope = "1.0", taken = NULL, curved = FALSE) {
  node <- write_value(node, writer)
  writer$slopes <- list()
  write_slopes(node, slope, taken, curved, rows, writer)
  tables <- writer$tables
  for (read in writer$slopes) {
    entry <- index_code(tables$entries + seq_along(rows) - 1, writer)
    emit(writer, sprintf("at.write(%s, %s);", entry, paste(read$terms, collapse = " + ")))
    tables$pattern[[length(tables$pattern) + 1]] <-
      cbind(rows, position_read(read, tables), read$curved)
    tables$entries <- tables$entries + length(rows)
  }
}

# Blocks with as many places share one loop, and so compute a term that they have in common once.
write_blocks <- function(blocks, tables, jacobian = FALSE, from = 0,
                         to = length(blocks[[1]]$rows)) {
  call <- new_writer(tables)
  lanes <- new_writer(tables, call)
  loop <- write_loop(from, to, lanes, function(writer) {
    if (jacobian) {
      return(for (block in blocks) write_jacobian(block$node, block$rows, writer))
    }
    # All is read before anything is written, so that one loop may work in place.
    values <- lapply(blocks, function(block) write_value(block$node, writer)$name)
    rows <- lapply(blocks, function(block) index_code(block$rows - 1, writer))
    emit(writer, sprintf("at.write(%s, %s);", rows, values))
  })
  alike <- c("do {", paste0("  ", loop), "} while (at.next());")
  members <- c("for (Lanes at(call); at.any();) {", paste0("  ", c(lanes$lines, alike)), "}")
  c("{", paste0("  ", c(call$lines, members)), "}")
}

table_declarations <- c(
  "const double* const constants = call.constants;", "const int* const indices = call.indices;"
)

# The body of a generated function and, for a Jacobian, the pattern of the rows that it writes
# and which of them are curved.
blocks_code <- function(blocks, tables, jacobian = FALSE) {
  list2env(list(pattern = list(matrix(0L, 0, 3)), entries = 0), tables)
  places <- lengths(lapply(blocks, `[[`, "rows"))
  # A longer loop would take the compiler disproportionately long.
  batch <- (stats::ave(places, places, FUN = seq_along) - 1) %/% 24
  groups <- unname(split(blocks, paste(places, batch))[unique(paste(places, batch))])
  body <- c(table_declarations, unlist(lapply(groups, write_blocks, tables, jacobian)))
  entries <- do.call(rbind, tables$pattern)
  list(body = body, pattern = entries[, 1:2, drop = FALSE], curved = entries[, 3] == 1)
}

# The arguments of the laws, at the one place of the one formula that the call names.
laws_code <- function(formulas, tables) {
  branches <- lapply(seq_along(formulas), function(k) {
    c(
      sprintf("if (call.formula == %d)", k - 1),
      write_blocks(formulas[[k]], tables, from = "call.place", to = "call.place + 1")
    )
  })
  c(table_declarations, unlist(branches))
}
