# Installs this source tree and what it needs, without root. Run from the top of the tree.

use_writable_library <- function() {
  if (file.access(.libPaths()[1], 2) == 0) {
    return(invisible())
  }
  personal <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1])
  dir.create(personal, recursive = TRUE, showWarnings = FALSE)
  .libPaths(c(personal, .libPaths()))
}

is_current <- function(requirement) {
  package <- sub("[ (].*", "", requirement)
  least <- if (grepl(">=", requirement)) gsub(".*>=|[ )]", "", requirement) else "0.0"
  nzchar(system.file(package = package)) && utils::packageVersion(package) >= least
}

# The current sources of these two need CMake, and these older ones do not.
install_without_cmake <- function(packages) {
  if (.Platform$pkgType != "source") {
    return(invisible())
  }
  needed <- c(packages, unlist(tools::package_dependencies(packages, recursive = TRUE)))
  versions <- c(RcppParallel = "5.1.7", fs = "1.6.6")
  archive <- file.path(utils::contrib.url(getOption("repos")[1], "source"), "Archive")
  for (package in Filter(Negate(is_current), intersect(names(versions), needed))) {
    file <- file.path(archive, package, paste0(package, "_", versions[[package]], ".tar.gz"))
    utils::install.packages(file, repos = NULL, type = "source")
  }
}

# Requirements are written as in DESCRIPTION, such as "rlang (>= 1.0.0)".
install_missing <- function(requirements) {
  absent <- function() unique(sub("[ (].*", "", Filter(Negate(is_current), requirements)))
  if (length(absent()) == 0) {
    return(invisible())
  }
  use_writable_library()
  if (!grepl("://", getOption("repos")[1])) utils::chooseCRANmirror(ind = 1, local.only = TRUE)
  Sys.setenv(USE_BUNDLED_LIBUV = "1") # for fs, which otherwise wants a system library
  if (!nzchar(Sys.which("cmake"))) install_without_cmake(absent())
  if (!is_current("parallelly")) utils::install.packages("parallelly")
  if (length(absent()) > 0) utils::install.packages(absent(), Ncpus = parallelly::availableCores())
  if (length(absent()) > 0) stop("Could not install: ", toString(absent()), call. = FALSE)
}

declared <- function(fields) {
  listed <- read.dcf("DESCRIPTION", fields)
  trimws(unlist(strsplit(listed[!is.na(listed)], ",")))
}

run_r <- function(...) {
  Sys.setenv(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  if (system2(file.path(R.home("bin"), "R"), shQuote(c(...))) != 0) {
    stop("R ", paste(c(...), collapse = " "), " failed.", call. = FALSE)
  }
}

# The sources, and the versions of all that they are compiled against.
tree_fingerprint <- function() {
  sources <- list.files(
    c("R", "src", "inst", "man", "vignettes"),
    full.names = TRUE, recursive = TRUE
  )
  linked <- vapply(declared("LinkingTo"), function(name) format(utils::packageVersion(name)), "")
  unname(c(tools::md5sum(c("DESCRIPTION", "NAMESPACE", sources)), R.version.string, linked))
}

# Goes through a tarball, which leaves the tree clean. It is skipped if nothing has changed.
install_tree <- function(also = character()) {
  use_writable_library()
  for_vignettes <- c("knitr", "markdown", "astsa")
  install_missing(c(declared(c("Imports", "LinkingTo")), for_vignettes, also))
  fingerprint <- tree_fingerprint()
  record <- file.path(.libPaths()[1], "nestedsmoother", "fingerprint")
  if (file.exists(record) && identical(readLines(record), fingerprint)) {
    return(invisible())
  }
  if (!nzchar(Sys.getenv("MAKEFLAGS"))) Sys.setenv(MAKEFLAGS = "-j2")
  scratch <- tempfile()
  dir.create(scratch)
  tree <- setwd(scratch)
  on.exit(setwd(tree))
  run_r("CMD", "build", tree)
  run_r("CMD", "INSTALL", list.files(pattern = "[.]tar[.]gz$"))
  writeLines(fingerprint, record)
}
