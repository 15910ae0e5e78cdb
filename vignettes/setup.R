# Building the package must leave nothing in the user's own cache of compiled models.
options(nestedsmoother.cache = file.path(tempdir(), "nestedsmoother"))
knitr::opts_chunk$set(
  collapse = TRUE, comment = "#>", error = FALSE, fig.width = 7, fig.height = 4, dpi = 80
)

saved <- function(...) {
  utils::read.csv(system.file(..., package = "nestedsmoother", mustWork = TRUE))
}
experiment <- function(name) saved("experiments", "results", paste0(name, ".csv"))
scientific <- function(x) ifelse(is.na(x), "", sub("e([-+])0", "e\\1", sprintf("%.2e", x)))
percent <- function(x) sprintf("%.0f%%", 100 * x)
