# The unknown parameters that change only how much the data vary. A parameter EnKF cannot learn
# them, and a Gaussian layer must heed the variances to do so.
noise_parameters <- function(model, prior, rows, traits) {
  read <- model_description(model)$noise_parameters
  unknown <- which(unknown_parameters(prior))
  found <- c(read, acting_through_hidden_noise(model, prior, rows, traits))
  element_names(parameter_sizes(prior))[intersect(unknown, found)]
}

# In x' = s z, with z hidden, fast and about zero, s is a noise sd in all but name. Such a parameter
# changes the equations, but not where the hidden fast states would come to rest without noise.
acting_through_hidden_noise <- function(model, prior, rows, traits) {
  hidden <- traits$hidden_fast
  if (length(hidden) == 0) {
    return(NULL)
  }
  description <- engine_model(model)
  description$constant_sds <- numeric(nrow(traits$points) + description$equations$observe$size)
  description$loadings <- matrix(0, 0, 4)
  settled <- suppressWarnings(engine_simulate(
    description, trial_row(rows, model$dt %||% typical_fast_time(model, rows, traits)),
    traits$parameters, FALSE, 0, 0, poll_interrupts
  ))
  resting <- traits$points
  resting[hidden, ] <- unlist(settled$columns[hidden])
  # One that follows the other states, as a neuron's gate does, carries more than noise.
  pull <- function(states) {
    rowSums(abs(try_equation(model, "fast", FALSE, states, traits$parameters, rows)))[hidden]
  }
  follows <- hidden[which(pull(resting) > 1e-4 * pull(traits$points))]
  resting[follows, ] <- traits$points[follows, ]
  equations <- function(states, parameters) {
    do.call(rbind, lapply(names(equation_sizes(model)), function(part) {
      try_equation(model, part, FALSE, states, parameters, rows)
    }))
  }
  both <- cbind(traits$points, resting)
  usual <- equations(both, traits$parameters)
  priors <- remembered("prior", prior, marginals)
  Filter(function(k) {
    changed <- replace(traits$parameters, k, marginal_value(priors[[k]], 2))
    effects <- colSums(matrix(abs(equations(both, changed) - usual), ncol = 2))
    isTRUE(effects[2] < 1e-4 * effects[1])
  }, if (settled$done == 1) which(unknown_parameters(prior)))
}

# In which a fast state relaxes, but at most one unit. The gap to the slow ones may be very wide.
typical_fast_time <- function(model, rows, traits) {
  slopes <- try_equation(
    model, "fast", TRUE, traits$points[, 1, drop = FALSE], traits$parameters, rows
  )
  rates <- abs(diag(matrix(slopes, sum(model$fast))))
  1 / max(stats::median(rates), 1, na.rm = TRUE)
}
