# Full correlation matrices for the slow noise, the fast noise and the series; NULL if independent.
read_correlations <- function(noise, observation, sizes) {
  names <- lapply(sizes, element_names)
  check_correlation(noise, c(names$slow, names$fast), "noise_correlation", "a state")
  check_correlation(observation, names$series, "observation_correlation", "a series")
  if (any(noise[rownames(noise) %in% names$slow, colnames(noise) %in% names$fast] != 0)) {
    fail("argument", "{.arg noise_correlation} cannot correlate a slow state with a fast one.")
  }
  list(
    slow = embed_correlation(noise, names$slow), fast = embed_correlation(noise, names$fast),
    series = embed_correlation(observation, names$series)
  )
}

check_correlation <- function(x, known, arg, what) {
  if (is.null(x)) {
    return()
  }
  named <- is.matrix(x) && !is.null(rownames(x)) && identical(rownames(x), colnames(x))
  if (!named || anyDuplicated(rownames(x))) {
    bad_argument(arg, "a matrix with the same distinct names for its rows and columns", x)
  }
  check_numbers(x, arg = arg)
  check_known(rownames(x), known, arg, what)
  rounding <- 100 * nrow(x) * .Machine$double.eps
  if (any(abs(x - t(x)) > rounding) || any(abs(diag(x) - 1) > rounding)) {
    fail("argument", "{.arg {arg}} must be symmetric, with ones on its diagonal.")
  }
  smallest <- min(eigen(x, symmetric = TRUE, only.values = TRUE)$values)
  # Noises may be perfectly correlated, but observations need a density.
  definite <- arg == "observation_correlation"
  if (smallest < if (definite) rounding else -rounding) {
    fail("argument", paste(
      "{.arg {arg}} must be positive {if (definite) 'definite' else 'semi-definite'},",
      "but its smallest eigenvalue is {signif(smallest, 3)}."
    ))
  }
}

embed_correlation <- function(x, names) {
  given <- intersect(names, rownames(x))
  if (length(given) < 2 || all(x[given, given] == diag(length(given)))) {
    return(NULL)
  }
  full <- diag(length(names))
  at <- match(given, names)
  full[at, at] <- (x[given, given] + t(x[given, given])) / 2
  full
}
