#' @section Where to start: `vignette("ideas")` explains how the package works, and defines the
#'   words that these help pages use, such as particle, member, layer and replay.
#'   `vignette("nestedsmoother")` makes a first fit, `vignette("own-model")` shows how to write a
#'   model, and `vignette("el-nino")` is a whole study.
#'
#' @section Writing a model:
#' * [multiscale_model()] builds a model from [formulas][nestedsmoother-formulas] and [priors].
#' * [nestedsmoother-solvers] says how its equations are solved, and [nestedsmoother-times] how
#'   dates are read. [nestedsmoother-inputs] covers doses and covariates.
#' * [nestedsmoother-processes] covers reactions, maps, regimes, random jumps and delays, and
#'   `vignette("processes")` shows them at work.
#' * [simulate()][simulate.nestedsmoother_model] makes data from it.
#' * [cpp_function()] takes an equation in C++, and [model_code()] shows the C++ of formulas.
#'
#' @section Ready-made models:
#' * Weather and climate: [lorenz96_model()], [three_level_lorenz96_model()] and
#'   [recharge_oscillator_model()].
#' * Neurons: [fitzhugh_nagumo_model()] and [morris_lecar_model()].
#' * Epidemics, drugs and markets: [epidemic_model()], [compartment_model()] and
#'   [volatility_model()].
#' * Reactions in whole numbers: [outbreak_model()] and [telegraph_model()].
#' * Maps, regimes, jumps and delays: [ricker_model()], [regime_model()], [jump_volatility_model()]
#'   and [mackey_glass_model()].
#'
#' @section Fitting:
#' * [nested_smoother()] fits a model, to one series or to several [groups][nestedsmoother-groups].
#' * [update()][update.nestedsmoother_fit] adds data, [resume()] continues a run that was stopped,
#'   and [keep_history()] limits what a fit stores.
#' * [maximum_likelihood()] finds the likeliest parameters, and
#'   [profile()][profile.nestedsmoother_maximum] their intervals.
#' * [log_likelihood()] gives the likelihood at parameters of your choice.
#' * [nested_layers()] combines [layers] into a method of your own. [smc_enkf_ekf()] and
#'   [smc_smc_ukf()] are the two methods of the paper that is cited below.
#'
#' @section Estimates:
#' * [tidy()][tidy.nestedsmoother_fit] and [summary()][summary.nestedsmoother_fit] describe the
#'   posterior, [posterior_samples()] draws from it, and [plot()][plot.nestedsmoother_fit] shows it.
#' * [parameter_estimates()], [state_estimates()], [derived_estimates()] and [window_estimates()]
#'   follow it through time.
#' * [reduced_dynamics()] gives the slow equation that is left when the fast states are averaged
#'   out.
#'
#' @section Checking and comparing:
#' * [augment()][augment.nestedsmoother_fit] gives residuals, to check the model.
#' * [check_fit()] and [filter_diagnostics()] check the computation.
#' * [compare_fits()] and [AIC()][AIC.nestedsmoother_fit] compare models.
#' * [nmse()] and [run_study()] measure errors on simulated data.
#'
#' @section Forecasting:
#' * [predict()][predict.nestedsmoother_fit] gives intervals, and
#'   [simulate()][simulate.nestedsmoother_fit] whole paths.
#' * [hindcast()] tests forecasts on later data, and its
#'   [summary()][summary.nestedsmoother_hindcast] scores them.
#'
#' @section Large problems:
#' See [nestedsmoother-workers] for several processes or machines, [nestedsmoother-limits] for the
#' largest sizes, and [instruction_set()] for the processor's vector instructions.
#'
#' @section Errors and warnings: Errors have class `nestedsmoother_error` and warnings
#'   `nestedsmoother_warning`. Each also has a class for its kind, such as
#'   `nestedsmoother_argument_error`, `nestedsmoother_model_error`, `nestedsmoother_data_error`,
#'   `nestedsmoother_limit_error`, `nestedsmoother_filter_error`, `nestedsmoother_engine_error` or
#'   `nestedsmoother_format_error` (a saved object that is damaged, or from a newer version). An
#'   argument that a method does not know is an error, so a misspelt one is not silently ignored.
#'
#' @references Pérez-Vieites, S., Molina-Bulla, H. and Míguez, J. (2025). Nested smoothing
#'   algorithms for inference and tracking of heterogeneous multi-scale state-space systems.
#'   *Foundations of Data Science*. \doi{10.3934/fods.2025002}
#' @useDynLib nestedsmoother, .registration = TRUE
#' @importFrom Rcpp loadModule
#' @importFrom RcppParallel RcppParallelLibs
#' @importFrom rlang .data
#' @importFrom stats AIC BIC coef confint fitted logLik nobs predict residuals simulate update vcov
#' @importFrom stats plogis profile
"_PACKAGE"

# What the package remembers while it is loaded.
the <- new.env(parent = emptyenv())

# Base R has it only from 4.4, and rlang's takes twice as long, which a one-row update feels.
`%||%` <- function(x, y) if (is.null(x)) y else x

.onLoad <- function(libname, pkgname) {
  the$process <- Sys.getpid()
  the$libraries <- the$remembered <- list()
  load_laws()
  load_processes()
  load_filters()
}
