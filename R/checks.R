bad_argument <- function(arg, expected, x) {
  fail("argument", "{.arg {arg}} must be {expected}, not {describe(x)}.")
}

is_number <- function(x) is.numeric(x) && length(x) == 1 && !is.na(x)

check_number <- function(x, lower = -Inf, upper = Inf, arg = rlang::caller_arg(x)) {
  if (!is_number(x) || !is.finite(x) || x < lower || x > upper) {
    range <- if (is.finite(upper)) {
      sprintf(" from %s to %s", lower, upper)
    } else if (is.finite(lower)) {
      sprintf(" of at least %s", lower)
    }
    bad_argument(arg, paste0("a finite number", range), x)
  }
  as.double(x)
}

check_positive <- function(x, arg = rlang::caller_arg(x)) {
  if (!is_number(x) || !is.finite(x) || x <= 0) bad_argument(arg, "a positive number", x)
  as.double(x)
}

check_count <- function(x, lower = 1, upper = 1e7, arg = rlang::caller_arg(x)) {
  if (!is_number(x) || x != round(x) || x < lower || x > upper) {
    bad_argument(arg, sprintf("a whole number from %d to %s", lower, format_count(upper)), x)
  }
  as.integer(x)
}

check_numbers <- function(x, positive = FALSE, finite = TRUE, arg = rlang::caller_arg(x)) {
  if (missing(x)) fail("argument", "{.arg {arg}} must be given.")
  valid <- is.numeric(x) && length(x) > 0 && !anyNA(x) &&
    (!finite || all(is.finite(x))) && (!positive || all(x > 0))
  if (!valid) {
    kind <- if (positive) "positive, finite " else if (finite) "finite "
    bad_argument(arg, paste0("one or more ", kind, "numbers"), x)
  }
  as.double(x)
}

check_flag <- function(x, arg = rlang::caller_arg(x)) {
  if (!rlang::is_bool(x)) bad_argument(arg, "TRUE or FALSE", x)
  x
}

check_string <- function(x, arg = rlang::caller_arg(x)) {
  if (!rlang::is_string(x) || !nzchar(x)) bad_argument(arg, "a single string", x)
  x
}

# As with match.arg(), the whole vector of choices stands for the first.
check_choice <- function(x, choices, arg = rlang::caller_arg(x)) {
  if (identical(x, choices)) {
    return(choices[1])
  }
  if (!rlang::is_string(x) || !x %in% choices) {
    bad_argument(arg, paste0("one of ", toString(dQuote(choices, FALSE))), x)
  }
  x
}

check_named <- function(x, arg = rlang::caller_arg(x)) {
  if (length(x) > 0 && (!rlang::is_named(x) || anyDuplicated(names(x)))) {
    fail("argument", "Each element of {.arg {arg}} must have a name of its own.")
  }
}

check_known <- function(names, known, arg, what) {
  unknown <- setdiff(names, known)
  if (length(unknown) > 0) {
    fail("argument", c(
      "{.arg {arg}} names {.val {unknown}}, which the model does not have as {what}.",
      i = if (length(known) > 0) "It has {.val {known}}."
    ))
  }
}

check_no_dots <- function(...) {
  if (...length() > 0) {
    labels <- rlang::names2(substitute(list(...)))[-1]
    labels[labels == ""] <- "(unnamed)"
    fail("argument", "Unknown argument{?s}: {.arg {labels}}.")
  }
}

# A given seed leaves R's generator alone.
resolve_seed <- function(seed) {
  if (is.null(seed)) {
    return(as.double(sample.int(.Machine$integer.max, 1)))
  }
  if (!is_number(seed) || seed != round(seed) || abs(seed) > 2^53) {
    bad_argument("seed", "NULL or a whole number", seed)
  }
  as.double(seed)
}

format_count <- function(x) format(x, big.mark = ",", scientific = x >= 1e12, trim = TRUE)
