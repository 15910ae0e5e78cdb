# What every kind of model has in common. Sizes are integer vectors named by variable.

new_model <- function(kind, definition, slow, fast, series, initial, prior, dt, substeps, start,
                      time_unit = NULL, inputs = character(), correlation = list(),
                      typical = list()) {
  model <- list(
    format_version = format_versions[["model"]], kind = kind, definition = definition,
    slow = slow, fast = fast, series = series, initial = initial, prior = prior,
    dt = dt, substeps = substeps, start = start, time_unit = time_unit, inputs = inputs,
    correlation = correlation, typical = typical
  )
  check_element_names(state_sizes(model), "states")
  check_element_names(series, "series")
  check_element_names(parameter_sizes(prior), "parameters")
  structure(model, class = "nestedsmoother_model")
}

check_model <- function(model, arg = rlang::caller_arg(model)) {
  if (!inherits(model, "nestedsmoother_model")) {
    bad_argument(arg, "a model, such as one from `multiscale_model()`", model)
  }
  check_saved_model(model)
}

check_element_names <- function(sizes, what) {
  names <- element_names(sizes)
  twice <- unique(names[duplicated(names)])
  if (length(twice) > 0) {
    fail("model", c(
      "Two {what} would both be called {.val {twice}}.",
      i = "The elements of a vector {.code x} are called {.code x1}, {.code x2} and so on."
    ))
  }
}

# In the engine's order.
state_sizes <- function(model) c(model$fast, model$slow)

parameter_sizes <- function(prior) vapply(prior, prior_size, 1L)

element_names <- function(sizes) {
  if (all(sizes == 1)) {
    return(as.character(names(sizes)))
  }
  paste0(rep(names(sizes), sizes), ifelse(rep(sizes, sizes) == 1, "", sequence(sizes)))
}

# Where each state lies in the engine's order, as results list them: the slow ones first, and no
# totals.
state_order <- function(model) {
  shown <- function(sizes) seq_len(sum(without_totals(sizes)))
  at <- c(sum(model$fast) + shown(model$slow), shown(model$fast))
  if (is.null(model[["scales"]])) {
    return(at)
  }
  at[order(match(state_scales(model)[at], scale_names(model)))]
}

state_names <- function(model) element_names(state_sizes(model))[state_order(model)]

# The positions of each variable's elements in a vector of them all.
element_positions <- function(sizes) {
  split(seq_len(sum(sizes)), factor(rep(names(sizes), sizes), names(sizes)))
}

unknown_parameters <- function(prior) {
  rep(!vapply(prior, is_fixed, NA, USE.NAMES = FALSE), parameter_sizes(prior))
}

describe_sizes <- function(sizes) {
  sizes <- without_totals(sizes)
  toString(paste0(names(sizes), ifelse(sizes > 1, sprintf("[1:%d]", sizes), "")))
}

#' @export
print.nestedsmoother_model <- function(x, ...) {
  check_no_dots(...)
  x <- check_saved_model(x)
  section <- function(title, lines) if (length(lines) > 0) c(title, paste0("  ", lines))
  priors <- function(priors) {
    paste0(
      ifelse(vapply(priors, `[[`, "", "family") == "law", "", paste0(names(priors), ": ")),
      vapply(priors, format, "")
    )
  }
  equations <- kind_of(x)$lines(x)
  by_prior <- setdiff(names(x$initial), c(total_names, defined_names(x$definition[["initial"]])))
  bounds <- vapply(x[["bounds"]], paste, "", collapse = " to ")
  cat(
    "<multiscale model>",
    section(sprintf("Slow drift of %s:", describe_sizes(drifting_sizes(x))), equations$slow),
    if (is.null(x[["scales"]])) {
      section(sprintf("Fast drift of %s:", describe_sizes(x$fast)), equations$fast)
    },
    unlist(Map(function(scale, name) {
      title <- sprintf("Drift of %s, in scale %s:", describe_sizes(x$fast[scale$variables]), name)
      section(title, equations$fast[defined_names(x$definition$fast) %in% scale$variables])
    }, x[["scales"]], names(x[["scales"]]))),
    section("Reactions:", equations$reactions), section("Maps:", equations$maps),
    section("Where:", equations$where), section("Noise:", equations$noise),
    section("Jumps:", equations$jumps),
    section("Bounds:", sprintf("%s: %s", names(bounds), bounds)),
    section(sprintf("Observed %s:", describe_sizes(x$series)), equations$observe),
    section("Observation sd:", equations$observation_sd),
    section("Inputs:", x$inputs),
    section("Initial states:", c(priors(x$initial[by_prior]), equations$initial)),
    section("Parameters:", priors(x$prior[!names(x$prior) %in% varying_names(x)])),
    section("Varying between groups:", equations$varying),
    paste("Solver:", describe_solver(x)),
    if (is.null(x$start)) "From the first observation" else paste("From time", format(x$start)),
    sep = "\n"
  )
  invisible(x)
}

drifting_sizes <- function(model) {
  if (has_process(model)) model$slow[unique(defined_names(model$definition$slow))] else model$slow
}
