# The left sides of formulas: which elements of which variable each one defines.

# Where the values of each name come from. Slow and fast states differ only in their source.
new_variables <- function(slow, fast, prior, inputs) {
  describe_source <- function(sizes, source) {
    Map(
      function(size, end) list(source = source, size = size, offset = end - size),
      sizes, cumsum(sizes)
    )
  }
  c(
    describe_source(slow, "slow"), describe_source(fast, "fast"),
    describe_source(parameter_sizes(prior), "parameters"),
    describe_source(stats::setNames(rep(1L, length(inputs)), inputs), "inputs"),
    describe_source(c(time = 1L), "time")
  )
}

# `names` holds the model's variables, constants and cyclic vectors. The result is a context whose
# `targets` are NULL if the left side does not list them.
read_formula <- function(formula, names) {
  left <- formula[[2]]
  indexed <- rlang::is_call(left, "[", n = 2) && !rlang::is_missing(left[[3]])
  if (!is.name(if (indexed) left[[2]] else left)) {
    bad_formula(formula, "The left side must look like {.code x}, {.code x[j]} or {.code x[1]}.")
  }
  known <- c(names(names$variables), names(names$constants))
  sizes <- c(lapply(names$variables, `[[`, "size"), lengths(names$constants))
  context <- c(names, list(formula = formula, name = referenced_name(left), elements = 1))
  context$scope <- constant_scope(context)
  if (indexed && is.name(left[[3]]) && is.null(names(left)) && !deparse(left[[3]]) %in% known) {
    context$index <- as.character(left[[3]])
  } else if (indexed) {
    context$index <- setdiff(names(left)[3], c("", NA))
    context$targets <- read_targets(normalise(left[[3]], formula, known, sizes), context)
  }
  if (any(context$index %in% known)) {
    bad_formula(formula, "The index {.val {context$index}} needs a name of its own.")
  }
  context$right <- normalise(formula[[3]], formula, c(known, context$index), sizes)
  context
}

read_targets <- function(expr, context) {
  context$tables <- new.env()
  targets <- if (is_constant(expr, context)) leaf_table(expr, context)$values
  if (length(targets) == 0 || !all(targets %in% seq_len(max_states))) {
    bad_formula(context$formula, c(
      "The index on the left must be a new name, or whole numbers from 1.",
      "A state, parameter or input cannot be an index."
    ))
  }
  targets
}

target_name <- function(context) context$name

has_index <- function(context) length(context$index) > 0

# A series is as long as `size` says, or as its formulas show.
series_sizes <- function(formulas, names, size) {
  contexts <- lapply(formulas, read_formula, names)
  series <- vapply(contexts, target_name, "")
  vapply(unique(series), function(name) {
    if (name %in% names(size)) {
      return(size[[name]])
    }
    as.integer(max(vapply(contexts[series == name], implied_size, 1)))
  }, 1L)
}

implied_size <- function(context) {
  if (!is.null(context$targets)) {
    return(max(context$targets))
  }
  context$tables <- new.env()
  if (!has_index(context)) {
    return(max(1, value_lengths(context$right, context)))
  }
  sizes <- c(indexed_sizes(context$right, context), context$variables[[context$name]]$size)
  if (length(sizes) == 0) {
    bad_formula(context$formula, "Say how long {.val {context$name}} is, in {.arg size}.")
  }
  sizes[1]
}

# The lengths of the vectors, or of the matrices' columns, that are indexed by the bare index.
indexed_sizes <- function(expr, context) {
  if (rlang::is_call(expr, "[") && length(expr) > 2 && is.name(expr[[2]])) {
    name <- referenced_name(expr)
    bare <- identical(expr[[3]], as.name(context$index))
    return(if (bare) context$variables[[name]]$size %||% NROW(context$constants[[name]]))
  }
  if (is.call(expr)) unlist(lapply(as.list(expr)[-1], indexed_sizes, context))
}

# Each formula as a node, with the rows that it writes among all the elements of `sizes`.
translate_part <- function(formulas, sizes, names, part, complete = TRUE) {
  contexts <- lapply(formulas, read_formula, names)
  positions <- element_positions(sizes)
  open <- rep(TRUE, sum(sizes))
  blocks <- list()
  # Formulas that list their elements go first, and a general one takes what is left.
  for (context in contexts[order(vapply(contexts, function(x) is.null(x$targets), NA))]) {
    rows <- positions[[context$name]]
    targets <- claim_targets(context, rows, open, part)
    open[rows[targets]] <- FALSE
    block <- list(rows = rows[targets], node = translate_formula(context, targets, length(rows)))
    blocks[[length(blocks) + 1]] <- c(block, formula = context$formula)
  }
  if (complete && any(open)) {
    fail("model", "{.arg {part}} has no formula for {.val {element_names(sizes)[open]}}.")
  }
  zero <- list(rows = which(open), node = constant_node(0))
  c(blocks, if (any(open)) list(zero))
}

claim_targets <- function(context, rows, open, part) {
  complain <- function(problem) bad_formula(context$formula, problem, .envir = parent.frame())
  if (is.null(rows)) complain("{.arg {part}} cannot define {.val {context$name}}: there is none.")
  targets <- context$targets %||% which(open[rows])
  if (any(targets > length(rows))) {
    complain("Index {max(targets)} is out of range: {.val {context$name}} has {length(rows)}.")
  }
  if (length(targets) == 0 || anyDuplicated(targets) || !all(open[rows[targets]])) {
    complain("{.arg {part}} defines {.val {context$name}}, or an element of it, twice.")
  }
  targets
}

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
  wrong <- setdiff(value_lengths(context$right, context), c(1, wanted))
  if (length(wrong) > 0) {
    bad_formula(context$formula, c(
      "The right side has {wrong[1]} value{?s} where the left side has {wanted}.",
      "Index each vector, take a {.code sum()}, or check {.arg size}."
    ))
  }
  translate(context$right, domain, context)
}
