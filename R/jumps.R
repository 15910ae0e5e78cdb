# Jumps, and the emptying of totals, as one equation for the states after them. Hidden inputs say
# which of them are due.

# `sizes` are those of the two scales. Each jump has `triggers`: the `inputs` that it reads, and the
# `amounts` among them, without which it would change nothing.
describe_jumps <- function(jumps, totals, sizes, model) {
  inputs <- length(model$inputs)
  hidden <- hidden_inputs(inputs, length(jumps))
  staying <- function(rows) {
    fast <- sizes[["fast"]]
    if (rows[1] <= fast) read_node("fast", rows) else read_node("slow", rows - fast)
  }
  when <- function(block, flag) {
    due <- read_node("inputs", rep(flag, length(block$rows)))
    list(rows = block$rows, node = operation("ifelse", list(due, block$node, staying(block$rows))))
  }
  triggers <- lapply(jumps, function(block) {
    read <- positions_read(list(block$node), "inputs")
    if (!any(read <= inputs)) {
      bad_formula(block$formula, c(
        "A jump must read an input, whose values say when it happens.",
        "For example, {.code gut ~ gut + dose}, with {.code inputs = \"dose\"}."
      ))
    }
    read <- read[read <= inputs]
    changes <- function(k) {
      point <- function(count) 1 + sin(seq_len(count)) / 2
      values <- c(lapply(sizes, point), list(
        parameters = point(sum(parameter_sizes(model$prior))), time = 1,
        inputs = replace(point(hidden$reset), k, 0)
      ))
      at <- function(node) suppressWarnings(evaluate_node(node, values, length(block$rows), 1))
      !isTRUE(all(at(block$node) == at(staying(block$rows))))
    }
    amounts <- Filter(Negate(changes), read)
    list(inputs = read, amounts = if (length(amounts) > 0) amounts else read)
  })
  emptied <- lapply(totals, function(rows) list(rows = rows, node = constant_node(0)))
  blocks <- c(Map(when, jumps, hidden$jumps), lapply(emptied, when, hidden$reset))
  rest <- setdiff(seq_len(sum(sizes)), block_rows(blocks))
  kept <- lapply(unname(split(rest, rest > sizes[["fast"]])), function(rows) {
    list(rows = rows, node = staying(rows))
  })
  list(blocks = if (length(blocks) > 0) c(blocks, kept), triggers = triggers)
}
