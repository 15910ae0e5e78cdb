# Shared by the experiment scripts, which are run from the top of the source tree.
library(nestedsmoother)

results_file <- function(name) file.path("inst", "experiments", "results", paste0(name, ".csv"))

# Runs each row of `design` that the results file lacks, a core each, and appends to the file as it
# goes. Delete the file to start afresh. The variable MC_CORES sets the number of cores.
run_missing <- function(name, design, run) {
  path <- results_file(name)
  dir.create(dirname(path), showWarnings = FALSE)
  key <- function(table) do.call(paste, table[names(design)])
  if (file.exists(path)) design <- design[!key(design) %in% key(utils::read.csv(path)), ]
  run_row <- function(row) {
    case <- design[row, , drop = FALSE]
    values <- rapply(do.call(run, case), signif, "numeric", how = "replace", digits = 4)
    result <- data.frame(case, values, row.names = NULL)
    utils::write.table(
      result, path,
      sep = ",", row.names = FALSE, col.names = !file.exists(path), append = file.exists(path)
    )
  }
  failures <- unlist(parallel::mclapply(seq_len(nrow(design)), run_row, mc.preschedule = FALSE))
  if (length(failures) > 0) stop(failures[1], call. = FALSE)
  utils::read.csv(path)
}

time_mean_nmse <- function(errors) {
  as.list(tapply(errors$nmse, errors$target, mean)[c("parameters", "slow", "fast")])
}
