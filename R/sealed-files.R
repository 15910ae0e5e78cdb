# Checkpoints and the results of studies are RDS files followed by a *seal*: a label and a checksum.
# readRDS() stops at the end of the object, so to it they are ordinary files.

seal_label <- charToRaw("nestedsmoother MD5 ")
seal_size <- length(seal_label) + 32

# Gives whether it succeeded. The file is renamed into place, so it is never half written.
save_sealed <- function(object, path) {
  draft <- tempfile(".draft-", dirname(path))
  on.exit(unlink(draft, expand = FALSE))
  tryCatch(
    {
      saveRDS(object, draft, compress = FALSE)
      size <- file.size(draft)
      cat(rawToChar(read_seals(draft, size)$expected), file = draft, append = TRUE)
      file.size(draft) == size + seal_size && file.rename(draft, path)
    },
    error = function(error) FALSE,
    warning = function(warning) FALSE
  )
}

# A file without a seal, such as one from saveRDS(), is read as it is. Either half of a seal shows
# that there is one, so damage to the other half cannot hide it.
read_sealed <- function(path) {
  size <- file.size(path) - seal_size
  if (size > 0) {
    seals <- read_seals(path, size)
    agrees <- seals$expected == seals$found
    label <- seq_along(seal_label)
    if (all(agrees[label]) != all(agrees[-label])) stop("it does not match its checksum")
  }
  suppressWarnings(readRDS(path))
}

# The seal that is `expected` after the first `size` bytes of a file, and what is `found` there. The
# bytes are hashed in blocks, since a checkpoint can be too large to hold twice.
read_seals <- function(path, size) {
  block <- 2^24
  connection <- file(path, "rb", raw = TRUE)
  on.exit(close(connection))
  hashes <- vapply(seq(0, size - 1, by = block), FUN.VALUE = "", function(start) {
    cli::hash_raw_md5(readBin(connection, "raw", min(block, size - start)))
  })
  list(
    expected = c(seal_label, charToRaw(cli::hash_md5(paste(hashes, collapse = "")))),
    found = readBin(connection, "raw", seal_size)
  )
}
