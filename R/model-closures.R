# R functions take along what they read from outside themselves, so that a model means the same
# later, and in another process.

self_contained <- function(definition) {
  copies <- list2env(list(originals = list(), made = list()))
  lapply(definition, function(part) if (is.function(part)) snapshot(part, copies) else part)
}

# A copy of a value that later assignments cannot change. `copies` lists the environments that have
# been copied so far, which ends any recursion.
snapshot <- function(value, copies) {
  if (isS4(value)) {
    return(value)
  }
  if (rlang::is_closure(value) && !isNamespace(environment(value))) {
    home <- environment(value)
    environment(value) <- copy_of_environment(home, copies)
    # The search warns of code that is sound, such as the use of an enclosing function's dots.
    # Each of the two finds names that the other takes for local.
    names <- suppressWarnings(union(
      globals::findGlobals(value, home, dotdotdot = "ignore"), codetools::findGlobals(value)
    ))
    for (name in names) carry_variable(name, home, copies)
  } else if (is.environment(value) && !nzchar(environmentName(value))) {
    original <- value
    value <- copy_of_environment(original, copies)
    attributes(value) <- attributes(original)
    for (name in names(original)) carry_variable(name, original, copies)
  } else if (typeof(value) == "list") {
    value <- `attributes<-`(lapply(unclass(value), snapshot, copies), attributes(value))
  }
  value
}

# The copy is empty at first. Its parent holds what comes from packages, and beyond that lies the
# original, for names that no reading of the code can find, such as those given to get().
copy_of_environment <- function(original, copies) {
  at <- Position(function(known) identical(known, original), copies$originals)
  if (!is.na(at)) {
    return(copies$made[[at]])
  }
  copy <- new.env(parent = structure(new.env(parent = original), name = "imports:model"))
  copies$originals <- c(copies$originals, list(original))
  copies$made <- c(copies$made, list(copy))
  copy
}

# Gives the copy of an environment whatever this name means in the original.
carry_variable <- function(name, original, copies) {
  copy <- copy_of_environment(original, copies)
  imports <- parent.env(copy)
  home <- home_of(name, original)
  if (is.null(home) || is_fixed_name(name, home) || name %in% c(names(copy), names(imports))) {
    return()
  }
  package <- exporting_package(name, home)
  if (!is.null(package)) {
    # A package's function is fetched at each use, since a copy would not survive its next version.
    fetch <- as.function(list(call("::", as.name(package), as.name(name))), baseenv())
    return(makeActiveBinding(name, fetch, imports))
  }
  # An argument of an enclosing function may have no value, which matters only if it is used.
  found <- tryCatch(list(get(name, home)), error = function(error) NULL)
  if (!is.null(found)) {
    copy[[name]] <- NULL
    copy[[name]] <- snapshot(found[[1]], copies)
  }
}

# The environment in which a name is found, or NULL.
home_of <- function(name, from) {
  while (!identical(from, emptyenv())) {
    if (exists(name, from, inherits = FALSE)) {
      return(from)
    }
    from <- parent.env(from)
  }
}

# Namespaces are locked and saved by name, and nobody redefines R's own operators.
is_fixed_name <- function(name, home) {
  isNamespace(home) || startsWith(environmentName(home), "imports:") || name == "..." ||
    identical(home, baseenv()) && make.names(name) != name
}

exporting_package <- function(name, home) {
  if (identical(home, baseenv())) {
    return("base")
  }
  package <- sub("^package:", "", environmentName(home))
  is_exported <- startsWith(environmentName(home), "package:") && isNamespaceLoaded(package) &&
    name %in% getNamespaceExports(package)
  if (is_exported) package
}

# The variables that a function reads from its user's environments, and not from packages.
user_variables <- function(f) {
  if (isNamespace(environment(f))) {
    return(list())
  }
  found <- suppressWarnings(
    globals::globalsOf(f, environment(f), mustExist = FALSE, recursive = FALSE)
  )
  is_users <- function(home) {
    identical(home, globalenv()) || is.environment(home) && !nzchar(environmentName(home))
  }
  names <- sort(names(Filter(is_users, attr(found, "where"))))
  unclass(found)[names]
}
