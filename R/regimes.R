# A process whose states can take only a few values together is filtered exactly, by a sum over
# those regimes. The default chooses that layer by itself.

# The work for a gap of a new length grows with their cube.
most_regimes <- 32L

# NULL unless the model has so few.
regime_layer <- function(method, model, prior, rows) {
  is_free <- is.null(method$parameters) || parameter_scheme(method) %in% c("replay", "jitter")
  if (!is_free || method$as_printed || !may_have_regimes(model)) {
    return(NULL)
  }
  parameters <- scattered_parameters(model, prior, 16, 1)
  find <- function(count) {
    in_engine(model = model, engine_regimes(
      engine_model(model), parameters[, seq_len(count), drop = FALSE], first_rows(rows, 64),
      most_regimes
    ))
  }
  regimes <- find(16)
  # Values that depend on the parameters would go on turning up.
  if (!is.null(regimes) && identical(ncol(regimes), ncol(find(4)))) {
    new_layer("regimes", size = ncol(regimes), regimes = regimes)
  }
}

may_have_regimes <- function(model) {
  description <- model_description(model)
  uses <- description$input_uses
  has_process(model) && !any(
    description$has_drifts, uses$has_lines,
    c("diffusion", "amounts") %in% names(description$equations),
    lengths(list(model$fast, description$exact, description$totals, uses$triggers)) > 0,
    has_reactions(model) && (is_euler(model) || description$reads_time)
  )
}

# For smoothing, each regime has copies that draw their own pasts. Fewer keep a longer lag.
regime_copies <- function(layer, particles, lag) {
  if (lag == 0) {
    1L
  } else {
    as.integer(max(4, min(4096, 5e5 / layer$size / min(lag, 500)) %/% particles))
  }
}
