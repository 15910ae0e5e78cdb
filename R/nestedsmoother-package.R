#' @section Conditions:
#' Errors have class `nestedsmoother_error` and warnings `nestedsmoother_warning`. Each also has a
#' class for its kind, such as `nestedsmoother_argument_error`, `nestedsmoother_model_error`,
#' `nestedsmoother_data_error`, `nestedsmoother_limit_error`, `nestedsmoother_filter_error`,
#' `nestedsmoother_engine_error` or `nestedsmoother_format_error` (a saved object that is damaged,
#' or from a newer version). Methods refuse arguments that they do not know.
#'
#' @references Pérez-Vieites, S., Molina-Bulla, H. and Míguez, J. (2025). Nested smoothing
#'   algorithms for inference and tracking of heterogeneous multi-scale state-space systems.
#'   *Foundations of Data Science*. \doi{10.3934/fods.2025002}
#' @keywords internal
#' @useDynLib nestedsmoother, .registration = TRUE
#' @importFrom Rcpp loadModule
#' @importFrom RcppParallel RcppParallelLibs
#' @importFrom rlang .data
#' @importFrom stats AIC BIC coef confint fitted logLik nobs predict residuals simulate update vcov
#' @importFrom stats plogis
"_PACKAGE"

# What the package remembers while it is loaded.
the <- new.env(parent = emptyenv())

# Base R has it only from 4.4, and rlang's takes twice as long, which a one-row update feels.
`%||%` <- function(x, y) if (is.null(x)) y else x

.onLoad <- function(libname, pkgname) {
  the$process <- Sys.getpid()
  the$libraries <- the$remembered <- list()
}
