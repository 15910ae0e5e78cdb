# Matrix products in formulas. The matrix is constant, perhaps sparse, or else made of variables.

is_sparse <- function(x) isS4(x) && inherits(x, "Matrix")

# Its `dim`, and its `value` if it is constant.
left_matrix <- function(expr, context) {
  columns <- unique(value_lengths(expr[[3]], context))
  left <- expr[[2]]
  value <- NULL
  if (is_constant(left, context)) {
    if (!any(context$index %in% all.vars(left))) {
      for_each_element(left, context, function(frame) {
        value <<- eval(left, frame)
        NULL
      })
    }
    dim <- dim(value)
  } else {
    # Without a stated shape, it is the one that fits, filled column by column.
    size <- unique(value_lengths(left, context))
    stated <- Filter(function(dim) isTRUE(prod(dim) == size), context$dims[all.vars(left)])
    fitting <- if (isTRUE(size %% columns == 0 & (size > columns | size == 1))) {
      c(size / columns, columns)
    }
    dim <- c(stated, list(fitting))[[1]]
  }
  if (length(dim) != 2 || length(columns) != 1 || dim[2] != columns) {
    bad_formula(context$formula, c(
      "{.code %*%} needs a matrix, then a vector as long as its rows.",
      "For one row, write {.code sum(A[j, ] * x)}."
    ))
  }
  list(dim = dim, value = value)
}

# Entries that are zero are left out, which keeps the Jacobian sparse.
translate_product <- function(expr, domain, context) {
  matrix <- left_matrix(expr, context)
  rows <- pmin(domain$position, matrix$dim[1])
  if (is.null(matrix$value)) {
    inner <- open_domain(domain, rep(matrix$dim[2], length(rows)), context)
    entries <- (inner$position - 1) * matrix$dim[1] + rows[inner$owner]
    weights <- translate(expr[[2]], replace(inner, "position", list(entries)), context)
  } else {
    entries <- nonzero_entries(matrix$value)
    counts <- tabulate(entries$row, matrix$dim[1])
    inner <- open_domain(domain, counts[rows], context)
    at <- (cumsum(counts) - counts)[rows[inner$owner]] + inner$position
    inner$position <- entries$column[at]
    weights <- constant_node(entries$value[at], context)
  }
  if (length(inner$owner) == 0) {
    return(constant_node(0))
  }
  body <- operation("*", list(weights, translate(expr[[3]], inner, context)))
  sum_node(body, tabulate(inner$owner, length(rows)))
}

# Row after row.
nonzero_entries <- function(matrix) {
  find <- if (is_sparse(matrix)) Matrix::which else which
  at <- find(matrix != 0 | is.na(matrix), arr.ind = TRUE)
  at <- at[order(at[, 1], at[, 2]), , drop = FALSE]
  list(row = unname(at[, 1]), column = unname(at[, 2]), value = as.double(matrix[at]))
}
