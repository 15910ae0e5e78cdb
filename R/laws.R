# The laws that a series or an initial state may have, in the engine's order.

# `location` is the argument that moves the law; the others set its spread or shape.
new_law <- function(arguments, location, mean, support = "any") {
  list(arguments = arguments, location = location, mean = mean, support = support)
}

laws <- list(
  dnorm = new_law(c("mean", "sd"), 1, function(mean, sd) mean),
  dlnorm = new_law(
    c("meanlog", "sdlog"), 1, function(meanlog, sdlog) exp(meanlog + sdlog^2 / 2), "positive"
  ),
  dstudent = new_law(c("df", "location", "scale"), 2, function(df, location, scale) location),
  dgamma = new_law(c("shape", "rate"), 2, function(shape, rate) shape / rate, "positive"),
  dpois = new_law("lambda", 1, function(lambda) lambda, "counts"),
  dnbinom = new_law(c("size", "mu"), 2, function(size, mu) mu, "counts"),
  dbinom = new_law(c("size", "prob"), 2, function(size, prob) size * prob, "counts"),
  dvonmises = new_law(c("mean", "kappa"), 1, function(mean, kappa) mean)
)

# A formula's right side: its `law`, if any, and its `rights`. Those are one expression, or else the
# law's arguments and any limits. `whole` holds them all.
read_right <- function(formula, names, known, sizes = list()) {
  right <- formula[[3]]
  limits <- NULL
  if (is_call_to(right, "censored")) {
    given <- match_arguments(right, c("law", "lower", "upper"), "law", formula)
    limits <- list(lower = given$lower %||% -Inf, upper = given$upper %||% Inf)
    right <- given$law
    if (!is_call_to(right, setdiff(names(laws), "dvonmises"))) {
      bad_formula(formula, c(
        "{.code censored()} takes a law that is not circular.",
        "For example, {.code censored(dnorm(x, 0.1), lower = 0)}."
      ))
    }
  }
  law <- if (is_call_to(right, names(laws))) as.character(right[[1]])
  rights <- if (is.null(law)) list(right) else law_arguments(right, formula)
  rights <- lapply(c(rights, limits), normalise, formula, known, sizes, names$functions)
  list(law = law, rights = rights, whole = Reduce(function(a, b) call("+", a, b), rights))
}

# The arguments of a call to a law, as the engine takes them.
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

# The right side of a formula, without any censoring.
uncensored <- function(formula) {
  right <- formula[[3]]
  if (!is_call_to(right, "censored")) {
    return(right)
  }
  match_arguments(right, c("law", "lower", "upper"), "law", formula)$law
}

# R takes the second argument of dnbinom() as a probability, and formulas take it as the mean.
warn_of_unnamed_means <- function(definition) {
  for (formula in c(if (is_formulas(definition$observe)) definition$observe, definition$initial)) {
    law <- uncensored(formula)
    if (is_call_to(law, "dnbinom") && !names_argument(law, "mu") && !gives_probability(law)) {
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
  bad_formula(
    formula, "{.code {name}} must be the whole right side, in {.arg observe} or {.arg initial}."
  )
}

law_code <- function(name) match(name, names(laws))

is_censored <- function(block) "lower" %in% names(block$arguments)

check_law <- function(block) {
  values <- lapply(block$arguments, constant_values, length(block$rows))
  limits <- block$arguments[c("lower", "upper")]
  if (!all(unlist(lapply(limits, `[[`, "sources")) %in% c("inputs", "time"))) {
    bad_formula(block$formula, "The limits can read only constants and inputs.")
  }
  if (any(values$lower >= values$upper)) {
    bad_formula(block$formula, "{.arg lower} must be below {.arg upper}.")
  }
  positive <- c("sd", "sdlog", "df", "scale", "shape", "rate", if (block$law == "dnbinom") "size")
  for (name in setdiff(names(values), c("lower", "upper"))) {
    value <- values[[name]]
    signed <- name %in% c("mean", "meanlog", "location")
    if (!all(is.finite(value) & (signed | value >= 0) & (!name %in% positive | value > 0)) ||
          name == "prob" && any(value > 1)) {
      if (name == "mu" && gives_probability(uncensored(block$formula))) name <- "prob"
      bad_formula(block$formula, "{.arg {name}} is out of the range of {.code {block$law}}.")
    }
  }
}

# The nodes that set how much a law varies, and not where it lies.
spread_nodes <- function(block) {
  law <- laws[[block$law]]
  spread <- block$arguments[law$arguments[-law$location]]
  if (block$law == "dbinom") list() else unname(spread)
}
