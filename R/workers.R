#' One fit on several processes or machines
#'
#' With `workers = TRUE`, [nested_smoother()] and [update()][update.nestedsmoother_fit] spread the
#' heavy parts of one fit over the `future::plan()`. Those are the sweeps of
#' `smc_layer(move = "replay")`, shared out by particles, and the filters of a fit with
#' [groups][nestedsmoother-groups], shared out by groups. Other layers take one row after another,
#' and gain only from `threads`.
#'
#' Workers need the same version of the package, this session's [instruction_set()], and a compiler
#' for formulas. Each uses `threads` threads, or by default the cores that it is allowed. A cluster
#' needs no shared folder; for a scheduler, see [run_study()].
#'
#' If the workers have this machine's kind of processor, compiler and system libraries, the fit is
#' `identical()` to one that is made here. Other workers may round differently. The fit is then as
#' valid, but it can differ as much as one with another seed, and it need not repeat.
#'
#' If a worker is lost or fails, its piece is done here, with a warning, unless future has started
#' the worker again in time. After three such rounds in a row the fit stays here. Ctrl-C cancels
#' the pieces that are out, if future is recent enough to have `cancel()` and the plan supports it.
#'
#' A piece is sent only if it should take twice as long as sending it does. That time is
#' measured as the fit goes. At first it is taken to be 0.05 seconds for a cluster or for forked
#' processes, and 5 seconds under any other plan, such as a scheduler's. To set the least length of
#' a piece yourself, use `options(nestedsmoother.least_piece_seconds)`; 0 sends everything.
#'
#' Under a Gaussian slow layer up to 224 particles share the processor's vectors, and are not
#' parted. `vignette("performance")` says how far a fit scales.
#'
#' @examples
#' \dontrun{
#' model <- epidemic_model()
#' data <- simulate(model, seed = 1, times = 1:40)$observations
#' heavy <- nested_layers(smc_layer(2000, "replay"), smc_layer(5000))
#'
#' # Four processes on this machine.
#' future::plan(future::multisession, workers = 4)
#' fit <- nested_smoother(data, model, heavy, seed = 1, workers = TRUE)
#'
#' # A Slurm cluster, with a template file for your site. Not run here. Each piece waits in the
#' # queue, so for a fit of less than hours ask Slurm for the nodes once, and make them a cluster.
#' future::plan(future.batchtools::batchtools_slurm, template = "slurm.tmpl", workers = 50)
#' fit <- nested_smoother(data, model, heavy, seed = 1, workers = TRUE)
#' }
#' @name nestedsmoother-workers
NULL

# Every run reads `the$crew`, which holds until the caller returns.
local_crew <- function(workers, threads, envir = parent.frame()) {
  previous <- the$crew
  restore <- as.call(list(function() the$crew <- previous))
  do.call(on.exit, list(restore, add = TRUE), envir = envir)
  the$crew <- if (check_flag(workers)) new_crew(threads)
}

new_crew <- function(threads) {
  if (inherits(future::plan(), "sequential")) {
    caution("workers", c(
      "{.code workers = TRUE} has no effect, as the plan is sequential.",
      i = "Set another first, such as {.code future::plan(future::multisession)}."
    ))
    return(NULL)
  }
  least <- getOption("nestedsmoother.least_piece_seconds")
  if (!is.null(least)) check_number(least, 0, arg = "options(nestedsmoother.least_piece_seconds)")
  list2env(list(
    size = future::nbrOfWorkers(), threads = threads, least = least, rounds = 0, bad_rounds = 0,
    delays = if (is_queued_plan()) 5 else 0.05
  ))
}

# Into how many pieces to cut so many units, which take these seconds in all. One means here.
count_pieces <- function(crew, units, seconds) {
  if (is.null(crew) || crew$bad_rounds >= 3) {
    return(1)
  }
  least <- crew$least %||% (2 * min(crew$delays))
  max(1, min(units, if (least == 0) max(crew$size, 2) else min(crew$size, floor(seconds / least))))
}

# Runs of about equal cost.
cut_into_pieces <- function(costs, count) {
  middles <- (cumsum(costs) - costs / 2) / sum(costs)
  unname(split(seq_along(costs), ceiling(middles * count)))
}

