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

# The quantile of each law that such a parameter may have, at a probit.
varying_families <- list(
  dnorm = function(u, mean, sd) mean + sd * u,
  dlnorm = function(u, meanlog, sdlog) exp(meanlog + sdlog * u),
  dstudent = function(u, df, location, scale) {
    location - sign(u) * scale * stats::qt(stats::pnorm(-abs(u)), df)
  },
  dgamma = function(u, ...) stats::qgamma(stats::pnorm(u, log.p = TRUE), ..., log.p = TRUE)
)

# Blocks whose rows count among the varying parameters alone.
varying_laws <- function(model) {
  definition <- model$definition
  if (is.null(definition[["varying"]])) {
    return(list())
  }
  definition$where <- NULL
  is_own <- names(model$prior) %in% varying_names(model)
  names <- formula_names(definition, integer(), integer(), model$prior[!is_own], model$inputs)
  sizes <- parameter_sizes(model$prior[is_own])
  lapply(translate_initial(definition$varying, sizes, names, "varying"), function(block) {
    if (!is_call_to(block$formula[[3]], names(varying_families))) {
      bad_formula(block$formula, c(
        "A varying parameter needs one of the laws {.fn {names(varying_families)}}.",
        "A plain function of parameters and inputs belongs in {.arg where}."
      ))
    }
    block
  })
}

# One group's values, from its `effects`. The laws read its inputs at the first of its `rows`.
varying_values <- function(effects, laws, parameters, rows) {
  given <- list(parameters = parameters, inputs = rows$inputs[, 2], time = rows$times[2])
  for (block in laws) {
    at <- block$rows
    effects[at] <- suppressWarnings(do.call(varying_families[[block$law]], c(
      list(effects[at]), lapply(unname(block$arguments), evaluate_node, given, length(at), 1)
    )))
  }
  effects
}
