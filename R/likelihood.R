# The likelihood as a function of the parameters, for one series or for groups. `groups` is a list
# with the rows of each, and a `fit` here need only have its model, prior, method and seed.

# The engine's filter for a batch of so many values of the parameters.
batch_settings <- function(fit, count, neighbours = FALSE) {
  fit$lag <- 0
  shape <- shape_of_setup(fit)
  # Each value takes several points when there are effects to integrate.
  wanted <- count * if (any(is_varying(fit$model))) 8 else 1
  shape[c("particles", "neighbours")] <- list(min(wanted, largest_batch(shape)), neighbours)
  settings <- filter_settings(fit$method, shape)
  approximate <- fit$method[["approximate"]]
  if (is.null(approximate) || !any(is_varying(fit$model))) {
    return(settings)
  }
  # Newton's method needs a smooth likelihood to find the effects.
  c(batch_settings(replace(fit, "method", list(approximate)), count), list(correction = settings))
}

# The model as that filter follows it.
batch_model <- function(fit) {
  approximate <- if (any(is_varying(fit$model))) fit$method[["approximate"]]
  description <- started_model(fit$model, approximate %||% fit$method)
  if (!is.null(approximate) && has_process(fit$model)) {
    description$original <- started_model(fit$model, fit$method)
  }
  description
}

largest_batch <- function(shape) {
  numbers <- shape$members * shape$states + shape$covariances * shape$gaussian^2
  as.integer(min(256, max(2e7 %/% numbers, 2)))
}

# The log-likelihood of each group at each column of `parameters`, with a row for each group.
# `replicate` changes the random numbers. The integrals over the groups' effects aim for `finer`
# times less variance than the sampler needs. See `meet_request()` for `...`.
group_likelihoods <- function(fit, groups, parameters, threads, replicate = 0, finer = 1, ...) {
  seed <- abs(fit$seed) + 2^32 * replicate
  request <- list(
    parameters = parameters, parts = rbind(seq_along(groups), count_rows(groups)),
    place = c(seed %/% 2^32, seed %% 2^32, 0, 1, 0), groups = finer * length(groups)
  )
  whole <- list(setup = fit_setup(fit), request = request, groups = groups, ...)
  sent <- spread_request(the$crew, whole, ncol(parameters) * sweep_seconds(fit, groups), threads)
  found <- sent %||% meet_request(whole, threads)
  found$values <- found$values + start_penalty(fit$model, fit$method)
  found
}

count_rows <- function(groups) vapply(groups, function(rows) length(rows$steps), 1L)

# With `with_draws`, it also draws each group's varying parameters. With `neighbours`, every value
# uses the covariance of the first.
meet_request <- function(piece, threads) {
  fit <- piece$setup
  settings <- batch_settings(fit, ncol(piece$request$parameters), isTRUE(piece$neighbours))
  in_engine(model = fit$model, engine_likelihoods(
    batch_model(fit), settings, piece$groups, piece$request,
    isTRUE(piece$with_draws), resolve_threads(threads, fit, NULL), poll_interrupts
  ))
}

sampler_settings <- function(fit, groups, threads) {
  layer <- engine_settings(fit)$layer
  settings <- list(layer = layer, filter = batch_settings(fit, layer$particles))
  if (!is.null(the$crew)) settings$spread <- group_spreader(the$crew, fit, groups, threads)
  settings
}

# Takes a `sample` of the parameters through pieces of data: see engine_sample_groups().
run_sampler <- function(fit, sample, groups, rows, first_piece, threads) {
  settings <- sampler_settings(fit, groups, threads)
  origin <- if (!is.null(sample)) "fit"
  in_engine(saved = origin, model = fit$model, engine_sample_groups(
    batch_model(fit), settings, groups, sample, rows, first_piece,
    resolve_threads(threads, fit, NULL), poll_interrupts
  ))
}

# The same fit after these `rows`, with particles that stay at these `parameters` and `weights`.
filter_at <- function(fit, parameters, weights, rows, threads) {
  fit$method$parameters[c("size", "move")] <- list(ncol(parameters), "given")
  fit <- new_fit(
    fit$model, fit$prior, fit$method, fit$time_column, fit$clock, fit$lag, fit$seed, fit$kept
  )
  fit$state <- prior_state(fit)
  # A particle without weight may have no values.
  is_void <- weights == 0 | is.na(colSums(parameters))
  parameters[, is_void] <- parameters[, which.max(weights * !is_void)]
  fit$state[c("parameters", "weights")] <- list(as.vector(parameters), weights)
  run_rows(fit, rows, threads, new_progress(FALSE))
}

prior_state <- function(fit) {
  description <- started_model(fit$model, fit$method)
  engine <- in_engine(engine_open(description, engine_settings(fit), NULL, 1L))
  on.exit(engine_close(engine))
  engine_state(engine)
}
