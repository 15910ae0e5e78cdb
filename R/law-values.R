# Putting a series' values on the footing of the model's draws of it: on its limits, or its turn.

# The values, with each that is censored put on its limit, where the model's draws of it lie.
values_at_limits <- function(rows, model) {
  values <- rows$values
  for (block in model_description(model)$series_laws) {
    limit <- function(end, otherwise) {
      known_argument(block$arguments[[end]], otherwise, rows, length(block$rows))
    }
    raised <- pmax(values[block$rows, ], limit("lower", -Inf))
    values[block$rows, ] <- pmin(raised, limit("upper", Inf))
  }
  values
}

# For each series, the `lower` and `upper` limit of what it can record: those of its censoring, or a
# binomial size. A limit that is no constant is NA.
constant_limits <- function(model) {
  count <- sum(model$series)
  limits <- list(lower = rep(-Inf, count), upper = rep(Inf, count))
  for (block in model_description(model)$series_laws) {
    value <- function(node, otherwise) {
      if (is.null(node)) otherwise else constant_values(node, length(block$rows)) %||% NA
    }
    size <- if (block$law == "dbinom") round(value(block$arguments$size, Inf)) else Inf
    limits$lower[block$rows] <- value(block$arguments$lower, -Inf)
    size[is.na(size)] <- Inf
    limits$upper[block$rows] <- pmin(value(block$arguments$upper, Inf), size)
  }
  limits
}

# Puts values of these series on any constant limit that they pass.
within_limits <- function(values, series, model) {
  limits <- lapply(constant_limits(model), `[`, series)
  given <- !is.na(values)
  values[given] <- pmin(pmax(values, limits$lower, na.rm = TRUE), limits$upper, na.rm = TRUE)[given]
  values
}

# For each series, the name of its law. That of a plain series is "dnorm".
series_law_names <- function(model) {
  names <- rep("dnorm", sum(model$series))
  for (block in model_description(model)$series_laws) names[block$rows] <- block$law
  names
}

series_supports <- function(model) {
  supports <- rep("any", sum(model$series))
  for (block in model_description(model)$series_laws) {
    supports[block$rows] <- law_support(block$form)
  }
  replace(supports, model_description(model)$counted_series, "counts")
}

# Values whose `law` is circular move by whole turns towards their target. The others stay.
nearest_turn <- function(values, targets, law) {
  values + ifelse(law == "dvonmises", 2 * pi * round((targets - values) / (2 * pi)), 0)
}
