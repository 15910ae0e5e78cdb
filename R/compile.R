# Compiling generated code, and keeping the libraries loaded.

vector_flags <- c("128" = "", avx2 = "-mavx2 -mfma", avx512 = "-mavx512f -mavx2 -mfma")

# From this many lines, the compiler takes seconds.
long_code <- 2500

contract_headers <- function() {
  list.files(
    system.file("include", "nestedsmoother", package = "nestedsmoother"), full.names = TRUE
  )
}

cache_folder <- function() {
  folder <- getOption("nestedsmoother.cache", file.path(tempdir(check = TRUE), "nestedsmoother"))
  path.expand(check_string(folder, "options(nestedsmoother.cache)"))
}

# All that decides what the compiler makes of a model's code. A user's flags may ask for this very
# processor, and a cache may be shared by machines that differ.
build_conditions <- function() {
  variables <- Sys.getenv(c("R_MAKEVARS_USER", "R_MAKEVARS_SITE", "PKG_CPPFLAGS", "PKG_LIBS"))
  remembered("build", variables, function(variables) {
    makevars <- c(tools::makevars_site(), tools::makevars_user())
    flags <- c(unlist(lapply(makevars, readLines, warn = FALSE)), variables[-(1:2)])
    list(
      unname(tools::md5sum(contract_headers())), R.version$platform, R.version.string,
      package_version_text(), flags, if (any(grepl("native", flags))) Sys.info()[["nodename"]]
    )
  })
}

package_version_text <- function() getNamespaceVersion("nestedsmoother")[[1]]

# The address of the library's entry point.
load_model_library <- function(code) {
  flags <- vector_flags[[instruction_set()]]
  name <- remembered("library", list(code, flags, build_conditions()), function(source) {
    paste0("model_", rlang::hash(source))
  })
  library <- the$libraries[[name]] %||% open_library(name, code, flags)
  the$libraries[[name]] <- NULL
  the$libraries[[name]] <- library
  # R can hold only a few hundred libraries, so the one unused for longest goes.
  if (length(the$libraries) > 32) {
    dyn.unload(the$libraries[[1]]$path)
    the$libraries[[1]] <- NULL
  }
  library$address
}

open_library <- function(name, code, flags) {
  path <- file.path(cache_folder(), paste0(name, .Platform$dynlib.ext))
  if (!is_intact(path)) build_library(path, code, flags)
  # R unloads a library by the path that loaded it, and the working directory may change.
  path <- normalizePath(path)
  loaded <- withCallingHandlers(dyn.load(path), error = function(error) {
    fail("compile", "The compiled model {.file {path}} cannot be loaded.", parent = error)
  })
  list(path = path, address = getNativeSymbolInfo("nestedsmoother_model", loaded)$address)
}

# Loading a library that was cut short would crash R, so each has a file named by its checksum.
checksum_file <- function(path, of = path) paste0(path, ".", tools::md5sum(of))

is_intact <- function(path) file.exists(path) && file.exists(checksum_file(path))

# Builds in a private folder and then renames, so that processes can share the cache. The compiler
# sees only fixed, relative names, whatever the folder is called.
build_library <- function(path, code, flags) {
  private <- tempfile(paste0("build-", Sys.getpid(), "-"), dirname(path))
  if (!dir.create(private, showWarnings = FALSE, recursive = TRUE)) {
    fail(
      "compile",
      "Cannot write to {.file {dirname(path)}}: set {.code options(nestedsmoother.cache)}."
    )
  }
  on.exit(unlink(private, recursive = TRUE, expand = FALSE))
  file.copy(contract_headers(), private)
  writeLines(code, file.path(private, "model.cpp"))
  # Tracking variables for a debugger takes a time that grows as the square of a formula's length.
  makevars <- c("CXX_STD = CXX17", paste("PKG_CXXFLAGS = -w -fno-var-tracking", flags))
  writeLines(makevars, file.path(private, "Makevars"))
  if (length(code) > long_code) cli::cli_inform("Compiling a long model, which takes a while.")
  log <- run_compiler(private)
  built <- file.path(private, paste0("model", .Platform$dynlib.ext))
  if (!file.exists(built)) refuse_failed_build(log)
  file.create(checksum_file(path, built))
  # Windows refuses to replace a library that another process has loaded, which is as good.
  suppressWarnings(file.rename(built, path))
}

run_compiler <- function(folder) {
  home <- setwd(folder)
  # Under R CMD check this names a start-up file that a child R would not find.
  tests <- Sys.getenv("R_TESTS")
  Sys.setenv(R_TESTS = "")
  on.exit({
    if (!is.null(home)) setwd(home)
    Sys.setenv(R_TESTS = tests)
  })
  program <- file.path(R.home("bin"), "R")
  suppressWarnings(system2(program, c("CMD", "SHLIB", "model.cpp"), stdout = TRUE, stderr = TRUE))
}

refuse_failed_build <- function(log) {
  errors <- grep("^(model.cpp|formula.h):.*error", log, value = TRUE)
  shown <- paste(
    if (length(errors) > 0) utils::head(errors, 5) else utils::tail(log, 2), collapse = "\n"
  )
  fail("compile", c(
    "The model could not be compiled.",
    x = "{shown}",
    i = if (length(errors) > 0) {
      "Line numbers refer to {.code model_code(model)}."
    } else {
      paste(
        "Formulas need a C++17 compiler, such as Rtools or Xcode's. Without one, give {.arg slow},",
        "{.arg fast} and {.arg observe} as R functions: see {.code ?multiscale_model}."
      )
    }
  ), log = log)
}
