# A study's saved results, each named by all that it depends on.

study_files <- function(directory, setting, tasks) {
  if (is.null(directory)) {
    return(rep(NA_character_, length(tasks)))
  }
  directory <- path.expand(check_string(directory))
  dir.create(directory, showWarnings = FALSE, recursive = TRUE)
  if (!dir.exists(directory) || file.access(directory, 2) != 0) {
    bad_argument("directory", "a folder that can be written", directory)
  }
  common <- fingerprint(setting)
  file.path(
    directory, vapply(tasks, function(task) paste0(fingerprint(list(common, task)), ".rds"), "")
  )
}

# From text, since equal objects need not be serialised to equal bytes.
fingerprint <- function(object) {
  plain <- function(x) {
    if (rlang::is_closure(x)) {
      return(list(deparse(x), plain(outside_values(x, seen = list(x)))))
    }
    if (is.environment(x)) x <- mget(sort(ls(x), method = "radix"), x)
    if (is.list(x)) lapply(x, plain) else x
  }
  text <- deparse(
    plain(object), control = c("hexNumeric", "niceNames", "showAttributes"), width.cutoff = 500
  )
  rlang::hash(charToRaw(enc2utf8(paste(text, collapse = ""))))
}

# The user's own variables that a function may read, and those that their functions may.
outside_values <- function(f, seen) {
  values <- list()
  home <- environment(f)
  if (isNamespace(home)) {
    return(values)
  }
  for (name in codetools::findGlobals(f)) {
    owner <- Find(function(env) exists(name, env, inherits = FALSE), user_environments(home))
    if (is.null(owner)) next
    value <- get(name, owner)
    if (!rlang::is_closure(value)) {
      values[name] <- list(value)
    } else if (!any(vapply(seen, identical, NA, value))) {
      values <- c(
        values, stats::setNames(list(deparse(value)), name), outside_values(value, c(seen, value))
      )
    }
  }
  values
}

user_environments <- function(env) {
  if (isNamespace(env) || identical(env, emptyenv()) || identical(env, baseenv())) {
    return(list())
  }
  c(list(env), if (!identical(env, globalenv())) user_environments(parent.env(env)))
}

# A file that is missing or unreadable is simply run again.
read_result <- function(file) {
  if (is.na(file) || !file.exists(file)) {
    return(NULL)
  }
  result <- tryCatch(suppressWarnings(readRDS(file)), error = function(error) NULL)
  if (!is.list(result) || !is.numeric(result$format_version)) {
    return(NULL)
  }
  check_format(result, "study")
  if (is.numeric(result$nmse) && is_number(result$seconds)) result
}

save_result <- function(result, file) {
  if (!is.na(file) && !inherits(result, "error") && !save_atomically(result, file)) {
    caution("study", "Could not save {.file {file}}: is the disk full?")
  }
}
