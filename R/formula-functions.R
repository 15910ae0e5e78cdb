# The functions that formulas may apply to states, as C++ with their partial derivatives. In the
# templates, $1, $2 and $3 are the arguments, $v is the value, and @name( is a maths function.

rule <- function(code, ..., arity = max(1, ...length()), taken = NULL) {
  # `taken` says when each argument counts at all. An argument without a slope is a step.
  list(code = code, slopes = c(...), arity = arity, taken = taken)
}

library_rule <- function(name, ...) rule(sprintf("@%s($1)", name), ...)

comparison_rule <- function(relation) {
  rule(sprintf("NESTEDSMOOTHER_IS($1, %s, $2)", relation), arity = 2)
}

extreme_rule <- function(relation) {
  first <- comparison_rule(relation)$code
  rule(sprintf("choose(%s, $1, $2)", first), "1.0", "1.0", taken = c(first, paste("1.0 -", first)))
}

is_zero_code <- function(value) sprintf("NESTEDSMOOTHER_IS(%s, ==, 0.0)", value)

formula_rules <- c(
  list(
    "+" = rule("$1 + $2", "1.0", "1.0"),
    "-" = rule("$1 - $2", "1.0", "-1.0"),
    negate = rule("-$1", "-1.0"),
    "*" = rule("$1 * $2", "$2", "$1"),
    "/" = rule("$1 / $2", "1.0 / $2", "-$v / $2"),
    "^" = rule("@pow($1, $2)", "$2 * @pow($1, $2 - 1.0)", "$v * @log($1)"),
    "%%" = rule("modulo($1, $2)", "1.0", "-quotient($1, $2)"),
    "%/%" = rule("quotient($1, $2)", arity = 2),
    exp = library_rule("exp", "$v"),
    expm1 = library_rule("expm1", "@exp($1)"),
    log = library_rule("log", "1.0 / $1"),
    log1p = library_rule("log1p", "1.0 / (1.0 + $1)"),
    log2 = library_rule("log2", "1.4426950408889634 / $1"),
    log10 = library_rule("log10", "0.43429448190325182 / $1"),
    # The C library has no digamma function.
    lgamma = library_rule("lgamma", "(@lgamma(1.00001 * $1) - @lgamma(0.99999 * $1)) * 5e4 / $1"),
    sqrt = library_rule("sqrt", "0.5 / $v"),
    sin = library_rule("sin", "@cos($1)"),
    cos = library_rule("cos", "-@sin($1)"),
    tan = library_rule("tan", "1.0 + $v * $v"),
    asin = library_rule("asin", "1.0 / @sqrt(1.0 - $1 * $1)"),
    acos = library_rule("acos", "-1.0 / @sqrt(1.0 - $1 * $1)"),
    atan = library_rule("atan", "1.0 / (1.0 + $1 * $1)"),
    atan2 = rule("@atan2($1, $2)", "$2 / ($1 * $1 + $2 * $2)", "-$1 / ($1 * $1 + $2 * $2)"),
    sinh = library_rule("sinh", "@cosh($1)"),
    cosh = library_rule("cosh", "@sinh($1)"),
    tanh = library_rule("tanh", "1.0 - $v * $v"),
    asinh = library_rule("asinh", "1.0 / @sqrt($1 * $1 + 1.0)"),
    acosh = library_rule("acosh", "1.0 / @sqrt($1 * $1 - 1.0)"),
    atanh = library_rule("atanh", "1.0 / (1.0 - $1 * $1)"),
    plogis = library_rule("plogis", "$v * (1.0 - $v)"),
    abs = rule("$1 * sign($1)", "sign($1)"),
    sign = rule("sign($1)"),
    floor = library_rule("floor"),
    ceiling = library_rule("ceil"),
    pmin = extreme_rule("<="),
    pmax = extreme_rule(">="),
    ifelse = rule("choose($1, $2, $3)", NA, "1.0", "1.0", taken = c(NA, "$1", is_zero_code("$1"))),
    held = rule("$1", "1.0"),
    "!" = rule(is_zero_code("$1")),
    "&" = rule("both($1, $2)", arity = 2),
    "|" = rule(sprintf("1.0 - both(%s, %s)", is_zero_code("$1"), is_zero_code("$2")), arity = 2),
    at_least = rule("at_least($1, $2)", arity = 2), at_most = rule("at_most($1, $2)", arity = 2),
    snap = rule("snap($1, $2, $3)", "1.0", arity = 3),
    snap_whole = rule("snap_whole($1, $2)", "1.0", arity = 2),
    snapped_modulo = rule("snapped_modulo($1, $2, $3)", "1.0", "($v - $1) / $2", arity = 3),
    recall = rule("$1.at($2)", arity = 2), count_recalled = rule("$1.count_until($2)", arity = 2),
    doses_due = rule("$1.sum_within($2, call.length)", arity = 2)
  ),
  sapply(c("<", "<=", ">", ">=", "==", "!="), comparison_rule, simplify = FALSE)
)

# These read a History: see formula.h.
history_functions <- c("recall", "count_recalled", "doses_due")

# These come from elementary.h, a vector at a time. The others are the C library's.
vector_functions <- c("sqrt", "floor", "ceil", "exp", "plogis", "tanh", "log", "pow", "sin", "cos")

reductions <- c("sum", "mean", "min", "max")

# These take only numbers, constants and the formula's index, so R evaluates them.
index_functions <- c(":", "c", "seq", "seq_len", "rev", "setdiff", "which", "round", "t")

# Small whole powers are products, which are much faster.
node_rule <- function(node) {
  exponent <- if (node$op == "^" && node$args[[2]]$op == "number") node$args[[2]]$value
  if (!isTRUE(exponent %in% 1:16)) {
    return(formula_rules[[node$op]])
  }
  slope <- if (exponent == 1) "1.0" else sprintf("$2 * power<%d>($1)", exponent - 1)
  rule(sprintf("power<%d>($1)", exponent), slope, NA)
}

r_function <- function(name) {
  switch(name,
    negate = `-`,
    held = identity,
    at_least = pmax,
    at_most = pmin,
    plogis = stats::plogis,
    t = function(x) if (is_sparse(x)) Matrix::t(x) else t(x),
    switch_functions[[name]] %||% get(name, baseenv())
  )
}
