# Until the caller returns, numbers become text as they do under R's default options. Otherwise a
# user's options for printing would reach C++ code, the names of files, and advice that holds code.
# The caller's own on.exit() must have `add = TRUE`.
local_plain_numbers <- function(frame = parent.frame()) {
  # rlang::local_options() takes ten times as long, which a one-row update feels.
  previous <- options(scipen = 0, OutDec = ".", digits = 7)
  do.call(on.exit, list(call("options", previous), add = TRUE), envir = frame)
}
