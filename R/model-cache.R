# Compiled models, kept between sessions. A file is named by its source and by its own checksum.
# Libraries are loaded only from private copies, so any process may write or delete a file here at
# any time, and one that is cut short is simply not used.

cached_name_pattern <- "^model_[0-9a-f]{32}-[0-9a-f]{32}[.](so|dll)$"

cache_folder <- function() {
  folder <- getOption("nestedsmoother.cache", default_cache_folder())
  path.expand(check_string(folder, "options(nestedsmoother.cache)"))
}

# CRAN forbids the check of any package, also one that uses this, to write to the home folder.
default_cache_folder <- function() {
  if (nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_"))) {
    return(file.path(tempdir(check = TRUE), "nestedsmoother"))
  }
  tools::R_user_dir("nestedsmoother", "cache")
}

cached_name <- function(name, library) {
  paste0(name, "-", tools::md5sum(library), .Platform$dynlib.ext)
}

# Copies the library of this name to `path` and loads it. Gives NULL if the cache has none that is
# intact and that this machine can load.
load_from_cache <- function(name, path) {
  for (cached in list.files(cache_folder(), paste0("^", name), full.names = TRUE)) {
    is_intact <- suppressWarnings(file.copy(cached, path, overwrite = TRUE, copy.mode = FALSE)) &&
      basename(cached) == cached_name(name, path)
    loaded <- if (is_intact) tryCatch(dyn.load(path), error = function(error) NULL)
    if (!is.null(loaded)) {
      Sys.setFileTime(cached, Sys.time())
      return(loaded)
    }
  }
}

# The model works without the cache, so only a folder that the user has named is worth a warning.
add_to_cache <- function(name, library) {
  folder <- cache_folder()
  limit <- limit_option("nestedsmoother.max_cache", 5e7)
  dir.create(folder, showWarnings = FALSE, recursive = TRUE)
  cached <- file.path(folder, cached_name(name, library))
  is_kept <- suppressWarnings(file.copy(library, cached, overwrite = TRUE))
  if (!is_kept && !is.null(getOption("nestedsmoother.cache"))) {
    caution("compile", c(
      "Cannot write to {.file {folder}}, so the compiled model is not kept.",
      i = "Name another folder in {.code options(nestedsmoother.cache)}."
    ))
  }
  trim_cache(folder, limit)
}

# Deletes the libraries that were used longest ago, until the rest take at most `limit` bytes.
trim_cache <- function(folder, limit) {
  paths <- list.files(folder, cached_name_pattern, full.names = TRUE)
  files <- file.info(paths, extra_cols = FALSE)
  newest_first <- order(files$mtime, decreasing = TRUE, na.last = NA)
  unlink(paths[newest_first][cumsum(files$size[newest_first]) > limit], expand = FALSE)
}
