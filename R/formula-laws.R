# Reads the laws in formulas.

# A formula's right side: the name and the `form` of its `law`, if any, and its `rights`. Those are
# one expression, or else the law's arguments and any limits. `whole` holds them all. Where `laws`
# are not asked for, one stands for a draw from it.
read_right <- function(formula, names, known, sizes = list(), laws = TRUE) {
  right <- formula[[3]]
  is_ours <- function(functions) {
    laws && is_call_to(right, setdiff(functions, names(names$functions)))
  }
  limits <- NULL
  if (is_ours("censored")) {
    given <- match_arguments(right, c("law", "lower", "upper"), "law", formula)
    limits <- list(lower = given$lower %||% -Inf, upper = given$upper %||% Inf)
    right <- given$law
    if (!is_ours(setdiff(law_functions, "dvonmises"))) {
      bad_formula(formula, c(
        "{.code censored()} takes a law that is not circular.",
        "For example, {.code censored(dnorm(x, 0.1), lower = 0)}."
      ))
    }
  }
  law <- if (is_ours("law")) {
    list(form = "law", arguments = match_arguments(
      right, c("log_density", "draw"), "log_density", formula
    ))
  } else if (is_ours(law_functions)) {
    read_law(right, formula)
  }
  rights <- c(law$arguments %||% list(right), limits)
  rights <- lapply(rights, normalise, formula, known, sizes, names$functions)
  list(
    law = form_name(law$form), form = law$form, rights = rights,
    whole = Reduce(function(a, b) call("+", a, b), rights)
  )
}

# The `form` of a call to a law, and its `arguments` as the engine takes them.
read_law <- function(call, formula) {
  name <- as.character(call[[1]])
  if (name %in% names(laws)) {
    return(list(form = name, arguments = law_arguments(call, formula)))
  }
  if (name == "truncated") {
    given <- match_arguments(call, c("law", "lower", "upper"), "law", formula)
    if (!is_call_to(given$law, law_functions)) {
      bad_formula(
        formula, "{.code truncated()} takes a law, as in {.code truncated(dnorm(m, s), 0, Inf)}."
      )
    }
    parts <- list(read_law(given$law, formula))
    own <- list(from = given$lower %||% -Inf, to = given$upper %||% Inf)
  } else {
    given <- as.list(call)[-1]
    parts <- lapply(unname(given[rlang::names2(given) != "weights"]), read_mixed_part, formula)
    own <- read_weights(given[["weights"]], length(parts), formula)
  }
  form <- c(list(name), lapply(parts, `[[`, "form"))
  check_parts_of_law(form, formula)
  list(form = form, arguments = c(do.call(c, lapply(parts, `[[`, "arguments")), own))
}

read_mixed_part <- function(expr, formula) {
  if (is_call_to(expr, law_functions)) {
    read_law(expr, formula)
  } else {
    list(form = "point", arguments = list(value = expr))
  }
}

read_weights <- function(weights, count, formula) {
  each <- if (is_call_to(weights, "c")) {
    as.list(weights)[-1]
  } else if (is.name(weights)) {
    lapply(seq_len(count), function(k) call("[", weights, k))
  } else if (is.numeric(weights)) {
    as.list(weights)
  }
  if (count < 2 || length(each) != count) {
    bad_formula(formula, c(
      "{.code mixture()} takes two or more laws, and a weight for each.",
      "For example, {.code mixture(dnorm(0, 1), dnorm(0, 5), weights = c(p, 1 - p))}."
    ))
  }
  stats::setNames(each, rep("weight", count))
}

check_parts_of_law <- function(form, formula) {
  supports <- setdiff(leaf_supports(form), "points")
  if ("counts" %in% supports && length(supports) > 1) {
    bad_formula(formula, "A mixture cannot join counts with a law that has a density.")
  }
  if (form_name(form) == "truncated" && "dvonmises" %in% unlist(form)) {
    bad_formula(formula, "{.code truncated()} takes a law that is not circular.")
  }
  if (count_arguments(form) > 64) {
    bad_formula(formula, "A law can have at most 64 arguments.", "limit")
  }
}

law_arguments <- function(call, formula) {
  if (!gives_probability(call)) {
    wanted <- laws[[as.character(call[[1]])]]$arguments
    return(match_arguments(call, wanted, wanted, formula))
  }
  given <- match_arguments(call, c("size", "prob"), c("size", "prob"), formula)
  list(size = given$size, mu = substitute(size * (1 - prob) / pmax(prob, 0), given))
}

gives_probability <- function(call) is_call_to(call, "dnbinom") && names_argument(call, "prob")

# As in R, the start of an argument's name will do.
names_argument <- function(call, name) any(startsWith(name, setdiff(rlang::names2(call), "")))

calls_in <- function(expr) {
  if (is.call(expr)) {
    c(list(expr), do.call(c, lapply(as.list(expr)[-1], function(part) {
      if (!missing(part)) calls_in(part)
    })))
  }
}

# R takes the second argument of dnbinom() as a probability, and formulas take it as the mean.
warn_of_unnamed_means <- function(formulas) {
  is_unnamed <- function(call) {
    is_call_to(call, "dnbinom") && !names_argument(call, "mu") && !gives_probability(call)
  }
  for (formula in Filter(function(formula) "dnbinom" %in% all.names(formula), formulas)) {
    if (any(vapply(calls_in(formula), is_unnamed, NA))) {
      caution("model", c(
        "In {.code {deparse_formula(formula)}}, the unnamed second argument is taken as the mean.",
        i = "R's own {.fn dnbinom} would take it as a probability.",
        i = "Write {.code mu =} for a mean, or {.code prob =} for a probability."
      ))
    }
  }
}

is_call_to <- function(expr, names) {
  is.call(expr) && is.name(expr[[1]]) && as.character(expr[[1]]) %in% names
}

name_arguments <- function(call, formals) {
  as.list(match.call(as.function(c(formals, list(NULL))), call))[-1]
}

match_arguments <- function(call, names, required, formula) {
  usage <- sprintf("%s(%s)", as.character(call[[1]]), toString(names))
  arguments <- rlang::rep_named(names, list(rlang::missing_arg()))
  given <- tryCatch(name_arguments(call, arguments), error = function(error) NULL)
  if (!all(required %in% names(given))) {
    bad_formula(formula, c(
      "The arguments are {.code {usage}}.",
      if (length(call) > length(names) + 1) "The value itself is the left side, and no argument."
    ))
  }
  given[intersect(names, names(given))]
}

refuse_misplaced_law <- function(name, formula) {
  bad_formula(formula, "{.code {name}} must be the whole right side, in {.arg observe}.")
}
