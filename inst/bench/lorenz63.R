# Lorenz 63 as Sakov, Oliver and Bertino (2012, doi:10.1175/MWR-D-11-00176.1) observe it.

lorenz63_start <- c(x = 1.509, y = -1.531, z = 25.46)
lorenz63_parameters <- c(sigma = 10, rho = 28, beta = 8 / 3)
lorenz63_priors <- Map(prior_uniform, c(sigma = 1, rho = 5, beta = 0.2), c(30, 60, 8))

lorenz63_model <- function() {
  multiscale_model(
    slow = list(x ~ sigma * (y - x), y ~ x * (rho - z) - y, z ~ x * y - beta * z),
    observe = list(X ~ x, Y ~ y, Z ~ z),
    observation_sd = list(X ~ sqrt(2), Y ~ sqrt(2), Z ~ sqrt(2)),
    initial = lapply(lorenz63_start, prior_normal, sqrt(2)), prior = as.list(lorenz63_parameters),
    dt = 0.01, solver = "rk4", start = 0
  )
}

lorenz63_truth <- function(rows, seed) {
  rates <- function(t, u, p) {
    list(c(p[1] * (u[2] - u[1]), u[1] * (p[2] - u[3]) - u[2], u[1] * u[2] - p[3] * u[3]))
  }
  withr::with_seed(seed, {
    start <- stats::rnorm(3, lorenz63_start, sqrt(2))
    path <- deSolve::rk4(start, 0:(25 * rows) / 100, rates, unname(lorenz63_parameters))
    states <- `colnames<-`(path[1 + 25 * seq_len(rows), -1], c("X", "Y", "Z"))
    values <- states + stats::rnorm(3 * rows, 0, sqrt(2))
    list(states = states, data = data.frame(time = seq_len(rows) / 4, values))
  })
}

# The time mean, after the first `skipped` rows, of the root mean square over the states.
tracking_error <- function(fit, states, skipped) {
  errors <- matrix(state_estimates(fit)$mean, ncol = ncol(states), byrow = TRUE) - states
  mean(sqrt(rowMeans(errors[-seq_len(skipped), ]^2)))
}

bench_lorenz63 <- function() {
  model <- lorenz63_model()
  tracked <- vapply(1:5, FUN.VALUE = numeric(2), function(seed) {
    truth <- lorenz63_truth(1000, seed)
    seconds <- cpu_seconds(fit <- nested_smoother(truth$data, model, seed = seed, threads = 1))
    c(tracking_error(fit, truth$states, 64), seconds)
  })
  learnt <- do.call(rbind, lapply(101:140, function(seed) {
    data <- lorenz63_truth(200, seed)$data
    tidy(suppressWarnings(nested_smoother(data, model, prior = lorenz63_priors, seed = seed)))
  }))
  covers <- learnt$conf.low < lorenz63_parameters & lorenz63_parameters < learnt$conf.high
  rbind(
    figure("Lorenz 63, default, worst of 5 runs", max(tracked[1, ]), "root mean square error"),
    figure("Lorenz 63, default, one run", mean(tracked[2, ]), "seconds"),
    figure("Lorenz 63, 95% intervals that cover, in 40 runs", 100 * mean(covers), "percent"),
    figure(
      "Lorenz 63, median posterior sd",
      100 * stats::median(learnt$std.error / lorenz63_parameters), "percent of the parameter"
    )
  )
}
