# A model's formulas as blocks of nodes, and all else that the engine needs to know of them.

# In the engine's order: the scales that the model has, the fastest first, and then the series.
equation_sizes <- function(model) {
  Filter(length, list(fast = model$fast, slow = model$slow, observe = model$series))
}

# Each part as it is written. Translating them finds the `totals`, and so the states' full `sizes`.
translate_parts <- function(model) {
  definition <- model$definition
  sizes <- lapply(list(fast = model$fast, slow = model$slow), without_totals)
  quantities <- model[["quantities"]] %||% integer()
  names <- formula_names(
    definition, sizes$slow, sizes$fast, model$prior, model$inputs, quantities, model[["slots"]]
  )
  part <- function(name, sizes, ...) {
    given <- definition[[name]] %||% list()
    if (is_formulas(given)) translate_part(given, sizes, names, name, ...)
  }
  parts <- list(
    where = lapply(rlang::set_names(as.character(names(quantities))), quantity_blocks, names),
    fast = part("fast", sizes$fast), slow = part("slow", sizes$slow),
    observe = part("observe", model$series, laws = TRUE),
    observation_sd = part("observation_sd", model$series, complete = FALSE)
  )
  for (total in names$totals$blocks) {
    scale <- total$scale
    if (!is_formulas(definition[[scale]])) {
      bad_formula(total$formula, "{.code total()} needs {.arg {scale}} to be written as formulas.")
    }
    parts[[scale]] <- c(parts[[scale]], list(total))
    name <- total_names[[scale]]
    sizes[[scale]][name] <- sum(length(total$rows), sizes[[scale]][name], na.rm = TRUE)
  }
  states <- c(sizes$fast, sizes$slow)
  c(parts, list(
    sizes = sizes, totals = names$totals$blocks,
    noise = part("noise", states, complete = FALSE),
    jumps = part("jumps", states, complete = FALSE),
    initial = translate_initial(definition[["initial"]], states, names),
    varying = varying_laws(model)
  ))
}

# The `equations` that are formulas, in the engine's order, and the `facts` of its description.
translate_model <- function(model) {
  parts <- translate_parts(model)
  sizes <- vapply(parts$sizes, sum, 1)
  series <- sort_series(parts$observe, parts$observation_sd, model$series)
  check_sds(c(parts$noise, series$sds))
  check_independent_laws(series$laws, model)
  split <- split_laws(series$laws, sum(model$series))
  is_plain <- is_euler(model) && is_additive_noise(parts$noise)
  diffusion <- if (!is_plain) describe_diffusion(parts$noise, model, parts$sizes$fast)
  sds <- c(if (is_plain) parts$noise, shift_blocks(series$sds, sum(sizes)))
  sds <- c(sds, zero_blocks(setdiff(seq_len(sum(sizes) + split$size), block_rows(sds))))
  totals <- describe_totals(parts$totals, series, sizes[["fast"]])
  spanned <- sum(vapply(totals, has_span, NA))
  hidden <- hidden_inputs(length(model$inputs), length(parts$jumps), spanned)
  drifts <- c(parts$fast, shift_blocks(parts$slow, sizes[["fast"]]))
  guards <- if (has_tolerance(model)) describe_guards(drifts, diffusion, sizes)
  noise <- diffusion %||% describe_diffusion(parts$noise, model, parts$sizes$fast)
  flows <- describe_flows(drifts, noise, model, parts$sizes)
  initial <- describe_initial(parts$initial)
  varying <- describe_initial(parts$varying)
  equations <- list(
    fast = parts$fast, slow = parts$slow, observe = c(series$signals, split$signals),
    sds = if (!all_nodes(sds, function(node) is.null(node$sources))) sds,
    diffusion = diffusion$blocks, jump = jump_blocks(parts$jumps, totals, sizes, hidden),
    step = euler_step_blocks(model, parts$slow, diffusion, flows$table[, 2]),
    switches = if (has_tolerance(model)) stack_blocks(switch_blocks(c(drifts, diffusion$blocks))),
    guards = guards$blocks, flows = flows$blocks,
    laws = do.call(c, split$formulas), initial = initial$blocks, where = quantity_part(parts$where)
  )
  equations <- c(equations, nested_equations(parts$fast, model, parts$sizes$fast))
  drawn <- c(series$laws, Filter(function(block) is.null(block$node), parts$initial))
  spreads <- c(block_nodes(c(sds, diffusion$blocks)), do.call(c, lapply(drawn, spread_nodes)))
  facts <- list(
    stepping = choose_stepping(model, is_solvable(model, parts, diffusion$blocks)),
    constant_sds = as.double(if (is.null(equations$sds)) evaluate_blocks(sds, list())),
    loadings = diffusion$loadings %||% matrix(0, 0, 4), laws = split$table,
    initial_laws = initial$table, series_laws = series$laws,
    varying_laws = varying$table[, 2],
    is_noise_free = all_nodes(parts$noise, is_zero) &&
      all(vapply(parts$initial, function(block) !is.null(block$node), NA)),
    state_noise = positions_read(block_nodes(parts$noise), "parameters"),
    noise_parameters = positions_read(spreads, "parameters"),
    input_uses = describe_input_uses(equations, parts$jumps, totals, hidden, model),
    totals = totals, exact = exact_series(series$sds), guards = guards$table %||% no_guards,
    flows = flows$table, curved_flows = flows$curved,
    quantity_states = quantity_states(equations$where, flows$table, sizes),
    quantities = lengths(lapply(reported_quantities(parts$where), block_rows)),
    fast_dependence = describe_fast_dependence(model, drifts, diffusion, guards),
    reads_time = any_reads(c(drifts, diffusion$blocks), "time"),
    slowing = slowing_rule(model, parts, diffusion, flows$table, equations$observe),
    observed_states = observed_states(series, model, sizes[["fast"]])
  )
  equations$varying <- varying$blocks
  list(equations = Filter(length, equations), facts = facts, law_formulas = split$formulas)
}

