# The local level in a form without any subtraction of variances, for vectors of both sds.
level_log_likelihood <- function(y, q, r, start_sd, start_mean = 0) {
  mean <- start_mean
  variance <- start_sd^2
  total <- 0
  for (value in y) {
    spread <- variance + r^2
    total <- total + dnorm(value, mean, sqrt(spread), log = TRUE)
    mean <- variance / spread * value + r^2 / spread * mean
    variance <- variance / spread * r^2 + q^2
  }
  total
}
