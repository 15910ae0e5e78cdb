# The functions of formulas that are no functions in R: dW(), total(), linear() and delayed().

# As normalise() spells them, so that they cannot be taken for a variable of the same name.
special_functions <- c(dW = "dW()", total = "total()", linear = "linear()", delayed = "delayed()")

translate_source <- function(expr, domain, context) {
  labels <- if (is_constant(expr[[2]], context)) pick(leaf_table(expr[[2]], context), domain)
  if (is.null(labels) || !isTRUE(all(labels >= 1 & labels <= 1e9 & labels == round(labels)))) {
    bad_formula(context$formula, c(
      "{.code dW()} takes whole numbers from 1, which name the sources of noise.",
      "They do not wrap round a ring by themselves: write {.code dW((j - 2) %% n + 1)}."
    ))
  }
  read_node("noise", labels)
}

# The inputs that the engine sees are the model's, followed by these if it needs any of them. Along
# a leg, an interpolated input is its level plus its slope times the time since the leg's start.
# Each total with a span has two: the slot that a jump opens, and the slot that a row reads.
hidden_inputs <- function(inputs, jumps = 0, spans = 0) {
  list(
    start = inputs + 1, levels = inputs + 1 + seq_len(inputs),
    slopes = 2 * inputs + 1 + seq_len(inputs), reset = 3 * inputs + 2,
    jumps = 3 * inputs + 2 + seq_len(jumps),
    windows = lapply(3 * inputs + 2 + jumps + 2 * seq_len(spans), function(last) {
      list(open = last - 1, read = last)
    })
  )
}

translate_linear <- function(expr, domain, context) {
  input <- translate(expr[[2]], domain, context)
  if (!identical(input[["source"]], "inputs")) {
    bad_formula(context$formula, "{.code linear()} takes an input, as in {.code linear(rain)}.")
  }
  hidden <- hidden_inputs(context$inputs)
  every <- rep(1, length(input$at))
  since <- operation("-", list(read_node("time", every), read_node("inputs", hidden$start * every)))
  add_nodes(
    read_node("inputs", hidden$levels[input$at]),
    operation("*", list(read_node("inputs", hidden$slopes[input$at]), since))
  )
}

# What only some parts may read: those parts, and what to say to the others.
restrictions <- list(
  noise = list("noise", "{.code dW()} belongs in {.arg noise}, and not in {.arg {part}}."),
  totals = list(
    c("observe", "observation_sd"),
    "{.code total()} belongs in {.arg observe}, and not in {.arg {part}}."
  ),
  draws = list(c("maps", "changes", "draw"), c(
    "A law or a draw cannot stand like this in {.arg {part}}.",
    "The law of a series or of a start must be the whole right side.",
    "Only maps, the changes of reactions and the {.arg draw} of a {.code law()} can read a draw."
  )),
  firings = list(
    NULL, "The name of a reaction can stand only in {.code total()}, which counts its firings."
  ),
  series = list("log_density", c(
    "A series can be read only with {.code delayed()}, or in its own {.code law()}.",
    "For example, {.code delayed(y, 1)} is its value one unit of time ago."
  )),
  history = list(
    c(
      "slow", "fast", "noise", "observe", "observation_sd", "maps", "reactions", "changes", "jumps",
      "draw"
    ),
    "{.code delayed()} cannot stand in {.arg {part}}."
  )
)

restricted_sources <- names(restrictions)

check_sources <- function(nodes, formula, part) {
  for (k in seq_along(nodes)) {
    roles <- c(part, if (part == "observe") intersect(names(nodes)[k], c("log_density", "draw")))
    for (source in intersect(if (part != "where") nodes[[k]]$sources, restricted_sources)) {
      if (!any(roles %in% restrictions[[source]][[1]])) {
        bad_formula(formula, restrictions[[source]][[2]])
      }
    }
  }
}
