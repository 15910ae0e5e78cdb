test_that("names and strings never reach the compiler or a shell", {
  witness <- tempfile()
  name <- sprintf("a; */ #error {x} $(touch %s)", witness)
  model <- walk_model(
    slow = call("~", quote(x), as.name(name)), prior = stats::setNames(list(2), name)
  )
  expect_false(any(grepl("error|touch", model_code(model))))
  expect_identical(simulate(model, times = 0:1)$parameters, stats::setNames(2, name))
  attempts <- list(bquote(x[file.create(.(witness))]), name, bquote(base::file.create(.(witness))))
  for (right in attempts) {
    expect_refusal(
      walk_model(slow = call("~", quote(x), right)), "not supported|not a number", "model"
    )
  }
  expect_false(file.exists(witness))
})

test_that("processes share a cache with an awkward name, and a damaged library is rebuilt", {
  accent <- if (l10n_info()$`UTF-8`) "\u00e9" else "e"
  cache <- file.path(withr::local_tempdir(), paste0("caf", accent, " d'or $HOME; x"))
  model <- walk_model(slow = x ~ -x / 7)
  expected <- simulate(model, seed = 1, times = 1:3)
  for (process in replicate(2, simulate_elsewhere(model, cache))) {
    expect_identical(result_of(process), expected)
  }
  library <- list.files(cache, full.names = TRUE)
  expect_length(library, 1)
  expect_identical(result_of(simulate_elsewhere(model, cache, without_compiler)), expected)
  writeBin(readBin(library, "raw", 2000), library)
  expect_identical(result_of(simulate_elsewhere(model, cache)), expected)
})

test_that("without a compiler, the message offers R functions, and they work", {
  makevars <- withr::local_tempfile(lines = "CXX17 = no-such-compiler")
  run <- function(model) {
    result_of(simulate_elsewhere(model, tempfile(), c(R_MAKEVARS_USER = makevars)))
  }
  expect_refusal(stop(run(walk_model())), "compiler.*as R functions", "compile")
  expect_equal(run(walk_model(slow = function(x) list(x = 0))), simulate(walk_model(), 1, 1, 1:3))
})

test_that("an error in C++ is shown with its line", {
  model <- walk_model(slow = cpp_function("nonsense();", c(x = 1)))
  line <- grep("nonsense", model_code(model))
  expect_refusal(simulate(model, times = 1), paste0("model.cpp:", line, ":"), "compile")
  expect_refusal(model_code(small_lorenz()), "no generated code")
  expect_refusal(cpp_function("", c(x = 1)), "`body`")
})

test_that("a library is not reused under other compiler flags", {
  cache <- withr::local_tempdir()
  model <- walk_model(slow = cpp_function("batch.out[0][0] = PUSH;", c(x = 1)), noise = NULL)
  for (push in c(1, 5)) {
    makevars <- withr::local_tempfile(lines = paste0("CXX17FLAGS = -DPUSH=", push))
    result <- result_of(simulate_elsewhere(model, cache, c(R_MAKEVARS_USER = makevars)))
    expect_equal(result$states$x, push * 0:2)
  }
})

test_that("libraries from a relative cache are unloaded after the directory has changed", {
  run <- function(models) {
    the <- asNamespace("nestedsmoother")$the
    setwd(tempdir())
    options(nestedsmoother.cache = "cache")
    stats::simulate(models[[1]], times = 1)
    the$libraries[paste("model", 2:32)] <- list(list())
    setwd("cache")
    stats::simulate(models[[2]], times = 1)
    c(length(the$libraries), sum(startsWith(names(getLoadedDLLs()), "model_")))
  }
  environment(run) <- globalenv()
  expect_equal(callr::r(run, list(list(walk_model(), ar_model()))), c(32, 1))
})

test_that("flags for fast arithmetic change neither a model's values nor R's own", {
  model <- walk_model(
    slow = list(x ~ 0), noise = NULL, initial = list(x = 0.3),
    observe = list(a ~ exp(x), b ~ sin(x), c ~ ifelse(log(-x) > 0, 1, 2)),
    observation_sd = c(a = 1, b = 1, c = 1)
  )
  run <- function(model) {
    engine <- asNamespace("nestedsmoother")
    values <- engine$engine_evaluate(
      engine$engine_model(model), "observe", FALSE, matrix(0.3), numeric(), numeric(), 0
    )
    c(values, .Machine$double.xmin / 4 > 0)
  }
  environment(run) <- globalenv()
  fast <- c(
    "-O2 -ffast-math", "-Ofast", "-O2 -funsafe-math-optimizations -ffinite-math-only",
    "-O2 -fassociative-math -fno-signed-zeros -fno-trapping-math"
  )
  for (flags in fast) {
    makevars <- withr::local_tempfile(lines = paste(c("CXX17FLAGS", "LDFLAGS"), "+=", flags))
    found <- callr::r(run, list(model), env = c(callr::rcmd_safe_env(), R_MAKEVARS_USER = makevars))
    expect_equal(found, c(exp(0.3), sin(0.3), NaN, TRUE), label = flags)
  }
})

test_that("the package's own kernels refuse to compile with fast arithmetic", {
  folder <- withr::local_tempdir()
  file.copy(contract_headers(), folder)
  writeLines("#include \"formula.h\"", file.path(folder, "model.cpp"))
  for (flag in c("-ffast-math", "-ffinite-math-only")) {
    writeLines(c("CXX_STD = CXX17", paste("PKG_CXXFLAGS =", flag)), file.path(folder, "Makevars"))
    expect_match(run_compiler(folder), "needs IEEE arithmetic", all = FALSE)
  }
})

test_that("a long formula says that it is compiling, and is right", {
  withr::local_options(nestedsmoother.cache = withr::local_tempdir())
  terms <- lapply(1:300, function(k) bquote(0.001 * sin(x + .(k))))
  model <- walk_model(slow = call("~", quote(x), Reduce(function(a, b) call("+", a, b), terms)))
  expect_message(value <- evaluate_model(model, "slow", 0.3), "Compiling")
  expect_equal(value[1], sum(0.001 * sin(0.3 + 1:300)))
  slope <- evaluate_model(model, "slow", 0.3, jacobian = TRUE)
  expect_equal(slope[1], sum(0.001 * cos(0.3 + 1:300)))
})
