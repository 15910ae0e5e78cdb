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

# Each has the `value` of a probit, the `probit` of a value, and a `log_density`, which may leave
# out terms in the value alone.
varying_families <- list(
  dnorm = list(
    value = function(u, mean, sd) mean + sd * u, probit = function(x, mean, sd) (x - mean) / sd,
    log_density = function(x, mean, sd) -((x - mean) / sd)^2 / 2 - log(sd)
  ),
  dlnorm = list(
    value = function(u, meanlog, sdlog) exp(meanlog + sdlog * u),
    probit = function(x, meanlog, sdlog) (log(x) - meanlog) / sdlog,
    log_density = function(x, meanlog, sdlog) -((log(x) - meanlog) / sdlog)^2 / 2 - log(sdlog)
  ),
  dstudent = list(
    value = function(u, df, location, scale) {
      location - sign(u) * scale * stats::qt(stats::pnorm(-abs(u)), df)
    },
    probit = function(x, df, location, scale) {
      -sign(x - location) * stats::qnorm(stats::pt(-abs(x - location) / scale, df))
    },
    log_density = function(x, df, location, scale) {
      stats::dt((x - location) / scale, df, log = TRUE) - log(scale)
    }
  ),
  dgamma = list(
    value = function(u, ...) stats::qgamma(stats::pnorm(u, log.p = TRUE), ..., log.p = TRUE),
    probit = function(x, ...) stats::qnorm(stats::pgamma(x, ..., log.p = TRUE), log.p = TRUE),
    log_density = function(x, ...) stats::dgamma(x, ..., log = TRUE)
  )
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

# Applies one of a family's functions to `x`, which has a row for each varying parameter, and a
# column for each particle of each group in turn. The laws read a group's inputs at the first of its
# `rows`.
through_laws <- function(what, x, laws, parameters, rows) {
  for (block in laws) {
    arguments <- lapply(unname(block$arguments), function(node) {
      unlist(lapply(if (is_timed(node)) rows else rows[1], function(own) {
        given <- list(parameters = parameters, inputs = own$inputs[, 2], time = own$times[2])
        suppressWarnings(evaluate_node(node, given, length(block$rows), ncol(parameters)))
      }))
    })
    f <- varying_families[[block$law]][[what]]
    x[block$rows, ] <- suppressWarnings(do.call(f, c(list(c(x[block$rows, ])), arguments)))
  }
  x
}

split_columns <- function(x, width) {
  lapply(seq(0, ncol(x) - 1, by = width), function(first) x[, first + seq_len(width), drop = FALSE])
}

# For each group, the `shared` parameters with its own filled in from its `effects`.
with_effects <- function(shared, effects, laws, rows) {
  values <- through_laws("value", do.call(cbind, effects), laws, shared, rows)
  at <- nrow(shared) - nrow(values) + seq_len(nrow(values))
  lapply(split_columns(values, ncol(shared)), function(own) `[<-`(shared, at, , own))
}

# Which parameters act only through those laws. One that the other equations may read is left out.
only_in_laws <- function(model) {
  lines <- kind_of(model)$lines(model)
  text <- unlist(lines[names(lines) != "varying"])
  sizes <- parameter_sizes(model$prior)
  is_read <- vapply(names(sizes), USE.NAMES = FALSE, FUN.VALUE = NA, function(name) {
    any(grepl(paste0("(?<![\\w.])\\Q", name, "\\E(?![\\w.])|[.]{3}"), text, perl = TRUE))
  })
  is_plain <- names(sizes) == make.names(names(sizes))
  is_in_law <- names(sizes) %in% all.vars(as.expression(model$definition$varying))
  rep(is_plain & !is_read & is_in_law, sizes)
}
