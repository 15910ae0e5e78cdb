# Checks a formula's text against the small language, and rewrites it in fewer forms.

bad_formula <- function(formula, message, kind = "model", .envir = parent.frame()) {
  problem <- vapply(message, function(line) cli::format_inline(line, .envir = .envir), "")
  fail(kind, c(
    "In {.code {deparse_formula(formula)}}:",
    x = "{problem[1]}", i = if (length(problem) > 1) "{problem[2]}"
  ))
}

# `known` holds the names that may appear, and `sizes` the lengths of the vectors among them.
# `functions` are the user's own.
normalise <- function(expr, formula, known, sizes, functions = list()) {
  operations <- 0
  visit <- function(expr, depth) {
    operations <<- operations + 1
    check_formula_size(formula, operations, depth)
    if (!is.call(expr)) {
      return(normalise_leaf(expr, formula, known))
    }
    if (is_call_to(expr, names(functions))) {
      return(visit(write_out(expr, functions[[as.character(expr[[1]])]], formula), depth + 1))
    }
    if (is_call_to(expr, law_functions)) {
      law <- read_law(expr, formula)
      return(draw_call(law, lapply(law$arguments, visit, depth + 1)))
    }
    expr <- balance_terms(expr, formula)
    name <- function_name(expr, formula)
    if (name == "length" && isTRUE(deparse(expr[-1]) %in% paste0(names(sizes), "()"))) {
      return(as.double(sizes[[as.character(expr[[2]])]]))
    }
    args <- as.list(expr)[-1]
    for (k in seq_along(args)) {
      if (!(name == "[" && k > 1 && rlang::is_missing(args[[k]]))) {
        args[[k]] <- visit(args[[k]], depth + 1)
      }
    }
    simplify_call(name, args, formula)
  }
  visit(expr, 1)
}

normalise_leaf <- function(expr, formula, known) {
  if (!is.name(expr)) {
    if (!(is.numeric(expr) || is.logical(expr)) || anyNA(expr) || length(expr) == 0) {
      bad_formula(formula, "{.code {describe(expr)}} is not a number.")
    }
    return(expr * 1)
  }
  name <- as.character(expr)
  if (name %in% known) {
    return(expr)
  }
  if (name == "pi") {
    return(pi)
  }
  distances <- utils::adist(name, known, ignore.case = TRUE)
  closest <- known[distances == min(distances) & distances < nchar(name) / 2]
  bad_formula(formula, c(
    "{.val {name}} is not a state, parameter, constant or input.",
    if (name == "t") {
      "Time is called {.code time}."
    } else if (length(closest) > 0) {
      "Did you mean {.val {closest[1]}}?"
    } else {
      "A parameter needs an entry in {.arg prior}, and a fixed value one in {.arg constants}."
    }
  ))
}

language_functions <- function() {
  c(
    setdiff(names(formula_rules), c(
      "negate", "at_least", "at_most", names(switch_functions), history_functions
    )),
    reductions,
    index_functions, "(", "[", "if", "&&", "||", "%*%", "length", names(special_functions),
    law_functions, "censored", "law"
  )
}

function_name <- function(expr, formula) {
  name <- deparse(expr[[1]], backtick = FALSE, nlines = 1)
  if (name %in% c("censored", "law")) refuse_misplaced_law(name, formula)
  if (!name %in% language_functions()) {
    bad_formula(formula, c(
      "The function {.code {name}} is not supported.",
      paste(
        "{.code ?\"nestedsmoother-formulas\"} lists those that are. Define your own in",
        "{.arg where}, or use any in an R function in place of formulas."
      )
    ))
  }
  name
}

# R nests a long sum as deeply as it is long. Halving it keeps the recursion shallow.
balance_terms <- function(expr, formula) {
  terms <- list()
  rest <- expr
  while (rlang::is_call(rest, c("+", "-"), n = 2)) {
    terms[[length(terms) + 1]] <- if (rlang::is_call(rest, "-")) rest[-2] else rest[[3]]
    rest <- rest[[2]]
    check_formula_size(formula, length(terms), 1)
  }
  if (length(terms) < 8) {
    return(expr)
  }
  terms <- c(list(rest), rev(terms))
  halves <- split(terms, seq_along(terms) > length(terms) / 2)
  add <- function(terms) call("(", Reduce(function(a, b) call("+", a, b), terms))
  call("+", add(halves[[1]]), add(halves[[2]]))
}

simplify_call <- function(name, args, formula) {
  if (name == "delayed") {
    given <- match_arguments(
      as.call(c(as.name(name), args)), c("name", "by"), c("name", "by"), formula
    )
    return(as.call(c(as.name(special_functions[[name]]), unname(given))))
  }
  labels <- setdiff(rlang::names2(args), c("", c(log = "base", seq = "by", total = "over")[name]))
  if (length(labels) > 0) {
    bad_formula(
      formula, "Give the arguments of {.code {name}} without names such as {.val {labels}}."
    )
  }
  count <- length(args)
  args <- unname(if (name == "total") args[order(rlang::names2(args))] else args)
  name <- switch(name, "if" = "ifelse", "&&" = "&", "||" = "|", name)
  if (count == 1 && name %in% c("(", "+", "-")) {
    return(if (name == "-") call("negate", args[[1]]) else args[[1]])
  }
  if (count == 2 && name == "log") {
    return(call("/", call("log", args[[1]]), call("log", args[[2]])))
  }
  if (count > 1 && name %in% c("sum", "min", "max", "pmin", "pmax")) {
    return(fold_arguments(name, args))
  }
  check_arity(name, count, formula)
  if (name %in% names(special_functions)) name <- special_functions[[name]]
  as.call(c(as.name(name), args))
}

fold_arguments <- function(name, args) {
  if (name %in% reductions) args <- lapply(args, function(arg) call(name, arg))
  pairwise <- switch(name, sum = "+", min = "pmin", max = "pmax", name)
  Reduce(function(a, b) call(pairwise, a, b), args)
}

check_arity <- function(name, count, formula) {
  is_unary <- name %in% c("(", reductions, names(special_functions))
  arity <- formula_rules[[name]]$arity %||% if (is_unary) 1 else if (name == "%*%") 2
  if (!is.null(arity) && count != arity && !(name == "total" && count == 2)) {
    bad_formula(formula, "{.code {name}} takes {arity} argument{?s}, not {count}.")
  }
}
