#' Priors for parameters and initial states
#'
#' Each function describes independent priors for one or more elements: the arguments are recycled
#' to a common length. Wherever a prior is expected, plain numbers fix the values instead.
#'
#' Every prior other than an unbounded normal is stored as a table of 4,097 quantiles, with straight
#' lines between and beyond them. The table reaches as far into each tail as 8 standard deviations
#' do for a normal distribution. A Gaussian layer uses only the mean and variance of an initial
#' state's prior.
#'
#' # Priors as formulas
#' In a list of priors for parameters, an entry may be a formula with a
#' [law][nestedsmoother-formulas] on its right, such as `s ~ truncated(dcauchy(0, 1), 0, Inf)`. It
#' may depend on constants and on other parameters. The entries may come in any order, but no
#' parameter may depend on itself through the others. So
#' `list(a = prior_beta(1, 2), b ~ dunif(0, 1 - a))` keeps `a + b` below one. The arguments of a law
#' must be in their range wherever the priors of those parameters reach.
#'
#' A prior that depends on unknown parameters, or is a mixture or a law of counts, needs
#' `smc_layer(move = "replay")` for the parameters. The default chooses that.
#'
#' # Priors from the distributional package
#' Any continuous distribution of one number will do, as in
#' `list(k = distributional::dist_weibull(2, 1))`. Only its quantiles are kept, so a saved model
#' opens without that package.
#'
#' @param lower,upper Numeric: the ends of the support. A normal prior is truncated to them.
#' @param mean,sd Numeric: the mean and standard deviation, before any truncation.
#' @param meanlog,sdlog Numeric: the mean and standard deviation of the logarithm.
#' @param shape,rate Numeric, positive: as in [stats::dgamma()].
#' @param shape1,shape2 Numeric, positive: as in [stats::dbeta()].
#' @return An object of class `nestedsmoother_prior`.
#' @examples
#' prior_uniform(2, 20)
#' prior_normal(c(0, 1, 2), 0.5, lower = 0)
#' prior_gamma(shape = 2, rate = 4)
#' @name priors
NULL

#' @rdname priors
#' @export
prior_uniform <- function(lower, upper) {
  new_prior("uniform", lower = check_numbers(lower), upper = check_numbers(upper))
}

#' @rdname priors
#' @export
prior_normal <- function(mean, sd, lower = -Inf, upper = Inf) {
  new_prior(
    "normal",
    mean = check_numbers(mean), sd = check_numbers(sd, positive = TRUE),
    lower = check_numbers(lower, finite = FALSE), upper = check_numbers(upper, finite = FALSE)
  )
}

#' @rdname priors
#' @export
prior_lognormal <- function(meanlog = 0, sdlog = 1) {
  new_prior(
    "lognormal",
    meanlog = check_numbers(meanlog), sdlog = check_numbers(sdlog, positive = TRUE)
  )
}

#' @rdname priors
#' @export
prior_gamma <- function(shape, rate = 1) {
  new_prior(
    "gamma",
    shape = check_numbers(shape, positive = TRUE), rate = check_numbers(rate, positive = TRUE)
  )
}

#' @rdname priors
#' @export
prior_beta <- function(shape1, shape2) {
  new_prior(
    "beta",
    shape1 = check_numbers(shape1, positive = TRUE),
    shape2 = check_numbers(shape2, positive = TRUE)
  )
}

new_prior <- function(family, ...) {
  arguments <- list(...)
  size <- max(lengths(arguments))
  if (!all(lengths(arguments) %in% c(1, size))) {
    fail("argument", "{.arg {names(arguments)}} must each have length 1 or {size}.")
  }
  if (any(arguments$lower >= arguments$upper)) {
    fail("argument", "{.arg lower} must be below {.arg upper}.")
  }
  prior <- list(family = family, arguments = lapply(arguments, rep_len, size))
  structure(prior, class = "nestedsmoother_prior")
}

prior_size <- function(prior) length(prior$arguments[[1]])

is_fixed <- function(prior) prior$family == "fixed"

# A named list of priors, from priors and plain numbers, recycled to any sizes that are known. Any
# formulas among them may read the `constants`, and the `others` that these priors will join.
as_priors <- function(priors, arg, sizes = NULL, constants = NULL, others = list()) {
  if (rlang::is_formula(priors)) priors <- list(priors)
  if (inherits(priors, "nestedsmoother_prior") || !is.vector(priors %||% list())) {
    bad_argument(arg, "a named list of priors or numbers", priors)
  }
  is_formula <- vapply(priors, rlang::is_call, NA, "~")
  formulas <- lapply(priors[is_formula], bare_formula, arg, "b ~ dunif(0, 1 - a)")
  names <- replace(rlang::names2(priors), is_formula, defined_names(formulas))
  check_named(stats::setNames(nm = c(names[!is_formula], unique(names[is_formula]))), arg)
  priors <- as.list(priors[!is_formula])
  for (name in names(priors)) {
    priors[[name]] <- as_prior(priors[[name]], paste0(arg, "$", name), as.list(sizes)[[name]])
  }
  if (length(formulas) == 0) {
    return(priors)
  }
  others <- c(priors, others[setdiff(names(others), names(priors))])
  c(priors, law_priors(formulas, others, sizes, constants, arg))[unique(names)]
}

as_prior <- function(prior, arg, size) {
  if (is.numeric(prior)) prior <- new_prior("fixed", value = check_numbers(prior, arg = arg))
  if (inherits(prior, "distribution")) prior <- distributional_prior(prior, arg)
  if (!inherits(prior, "nestedsmoother_prior")) {
    bad_argument(arg, "a prior, such as `prior_normal(0, 1)`, or a number", prior)
  }
  if (is.null(size)) {
    return(prior)
  }
  if (!prior_size(prior) %in% c(1, size)) {
    fail("argument", "{.arg {arg}} has {prior_size(prior)} elements, but the model has {size}.")
  }
  prior$arguments <- lapply(prior$arguments, rep_len, size)
  prior
}

override_priors <- function(priors, replacements, arg, what = "a parameter", constants = NULL) {
  replacements <- as_priors(replacements, arg, parameter_sizes(priors), constants, priors)
  check_known(names(replacements), names(priors), arg, what)
  priors[names(replacements)] <- replacements
  priors
}

# The model's priors, with these in place of its own.
model_prior <- function(model, replacements, arg = "prior") {
  override_priors(model$prior, replacements, arg, constants = model$definition[["constants"]])
}

#' @export
format.nestedsmoother_prior <- function(x, ...) {
  if (x$family %in% c("law", "table")) {
    return(x[["label"]] %||% paste(vapply(x$formulas, deparse_formula, ""), collapse = "; "))
  }
  arguments <- Filter(function(values) any(is.finite(values)), x$arguments)
  shown <- vapply(arguments, function(values) {
    ends <- as.character(signif(range(values), 4))
    if (ends[1] == ends[2]) ends[1] else paste(ends, collapse = " to ")
  }, "")
  if (is_fixed(x)) {
    return(paste("fixed at", shown))
  }
  sprintf("%s(%s)", x$family, toString(paste(names(shown), "=", shown)))
}

#' @export
print.nestedsmoother_prior <- function(x, ...) {
  check_no_dots(...)
  size <- prior_size(x)
  cat("<prior> ", format(x), if (size > 1) sprintf(", %d elements", size), "\n", sep = "")
  invisible(x)
}
