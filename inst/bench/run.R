# Runs the benchmarks named on the command line, or all of them, and saves their figures.
# From the top of the source tree, on an idle machine: Rscript inst/bench/run.R [threads ...]
source(file.path("inst", "scripts", "setup.R"))
peers <- c("pomp", "KFAS", "bssm", "rstan")
install_tree(also = c("callr", "deSolve", "nlme", "posterior", "withr", peers))
library(nestedsmoother)

folder <- file.path("inst", "bench")
for (file in setdiff(list.files(folder, "[.]R$"), "run.R")) source(file.path(folder, file))
known <- sub("^bench_", "", ls(pattern = "^bench_"))
wanted <- if (length(commandArgs(TRUE)) > 0) commandArgs(TRUE) else known
if (!all(wanted %in% known)) stop("The benchmarks are: ", toString(known), call. = FALSE)

path <- file.path(folder, "results.csv")
commit <- system2("git", c("rev-parse", "--short", "HEAD"), stdout = TRUE)
for (benchmark in wanted) {
  figures <- cbind(benchmark, match.fun(paste0("bench_", benchmark))())
  print(figures[-1], row.names = FALSE, right = FALSE)
  figures[c("processor", "commit")] <- list(processor(), commit)
  saved <- if (file.exists(path)) utils::read.csv(path)
  figures <- rbind(saved[saved$benchmark != benchmark, ], figures)
  utils::write.csv(figures[order(figures$benchmark), ], path, row.names = FALSE)
}
