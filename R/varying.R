# Parameters that vary between groups. To the engine they are parameters like any other, which stand
# last in the model's `prior`, fixed at typical values. A group's own values come from its
# *effects*: their probits under the laws, standard normal whatever the shared parameters.

varying_names <- function(model) unique(defined_names(model$definition[["varying"]]))

is_varying <- function(model) {
  sizes <- parameter_sizes(model$prior)
  rep(names(sizes) %in% varying_names(model), sizes)
}

check_not_varying <- function(names, model, arg) {
  named <- intersect(names, varying_names(model))
  if (length(named) > 0) {
    fail("argument", c(
      "{.arg {arg}} names {.val {named}}, which the model draws for each group.",
      i = "Name the parameters of its law instead."
    ))
  }
}

# Blocks whose rows count among the varying parameters alone, which come last in the `prior`.
varying_blocks <- function(definition, prior, inputs) {
  definition[c("where", "observe")] <- NULL
  names <- formula_names(definition, integer(), integer(), prior, inputs)
  sizes <- parameter_sizes(prior[unique(defined_names(definition$varying))])
  lapply(translate_initial(definition$varying, sizes, names, "varying"), function(block) {
    if (!is.null(block$node) || any(c("counts", "points") %in% leaf_supports(block$form))) {
      bad_formula(block$formula, c(
        "A varying parameter needs one of the laws that have a density, such as {.fn dnorm}.",
        "A plain function of parameters and inputs belongs in {.arg where}."
      ))
    }
    block
  })
}

# Fixed priors for them. They are found as often as there are parameters, as each may read others.
typical_varying <- function(definition, scope) {
  plain <- definition[setdiff(names(definition), c("where", "observe"))]
  names <- formula_names(plain, integer(), integer(), scope$prior, scope$inputs)
  sizes <- ordered_sizes(definition$varying, names, scope$size)
  check_model_size(sizes)
  as_fixed <- function(values) {
    as_priors(lapply(element_positions(sizes), function(at) values[at]), "varying")
  }
  values <- rep(1, sum(sizes))
  blocks <- varying_blocks(definition, c(scope$prior, as_fixed(values)), scope$inputs)
  shared <- unlist(prior_means(scope$prior))
  for (name in names(sizes)) values <- typical_values(blocks, c(shared, values), scope)
  as_fixed(values)
}

# For the engine, each after those that it reads.
varying_laws <- function(model) {
  if (is.null(model$definition[["varying"]])) {
    return(list())
  }
  blocks <- varying_blocks(model$definition, model$prior, model$inputs)
  own <- conditional_laws(shift_blocks(blocks, sum(!is_varying(model))), model$prior)
  own[order(vapply(own, `[[`, 1, "depth"))]
}
