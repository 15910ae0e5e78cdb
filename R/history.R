#' Choose what history a fit keeps
#'
#' By default a fit keeps the estimates of every state at every time, so it grows with the data.
#' Pass `keep_history()` as the `history` of [nested_smoother()] to keep less. What is kept changes
#' no estimate, the last time is always kept, and [logLik()] and the warnings use every row.
#'
#' With `history = FALSE`, which is `keep_history(every = Inf)`, an endless stream runs in constant
#' memory, unless `lag` is `Inf` or the parameter layer moves by replay, which keeps the data. Every
#' fit keeps its data up to row 1,024, so that it can review its method, and then lets them go if it
#' can. A corrected fit with unknown parameters keeps them up to row 16,384. See
#' [update()][update.nestedsmoother_fit].
#'
#' @param every Whole number or `Inf`: keep each `every`th observation time.
#' @param variables `NULL` for all, or the names of the states, series and `where` quantities to
#'   keep: whole vectors (`"x"`) or elements (`"x1"`). Parameters and diagnostics are always kept.
#'   Leaving out every fast state also makes smoothing much cheaper, except under
#'   [gaussian_layer()].
#' @return An object of class `nestedsmoother_history`.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' kept <- keep_history(every = 50, variables = "w")
#' state_estimates(nested_smoother(truth$observations, model, history = kept, seed = 1))
#' @export
keep_history <- function(every = 1, variables = NULL) {
  if (!identical(every, Inf)) every <- check_count(every, upper = 1e9)
  if (!is.null(variables) && (!is.character(variables) || anyNA(variables))) {
    bad_argument("variables", "NULL or names of states and series", variables)
  }
  structure(list(every = as.double(every), variables = variables), class = "nestedsmoother_history")
}

# The positions of the states, in the engine's order, and of the series that are kept.
resolve_history <- function(history, model) {
  if (rlang::is_bool(history)) history <- keep_history(every = if (history) 1 else Inf)
  if (!inherits(history, "nestedsmoother_history")) {
    bad_argument("history", "TRUE, FALSE or from `keep_history()`", history)
  }
  wanted <- history$variables
  quantities <- model_description(model)$quantities
  both <- c(without_totals(state_sizes(model)), model$series, quantities)
  check_known(
    setdiff(wanted, element_names(both)), unique(names(both)), "variables", "a state or series"
  )
  positions <- function(sizes) {
    which(is.null(wanted) | element_names(sizes) %in% wanted | rep(names(sizes), sizes) %in% wanted)
  }
  kept <- list(
    every = history$every, states = intersect(positions(state_sizes(model)), state_order(model)),
    series = positions(model$series)
  )
  if (length(quantities) > 0) kept$quantities <- positions(quantities)
  kept
}

# A history is a list of blocks. A block holds matrices with a column for each row of data.

# In the order that a block stores them.
diagnostic_names <- c(
  "log_likelihood", "ess", "failed", "member_ess", "failed_members", "observed", "innovation",
  "largest_residual", "moves", "acceptance"
)

block_columns <- function(block, at) lapply(block, function(values) values[, at, drop = FALSE])

join_blocks <- function(first, second) {
  for (k in seq_along(first)) first[[k]] <- cbind(first[[k]], second[[k]])
  first
}

# Every block but the last is full, and packed. So adding a row never copies much, and a fit is the
# same however its rows arrived. `make_block(at)` gives the block of some of the new `columns`.
append_history <- function(history, columns, make_block, size = 64L) {
  last <- length(history)
  room <- if (last > 0) max(size - ncol(history[[last]]$time), 0) else 0
  fits <- seq_along(columns) <= room
  if (any(fits)) history[[last]] <- join_blocks(history[[last]], make_block(columns[fits]))
  rest <- columns[!fits]
  if (last > 0 && length(rest) > 0) history[[last]] <- pack_block(history[[last]])
  c(history, lapply(seq_len(ceiling(length(rest) / size)) * size, function(end) {
    block <- make_block(rest[(end - size + 1):min(end, length(rest))])
    if (end < length(rest)) pack_block(block) else block
  }))
}

# All but the times become bytes, which take about three fifths of the room.
pack_block <- function(block) {
  for (field in names(block)[names(block) != "time"]) block[[field]] <- engine_pack(block[[field]])
  block
}

block_field <- function(block, field) {
  values <- if (is.list(block)) block[[field]]
  if (is.raw(values)) engine_unpack(values, length(block$time)) else values
}

# The engine's records of the states. Only some filters give their quantiles.
state_parts <- function(fit, prefix) {
  paste0(prefix, "_", c("mean", "sd", if (gives_quantiles(fit$method)) c("lower", "upper")))
}

# `numbers` count the distinct times from one.
is_kept_time <- function(fit, numbers) numbers >= 1 & numbers %% fit$kept$every == 0

record_history <- function(fit, chunk, records, numbers) {
  kept <- fit$kept
  diagnostics <- match(diagnostic_names, rownames(records$diagnostics))
  parameters <- paste0("parameter_", c("mean", "sd", "lower", "upper"))
  make_block <- function(at) {
    take <- function(parts, rows) engine_stack(records[parts], rows, at)
    block <- list(
      time = matrix(chunk$stamps[at], 1),
      observations = chunk$values[kept$series, at, drop = FALSE],
      diagnostics = take("diagnostics", diagnostics),
      parameters = take(parameters, seq_len(nrow(records$parameter_mean))),
      states = take(state_parts(fit, "state"), kept$states),
      predictions = take(c("predicted_mean", "predicted_sd"), kept$series)
    )
    if (!is.null(kept[["quantities"]])) {
      quantities <- records[["quantities"]] %||% matrix(0, 0, length(numbers))
      block$quantities <- quantities[quantity_rows(fit), at, drop = FALSE]
    }
    if (!is.null(records[["residuals"]])) block$residuals <- take("residuals", kept$series)
    block
  }
  fit$history <- append_history(fit$history, which(is_kept_time(fit, numbers)), make_block)
  latest <- make_block(which(numbers == max(numbers)))
  continues <- max(numbers) == (fit$position$times %||% 0)
  fit$latest <- if (continues) join_blocks(fit$latest, latest) else latest
  fit
}

history_blocks <- function(fit) {
  unkept <- !is.null(fit$position) && !is_kept_time(fit, fit$position$times)
  c(fit$history, if (unkept) list(fit$latest))
}

bind_blocks <- function(blocks, field, rows) {
  parts <- lapply(blocks, function(block) {
    values <- block_field(block, field)
    if (!is.matrix(values) || nrow(values) < max(0, rows) || ncol(values) != length(block$time)) {
      refuse_damaged("fit", "its history is altered")
    }
    values[rows, , drop = FALSE]
  })
  do.call(cbind, c(list(matrix(0, length(rows), 0)), parts))
}

history_matrix <- function(fit, field, rows) bind_blocks(history_blocks(fit), field, rows)

history_stamps <- function(fit) as.vector(history_matrix(fit, "time", 1))

# Where several rows share a time, the estimates are those after the last.
last_of_each <- function(values, stamps) {
  superseded <- duplicated(stamps, fromLast = TRUE)
  if (any(superseded)) values[, !superseded, drop = FALSE] else values
}

final_at_each_time <- function(fit, field, rows) {
  last_of_each(history_matrix(fit, field, rows), history_stamps(fit))
}

history_times <- function(fit) user_time(unique(history_stamps(fit)), fit$clock)
