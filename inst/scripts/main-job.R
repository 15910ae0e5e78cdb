# Installs the package and runs the paper's experiment with shared covariance.
source(file.path("inst", "scripts", "setup.R"))
install_tree()
library(nestedsmoother)

model <- lorenz96_model()
truth <- simulate(model, seed = 1, times = seq(0.001, 20, by = 0.001))
method <- smc_enkf_ekf(covariance = "shared")
fit <- nested_smoother(truth$observations, model, method, seed = 1, progress = TRUE)

cat("\nParameters after 20,000 observations of 60 states:\n")
print(cbind(tidy(fit)[c("term", "estimate")], truth = unname(truth$parameters)), row.names = FALSE)

raw_error <- function(columns) {
  states <- truth$states[columns]
  mean(rowSums((truth$observations[columns] - states)^2) / rowSums(states^2))
}
errors <- nmse(fit, truth)
published <- utils::read.csv(file.path("inst", "experiments", "published.csv"))
paper <- with(published, method == "smc_enkf_ekf" & particles == 20 & members == 50)
targets <- c("parameters", "slow", "fast")
cat("\nNMSE, averaged over time:\n")
comparison <- data.frame(
  this_run = c(tapply(errors$nmse, errors$target, mean)[targets]),
  paper = unlist(published[paper, targets]),
  raw_observations = c(NA, raw_error(paste0("x", 1:10)), raw_error(paste0("z", 1:50)))
)
print(signif(comparison, 2))

ggplot2::ggsave("main-job.png", autoplot(fit, truth = truth), width = 8, height = 5, dpi = 110)
cat("\nThe plot is in main-job.png.\n")
