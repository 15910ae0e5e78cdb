#' Draws from the posterior
#'
#' Gives equally weighted random draws from the posterior, given all the data. If you use the same
#' `seed` and `n` for several values of `what`, the draws with the same `.draw` belong together, as
#' one draw from the joint posterior.
#'
#' If the fit used replay for its parameters, as most small models do, the draws are nearly all
#' distinct. If `n` is more than the fit's particles can supply, new ones are made, which means
#' filtering the data a few times for each. Where that would take more than about half a minute, the
#' draws repeat the particles instead, with a warning. Under jitter they always repeat them.
#'
#' @inheritParams parameter_estimates
#' @param n Whole number: how many draws.
#' @param what String: `"parameters"`; `"states"`, at the last time; or, for a fit with a `lag`,
#'   `"paths"`, of the states over the last time and the `lag` before it, or `"window"`, of the fast
#'   states over the last slow step (see [window_estimates()]).
#' @inheritParams nested_smoother
#' @return A tibble with `.draw`, then `time` for paths and windows, then a column for each
#'   parameter or state. `posterior::as_draws()` gives the parameters' draws as a `draws_df`, and
#'   `as_draws_matrix()` and its like give them in their formats. There, the elements of a vector
#'   are named like `b[2]`, and those of a matrix like `A[1,2]`.
#' @examples
#' model <- fitzhugh_nagumo_model()
#' truth <- simulate(model, seed = 1, times = 1:200 / 2)
#' fit <- nested_smoother(truth$observations, model, lag = 3, seed = 1)
#' posterior_samples(fit, 5)
#' posterior_samples(fit, 5, "states")
#' posterior_samples(fit, 2, "paths")
#' @export
posterior_samples <- function(fit, n = 1000, what = c("parameters", "states", "paths", "window"),
                              seed = NULL) {
  what <- check_choice(what, c("parameters", "states", "paths", "window"))
  if (what == "parameters") refuse_maximum(fit, "To draw parameters, use {.fn nested_smoother}.")
  fit <- open_fit(fit)
  n <- check_count(n)
  seed <- resolve_seed(seed)
  fresh <- fresh_parameters(fit, n, seed)
  if (!is.null(fresh) && what == "parameters") {
    shared <- !is_varying(fit$model)
    values <- fresh[shared, draw_order(n, seed), drop = FALSE]
    return(draws_table(values, parameter_names(fit)[shared], n))
  }
  if (!is.null(fresh)) fit <- with_particles(fit, fresh)
  draw_table(fit, n, what, seed)
}

# Draws from the fit's own particles.
draw_table <- function(fit, n, what, seed) {
  if (is_grouped(fit)) {
    return(grouped_samples(fit, n, what, seed))
  }
  if (what == "window") {
    window <- draw_window(fit, n, seed)
    names <- element_names(fit$model$fast)[window$states]
    return(draws_table(window$values, names, n, window$times))
  }
  if (what == "paths") {
    return(draw_paths(fit, n, seed))
  }
  draws <- draw_jointly(fit, n, seed)
  if (what == "parameters") {
    return(draws_table(draws$parameters, parameter_names(fit), n))
  }
  draws_table(draws$states[state_order(fit$model), , drop = FALSE], state_names(fit$model), n)
}

#' @rdname posterior_samples
#' @param x A fit.
#' @param ... Passed to `posterior_samples()`: `n` and `seed`.
#' @exportS3Method posterior::as_draws
as_draws.nestedsmoother_fit <- function(x, ...) { # nolint: object_name_linter.
  draws <- posterior_samples(x, what = "parameters", ...)[-1]
  sizes <- parameter_sizes(x$prior[!names(x$prior) %in% varying_names(x$model)])
  dims <- x$model$definition[["dims"]]
  names(draws) <- unlist(lapply(names(sizes), function(name) {
    bracketed_names(name, dims[[name]] %||% sizes[[name]])
  }))
  posterior::as_draws_df(draws)
}

