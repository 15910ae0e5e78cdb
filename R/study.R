#' Compare methods on simulated data
#'
#' Fits each method to the same simulated data sets, and gives their errors and times.
#'
#' The fits are futures, so `future::plan()` decides where they run: here, on several machines, or
#' through a scheduler. The errors do not depend on the plan, if the workers are alike: see
#' [instruction_set()]. Workers need the package, and a compiler for formula models.
#'
#' Only this session writes to `directory`, and a cluster needs no shared folder. A scheduler does:
#' future.batchtools passes jobs through the folder `.future` in the working directory, or the one
#' in `options(future.cache.path)`, and every node must see it at the same path.
#' A scheduler is asked for results after a second, and then ever less often until one arrives.
#' The options `future.wait.interval` and `future.wait.alpha` set that pace.
#'
#' Run `r` simulates and fits with the seed `seed * 1e6 + r`, so it can be repeated by hand. Ctrl-C
#' stops a study, which then says in which folder its results so far are. Fits that are running
#' elsewhere are cancelled, if future is recent enough to have `cancel()` and the plan supports it.
#'
#' @inheritParams nested_smoother
#' @param methods A named list of methods. `NULL` in it stands for the default.
#' @param times,parameters,inputs Passed to [simulate()][simulate.nestedsmoother_model].
#' @param runs Whole number: how many data sets.
#' @param seed Whole number, at most 2^31 in size.
#' @param directory `NULL`, or a folder in which each fit's result is saved as it arrives. The same
#'   call then does only what is missing or damaged. A file is named by a hash of all that its
#'   result depends on, so other settings are never mixed in, and runs or methods can be added
#'   later. Results from another version of the package are used with a warning.
#' @param observed `NULL` for all, or the names of the series, or of their elements, that the
#'   methods see.
#' @param threads Whole number: threads for each fit. By default one, unless the plan is sequential.
#' @return A tibble of class `nestedsmoother_study`, with `method`, `run`, `target`, `nmse` (the
#'   mean over time of [nmse()]), `seconds` and `concerns`. That holds the text of any warning that
#'   the fit is not to be trusted. It is `""` if there was none, and `NA` in a result that was saved
#'   before version 0.3.0. A fit that fails has `NA`s and is not saved; it is reported in one
#'   warning and in the attribute `failures`. The attribute `versions` says which version of the
#'   package made each result. `plot()` draws box plots.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' methods <- list(paper = smc_enkf_ekf(10, 20, "shared"), default = NULL)
#' study <- run_study(model, methods, times = 1:200 / 2, runs = 3, seed = 1)
#' study
#' \donttest{
#' plot(study)
#' }
#'
#' # On a Slurm cluster, with a template file for your site. Not run here.
#' \dontrun{
#' future::plan(future.batchtools::batchtools_slurm, template = "slurm.tmpl", workers = 50)
#' run_study(model, methods, 1:20000 / 2, runs = 50, seed = 1, directory = "study")
#' }
#' @export
run_study <- function(model, methods, times, runs, seed, directory = NULL, prior = NULL,
                      parameters = NULL, inputs = NULL, observed = NULL, threads = NULL,
                      progress = interactive()) {
  absent <- c(missing(model), missing(methods), missing(times), missing(runs), missing(seed))
  if (any(absent)) {
    bad_argument(c("model", "methods", "times", "runs", "seed")[absent][1], "given", NULL)
  }
  model <- check_model(model)
  times <- check_times(times)
  # Mistakes that every fit would meet are refused here, once.
  simulation_prior(model, parameters)
  clock <- new_clock(times, model, "times")
  table_at_times(place_times(times, clock, model), inputs, model, clock)
  setting <- list(
    model = model, times = times, prior = model_prior(model, prior),
    parameters = parameters, inputs = inputs, series = observed_series(observed, model)
  )
  check_methods(methods)
  seed <- check_count(seed, -.Machine$integer.max, .Machine$integer.max)
  design <- expand.grid(
    method = names(methods), run = seq_len(check_count(runs, upper = 999999)),
    stringsAsFactors = FALSE
  )
  tasks <- Map(
    function(method, run) list(method = methods[[method]], seed = seed * 1e6 + run), design$method,
    design$run, USE.NAMES = FALSE
  )
  if (!is.null(threads)) threads <- check_count(threads, upper = 1024)
  if (!inherits(future::plan(), "sequential")) threads <- threads %||% 1L
  progress <- check_flag(progress)
  files <- study_files(directory, setting, tasks)
  start <- function(k) start_task(setting, tasks[[k]], threads)
  targets <- c("parameters"[any(unknown_parameters(setting$prior))], scale_names(model))
  results <- complete_tasks(lapply(files, read_result, targets), start, files, progress)
  if (any(vapply(results, is.null, NA))) stop_study(results, files, setting, tasks)
  study_table(design, results, targets)
}

check_methods <- function(methods) {
  valid <- function(method) is.null(method) || inherits(method, "nestedsmoother_method")
  if (!is.list(methods) || is.object(methods) || length(methods) == 0 ||
      !all(vapply(methods, valid, NA))) {
    bad_argument(
      "methods", "a named list of methods, such as `list(paper = smc_enkf_ekf())`", methods
    )
  }
  check_named(methods)
}

observed_series <- function(observed, model) {
  elements <- element_names(model$series)
  if (is.null(observed)) {
    return(elements)
  }
  if (!is.character(observed) || length(observed) == 0) {
    bad_argument("observed", "NULL or names of series", observed)
  }
  check_known(setdiff(observed, elements), names(model$series), "observed", "a series")
  elements[elements %in% observed | rep(names(model$series), model$series) %in% observed]
}

study_table <- function(design, results, targets) {
  failed <- vapply(results, inherits, NA, "error")
  failures <- tibble::tibble(
    design[failed, ], message = vapply(results[failed], conditionMessage, "")
  )
  versions <- vapply(results, function(result) result$package_version %||% NA_character_, "")
  report_older_results(versions)
  results[failed] <- list(list(nmse = NA_real_, seconds = NA_real_))
  each <- rep(seq_along(results), each = length(targets))
  columns <- list(
    method = design$method[each], run = design$run[each], target = rep(targets, length(results)),
    nmse = unlist(lapply(results, function(result) unname(result$nmse[targets]))),
    seconds = vapply(results, `[[`, 1, "seconds")[each],
    concerns = vapply(results, function(result) result$concerns %||% NA_character_, "")[each]
  )
  if (any(failed)) {
    caution("study", c(
      "{sum(failed)} of {length(failed)} fits failed; see {.code attr(study, \"failures\")}.",
      i = paste(
        "The first was run {failures$run[1]} of {.val {failures$method[1]}}:",
        "{failures$message[1]}"
      )
    ))
  }
  tibble::new_tibble(
    columns, format_version = format_versions[["study"]], failures = failures,
    versions = tibble::tibble(design, version = versions), class = "nestedsmoother_study"
  )
}

report_older_results <- function(versions) {
  older <- versions[!versions %in% c(NA, package_version_text())]
  if (length(older) > 0) {
    caution("study", c(
      "{length(older)} of {length(versions)} results were saved by nestedsmoother {unique(older)}.",
      i = "This version may give others; {.code attr(study, \"versions\")} says which they are.",
      i = "To run them all with this version, name a new {.arg directory}."
    ))
  }
}
