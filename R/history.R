# A fit's history is a list of blocks. A block holds matrices with a column for each row of data.

diagnostic_names <- c(
  "log_likelihood", "ess", "failed", "member_ess", "failed_members", "observed", "innovation"
)

# Blocks of like size merge until they are large, so that adding a row never copies much.
push_history <- function(history, block) {
  width <- function(block) ncol(block$time)
  last <- length(history)
  while (last > 0 && width(history[[last]]) <= width(block) && width(block) < 512) {
    block <- Map(cbind, history[[last]], block)
    last <- last - 1
  }
  c(history[seq_len(last)], list(block))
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
