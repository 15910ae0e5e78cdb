# The engine names a fault by its kind, its reaction, series or parameter, and the time.
refuse_fault <- function(text, model) {
  parts <- strsplit(text, " ", fixed = TRUE)[[1]]
  index <- as.integer(parts[2])
  time <- signif(as.double(parts[3]), 6)
  if (parts[1] == "prior") {
    name <- element_names(parameter_sizes(model$prior))[index]
    fail("model", c(
      "The prior of {.val {name}} has an argument out of its range.",
      i = "Check that it is defined wherever the priors of the parameters that it reads reach."
    ))
  }
  if (parts[1] == "regime") {
    fail("model", c(
      "By time {time}, the states reach a value that is not among the model's few regimes.",
      i = "Name a particle filter, such as {.code slow = smc_layer(256, guided = TRUE)}."
    ))
  }
  formula <- if (parts[1] == "density") {
    Find(function(block) index %in% block$rows, model_description(model)$series_laws)$formula
  } else {
    rep(model$definition$reactions, model$definition$reaction_sizes)[[index]]
  }
  bad_formula(formula, switch(parts[1],
    negative = c(
      "The rate is negative at time {time}.",
      "Keep its parameters positive and its counts whole, or write {.code pmax(rate, 0)}."
    ),
    undefined = c(
      "The rate is not finite at time {time}.",
      "Check for a division by zero, or the log or root of a negative number."
    ),
    overdrawn = c(
      "At time {time} it would take a count below zero.",
      "Make its rate zero when too few are left, or allow negative values in {.arg bounds}."
    ),
    density = c(
      "The log density is NaN at time {time}.",
      "Where a value has no chance, make it {.code -Inf} with {.fn ifelse}."
    )
  ))
}
