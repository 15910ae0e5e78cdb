test_that("the default keeps to the cores that a scheduler or a worker allows", {
  model <- small_lorenz()
  fit <- quiet_fit(small_truth(model, 2)$observations, model, smc_enkf_ekf(20, 50), seed = 1)
  threads <- function() resolve_threads(NULL, fit, list(steps = 1:1000))
  expect_lte(threads(), parallelly::availableCores())
  expect_identical(withr::with_options(list(mc.cores = 1), threads()), 1L)
  expect_identical(withr::with_envvar(c(RCPP_PARALLEL_NUM_THREADS = 1), threads()), 1L)
  ask <- function(fit) asNamespace("nestedsmoother")$resolve_threads(NULL, fit, list(steps = 1))
  environment(ask) <- globalenv()
  slurm <- c(callr::rcmd_safe_env(), SLURM_CPUS_PER_TASK = "1")
  expect_identical(callr::r(ask, list(fit), env = slurm), 1L)
})

test_that("threads beyond the particles help with the members, and change nothing", {
  model <- small_lorenz()
  data <- small_truth(model, 10)$observations
  for (particles in 1:3) {
    run <- function(threads) {
      quiet_fit(data, model, smc_enkf_ekf(particles, 64), seed = 1, threads = threads)
    }
    expect_identical(run(64), run(1))
  }
})

test_that("far too many unknown parameters are refused before any work", {
  model <- walk_model(slow = x ~ b[1], prior = list(b = prior_normal(numeric(30000), 1)))
  expect_refusal(nested_smoother(data.frame(time = 1, y = 0), model), "unknown parameters", "limit")
})

test_that("an exception in a new run is not blamed on a damaged fit", {
  throw <- function() engine_open(list(equations = list(a = 1)), list(), NULL, 1L)
  expect_refusal(in_engine(throw()), "The engine stopped: .+", "engine")
  model <- walk_model()
  model$correlation$slow <- diag(2)
  method <- nested_layers(slow = gaussian_layer())
  expect_refusal(
    nested_smoother(data.frame(time = 1, y = 0), model, method), "stopped.*correlation", "engine"
  )
})

test_that("an interrupt reaches into the kernels of a large row", {
  skip_on_os("windows")
  # Uninterrupted, this one update takes minutes with the narrowest vectors.
  model <- ar_model(observe = list(y[j] ~ x), size = c(y = 12000))
  data <- data.frame(time = 1, variable = paste0("y", 1:12000), value = 0)
  started <- withr::local_tempfile()
  process <- callr::r_bg(function(data, model, started) {
    library(nestedsmoother)
    use_instruction_set("128")
    options(nestedsmoother.max_memory = 1e11)
    suppressMessages(trace(
      "poll_interrupts", bquote(file.create(.(started))), where = asNamespace("nestedsmoother"),
      print = FALSE
    ))
    tryCatch(
      nested_smoother(data, model, nested_layers(slow = enkf_layer(8)), seed = 1, threads = 1),
      interrupt = function(condition) glance(unfinished_fit())$rows
    )
  }, list(data, model, started))
  while (process$is_alive() && !file.exists(started)) Sys.sleep(0.05)
  process$interrupt()
  process$wait()
  expect_identical(process$get_result(), 0)
})

test_that("the set-up script rebuilds when a package that it compiles against changes", {
  skip_if_not_installed("RcppEigen") # CRAN's check hides what is only linked to
  setup <- new.env()
  sys.source(system.file("scripts", "setup.R", package = "nestedsmoother"), setup)
  withr::local_dir(system.file(package = "nestedsmoother"))
  expect_true(format(packageVersion("RcppParallel")) %in% setup$tree_fingerprint())
})

test_that("options for printing numbers change no model, key, warning or result", {
  everything <- function() {
    the$remembered <- list()
    model <- multiscale_model(
      slow = list(x[j] ~ -rate * x[j] + 1e-7 * sum(x^2)), noise = list(x ~ 0.5), size = c(x = 2),
      observe = list(y ~ dpois(total(exp(x[1])))), initial = list(x = prior_normal(0, 1)),
      prior = list(rate = prior_uniform(0.25, 1e5^0.1)), dt = 0.5, start = 0
    )
    data <- data.frame(time = 1:20, y = replace(rep(1, 20), 17, 900))
    warning <- expect_warning(fit <- nested_smoother(data, model, seed = 1), "time 17")
    setting <- list(model, 1e5, function(x) 1e-4 * x)
    list(
      model, model_code(model), fit, conditionMessage(warning), confint(fit), predict(fit, 21),
      study_files(tempdir(), setting, list(list(seed = 1e6))),
      conditionMessage(expect_error(predict(fit, 2.5)))
    )
  }
  expected <- everything()
  for (scipen in c(-5, 999)) {
    withr::with_options(list(scipen = scipen, OutDec = ",", digits = 2), {
      expect_identical(everything(), expected)
      expect_equal(getOption("scipen"), scipen)
    })
  }
})

test_that("a forked process uses one thread, also where forks are thought to be off", {
  skip_on_os("windows")
  run <- function() {
    options(parallelly.fork.enable = FALSE)
    resolve <- asNamespace("nestedsmoother")$resolve_threads
    c(resolve(2), parallel::mccollect(parallel::mcparallel(resolve(2)))[[1]])
  }
  environment(run) <- globalenv()
  expect_identical(callr::r(run), 2:1)
})
