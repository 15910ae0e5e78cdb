# Installs the package, and runs the paper's experiment with the paper's smoother and the default.
source(file.path("inst", "scripts", "setup.R"))
install_tree()
library(nestedsmoother)

model <- lorenz96_model()
truth <- simulate(model, seed = 1, times = seq(0.001, 20, by = 0.001))
methods <- list(smc_enkf_ekf = smc_enkf_ekf(covariance = "shared"), default = NULL)
runs <- lapply(methods, function(method) {
  seconds <- system.time(
    fit <- nested_smoother(truth$observations, model, method, seed = 1, progress = TRUE)
  )
  list(fit = fit, seconds = seconds[["elapsed"]])
})

cat("\nParameters after 20,000 observations of 60 states, with 95% intervals:\n")
estimates <- lapply(runs, function(run) {
  with(tidy(run$fit), sprintf("%6.3f (%6.3f, %6.3f)", estimate, conf.low, conf.high))
})
print(data.frame(truth = truth$parameters, estimates))
cat("The intervals of smc_enkf_ekf, the paper's smoother, show its jitter and not a posterior.\n")

raw_error <- function(columns) {
  states <- truth$states[columns]
  mean(rowSums((truth$observations[columns] - states)^2) / rowSums(states^2))
}
published <- utils::read.csv(file.path("inst", "experiments", "published.csv"))
paper <- with(published, method == "smc_enkf_ekf" & particles == 20 & members == 50)
targets <- c("parameters", "slow", "fast")
errors <- lapply(runs, function(run) {
  with(nmse(run$fit, truth), c(tapply(nmse, target, mean)[targets]))
})
cat("\nNormalised mean squared errors, averaged over time:\n")
comparison <- data.frame(
  errors, published = unlist(published[paper, targets]),
  raw_observations = c(NA, raw_error(paste0("x", 1:10)), raw_error(paste0("z", 1:50)))
)
print(signif(comparison, 2))

cat("\nSeconds:\n")
print(round(vapply(runs, `[[`, 1, "seconds"), 1))

grDevices::png("main-job.png", width = 1400, height = 600, res = 110)
for (k in 1:2) {
  picture <- autoplot(runs[[k]]$fit, truth = truth) +
    ggplot2::ggtitle(c("The paper's smoother", "The default")[k])
  print(picture, vp = grid::viewport(x = (k - 0.5) / 2, width = 0.5))
}
invisible(grDevices::dev.off())
cat("\nThe plot is in main-job.png.\n")