# Gives the `value` of job(piece, threads) for each piece, and the `seconds` that it took.
run_pieces <- function(crew, job, pieces, threads) {
  started <- now()
  jobs <- list()
  on.exit(cancel_jobs(jobs), add = TRUE)
  for (piece in pieces) {
    jobs <- c(jobs, list(tryCatch(start_piece(crew, job, piece), error = identity)))
  }
  results <- lapply(jobs, job_result)
  failed <- vapply(results, inherits, NA, "error")
  crew$bad_rounds <- if (any(failed)) crew$bad_rounds + 1 else 0
  if (any(failed) && is.null(crew$has_warned)) {
    crew$has_warned <- TRUE
    caution("workers", c(
      "A worker failed, so its piece was done here.",
      i = "{conditionMessage(results[[which(failed)[1]]])}"
    ))
  }
  # The first round also loads the package and compiles the model.
  if (!any(failed) && crew$rounds > 0) {
    delay <- now() - started - max(vapply(results, `[[`, 1, "seconds"))
    crew$delays <- c(utils::tail(crew$delays, 2), max(delay, 0.01))
  }
  crew$rounds <- crew$rounds + 1
  results[failed] <- lapply(pieces[failed], timed_piece, job = job, threads = threads)
  results
}

# The arguments stand in the call, since each global would cost a message of its own.
start_piece <- function(crew, job, piece) {
  call <- as.call(list(
    work_on_piece, job, piece, crew$threads, instruction_set(), package_version_text()
  ))
  future::future(call, substitute = FALSE, globals = FALSE, seed = NULL)
}

# Runs on a worker.
work_on_piece <- function(job, piece, threads, set, version) {
  if (version != package_version_text() || !set %in% available_instruction_sets()) {
    fail("workers", "It needs nestedsmoother {version}, and a processor that has {set}.")
  }
  previous <- use_instruction_set(set)
  on.exit(use_instruction_set(previous))
  timed_piece(job, piece, threads)
}

timed_piece <- function(job, piece, threads) {
  started <- now()
  value <- job(piece, threads)
  list(value = value, seconds = now() - started)
}

# The engine offers each sweep of replay moves to this function, which has the `table` of all the
# rows.
replay_spreader <- function(crew, fit, table, threads) {
  setup <- fit_setup(fit)
  function(request) {
    rows <- first_rows(table, request$rows)
    seconds <- request$seconds_a_row * request$rows
    count <- length(request$living)
    if (is.na(seconds)) seconds <- count * filter_seconds(fit, fit$method, rows) / threads
    units <- (seq_len(count) - 1) %/% request$together + 1
    count <- count_pieces(crew, max(units), seconds * threads / (crew$threads %||% 1))
    if (count == 1) {
      return(NULL)
    }
    pieces <- lapply(cut_into_pieces(tabulate(units), count), function(own) {
      request$living <- request$living & units %in% own
      list(setup = setup, request = request, rows = rows)
    })
    allowInterrupts(lapply(run_pieces(crew, replay_piece, pieces, threads), `[[`, "value"))
  }
}

replay_piece <- function(piece, threads) {
  fit <- piece$setup
  in_engine(engine_replay(
    started_model(fit$model, fit$method), filter_settings(fit$method, state_shape(fit)),
    piece$request, piece$rows, resolve_threads(threads, fit, piece$rows), poll_interrupts
  ))
}

# The same for the likelihoods of groups, which are shared out by groups.
group_spreader <- function(crew, fit, groups, threads) {
  function(request) {
    seconds <- max(request$seconds_a_row, 0, na.rm = TRUE) * sum(request$parts[2, ])
    whole <- list(setup = fit_setup(fit), request = request, groups = groups)
    spread_request(crew, whole, seconds * resolve_threads(threads, fit, NULL), threads)$values
  }
}

# What meet_request() gives for the `whole`, which would take one thread these `seconds`. It is NULL
# if that is not worth sending.
spread_request <- function(crew, whole, seconds, threads) {
  rows <- whole$request$parts[2, ]
  count <- count_pieces(crew, length(rows), seconds)
  if (count == 1) {
    return(NULL)
  }
  pieces <- lapply(cut_into_pieces(rows, count), function(own) {
    whole$request$parts <- whole$request$parts[, own, drop = FALSE]
    whole$groups[-whole$request$parts[1, ]] <- list(NULL)
    whole
  })
  results <- lapply(allowInterrupts(run_pieces(crew, meet_request, pieces, threads)), `[[`, "value")
  do.call(Map, c(rbind, results))
}
