# Installs this source tree and what it needs, without root. Run from the top of the tree.

use_writable_library <- function() {
  if (file.access(.libPaths()[1], 2) == 0) {
    return(invisible())
  }
  personal <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1])
  dir.create(personal, recursive = TRUE, showWarnings = FALSE)
  .libPaths(c(personal, .libPaths()))
}

# The current sources of these two need CMake to build. CRAN's archive has the last that do not.
install_without_cmake <- function(packages) {
  releases <- c(RcppParallel = "5.1.9", fs = "1.6.6")
  needed <- c(packages, unlist(tools::package_dependencies(packages, recursive = TRUE)))
  archive <- file.path(utils::contrib.url(getOption("repos")[1], "source"), "Archive")
  for (name in not_installed(intersect(names(releases), needed))) {
    file <- file.path(archive, name, paste0(name, "_", releases[[name]], ".tar.gz"))
    # A mirror may lack the archive, and then the message below says what to do.
    try(utils::install.packages(file, repos = NULL, type = "source"))
  }
}

not_installed <- function(packages) {
  Filter(function(name) !nzchar(system.file(package = name)), unique(packages))
}

# Installs those of these packages that R cannot find. R itself says if one is too old.
install_missing <- function(packages) {
  absent <- function() not_installed(packages)
  if (length(absent()) == 0) {
    return(invisible())
  }
  use_writable_library()
  if (!grepl("://", getOption("repos")[1])) utils::chooseCRANmirror(ind = 1, local.only = TRUE)
  Sys.setenv(USE_BUNDLED_LIBUV = "1") # for fs, which otherwise wants a system library
  lacks_cmake <- .Platform$pkgType == "source" && !nzchar(Sys.which("cmake"))
  if (lacks_cmake) install_without_cmake(absent())
  utils::install.packages(absent(), Ncpus = getOption("Ncpus", 2))
  if (length(absent()) > 0) {
    stop(
      "Could not install ", toString(absent()), ". The messages above say why.",
      if (lacks_cmake) {
        paste(
          "\nCMake was not found, and RcppParallel and fs need it to build from source. Install it",
          "with your system's package manager, or unpack it from https://cmake.org/download/ and",
          "add its bin folder to PATH, which needs no root."
        )
      },
      call. = FALSE
    )
  }
}

# The names of the packages in these fields of DESCRIPTION.
declared <- function(fields) {
  listed <- read.dcf("DESCRIPTION", fields)
  trimws(sub("[(].*", "", unlist(strsplit(listed[!is.na(listed)], ","))))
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
# The tarball is left in the folder `scratch`.
install_tree <- function(also = character(), scratch = tempfile()) {
  use_writable_library()
  for_vignettes <- c("knitr", "markdown", "astsa")
  install_missing(c(declared(c("Imports", "LinkingTo")), for_vignettes, also))
  fingerprint <- tree_fingerprint()
  record <- file.path(.libPaths()[1], "nestedsmoother", "fingerprint")
  if (file.exists(record) && identical(readLines(record), fingerprint)) {
    return(invisible())
  }
  if (!nzchar(Sys.getenv("MAKEFLAGS"))) Sys.setenv(MAKEFLAGS = "-j2")
  dir.create(scratch)
  tree <- setwd(scratch)
  on.exit(setwd(tree))
  run_r("CMD", "build", tree)
  run_r("CMD", "INSTALL", list.files(pattern = "[.]tar[.]gz$"))
  writeLines(fingerprint, record)
}
