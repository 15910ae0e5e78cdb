# What the engine must know of a model's maps and reactions. `parts` are from translate_parts().

# The engine's ways to take them, each by the `solver` that asks for it: see its ProcessKind. They
# are read as the package loads.
process_kinds <- NULL

load_processes <- function() process_kinds <<- engine_processes()

process_kind <- function(model) process_kinds[[solver_name(model)]]

has_process <- function(model) any(c("maps", "reactions") %in% names(model$definition))

# Whether the engine is to follow that, and not a stand-in.
is_process <- function(model) has_process(model) && !isTRUE(model[["is_stand_in"]])

has_reactions <- function(model) "reactions" %in% names(model$definition)

has_maps <- function(model) "maps" %in% names(model$definition)

check_process <- function(model) {
  definition <- model$definition
  if (!has_process(model) && !solver_name(model) %in% schemes) {
    fail("model", "The {.arg solver} {.val {model$solver}} is for a model with maps or reactions.")
  }
  if (!has_process(model) && !calls_function(model, "delayed")) {
    return()
  }
  if (model$kind != "compiled" ||
        !all(vapply(definition[c("slow", "fast", "observe")], is_formulas, NA))) {
    fail("model", "A model with maps, reactions or delays must be written wholly as formulas.")
  }
  if (has_maps(model) && !isTRUE(process_kind(model)$takes_maps)) {
    fail("model", c(
      "{.arg maps} need a {.arg dt}, and no {.arg solver} but Euler's.",
      i = "A map gives each state's value one {.arg dt} later, as with {.code dt = 1}."
    ))
  }
  if (has_reactions(model) && is.null(process_kind(model))) {
    fail("model", "{.arg reactions} have a solver of their own: leave {.arg solver} out.")
  }
}

# Of all the states, the positions of the `counts`, and of all that are `whole` numbers. A count
# starts from zero or above, and only reactions move it, by whole numbers.
whole_states <- function(parts, model) {
  sizes <- vapply(parts$sizes, sum, 1)
  starts <- marginals(model$initial[names(state_sizes(model))])
  start <- ifelse(marginal_field(starts, "sd") == 0, marginal_field(starts, "mean"), 0)
  for (block in parts$initial) {
    start[block$rows] <- if (!is.null(block$node)) {
      constant_values(block$node, length(block$rows)) %||% 0
    } else {
      0
    }
  }
  drifts <- Filter(function(block) !is_zero(block$node), c(all_drifts(parts), parts$noise))
  makers <- c(parts$changes, shift_blocks(parts$maps, sizes[["fast"]]))
  whole <- setdiff(intersect(block_rows(makers), which(start %% 1 == 0)), block_rows(drifts))
  repeat {
    is_broken <- !vapply(
      makers, function(block) is_whole_node(block$node, whole, parts$draws, sizes), NA
    )
    broken <- intersect(whole, block_rows(makers[is_broken]))
    if (length(broken) == 0) break
    whole <- setdiff(whole, broken)
  }
  reacting <- block_rows(Filter(function(block) is.null(block$is_total), parts$changes))
  is_signed <- start < 0 | is_given_bound(model) & state_bounds(model)$lower < 0
  list(whole = whole, counts = sort(setdiff(intersect(whole, reacting), which(is_signed))))
}

is_given_bound <- function(model) {
  sizes <- state_sizes(model)
  given <- names(model[["bounds"]])
  element_names(sizes) %in% given | rep(names(sizes), sizes) %in% given
}

# Their rows count among all the states.
all_drifts <- function(parts) c(parts$fast, shift_blocks(parts$slow, sum(parts$sizes$fast)))

