# Messages are cli templates. Users' text goes in only by substitution, so braces in it stay text.
fail <- function(kind, message, ..., .envir = parent.frame()) {
  local_plain_numbers()
  cli::cli_abort(
    message, ...,
    class = c(paste0("nestedsmoother_", kind, "_error"), "nestedsmoother_error"),
    call = outermost_call(), .envir = .envir
  )
}

caution <- function(kind, message, ..., .envir = parent.frame()) {
  local_plain_numbers()
  cli::cli_warn(
    message, ...,
    class = c(paste0("nestedsmoother_", kind, "_warning"), "nestedsmoother_warning"),
    .envir = .envir
  )
}

# The `items` are plain text, and no templates.
caution_with_list <- function(kind, heading, items, ...) {
  bullets <- stats::setNames(sprintf("{items[[%d]]}", seq_along(items)), rep("*", length(items)))
  caution(kind, c(heading, bullets), ...)
}

# The call through which the user entered the package, found by following callers, since an
# argument such as `smc_layer(0)` is evaluated deep inside another of our functions.
outermost_call <- function() {
  parents <- sys.parents()
  frame <- entry <- sys.nframe()
  while (frame > 0) {
    home <- topenv(environment(sys.function(frame)))
    if (identical(home, topenv())) entry <- frame
    frame <- if (parents[frame] < frame) parents[frame] else 0
  }
  sys.call(entry)
}

describe <- function(x) {
  if (is.null(x)) {
    "NULL"
  } else if (is.atomic(x) && length(x) == 1 && !is.object(x)) {
    deparse(unname(x), control = NULL)[1]
  } else {
    sprintf("an object of class <%s> and length %d", class(x)[1], length(x))
  }
}
