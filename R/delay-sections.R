# How many sections the past of a state needs. See delays.R.

# The model with enough sections for most of its trial parameters, on the way to these rows.
with_sections <- function(model, rows) {
  if (is.null(model$delays$parameters) || !is.null(model$delays$sections)) {
    return(model)
  }
  needed <- apply(model$delays$parameters, 2, sections_needed, model, rows)
  with_so_many_sections(model, min(ceiling(stats::quantile(needed, 0.75, type = 1)), most_sections))
}

with_so_many_sections <- function(model, sections) {
  model$delays$sections <- sections
  add_totals(model)
}

# They are doubled until that no longer changes a path without noise, nor its signals, over the
# first few delays. It may change by so many `tolerances`.
sections_needed <- function(parameters, model, rows, sections = 1, tolerances = 10) {
  rows <- first_rows(rows, min(sum(rows$times < rows$times[1] + 8 * model$delays$reach), 500))
  rows["values"] <- list(NULL)
  path <- function(sections) {
    own <- stand_in(with_so_many_sections(model, sections))
    description <- engine_model(own)
    description$loadings <- matrix(0, 0, 4)
    found <- in_engine(engine_simulate(
      description, rows, parameters, FALSE, 0, 0L, poll_interrupts
    ))
    if (found$done == length(rows$steps)) {
      states <- do.call(rbind, found$columns[seq_len(sum(state_sizes(own)))])
      signals <- try_equation(own, "observe", FALSE, states, parameters, rows)
      signals[!is.finite(signals)] <- 0
      t(rbind(states[state_order(own), , drop = FALSE], signals))
    }
  }
  if (!model_description(model)$is_noise_free && sections == 1) {
    sections <- max(sections, sections_for_noise(parameters, model, rows))
  }
  allowed <- tolerances * (model[["tolerance"]] %||% default_tolerance)
  coarse <- path(sections)
  while (sections <= most_sections && !is.null(coarse)) {
    fine <- path(2 * sections)
    if (is.null(fine) || all(t(abs(fine - coarse)) <= allowed * apply(abs(fine), 2, max))) break
    sections <- 2 * sections
    coarse <- fine
  }
  sections
}

# Noise stirs each state on its own time scale, of which a section can carry a few.
sections_for_noise <- function(parameters, model, rows) {
  model <- stand_in(model)
  start <- as.matrix(marginal_field(model_description(model)$initial, "mean"))
  jacobian <- drift_slopes(model, start, parameters, rows)
  slow <- intersect(state_order(model), sum(model$fast) + seq_len(sum(model$slow)))
  spans <- evaluate_blocks(
    stack_blocks(translate_parts(model)$delay_spans), list(parameters = parameters)
  )
  min(
    2^ceiling(log2(max(fastest_rate(jacobian[slow, slow, drop = FALSE]) * max(spans) / 4, 1))),
    most_sections
  )
}

concern_of_sections <- function(fit, rows) {
  sections <- fit$model$delays$sections
  if (!is.null(sections) &&
        sections_needed(c(posterior_points(fit, 1)), fit$model, rows, sections, 100) > sections) {
    paste(
      "The states change too sharply within a delay for the", sections,
      "sections that hold their past.",
      "Give a narrower `prior`, a smaller `tolerance`, or a `dt`, which keeps the past whole."
    )
  }
}
