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
  wanted <- laws[[law %||% NA_character_]]$arguments
  rights <- if (is.null(law)) list(right) else match_arguments(right, wanted, wanted, formula)
  rights <- lapply(c(rights, limits), normalise, formula, known, sizes, names$functions)
  list(law = law, rights = rights, whole = Reduce(function(a, b) call("+", a, b), rights))
}

is_call_to <- function(expr, names) {
  is.call(expr) && is.name(expr[[1]]) && as.character(expr[[1]]) %in% names
}

match_arguments <- function(call, names, required, formula) {
  usage <- sprintf("%s(%s)", as.character(call[[1]]), toString(names))
  arguments <- rlang::rep_named(names, list(rlang::missing_arg()))
  given <- tryCatch(
    as.list(match.call(as.function(c(arguments, list(NULL))), call))[-1],
    error = function(error) NULL
  )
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

# Sorts the series into those with additive errors, as blocks of `signals` and of `sds`, and those
# with `laws`. A normal law is additive if its sd reads no state, and the other way round.
sort_series <- function(observe, sds, series) {
  is_additive <- function(block) {
    identical(block$law, "dnorm") && !is_censored(block) && !reads_states(block$arguments$sd)
  }
  with_law <- Filter(function(block) !is.null(block$law), observe)
  for (block in sds) {
    if (any(block$rows %in% block_rows(with_law))) {
      bad_formula(block$formula, "A series that has a law takes no {.arg observation_sd}.")
    }
  }
  lacking <- setdiff(seq_len(sum(series)), block_rows(c(sds, with_law)))
  if (length(lacking) > 0) {
    fail("model", c(
      "{.arg observation_sd} has no formula for {.val {element_names(series)[lacking]}}.",
      i = "Give each series an sd, or a law in {.arg observe}, as in {.code y ~ dpois(x)}."
    ))
  }
  as_node <- function(block, argument) {
    list(rows = block$rows, formula = block$formula, node = block$arguments[[argument]])
  }
  additive <- Filter(is_additive, with_law)
  varying <- Filter(function(block) reads_states(block$node), sds)
  plain <- Filter(function(block) is.null(block$law), observe)
  list(
    signals = c(
      lapply(additive, as_node, "mean"),
      restrict_blocks(plain, setdiff(seq_len(sum(series)), block_rows(varying)))
    ),
    sds = c(lapply(additive, as_node, "sd"), Filter(function(sd) !reads_states(sd$node), sds)),
    laws = c(Filter(Negate(is_additive), with_law), do.call(c, lapply(varying, normal_laws, plain)))
  )
}

restrict_blocks <- function(blocks, rows) {
  blocks <- Filter(function(block) any(block$rows %in% rows), blocks)
  lapply(blocks, function(block) {
    if (all(block$rows %in% rows)) block else subset_block(block, which(block$rows %in% rows))
  })
}

normal_laws <- function(sd, signals) {
  if (length(signals) == 0) {
    bad_formula(sd$formula, "An sd can read states only if {.arg observe} is written as formulas.")
  }
  lapply(restrict_blocks(signals, sd$rows), function(signal) {
    spread <- subset_node(sd$node, match(signal$rows, sd$rows))
    list(
      rows = signal$rows, formula = sd$formula, law = "dnorm",
      arguments = list(mean = signal$node, sd = spread)
    )
  })
}

# The innermost node through which all of a node's dependence on the states passes. For exp(a + x)
# that is x, which is Gaussian where exp(a + x) is not.
signal_of <- function(node) {
  if (node$op %in% c("read", "sum")) {
    return(node)
  }
  inner <- unique(lapply(Filter(reads_states, node$args), signal_of))
  if (length(inner) == 1) inner[[1]] else node
}

replace_signal <- function(node, signal, by) {
  if (!reads_states(node) || identical(node, signal)) {
    return(if (reads_states(node)) by else node)
  }
  operation(node$op, lapply(node$args, replace_signal, signal, by))
}

# Splits each law into blocks of `signals`, whose further rows follow the series, and `formulas`:
# for each, five blocks that give its arguments and limits from those signals. The engine's `table`
# has a row for each series.
split_laws <- function(blocks, series) {
  table <- matrix(0, if (length(blocks) > 0) series else 0, 7)
  table[, 5] <- seq_len(nrow(table))
  signals <- formulas <- list()
  last <- series
  for (block in blocks) {
    check_law(block)
    places <- length(block$rows)
    given <- block$arguments[laws[[block$law]]$arguments]
    moving <- Filter(reads_states, c(given[laws[[block$law]]$location], given))
    own <- unique(lapply(unname(moving), signal_of))
    arguments <- lapply(unname(given), function(node) {
      if (!reads_states(node)) {
        return(node)
      }
      k <- Position(function(signal) identical(signal, signal_of(node)), own)
      replace_signal(node, own[[k]], read_node("signals", rep(k, places)))
    })
    filler <- rep(list(constant_node(0)), 5)
    nodes <- c(c(arguments, filler)[1:3], c(block$arguments[-seq_along(given)], filler)[1:2])
    formulas[[length(formulas) + 1]] <- unname(Map(function(row, node) {
      list(rows = rep(row, places), node = node)
    }, 1:5, nodes))
    table[block$rows, 1:4] <- cbind(
      law_code(block$law), is_censored(block), length(formulas), seq_len(places)
    )
    for (k in seq_len(max(length(own), 1))) {
      rows <- if (k == 1) block$rows else last + seq_len(places)
      last <- max(last, rows)
      table[block$rows, 4 + k] <- rows
      signals[[length(signals) + 1]] <- list(rows = rows, node = c(own, filler)[[k]])
    }
  }
  list(signals = signals, formulas = formulas, table = table, size = last)
}

check_law <- function(block) {
  constant <- function(node) {
    if (length(node$sources) == 0) evaluate_node(node, list(), length(block$rows), 1)
  }
  values <- lapply(block$arguments, constant)
  limits <- block$arguments[c("lower", "upper")]
  if (!all(unlist(lapply(limits, `[[`, "sources")) %in% c("inputs", "time"))) {
    bad_formula(block$formula, "The limits of {.code censored()} can read only constants and inputs.")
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
