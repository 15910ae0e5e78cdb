# The default on problems whose exact answers come from plain R. Each is fitted to three sets of
# data, or with three seeds if its data is real. Arguments, if any, name the problems to run.
source(file.path("inst", "experiments", "common.R"))
for (file in Sys.glob(file.path("inst", "experiments", "battery", "*.R"))) source(file)

problems <- c(first_half, second_half)
chosen <- if (length(commandArgs(TRUE)) > 0) commandArgs(TRUE) else names(problems)
design <- expand.grid(problem = chosen, seed = 1:3, stringsAsFactors = FALSE)
design$half <- ifelse(design$problem %in% names(first_half), "first", "second")

results <- run_missing("battery", design, function(problem, seed, half) {
  set.seed(seed)
  own <- problems[[problem]]()
  judge_default(own, own$answer(), seed)
})
print(with(results, table(half, right, warned = concerns != "none")))