# The `equations` of the process, and its `facts`. The `draws` are those of the parts, of which some
# now read the clock.
describe_process <- function(parts, model, counts, diffusion) {
  sizes <- vapply(parts$sizes, sum, 1)
  drifts <- Filter(function(block) !is_zero(block$node), all_drifts(parts))
  found <- list(
    equations = list(maps = stack_blocks(parts$maps)), draws = parts$draws,
    facts = list(
      mapped_states = sizes[["fast"]] + block_rows(parts$maps), has_drifts = length(drifts) > 0,
      may_jump = may_jump(parts)
    )
  )
  if (length(parts$rates) == 0) {
    return(found)
  }
  if (is_euler(model)) drifts <- list()
  on_clock <- function(blocks) lapply(blocks, read_clock, sizes[["slow"]] + 1)
  is_varied <- vapply(parts$changes, function(block) !is.null(block$node$sources), NA)
  amounts <- stack_blocks(parts$changes[is_varied])
  reactions <- sum(model$definition$reaction_sizes)
  rates <- c(parts$rates, zero_blocks(setdiff(seq_len(reactions), block_rows(parts$rates))))
  others <- shift_blocks(
    stack_blocks(c(drifts, do.call(c, lapply(rates, switch_distances)))), reactions
  )
  drawn <- draws_needed(block_nodes(amounts), parts$draws)
  is_drawn <- vapply(parts$draws, function(block) any(block$rows %in% drawn), NA)
  if (!is_euler(model)) found$draws[is_drawn] <- on_clock(parts$draws[is_drawn])
  found$equations$rates <- on_clock(c(rates, others))
  found$equations$amounts <- if (is_euler(model)) amounts else on_clock(amounts)
  read_by_noise <- states_read(block_nodes(diffusion$blocks), sizes)
  arguments <- do.call(c, lapply(parts$draws[is_drawn], `[[`, "arguments"))
  ends <- state_bounds(model)
  bounded <- which(
    is.finite(ends$upper) |
      is.finite(ends$lower) & (ends$lower > 0 | !seq_along(ends$lower) %in% counts)
  )
  found$facts$network <- list(
    reactions = reactions, moving_rows = reactions + length(block_rows(drifts)), counts = counts,
    changes = change_table(
      parts$changes[!is_varied], parts$changes[is_varied], block_rows(drifts), reactions
    ),
    bounded = bounded, read_by_noise = read_by_noise,
    never_averaged = c(read_by_noise, bounded, states_read(
      c(block_nodes(amounts), arguments), sizes
    ))
  )
  found
}

# By a draw from a mixture, or by a reaction whose size is not fixed.
may_jump <- function(parts) {
  "mixture" %in% unlist(lapply(parts$draws, `[[`, "form")) ||
    any(vapply(parts$changes, function(block) !is.null(block$node$sources), NA))
}

# In a block, the time becomes a further slow state: see the engine's Network.
read_clock <- function(block, position) {
  rewrite <- function(node) {
    if (!"time" %in% node$sources) {
      return(node)
    }
    rewrite_node(node, function(own) identical(own[["source"]], "time"), function(own) {
      read_node("slow", rep(position, length(own$at)))
    })
  }
  if (is.null(block$node)) {
    block$arguments <- lapply(block$arguments, rewrite)
  } else {
    block$node <- rewrite(block$node)
  }
  block
}

# Blocks that pass zero where a rate switches. No leap goes near there.
switch_distances <- function(block) {
  find <- function(node, places) {
    if (!reads_states(node) || is.null(node$args) || places == 0) {
      return(list())
    }
    guard <- if (node$op %in% c("==", "!=")) operation("-", node$args) else jump_guard(node)
    if (node$op %in% c("floor", "ceiling", "%%", "%/%")) {
      guard <- node_of(quote(x %% 1), list(x = guard))
    }
    inner <- do.call(c, lapply(node$args, find, if (node$op == "sum") sum(node$counts) else places))
    c(if (!is.null(guard)) list(list(rows = seq_len(places), node = guard)), inner)
  }
  find(block$node, length(block$rows))
}

# A row for each change: its reaction or drift, its state, its amount, and else the output with
# that.
change_table <- function(constant, varied, drifting, reactions) {
  tabulate <- function(blocks) cbind(unlist(lapply(blocks, `[[`, "reactions")), block_rows(blocks))
  amounts <- unlist(lapply(constant, function(block) {
    constant_values(block$node, length(block$rows))
  }))
  table <- rbind(
    if (length(constant) > 0) cbind(tabulate(constant), amounts, 0)[amounts != 0, , drop = FALSE],
    if (length(varied) > 0) cbind(tabulate(varied), 0, seq_along(block_rows(varied))),
    if (length(drifting) > 0) cbind(reactions + seq_along(drifting), drifting, 1, 0)
  )
  matrix(as.double(table), ncol = 4)
}