# The default methods of these formats would not pass `n` and `seed` on.
# nolint start: object_name_linter.

#' @rdname posterior_samples
#' @exportS3Method posterior::as_draws_df
as_draws_df.nestedsmoother_fit <- function(x, ...) {
  posterior::as_draws_df(posterior::as_draws(x, ...))
}

#' @rdname posterior_samples
#' @exportS3Method posterior::as_draws_matrix
as_draws_matrix.nestedsmoother_fit <- function(x, ...) {
  posterior::as_draws_matrix(posterior::as_draws(x, ...))
}

#' @rdname posterior_samples
#' @exportS3Method posterior::as_draws_array
as_draws_array.nestedsmoother_fit <- function(x, ...) {
  posterior::as_draws_array(posterior::as_draws(x, ...))
}

#' @rdname posterior_samples
#' @exportS3Method posterior::as_draws_list
as_draws_list.nestedsmoother_fit <- function(x, ...) {
  posterior::as_draws_list(posterior::as_draws(x, ...))
}

#' @rdname posterior_samples
#' @exportS3Method posterior::as_draws_rvars
as_draws_rvars.nestedsmoother_fit <- function(x, ...) {
  posterior::as_draws_rvars(posterior::as_draws(x, ...))
}

# nolint end

# The names of a variable's elements, column by column. `shape` is a length, or rows and columns.
bracketed_names <- function(name, shape) {
  if (length(shape) == 1 && shape == 1) {
    return(name)
  }
  indices <- arrayInd(seq_len(prod(shape)), as.integer(shape))
  sprintf("%s[%s]", name, apply(indices, 1, paste, collapse = ","))
}

# Matrices with a column for each draw, or for each group of draws that share their parameters.
draw_jointly <- function(fit, groups, seed, per_group = 1L, paths = FALSE) {
  shape <- state_shape(fit)
  times <- if (paths) length(fit$lagged_stamps) else 1
  check_memory(c("Reduce `n`" = 3 * groups * per_group * times * shape$states))
  draws <- reading("fit", engine_sample(
    fit$state, shape, prior_marginals(fit), groups, per_group, paths, seed, fit[["stream"]] %||% 0L
  ))
  if (per_group == 1) {
    order <- draw_order(groups, seed)
    draws <- c(list(particles = draws$particles[order]), block_columns(draws[-1], order))
  }
  is_smoothed <- seq_len(shape$states) > shape$first_smoothed
  draws$states <- draws_in_bounds(draws$states, draws$parameters, fit)
  if (paths) draws$paths <- draws_in_bounds(draws$paths, draws$parameters, fit, is_smoothed)
  draws
}

# The engine draws the particles in their order, in which like ones lie together.
draw_order <- function(n, seed) order(engine_normals(c(seed, 0, 2, 0, 0), 0L, 1L, n))

draw_paths <- function(fit, n, seed) {
  check_has_lag(check_has_rows(fit), "paths")
  draws <- draw_jointly(fit, n, seed, paths = TRUE)
  skipped <- state_shape(fit)$first_smoothed
  at <- Filter(function(state) state > skipped, state_order(fit$model))
  present <- draws$states[seq_len(nrow(draws$states)) > skipped, , drop = FALSE]
  values <- matrix(rbind(draws$paths, present), nrow(present))
  draws_table(
    values[at - skipped, , drop = FALSE], element_names(state_sizes(fit$model))[at], n,
    user_time(fit$lagged_stamps, fit$clock)
  )
}

# `values` has a row for each name, and a column for each time of each draw.
draws_table <- function(values, names, n, times = NULL) {
  columns <- stats::setNames(lapply(seq_along(names), function(k) values[k, ]), names)
  tibble::new_tibble(c(
    list(.draw = rep(seq_len(n), each = max(1, length(times)))),
    if (!is.null(times)) list(time = rep(times, n)), columns
  ))
}
