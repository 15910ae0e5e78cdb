# A model's formulas as blocks of nodes, and all else that the engine needs to know of them.

# In the engine's order: the scales that the model has, the fastest first, and then the series.
equation_sizes <- function(model) {
  Filter(length, list(fast = model$fast, slow = model$slow, observe = model$series))
}

# The `equations` that are formulas, in the engine's order, and the `facts` of its description.
translate_model <- function(model) {
  parts <- translate_parts(model)
  sizes <- vapply(parts$sizes, sum, 1)
  kinds <- if (has_process(model)) whole_states(parts, model)
  is_faithful <- has_faithful_stand_in(parts)
  is_standing_in <- isTRUE(model[["is_stand_in"]])
  if (is_standing_in) parts <- replace_process(parts, model, kinds$counts)
  forms <- new_forms()
  series <- sort_series(parts$observe, parts$observation_sd, model$series)
  check_sds(c(parts$noise, series$sds))
  check_independent_laws(series$laws, model)
  counted <- counted_series(series, kinds$whole, sizes)
  if (is_standing_in) series$sds <- with_rounding_errors(series$sds, counted)
  split <- split_laws(series$laws, sum(model$series), forms)
  is_plain <- is_euler(model) && is_additive_noise(parts$noise) && !has_process(model)
  noise <- describe_diffusion(parts$noise, model, parts$sizes$fast)
  diffusion <- if (!is_plain) noise
  sds <- c(if (is_plain) parts$noise, shift_blocks(series$sds, sum(sizes)))
  sds <- c(sds, zero_blocks(setdiff(seq_len(sum(sizes) + split$size), block_rows(sds))))
  totals <- describe_totals(parts$totals, series, sizes[["fast"]])
  hidden <- hidden_inputs(
    length(model$inputs), length(parts$jumps), sum(vapply(totals, has_span, NA))
  )
  drifts <- all_drifts(parts)
  guards <- if (has_tolerance(model) && !is_process(model)) {
    describe_guards(drifts, diffusion, sizes)
  }
  flows <- describe_flows(drifts, noise, model, parts$sizes)
  initial <- describe_initial(parts$initial, forms)
  process <- describe_process(parts, model, kinds$counts, diffusion)
  drawing <- list(
    maps = process$equations$maps, amounts = process$equations$amounts,
    own_draws = own_draw_blocks(series$laws)
  )
  draws <- describe_draws(
    process$draws, block_nodes(do.call(c, unname(drawing))), length(split$formulas), forms
  )
  formulas <- c(split$formulas, draws$formulas)
  delayed_doses <- do.call(c, lapply(parts$jumps, dose_blocks))
  equations <- c(list(
    fast = parts$fast, slow = parts$slow, observe = c(series$signals, split$signals),
    sds = if (!all_nodes(sds, function(node) is.null(node$sources))) sds,
    diffusion = diffusion$blocks, jump = jump_blocks(parts, totals, sizes, hidden),
    step = if (!is_process(model)) {
      euler_step_blocks(model, parts$slow, diffusion, flows$table[, 2])
    },
    switches = if (has_tolerance(model)) {
      stack_blocks(switch_blocks(c(drifts, diffusion$blocks, parts$rates, delayed_doses)))
    },
    guards = guards$blocks, flows = flows$blocks, laws = do.call(c, formulas),
    initial = initial$blocks,
    where = quantity_part(parts$where), own_draws = drawing$own_draws
  ), process$equations, nested_equations(parts$fast, model, parts$sizes$fast))
  uses <- describe_input_uses(equations, parts, totals, hidden, model)
  facts <- c(list(
    stepping = choose_stepping(
      model,
      !is_process(model) && length(delayed_doses) == 0 &&
        is_solvable(model, parts, diffusion$blocks)
    ),
    constant_sds = as.double(if (is.null(equations$sds)) evaluate_blocks(sds, list())),
    loadings = diffusion$loadings %||% matrix(0, 0, 4), laws = split$table,
    initial_laws = initial$table, series_laws = series$laws, law_forms = forms$all,
    own_series = block_rows(drawing$own_draws), counted_series = counted,
    varying_laws = varying_laws(model),
    draws = draws$table,
    draws_needed = lapply(drawing, function(blocks) draws_needed(block_nodes(blocks), parts$draws)),
    input_uses = uses, has_delayed_jumps = length(delayed_doses) > 0,
    recalled_series = recalled_series(uses, model),
    totals = totals, exact = setdiff(exact_series(series$sds), counted),
    guards = guards$table %||% no_guards,
    flows = flows$table, curved_flows = flows$curved,
    quantity_states = quantity_states(equations$where, flows$table, sizes),
    quantities = lengths(lapply(reported_quantities(parts$where), block_rows)),
    fast_dependence = describe_fast_dependence(model, drifts, diffusion, guards),
    reads_time = any_reads(c(drifts, diffusion$blocks, parts$rates), "time"),
    slowing = slowing_rule(model, parts, diffusion, flows$table, equations$observe),
    observed_states = observed_states(series, model, sizes[["fast"]]),
    has_faithful_stand_in = is_faithful
  ), process$facts, describe_randomness(parts, series$laws, c(sds, diffusion$blocks)))
  list(equations = Filter(length, equations), facts = facts, law_formulas = formulas)
}

# Whether anything is random but the series, and which parameters set how much.
describe_randomness <- function(parts, laws, sds) {
  is_drawn <- vapply(parts$initial, function(block) is.null(block$node), NA)
  spreads <- lapply(c(laws, parts$initial[is_drawn], parts$draws), spread_nodes)
  list(
    is_noise_free = all_nodes(parts$noise, is_zero) && !any(is_drawn) && length(parts$rates) == 0 &&
      !any_reads(parts$maps, "draws"),
    state_noise = positions_read(block_nodes(parts$noise), "parameters"),
    noise_parameters = positions_read(c(block_nodes(sds), do.call(c, spreads)), "parameters")
  )
}

# What a description holds for a model without maps, reactions or delays.
plain_process <- list(
  mapped_states = NULL, has_drifts = TRUE, has_delayed_jumps = FALSE, recalled_series = numeric(),
  draws = matrix(0, 0, 4)
)

# The same for a model without formulas of its own.
plain_facts <- function(model) {
  c(plain_process, list(
    stepping = choose_stepping(model), loadings = matrix(0, 0, 4), laws = matrix(0, 0, 7),
    initial_laws = matrix(0, 0, 2), quantities = integer(), varying_laws = list(),
    law_forms = list(),
    own_series = NULL, counted_series = NULL,
    draws_needed = list(maps = NULL, amounts = NULL, own_draws = NULL),
    quantity_states = numeric(), guards = no_guards, flows = no_flows, curved_flows = no_flows,
    fast_dependence = no_dependence, slowing = "never",
    input_uses = describe_input_uses(list(), list(), list(), hidden_inputs(0), model)
  ))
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

is_differentiated <- function(name) is_drift(name) || name %in% c("observe", "jump", "rates")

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
