# Compiling generated code, and keeping the libraries loaded.

vector_flags <- c("128" = "", avx2 = "-mavx2 -mfma", avx512 = "-mavx512f -mavx2 -mfma")

# From this many lines, the compiler takes seconds.
long_code <- 2500

contract_headers <- function() {
  list.files(
    system.file("include", "nestedsmoother", package = "nestedsmoother"), full.names = TRUE
  )
}

# All that decides what the compiler makes of a model's code. A user's flags may ask for this very
# processor, and a cache may be shared by machines that differ.
build_conditions <- function() {
  variables <- Sys.getenv(c("R_MAKEVARS_USER", "R_MAKEVARS_SITE", "PKG_CPPFLAGS", "PKG_LIBS"))
  remembered("build", variables, function(variables) {
    makeconf <- file.path(R.home("etc"), .Platform$r_arch, "Makeconf")
    makevars <- c(makeconf, tools::makevars_site(), tools::makevars_user())
    flags <- c(unlist(lapply(makevars, readLines, warn = FALSE)), variables[-(1:2)])
    list(
      unname(tools::md5sum(contract_headers())), R.version$platform, R.version.string,
      package_version_text(), flags, if (any(grepl("=native", flags))) Sys.info()[["nodename"]]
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
  folder <- tempfile(paste0("model-", Sys.getpid(), "-"), tempdir(check = TRUE))
  dir.create(folder)
  # R unloads a library by the path that loaded it, and the working directory may change.
  path <- file.path(normalizePath(folder), paste0(name, .Platform$dynlib.ext))
  loaded <- load_from_cache(name, path)
  if (is.null(loaded)) {
    build_library(path, code, flags)
    loaded <- withCallingHandlers(dyn.load(path), error = function(error) {
      fail("compile", "The compiled model {.file {path}} cannot be loaded.", parent = error)
    })
    add_to_cache(name, path)
  }
  list(path = path, address = getNativeSymbolInfo("nestedsmoother_model", loaded)$address)
}

# The compiler sees only fixed, relative names, whatever the folder is called.
build_library <- function(path, code, flags) {
  folder <- file.path(dirname(path), "build")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE, expand = FALSE))
  file.copy(contract_headers(), folder)
  writeLines(code, file.path(folder, "model.cpp"))
  writeLines(model_makevars(flags), file.path(folder, "Makevars"))
  if (length(code) > long_code) cli::cli_inform("Compiling a long model, which takes a while.")
  log <- run_compiler(folder)
  built <- file.path(folder, paste0("model", .Platform$dynlib.ext))
  if (!file.exists(built)) refuse_failed_build(log)
  file.rename(built, path)
}

# A user's flags follow those of a package, so only a rule of our own can undo -ffast-math and its
# like. They would give wrong values, and in the linker's line they would make the whole R process
# round tiny numbers to zero. There, only a later -O undoes -Ofast.
model_makevars <- function(flags) {
  ieee <- "-fno-fast-math -fno-unsafe-math-optimizations"
  c(
    "CXX_STD = CXX17",
    # Tracking variables for a debugger takes a time that grows as the square of a formula's length.
    paste("PKG_CXXFLAGS = -w -fno-var-tracking", flags),
    # As in the package's own Makevars, the linker drops debugging information.
    "NESTEDSMOOTHER_STRIP = -Wl,-S",
    paste("PKG_LIBS += $(NESTEDSMOOTHER_STRIP) -O2", ieee),
    "all: $(SHLIB)",
    "model.o: model.cpp",
    paste("\t$(CXX) $(ALL_CPPFLAGS) $(ALL_CXXFLAGS)", ieee, "-c model.cpp -o model.o")
  )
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
  errors <- grep("^(model.cpp|formula.h|elementary.h):.*error", log, value = TRUE)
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
