# Initial states that are given as formulas.

split_initial <- function(initial) {
  if (rlang::is_formula(initial)) initial <- list(initial)
  is_formula <- if (rlang::is_bare_list(initial)) vapply(initial, rlang::is_call, NA, "~")
  if (!any(is_formula)) {
    return(list(priors = initial, formulas = list()))
  }
  formulas <- lapply(initial[is_formula], bare_formula, "initial", "x ~ 1 / k")
  list(priors = initial[!is_formula], formulas = unname(formulas))
}

# A plain value is a normal law without spread.
translate_initial <- function(formulas, sizes, names, part = "initial") {
  own <- sizes[unique(defined_names(formulas))]
  rows <- unlist(element_positions(sizes)[names(own)], use.names = FALSE)
  lapply(translate_part(formulas, own, names, part, laws = TRUE), function(block) {
    if (is_own_law(block)) refuse_misplaced_law("law", block$formula)
    if (is_censored(block)) {
      bad_formula(block$formula, "Only a series can be censored: give a state {.arg bounds}.")
    }
    if (is.null(block$law)) {
      block[c("law", "form", "arguments")] <- list(
        "dnorm", "dnorm", list(block$node, constant_node(0))
      )
    } else {
      check_law(block)
    }
    replace(block, "rows", list(rows[block$rows]))
  })
}

# The engine's `table` of states and laws, and `blocks` with equally many rows of arguments for
# each.
describe_initial <- function(blocks, forms) {
  width <- max(3, lengths(lapply(blocks, `[[`, "arguments")))
  arguments <- lapply(stack_blocks(blocks), function(block) {
    nodes <- c(unname(block$arguments), rep(list(constant_node(0)), width))
    lapply(seq_len(width), function(k) list(rows = width * (block$rows - 1) + k, node = nodes[[k]]))
  })
  codes <- lapply(blocks, function(block) rep(number_form(block$form, forms), length(block$rows)))
  table <- matrix(as.double(c(block_rows(blocks), unlist(codes))), ncol = 2)
  list(blocks = do.call(c, arguments), table = table)
}

# Typical values of such states, for choosing layers and for trying out R functions.
typical_starts <- function(definition, scope) {
  formulas <- definition$initial
  names <- formula_names(definition, integer(), integer(), scope$prior, scope$inputs)
  names$later <- c(names(scope$initial), defined_names(formulas))
  names <- add_quantities(names, quantities_needed(formulas, names), scope$size)
  sizes <- implied_shapes(formulas, names, scope$size)$sizes
  check_model_size(sizes)
  values <- typical_values(
    translate_initial(formulas, sizes, names), unlist(prior_means(scope$prior)), scope
  )
  as_priors(lapply(element_positions(sizes), function(at) values[at]), "initial")
}

# The means of these blocks' laws at some `parameters`, with every input at one.
typical_values <- function(blocks, parameters, scope) {
  given <- list(
    parameters = parameters, inputs = rep(1, 3 * length(scope$inputs) + 1),
    time = if (is.numeric(scope$start)) scope$start else 0
  )
  means <- lapply(blocks, function(block) {
    list(rows = block$rows, node = law_moments(block$form, block$arguments)$mean)
  })
  values <- c(evaluate_blocks(means, given))
  replace(values, !is.finite(values), 1)
}