# What a description holds for a model without formulas of its own.
plain_facts <- function(model) {
  list(
    stepping = choose_stepping(model), loadings = matrix(0, 0, 4), laws = matrix(0, 0, 7),
    initial_laws = matrix(0, 0, 2), quantities = integer(), varying_laws = numeric(),
    quantity_states = numeric(), guards = no_guards, flows = no_flows, curved_flows = no_flows,
    fast_dependence = no_dependence, slowing = "never",
    input_uses = describe_input_uses(list(), list(), list(), hidden_inputs(0), model)
  )
}

is_solvable <- function(model, parts, diffusion) {
  drifts <- c(parts$fast, parts$slow)
  has_formula_drifts(model) && all_nodes(drifts, is_linear) &&
    all_nodes(diffusion, Negate(reads_states)) && !any_reads(c(drifts, diffusion), "time")
}

has_formula_drifts <- function(model) {
  model$kind == "compiled" && all(vapply(model$definition[c("slow", "fast")], is_formulas, NA))
}

any_reads <- function(blocks, source) !all_nodes(blocks, function(node) !source %in% node$sources)

# What the engine is told of an equation that is written as formulas.
describe_equation <- function(blocks, name) {
  reads <- !all_nodes(blocks, Negate(reads_states))
  autonomous <- all_nodes(blocks, Negate(is_timed))
  has_slopes <- is_differentiated(name)
  list(
    size = max(block_rows(blocks)), pattern = matrix(0L, 0, 2),
    linear = all_nodes(blocks, is_linear),
    steady = if (has_slopes) all_nodes(blocks, is_linear, steady = TRUE) else autonomous && !reads,
    autonomous = autonomous, on_lanes = TRUE, reads_states = reads || has_slopes,
    nanoseconds = if (is_drift(name)) sum(vapply(blocks, block_nanoseconds, 1))
  )
}

is_drift <- function(name) name %in% c("fast", "slow") || startsWith(name, "scale")

is_differentiated <- function(name) is_drift(name) || name %in% c("observe", "jump")

# The same for one that is an R function or C++.
opaque_equation <- function(size, pattern) {
  list(
    size = size, pattern = pattern, linear = FALSE, steady = FALSE, autonomous = FALSE,
    on_lanes = FALSE, reads_states = TRUE
  )
}

# The drifts and the signals, however they are written, and then the other equations.
equation_names <- function(model, translated) {
  union(names(equation_sizes(model)), names(translated$equations))
}
