# Models whose equations R evaluates.

prior_means <- function(priors) {
  means <- marginal_field(marginals(priors), "mean")
  lapply(element_positions(parameter_sizes(priors)), function(at) means[at])
}

function_arguments <- function(f, part, known) {
  formals <- formals(args(f))
  required <- names(formals)[vapply(formals, rlang::is_missing, NA)]
  unknown <- setdiff(required, c(known, "..."))
  if (length(unknown) > 0) {
    fail("model", c(
      "The function {.arg {part}} asks for {.val {unknown}}, which the model does not have.",
      i = "Its arguments can be any of {.val {known}}; {.arg where} serves only formulas."
    ))
  }
  if ("..." %in% names(formals)) known else intersect(known, names(formals))
}

call_function <- function(f, part, arguments) {
  withCallingHandlers(do.call("f", arguments), error = function(error) {
    fail("model", "The function {.arg {part}} failed.", parent = error)
  })
}

# One trial call, at the priors' means, shows which variables a function defines.
function_sizes <- function(f, part, scope) {
  inputs <- lapply(scope$input_sizes, rep, x = 1)
  time <- if (is.numeric(scope$start)) scope$start else 0
  values <- c(
    prior_means(scope$initial), prior_means(scope$prior), scope$constants, inputs, time = time
  )
  for (name in intersect(names(values), names(scope$dims))) {
    dim(values[[name]]) <- scope$dims[[name]]
  }
  result <- call_function(f, part, values[function_arguments(f, part, names(values))])
  valid <- is.vector(result) && rlang::is_named(result) && !anyDuplicated(names(result)) &&
    all(vapply(result, is.numeric, NA)) && all(lengths(result) > 0)
  if (!valid) {
    fail("model", c(
      "The function {.arg {part}} must return a named list of numbers, not {describe(result)}.",
      i = "For example, {.code function(x, rate) list(x = -rate * x)}."
    ))
  }
  lengths(result)
}

# Gives a function of the states (a member a column) and the values that members share.
member_by_member <- function(f, part, sizes, model) {
  positions <- element_positions(state_sizes(model))
  parameters <- element_positions(parameter_sizes(model$prior))
  inputs <- element_positions(input_sizes(model$definition, model$inputs))
  constants <- model$definition$constants
  shared_names <- c(names(parameters), names(constants), names(inputs), "time")
  # A grid comes as a matrix.
  pick_each <- function(positions, values) {
    own <- lapply(positions, function(at) values[at])
    for (name in intersect(names(own), names(model$definition[["dims"]]))) {
      dim(own[[name]]) <- model$definition$dims[[name]]
    }
    own
  }
  wanted <- function_arguments(f, part, c(names(positions), shared_names))
  positions <- positions[names(positions) %in% wanted]
  function(states, given) {
    shared <- c(
      pick_each(parameters, given$parameters), constants, pick_each(inputs, given$inputs),
      time = given$time
    )
    shared <- shared[names(shared) %in% wanted]
    # A member that has overflowed is left to the engine, and never shown to the user's code.
    finite <- which(is.finite(colSums(states)))
    results <- matrix(NaN, sum(sizes), ncol(states))
    results[, finite] <- vapply(finite, function(member) {
      own <- pick_each(positions, states[, member])
      result <- call_function(f, part, c(own, shared))[names(sizes)]
      values <- unlist(result, use.names = FALSE)
      if (!identical(lengths(result), sizes) || !(is.numeric(values) || all(is.na(values)))) {
        fail("model", "The function {.arg {part}} must always return {describe_sizes(sizes)}.")
      }
      as.double(values)
    }, numeric(sum(sizes)))
    results
  }
}

dense_pattern <- function(rows, columns) {
  check_memory(c("Write the model as formulas" = 8 * rows * columns))
  cbind(rep(seq_len(rows), each = columns), rep(seq_len(columns), rows))
}

# Formulas beside R functions are evaluated by R too, so that no compiler is needed.
all_at_once <- function(blocks, model) {
  function(states, given) {
    is_fast <- seq_len(nrow(states)) <= sum(model$fast)
    values <- list(slow = states[!is_fast, , drop = FALSE], fast = states[is_fast, , drop = FALSE])
    evaluate_blocks(blocks, c(values, given), ncol(states))
  }
}

one_law_at_once <- function(formulas) {
  function(signals, given) {
    blocks <- lapply(formulas[[given$formula]], subset_block, given$place)
    evaluate_blocks(blocks, c(list(signals = signals), given), ncol(signals))
  }
}

functions_for_engine <- function(model) {
  translated <- translate_model(model)
  sizes <- equation_sizes(model)
  names <- rlang::set_names(equation_names(model, translated))
  evaluators <- lapply(names, function(name) {
    blocks <- translated$equations[[name]]
    if (is.null(blocks)) {
      return(member_by_member(model$definition[[name]], name, sizes[[name]], model))
    }
    if (name == "laws") one_law_at_once(translated$law_formulas) else all_at_once(blocks, model)
  })
  evaluate <- function(name, states, parameters, inputs, time, formula, place, value) {
    given <- list(
      parameters = parameters, inputs = inputs, time = time, formula = formula, place = place,
      value = value
    )
    allowInterrupts(evaluators[[name]](states, given))
  }
  equations <- lapply(names, function(name) {
    blocks <- translated$equations[[name]]
    if (!is_differentiated(name)) {
      return(describe_equation(blocks, name))
    }
    size <- max(block_rows(blocks), sum(sizes[[name]]))
    opaque_equation(size, dense_pattern(size, sum(state_sizes(model))))
  })
  c(translated$facts, list(evaluate = evaluate, equations = equations))
}
