# A fit's history is a list of blocks. A block holds matrices with a column for each row of data.

diagnostic_names <- c(
  "log_likelihood", "ess", "failed", "member_ess", "failed_members", "observed", "innovation"
)

# Every block but the last is full. So adding a row never copies much, and a fit is the same
# however its rows arrived.
push_history <- function(history, block, size = 64L) {
  last <- length(history)
  if (last > 0 && ncol(history[[last]]$time) < size) {
    block <- Map(cbind, history[[last]], block)
    last <- last - 1
  }
  count <- ncol(block$time)
  blocks <- lapply(seq_len(ceiling(count / size)) * size, function(end) {
    lapply(block, function(values) values[, (end - size + 1):min(end, count), drop = FALSE])
  })
  c(history[seq_len(last)], blocks)
}

history_matrix <- function(fit, field, rows) {
  blocks <- lapply(fit$history, function(block) block[[field]][rows, , drop = FALSE])
  do.call(cbind, c(list(matrix(0, length(rows), 0)), blocks))
}

history_stamps <- function(fit) as.vector(history_matrix(fit, "time", 1))

# Where several rows share a time, the estimates are those after the last.
final_at_each_time <- function(fit, field, rows) {
  values <- history_matrix(fit, field, rows)
  superseded <- duplicated(history_stamps(fit), fromLast = TRUE)
  if (any(superseded)) values[, !superseded, drop = FALSE] else values
}

history_times <- function(fit) user_time(unique(history_stamps(fit)), fit$clock)
