# The parts of a model as blocks of nodes, before the engine is told of them.

# Each part as it is written. Translating them finds the `totals`, `lines` and `draws`, and so the
# states' full `sizes`.
translate_parts <- function(model) {
  definition <- model$definition
  sizes <- lapply(list(fast = model$fast, slow = model$slow), without_totals)
  quantities <- model[["quantities"]] %||% integer()
  names <- formula_names(
    definition, sizes$slow, sizes$fast, model$prior, model$inputs, quantities, model
  )
  part <- function(name, sizes, ...) {
    given <- definition[[name]] %||% list()
    if (is_formulas(given)) translate_part(given, sizes, names, name, ...)
  }
  states <- c(sizes$fast, sizes$slow)
  parts <- c(
    list(
      where = lapply(rlang::set_names(as.character(names(quantities))), quantity_blocks, names),
      fast = part("fast", sizes$fast),
      slow = part("slow", sizes$slow, complete = !has_process(model)),
      observe = part("observe", model$series, laws = TRUE),
      observation_sd = part("observation_sd", model$series, complete = FALSE),
      maps = part("maps", sizes$slow, complete = FALSE),
      noise = part("noise", states, complete = FALSE),
      jumps = part("jumps", states, complete = FALSE),
      initial = translate_initial(definition[["initial"]], states, names)
    ),
    translate_reactions(definition[["reactions"]], names, sizes),
    list(sizes = sizes, totals = names$totals$blocks, lines = unname(names$totals$lines))
  )
  parts$draws <- names$draws$blocks
  parts$delay_spans <- unname(as.list(names$delays$spans, sorted = TRUE))
  if (has_process(model)) parts$slow <- c(parts$slow, resting_blocks(parts))
  add_hidden_states(parts, names$totals$ends, model)
}

# Zero drifts for the slow states that only maps or reactions move, which must not be both.
resting_blocks <- function(parts) {
  sizes <- parts$sizes$slow
  fast <- sum(parts$sizes$fast)
  reacting <- block_rows(parts$changes) - fast
  twice <- intersect(block_rows(parts$maps), c(
    block_rows(parts$slow), reacting, block_rows(parts$noise) - fast
  ))
  if (length(twice) > 0) {
    fail(
      "model",
      "{.val {element_names(sizes)[twice]}} cannot have a map and also a drift, noise or reaction."
    )
  }
  owners <- rep(seq_along(sizes), sizes)
  resting <- setdiff(seq_len(sum(sizes)), block_rows(parts$slow))
  idle <- setdiff(
    resting[!owners[resting] %in% owners[reacting[reacting > 0]]], block_rows(parts$maps)
  )
  if (length(idle) > 0) {
    fail("model", "There is no drift, map or reaction for {.val {element_names(sizes)[idle]}}.")
  }
  do.call(c, lapply(unname(split(resting, owners[resting])), zero_blocks))
}

# The totals and the lines follow the other states of their scale, and end at these positions.
add_hidden_states <- function(parts, ends, model) {
  visible <- sum(parts$sizes$fast)
  for (scale in names(ends)[ends > vapply(parts$sizes[names(ends)], sum, 1)]) {
    parts$sizes[[scale]][total_names[[scale]]] <- as.integer(
      ends[[scale]] - sum(parts$sizes[[scale]])
    )
  }
  # The slow states make room for any totals of fast ones.
  for (name in c("noise", "jumps", "initial", "changes")) {
    parts[name] <- list(lapply(parts[[name]], function(block) {
      replace(block, "rows", list(block$rows + (block$rows > visible) * (ends[["fast"]] - visible)))
    }))
  }
  for (total in parts$totals) {
    scale <- total$scale
    if (!is_formulas(model$definition[[scale]])) {
      bad_formula(total$formula, "{.code total()} needs {.arg {scale}} to be written as formulas.")
    }
    if ("firings" %in% total$node$sources) {
      parts$changes <- c(parts$changes, shift_blocks(
        total_changes(total), ends[["fast"]] * (scale == "slow")
      ))
      total$node <- constant_node(0)
    }
    parts[[scale]] <- c(parts[[scale]], list(total))
  }
  for (line in parts$lines) {
    check_line_is_smooth(line, parts)
    is_mapped <- has_process(model) && is_euler(model)
    if (is_mapped) parts$maps <- c(parts$maps, shifted_line(line))
    drifts <- if (is_mapped) zero_blocks(c(line$rows)) else line_drifts(line, model$dt)
    parts$slow <- c(parts$slow, lapply(drifts, c, scale = "slow"))
  }
  parts
}
