# Lorenz 96 on one scale, with a truth from a Runge-Kutta scheme of the test's own.
chaotic_ring <- function(states, rows, forcing = 8, error = NULL) {
  withr::local_seed(1)
  shifted <- function(x, by) x[(seq_len(states) + by - 1) %% states + 1]
  drift <- function(x) (shifted(x, 1) - shifted(x, -2)) * shifted(x, -1) - x + 8
  step <- function(x, ...) {
    first <- drift(x)
    second <- drift(x + first / 40)
    third <- drift(x + second / 40)
    x + (first + 2 * second + 2 * third + drift(x + third / 20)) / 120
  }
  start <- Reduce(step, 1:200, 8 + stats::rnorm(states))
  truth <- do.call(rbind, Reduce(step, seq_len(rows), start, accumulate = TRUE)[-1])
  model <- multiscale_model(
    slow = list(x[j] ~ (x[j + 1] - x[j - 2]) * x[j - 1] - x[j] + forcing), size = c(x = states),
    cyclic = TRUE, observe = list(y ~ x), dt = 0.05, solver = "rk4",
    observation_sd = if (is.null(error)) list(y ~ 1) else list(y ~ error),
    initial = list(x = prior_normal(start + stats::rnorm(states), 1)), start = 0,
    prior = Filter(length, list(forcing = forcing, error = error))
  )
  values <- truth + stats::rnorm(length(truth))
  colnames(values) <- paste0("y", seq_len(states))
  list(model = model, truth = truth, data = cbind(time = seq_len(rows) / 20, values))
}

late_error <- function(fit, ring, type = "filtered") {
  errors <- matrix(state_estimates(fit, type)$mean, ncol(ring$truth)) - t(ring$truth)
  mean(sqrt(colMeans(errors^2))[-seq_len(nrow(ring$truth) / 3)])
}
