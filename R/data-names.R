# Matching the names in data to the model's, as files and read.csv() leave them.

clean_text <- function(text) iconv(enc2utf8(as.character(text)), "UTF-8", "UTF-8", sub = "?")

# Case and separators do not count. `x1.1` stays apart from `x11`.
name_key <- function(names) {
  key <- gsub("^_|_$", "", gsub("[^[:alnum:]]+", "_", tolower(clean_text(names))))
  gsub("([[:alpha:]])_([0-9])", "\\1\\2", key)
}

# The target that each name stands for, or NA. Exact matches are settled first.
match_names <- function(names, targets, what) {
  found <- targets[match(names, targets)]
  open <- if (anyNA(found)) setdiff(targets, found)
  if (length(open) > 0) {
    keys <- name_key(open)
    for (k in which(is.na(found))) {
      readings <- open[keys %in% name_key(names[k])]
      if (length(readings) > 1) {
        fail("data", "{what} {.val {names[k]}} could be any of {.val {readings}}: rename it.")
      }
      found[k] <- readings[1]
    }
  }
  twice <- found[anyDuplicated(found, incomparables = NA)]
  if (length(twice) > 0) {
    fail("data", "{what}s {.val {names[found %in% twice]}} could each be {.val {twice}}: keep one.")
  }
  found
}
