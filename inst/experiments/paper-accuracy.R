# The paper's experiment with its two smoothers at N = 20, J = 50: the time-mean NMSE of nine runs
# with shared covariance, and of one with a covariance for each member.
source(file.path("inst", "experiments", "common.R"))

methods <- c("smc_enkf_ekf", "smc_smc_ukf")
design <- rbind(
  data.frame(method = methods[2], covariance = "member", seed = 1), # the longest first
  expand.grid(method = methods, covariance = "shared", seed = 1:9, stringsAsFactors = FALSE),
  data.frame(method = methods[1], covariance = "member", seed = 1)
)
model <- lorenz96_model()
results <- run_missing("paper-accuracy", design, function(method, covariance, seed) {
  truth <- simulate(model, seed = seed, times = paper_times)
  layers <- match.fun(method)(covariance = covariance)
  time_mean_nmse(nmse(nested_smoother(truth$observations, model, layers, seed = seed), truth))
})
print(aggregate(cbind(parameters, slow, fast) ~ method + covariance, results, median))
