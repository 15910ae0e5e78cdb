# Shared by the experiment scripts, which are run from the top of the source tree.
library(nestedsmoother)

paper_times <- seq(0.001, 20, by = 0.001)

results_file <- function(name) file.path("inst", "experiments", "results", paste0(name, ".csv"))

# Runs each row of `design` that the results file lacks, and appends to the file as it goes.
# Delete the file to start afresh.
run_missing <- function(name, design, run) {
  path <- results_file(name)
  key <- function(table) do.call(paste, table[names(design)])
  for (row in seq_len(nrow(design))) {
    case <- design[row, , drop = FALSE]
    if (file.exists(path) && key(case) %in% key(utils::read.csv(path))) next
    result <- cbind(case, lapply(do.call(run, case), signif, digits = 4))
    utils::write.table(
      result, path,
      sep = ",", row.names = FALSE, col.names = !file.exists(path), append = file.exists(path)
    )
  }
  utils::read.csv(path)
}

time_mean_nmse <- function(errors) {
  as.list(tapply(errors$nmse, errors$target, mean)[c("parameters", "slow", "fast")])
}
