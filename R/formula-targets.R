# The left sides of formulas: which elements of which variable each one defines.

check_left <- function(formula) {
  left <- formula[[2]]
  indexed <- rlang::is_call(left, "[", n = 3) ||
    rlang::is_call(left, "[", n = 2) && !rlang::is_missing(left[[3]])
  if (!is.name(if (indexed) left[[2]] else left)) {
    bad_formula(formula, "The left side must look like {.code x}, {.code x[j]} or {.code x[1]}.")
  }
  left
}

# `names` is from formula_names(). The result is a context. Its `targets` are NULL if the left side
# does not narrow them down, and it takes only those that are left if it has `free` indices.
read_formula <- function(formula, names, laws = FALSE, left = check_left(formula),
                         has_right = TRUE) {
  known <- c(names(names$variables), names(names$constants))
  sizes <- c(lapply(names$variables, `[[`, "size"), lapply(names$constants, length))
  context <- c(names, list(
    names = names, formula = formula, name = referenced_name(left), elements = 1, free = 2
  ))
  context$scope <- constant_scope(context)
  if (is.call(left)) context <- read_indices(as.list(left)[-(1:2)], context, known, sizes)
  if (any(context$index %in% known) || anyDuplicated(context$index)) {
    bad_formula(formula, "The index {.val {context$index}} needs a name of its own.")
  }
  context$known <- c(known, context$index)
  c(context, if (has_right) read_right(formula, names, context$known, sizes, laws))
}

read_indices <- function(indices, context, known, sizes) {
  dims <- if (length(indices) == 2) context$dims[[context$name]]
  if (length(indices) == 2 && is.null(dims)) refuse_flat(context$name, context)
  labels <- rlang::names2(indices)
  is_empty <- vapply(indices, rlang::is_missing, NA)
  is_free <- labels == "" & !is_empty & vapply(indices, function(index) {
    is.name(index) && !as.character(index) %in% known
  }, NA)
  labels[is_free] <- as.character(indices[is_free])
  ranges <- lapply(seq_along(indices), function(k) {
    if (is_free[k] || is_empty[k]) {
      return(if (!is.null(dims)) seq_len(dims[k]))
    }
    read_targets(normalise(indices[[k]], context$formula, known, sizes), context, dims[k])
  })
  context$index <- labels[labels != ""]
  context$axes <- if (!is.null(dims)) which(labels != "")
  context$free <- if (is.null(dims)) 2 * is_free else sum(is_free)
  context$targets <- if (is.null(dims)) ranges[[1]] else grid_places(ranges, dims)
  context
}

# Grids are laid out column by column, as R's matrices are.
grid_places <- function(indices, dims) {
  as.vector(outer(indices[[1]], (indices[[2]] - 1) * dims[1], `+`))
}

refuse_flat <- function(name, context) {
  bad_formula(context$formula, c(
    "{.val {name}} has two indices, but no shape.",
    "Give its rows and columns in {.arg size}, as in {.code size = list({name} = c(3, 4))}."
  ))
}

read_targets <- function(expr, context, size) {
  context$tables <- new.env()
  targets <- if (is_constant(expr, context)) leaf_table(expr, context)$values
  if (length(targets) == 0 || !all(targets %in% seq_len(max_states))) {
    bad_formula(context$formula, c(
      "The index on the left must be a new name, or whole numbers from 1.",
      "A state, parameter or input cannot be an index."
    ))
  }
  if (any(targets > size)) {
    bad_formula(context$formula, "Index {max(targets)} is out of range: that side has {size}.")
  }
  targets
}

has_index <- function(context) length(context$index) > 0

# The value of each index at an element.
index_values <- function(element, context) {
  axes <- context$axes
  if (is.null(axes)) element else arrayInd(element, context$dims[[context$name]])[axes]
}

# Each formula as a block, with the rows that it writes among all the elements of `sizes`. Where
# `laws` are allowed, a block may have a `law`, its `form` and its `arguments` in place of a node.
translate_part <- function(formulas, sizes, names, part, complete = TRUE, laws = FALSE) {
  contexts <- lapply(formulas, read_formula, names, laws)
  positions <- element_positions(sizes)
  open <- rep(TRUE, sum(sizes))
  blocks <- list()
  # Formulas that list their elements go first, and a general one takes what is left.
  for (context in contexts[order(vapply(contexts, `[[`, 1, "free"))]) {
    rows <- positions[[context$name]]
    targets <- claim_targets(context, rows, open, part)
    open[rows[targets]] <- FALSE
    context$part <- part
    nodes <- translate_formula(context, targets, length(rows))
    check_sources(nodes, context$formula, part)
    blocks[[length(blocks) + 1]] <- c(
      list(rows = rows[targets], formula = context$formula, law = context$law),
      if (is.null(context$law)) {
        list(node = nodes[[1]])
      } else {
        list(form = context$form, arguments = nodes)
      }
    )
  }
  if (complete && any(open)) {
    fail("model", "{.arg {part}} has no formula for {.val {element_names(sizes)[open]}}.")
  }
  blocks
}

claim_targets <- function(context, rows, open, part) {
  complain <- function(problem) bad_formula(context$formula, problem, .envir = parent.frame())
  if (is.null(rows)) complain("{.arg {part}} cannot define {.val {context$name}}: there is none.")
  targets <- context$targets %||% seq_along(rows)
  if (any(targets > length(rows))) {
    complain("Index {max(targets)} is out of range: {.val {context$name}} has {length(rows)}.")
  }
  if (context$free > 0) targets <- targets[open[rows[targets]]]
  if (length(targets) == 0 || anyDuplicated(targets) || !all(open[rows[targets]])) {
    complain("{.arg {part}} defines {.val {context$name}}, or an element of it, twice.")
  }
  targets
}

# A node for each of the right side's expressions.
translate_formula <- function(context, targets, size) {
  count <- length(targets)
  context$tables <- new.env()
  context$used <- list2env(list(terms = 0, operations = 0))
  if (has_index(context)) {
    context$elements <- targets
    domain <- list(element = seq_len(count), position = rep(1, count))
    wanted <- 1
  } else {
    listed <- !is.null(context$targets)
    domain <- list(element = rep(1, count), position = if (listed) seq_len(count) else targets)
    wanted <- if (listed) count else size
  }
  wrong <- setdiff(unlist(lapply(context$rights, value_lengths, context)), c(1, wanted))
  if (length(wrong) > 0) {
    bad_formula(context$formula, c(
      "The right side has {wrong[1]} value{?s} where the left side has {wanted}.",
      "Index each vector, take a {.code sum()}, or check {.arg size}."
    ))
  }
  lapply(context$rights, translate, domain, context)
}
