withr::local_options(nestedsmoother.least_piece_seconds = 0)

local_plan <- function(..., envir = parent.frame()) {
  previous <- future::plan(...)
  withr::defer(future::plan(previous), envir)
}

relaxing <- relaxing_model()
series <- simulate(relaxing, seed = 1, times = 1:12 / 5)$observations
panel <- panel_data(3)
fits <- list(
  particles = function(...) {
    method <- nested_layers(smc_layer(24, "replay"), smc_layer(16), sampled_layer())
    quiet_fit(series, relaxing, method, lag = 2, seed = 1, ...)
  },
  gaussian = function(...) {
    method <- nested_layers(smc_layer(500, "replay"), gaussian_layer())
    early <- quiet_fit(series[1:6, ], relaxing, method, lag = 1, seed = 1, ...)
    suppressWarnings(update(early, series[-(1:6), ], ...), "nestedsmoother_fit_warning")
  },
  groups = function(...) {
    model <- panel_model(tau = 0.7, rate = 0.8)
    quiet_fit(panel, model, nested_layers(smc_layer(64, "replay")), group = "site", seed = 1, ...)
  }
)
here <- lapply(fits, function(fit) fit())

# Gives the value of `code`, and the `rounds` of pieces that it sent.
count_rounds <- function(code, before_round = function(round) NULL) {
  rounds <- 0
  namespace <- asNamespace("nestedsmoother")
  hook <- as.call(list(function() {
    rounds <<- rounds + 1
    before_round(rounds)
  }))
  suppressMessages(trace("run_pieces", hook, print = FALSE, where = namespace))
  on.exit(suppressMessages(untrace("run_pieces", where = namespace)))
  list(value = code, rounds = rounds)
}

test_that("a fit is identical on a cluster, also when a worker is killed", {
  cluster <- parallelly::makeClusterPSOCK(2, rscript_libs = .libPaths())
  withr::defer(for (k in 1:2) try(parallel::stopCluster(cluster[k]), silent = TRUE))
  processes <- unlist(parallel::clusterEvalQ(cluster, Sys.getpid()))
  local_plan(future::cluster, workers = cluster)
  for (name in names(fits)) {
    spread <- count_rounds(expect_silent(fits[[name]](workers = TRUE)))
    expect_gt(spread$rounds, 0)
    expect_identical(spread$value, here[[name]])
  }
  withr::with_options(list(nestedsmoother.least_piece_seconds = NULL), {
    expect_equal(count_rounds(fits$particles(workers = TRUE))$rounds, 0)
  })
  kill <- function(round) if (round == 2) tools::pskill(processes[2], tools::SIGKILL)
  lose_worker <- function() count_rounds(fits$particles(workers = TRUE), kill)
  # Later versions of future may start the worker again, and then no piece is lost.
  survived <- if (packageVersion("future") < "1.40.0") {
    expect_caution(lose_worker(), "its piece was done here", "workers")
  } else {
    suppressWarnings(lose_worker(), "nestedsmoother_workers_warning")
  }
  expect_gt(survived$rounds, 2)
  expect_identical(survived$value, here$particles)
})

test_that("a fit is identical through a scheduler's back end", {
  skip_if_not_installed("future.batchtools")
  withr::local_dir(withr::local_tempdir())
  local_plan(future.batchtools::batchtools_local)
  model <- small_lorenz()
  data <- small_truth(model, 2)$observations
  method <- nested_layers(smc_layer(8, "replay"), enkf_layer(8), sampled_layer())
  # Each piece starts a process, so only the first round is sent.
  stay <- function(round) the$crew$least <- Inf
  spread <- count_rounds(quiet_fit(data, model, method, seed = 1, workers = TRUE), stay)
  expect_equal(spread$rounds, 1)
  expect_identical(spread$value, quiet_fit(data, model, method, seed = 1))
})

test_that("a sequential plan is named as the reason that nothing is spread", {
  local_plan(future::sequential)
  fit <- expect_caution(fits$groups(workers = TRUE), "plan is sequential", "workers")
  expect_identical(fit, here$groups)
  expect_refusal(fits$groups(workers = 2), "`workers`")
})

test_that("Ctrl-C cancels the fits of a study and the pieces of a fit", {
  skip_on_os("windows")
  skip_if_not("cancel" %in% getNamespaceExports("future"), "This future cannot cancel.")
  run <- function(kind, folder) {
    engine <- asNamespace("nestedsmoother")
    future::plan(future::multisession, workers = 2)
    # Each job names its process, and never ends by itself.
    endless <- function(...) {
      file.create(file.path(folder, Sys.getpid()))
      tryCatch(Sys.sleep(600), finally = unlink(file.path(folder, Sys.getpid())))
    }
    tryCatch(
      if (kind == "study") {
        start <- function(k) future::future(endless())
        engine$complete_tasks(list(NULL, NULL), start, c(NA, NA), FALSE)
      } else {
        engine$run_pieces(engine$new_crew(1), endless, list(1, 2), 1)
      },
      interrupt = identity
    )
    is_working <- function() any(tools::pskill(as.integer(list.files(folder)), 0))
    for (attempt in 1:600) if (is_working()) Sys.sleep(0.05)
    is_working()
  }
  environment(run) <- globalenv()
  for (kind in c("study", "fit")) {
    folder <- withr::local_tempdir()
    process <- callr::r_bg(run, list(kind, folder), cleanup_tree = TRUE)
    while (process$is_alive() && length(list.files(folder)) < 2) Sys.sleep(0.05)
    process$interrupt()
    expect_false(result_of(process), label = kind)
  }
})
