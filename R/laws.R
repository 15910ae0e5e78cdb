# The laws that formulas may name. Each describes itself in its own file, in src/law/named.
#
# A law's *form* is its name, or a list of "truncated" or "mixture" and the forms of its parts. Its
# arguments are those of its parts in turn, and then its own limits or weights.

# These are read from the engine as the package loads. Beside the `laws`, there is a plain value in
# a mixture, and a user's own law. Formulas cannot call those two by their names.
all_laws <- laws <- law_functions <- NULL

load_laws <- function() {
  all_laws <<- lapply(engine_laws(), function(law) {
    law[c("mean", "variance")] <- lapply(law[c("mean", "variance")], str2lang)
    law
  })
  laws <<- all_laws[setdiff(names(all_laws), c("point", "law"))]
  law_functions <<- c(names(laws), "truncated", "mixture")
}

form_name <- function(form) form[[1]]

form_parts <- function(form) if (is.list(form)) form[-1]

count_arguments <- function(form) {
  if (!is.list(form)) {
    return(length(all_laws[[form]]$arguments))
  }
  inner <- vapply(form_parts(form), count_arguments, 1)
  sum(inner) + if (form_name(form) == "mixture") length(inner) else 2
}

# The `parts` of a compound law, each with its form and arguments, and its `own` arguments.
split_arguments <- function(form, arguments) {
  counts <- vapply(form_parts(form), count_arguments, 1)
  list(
    parts = Map(function(form, count, end) {
      list(form = form, arguments = arguments[end - count + seq_len(count)])
    }, form_parts(form), counts, cumsum(counts)),
    own = arguments[seq(sum(counts) + 1, count_arguments(form))]
  )
}

# The named laws that it is made of, with their arguments.
law_leaves <- function(form, arguments) {
  if (!is.list(form)) {
    return(list(list(form = form, arguments = arguments[seq_len(count_arguments(form))])))
  }
  do.call(c, lapply(split_arguments(form, arguments)$parts, function(part) {
    law_leaves(part$form, part$arguments)
  }))
}

leaf_supports <- function(form) {
  names <- setdiff(unlist(form), c("truncated", "mixture"))
  unique(vapply(all_laws[names], `[[`, "", "support", USE.NAMES = FALSE))
}

is_discrete_law <- function(form) all(leaf_supports(form) %in% c("counts", "points"))

law_support <- function(form) {
  supports <- leaf_supports(form)
  if (setequal(supports, c("counts", "points"))) {
    "counts"
  } else if (length(supports) == 1) {
    supports
  } else {
    "any"
  }
}

# Nodes for the `mean` and `variance`, from nodes for the arguments. Those of a truncated law are
# rough.
law_moments <- function(form, arguments) {
  if (!is.list(form)) {
    law <- all_laws[[form]]
    given <- stats::setNames(arguments[seq_along(law$arguments)], law$arguments)
    return(lapply(law[c("mean", "variance")], node_of, given))
  }
  split <- split_arguments(form, arguments)
  parts <- lapply(split$parts, function(part) law_moments(part$form, part$arguments))
  if (form_name(form) == "truncated") {
    given <- c(parts[[1]], stats::setNames(split$own, c("from", "to")))
    given$margin <- node_of(quote(pmin(0.8 * sqrt(abs(variance)), (to - from) / 2)), given)
    return(list(
      mean = node_of(quote(pmin(pmax(mean, from + margin), to - margin)), given),
      variance = node_of(quote(pmin(variance, (to - from)^2 / 12)), given)
    ))
  }
  average <- function(expr, ...) {
    terms <- Map(
      function(part, weight) node_of(expr, c(part, list(weight = weight, ...))), parts, split$own
    )
    operation("/", list(Reduce(add_nodes, terms), Reduce(add_nodes, split$own)))
  }
  mean <- average(quote(weight * mean))
  list(mean = mean, variance = average(quote(weight * (variance + (mean - all)^2)), all = mean))
}

is_censored <- function(block) "lower" %in% names(block$arguments)

is_own_law <- function(block) identical(block$law, "law")

# Refuses arguments that are constant and out of their range.
check_law <- function(block) {
  limits <- block$arguments[intersect(c("lower", "upper"), names(block$arguments))]
  if (!all(unlist(lapply(limits, `[[`, "sources")) %in% c("inputs", "time"))) {
    bad_formula(block$formula, "The limits can read only constants and inputs.")
  }
  values <- lapply(block$arguments, constant_values, length(block$rows))
  for (ends in list(c("lower", "upper"), c("from", "to"), c("min", "max"))) {
    is_empty <- Map(`>=`, values[names(values) == ends[1]], values[names(values) == ends[2]])
    if (ends[1] == "from") ends <- c("lower", "upper")
    if (any(unlist(is_empty))) {
      bad_formula(block$formula, "{.arg {ends[1]}} must be below {.arg {ends[2]}}.")
    }
  }
  check_weights(values[names(values) == "weight"], block)
  for (leaf in law_leaves(block$form, values)) {
    check_named_law(leaf$form, leaf$arguments, block$formula)
  }
}

check_weights <- function(weights, block) {
  is_known <- length(weights) == length(form_parts(block$form)) && all(lengths(weights) > 0)
  if (any(unlist(weights) < 0) ||
        identical(block$law, "mixture") && is_known && any(abs(Reduce(`+`, weights) - 1) > 0.011)) {
    bad_formula(block$formula, "The {.arg weights} must add up to one, and none may be negative.")
  }
}

check_named_law <- function(name, values, formula) {
  law <- all_laws[[name]]
  for (argument in law$arguments) {
    if (!is_in_range(values[[argument]], law$ranges[law$arguments == argument])) {
      if (argument == "mu" && any(vapply(calls_in(formula), gives_probability, NA))) {
        argument <- "prob"
      }
      bad_formula(formula, "{.arg {argument}} is out of the range of {.code {name}}.")
    }
  }
}

is_in_range <- function(values, range) {
  all(is.finite(values) & switch(range,
    any = TRUE,
    positive = values > 0,
    "not negative" = values >= 0,
    probability = values >= 0 & values <= 1
  ))
}

# The nodes that set how much a law varies, and not where it lies.
spread_nodes <- function(block) {
  do.call(c, lapply(law_leaves(block$form, block$arguments), function(leaf) {
    if (leaf$form != "dbinom") unname(leaf$arguments[-all_laws[[leaf$form]]$location])
  }))
}

# The model's distinct forms are numbered as translation meets them. The normal law is the first.
new_forms <- function() list2env(list(all = list("dnorm")))

normal_law <- 1

number_form <- function(form, forms) {
  number <- Position(function(known) identical(known, form), forms$all)
  if (is.na(number)) length(forms$all <- c(forms$all, list(form))) else number
}
