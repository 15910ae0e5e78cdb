# A study's saved results, each named by all that it depends on but the package's version, which it
# holds inside.

# For each task, the file that holds or will hold its result; NA without a directory.
study_files <- function(directory, setting, tasks) {
  if (is.null(directory)) {
    return(rep(NA_character_, length(tasks)))
  }
  directory <- path.expand(check_string(directory))
  dir.create(directory, showWarnings = FALSE, recursive = TRUE)
  if (!dir.exists(directory) || file.access(directory, 2) != 0) {
    bad_argument("directory", "a folder that can be written", directory)
  }
  older <- older_study_files(directory, setting, tasks)
  local_plain_numbers()
  keys <- task_keys(setting, tasks, function(object) cli::hash_md5(canonical_text(object)))
  ifelse(is.na(older), file.path(directory, paste0("fit-", keys, ".rds")), older)
}

task_keys <- function(setting, tasks, hash) {
  common <- hash(setting)
  vapply(tasks, function(task) hash(list(common, task)), "")
}

# A key must outlast a change in the shape of an object, so it holds only the parts that are used.
used_parts <- function(parts) {
  names <- rlang::names2(parts)
  parts[names == "" | names != "format_version" & lengths(parts) > 0]
}

# Equal objects need not be serialised to equal bytes, but they give the same text.
canonical_text <- function(object, choose_parts = used_parts) {
  # `within` lists the functions and environments that hold `x`, which it may refer back to.
  plain <- function(x, within = list()) {
    if (rlang::is_closure(x) || is.environment(x)) {
      if (any(vapply(within, identical, NA, x))) {
        return(NULL)
      }
      within <- c(within, list(x))
    }
    if (rlang::is_closure(x)) {
      return(list(deparse(x), plain(outside_values(x, seen = list(x)), within)))
    }
    if (is.environment(x)) x <- mget(sort(ls(x), method = "radix"), x)
    if (is.list(x)) choose_parts(lapply(unclass(x), plain, within)) else x
  }
  text <- deparse(
    plain(object), control = c("hexNumeric", "niceNames", "showAttributes"), width.cutoff = 500
  )
  enc2utf8(paste(text, collapse = ""))
}

# The user's own variables that a function may read, and those that their functions may.
outside_values <- function(f, seen) {
  values <- list()
  read <- user_variables(f)
  for (name in names(read)) {
    value <- read[[name]]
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

# A file that is missing or damaged is simply run again.
read_result <- function(file, targets) {
  if (is.na(file) || !file.exists(file)) {
    return(NULL)
  }
  result <- tryCatch(read_sealed(file), error = function(error) NULL)
  if (!has_format_version(result)) {
    return(NULL)
  }
  result <- migrate_study_result(result)
  is_intact <- c(
    is.double(result$nmse), rlang::names2(result$nmse) %in% targets, is_number(result$seconds),
    rlang::is_character(result$package_version, 1), rlang::is_character(result$concerns, 1)
  )
  if (all(is_intact)) result
}

save_result <- function(result, file) {
  if (!is.na(file) && !inherits(result, "error") && !save_sealed(result, file)) {
    caution("study", "Could not save {.file {file}}: is the disk full?")
  }
}
