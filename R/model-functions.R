# Models whose equations R evaluates.

prior_means <- function(priors) {
  lapply(priors, function(prior) marginal_field(marginals(list(prior)), "mean"))
}

function_arguments <- function(f, part, known) {
  formals <- formals(args(f))
  required <- names(formals)[vapply(formals, rlang::is_missing, NA)]
  unknown <- setdiff(required, c(known, "..."))
  if (length(unknown) > 0) {
    fail("model", c(
      "The function {.arg {part}} asks for {.val {unknown}}, which the model does not have.",
      i = "Its arguments can be any of {.val {known}}."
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
  inputs <- stats::setNames(rep(list(1), length(scope$inputs)), scope$inputs)
  time <- if (is.numeric(scope$start)) scope$start else 0
  values <- c(prior_means(c(scope$initial, scope$prior)), scope$constants, inputs, time = time)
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
  shared_names <- c(names(model$prior), names(model$definition$constants), model$inputs, "time")
  wanted <- function_arguments(f, part, c(names(positions), shared_names))
  positions <- positions[names(positions) %in% wanted]
  function(states, shared) {
    shared <- shared[names(shared) %in% wanted]
    # A member that has overflowed is left to the engine, and never shown to the user's code.
    finite <- which(is.finite(colSums(states)))
    results <- matrix(NaN, sum(sizes), ncol(states))
    results[, finite] <- vapply(finite, function(member) {
      own <- lapply(positions, function(rows) states[rows, member])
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
  fast <- seq_len(sum(model$fast))
  slow <- length(fast) + seq_len(sum(model$slow))
  function(states, shared) {
    values <- list(
      slow = states[slow, , drop = FALSE], fast = states[fast, , drop = FALSE],
      parameters = unlist(shared[names(model$prior)]), inputs = unlist(shared[model$inputs]),
      time = shared$time
    )
    evaluate_blocks(blocks, values, ncol(states))
  }
}

functions_for_engine <- function(model) {
  sizes <- equation_sizes(model)
  parts <- translate_model(model)
  evaluators <- lapply(rlang::set_names(c(names(sizes), "sds")), function(part) {
    if (part %in% names(parts)) {
      return(all_at_once(parts[[part]], model))
    }
    member_by_member(model$definition[[part]], part, sizes[[part]], model)
  })
  positions <- element_positions(parameter_sizes(model$prior))
  evaluate <- function(name, states, parameters, inputs, time) {
    shared <- c(
      lapply(positions, function(at) parameters[at]), model$definition$constants,
      stats::setNames(as.list(inputs), model$inputs), time = time
    )
    allowInterrupts(evaluators[[name]](states, shared))
  }
  equations <- lapply(sizes, function(part) {
    pattern <- dense_pattern(sum(part), sum(state_sizes(model)))
    list(pattern = pattern, linear = FALSE, steady = FALSE, autonomous = FALSE, on_lanes = FALSE)
  })
  list(evaluate = evaluate, equations = equations, sds = describe_sds(parts$sds, on_lanes = FALSE))
}

# The variables that a function reads from its user's environments, and not from packages.
user_variables <- function(f) {
  if (isNamespace(environment(f))) {
    return(list())
  }
  found <- globals::globalsOf(f, environment(f), mustExist = FALSE, recursive = FALSE)
  is_users <- function(home) {
    identical(home, globalenv()) || is.environment(home) && !nzchar(environmentName(home))
  }
  names <- sort(names(Filter(is_users, attr(found, "where"))))
  unclass(found)[names]
}

# R functions take along what they read from the workspace, so that a model means the same later,
# and in another process.
self_contained <- function(definition) {
  carried <- new.env(parent = globalenv())
  enclose <- function(f) {
    if (!rlang::is_closure(f) || !identical(environment(f), globalenv())) {
      return(f)
    }
    read <- user_variables(f)
    for (name in setdiff(names(read), names(carried))) {
      carried[[name]] <- NULL # ends a recursion
      carried[[name]] <- enclose(read[[name]])
    }
    environment(f) <- carried
    f
  }
  lapply(definition, enclose)
}
