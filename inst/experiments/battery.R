# The default on problems whose exact answers come from plain R. Each is fitted to several sets of
# data, or with several seeds if its data is real. Arguments, if any, name the problems to run.
source(file.path("inst", "experiments", "common.R"))
for (file in Sys.glob(file.path("inst", "experiments", "battery", "*.R"))) source(file)

chosen <- function(problems) {
  if (length(commandArgs(TRUE)) > 0) intersect(commandArgs(TRUE), problems) else problems
}

problems <- c(first_half, second_half)
design <- expand.grid(problem = chosen(names(problems)), seed = 1:5, stringsAsFactors = FALSE)
design$half <- ifelse(design$problem %in% names(first_half), "first", "second")
results <- run_missing("battery", design, function(problem, seed, half) {
  set.seed(seed)
  own <- problems[[problem]]()
  judge_default(own, own$answer(), seed)
})
print(with(results, table(half, right, warned = concerns != "none")))

design <- expand.grid(problem = chosen(names(third_part)), seed = 11:15, stringsAsFactors = FALSE)
results <- run_missing("battery-unknowns", design, function(problem, seed) {
  set.seed(seed)
  own <- third_part[[problem]]()
  judge_unknowns(own, own$answer(), seed)
})
print(with(results, table(right, within_three_errors = abs(evidence_error) < 3 * stated_error)))

design <- expand.grid(
  problem = chosen(names(process_problems)), seed = 1:5, stringsAsFactors = FALSE
)
results <- run_missing("battery-processes", design, function(problem, seed) {
  set.seed(seed)
  own <- process_problems[[problem]]()
  judge_default(own, own$answer(), seed)
})
print(with(results, table(right, warned = concerns != "none")))
