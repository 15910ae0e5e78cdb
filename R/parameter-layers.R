# What each parameter layer brings to a fit:
# * `settings(layer, fit)`: for the engine;
# * `gaussian`: whether its particles stand for a Gaussian over the probits, and are no sample;
# * `memory(shape, series)`: copies of the filters' state that it adds, and other numbers;
# * `evidence(fit, total)`: see fit_evidence(); `total` is the sum over the rows;
# * `concerns(fit)`: its own reasons not to trust a fit.

# With nothing to learn, jitter does nothing.
parameter_scheme <- function(method) {
  method$parameters$move %||% method$parameters$kind %||% "jitter"
}

# The Gaussian layer has a centre, and a neighbour of it for each unknown parameter.
count_particles <- function(method, prior) {
  if (parameter_scheme(method) == "gaussian") {
    return(sum(unknown_parameters(prior)) + 1L)
  }
  method$parameters$size %||% 1L
}

parameter_layer <- function(method) parameter_layers[[parameter_scheme(method)]]

parameter_layers <- list(
  jitter = list(
    settings = function(layer, fit) {
      list(
        kind = "jitter", ess_threshold = layer$ess_threshold, jitter_sd = jitter_sds(layer, fit),
        mirrors_jitter = !fit$method$as_printed, resampling = resampling_scheme(fit$method)
      )
    },
    gaussian = FALSE,
    memory = function(shape, series) c(copies = 0, numbers = 0),
    evidence = function(fit, total) predictive_score(fit, total),
    concerns = function(fit) {
      c(collapse = concern_of_collapse(
        fit$state, recent_mean(fit, "ess") < 1.5 || distinct_particles(fit) < 1.5
      ))
    }
  ),
  replay = list(
    settings = function(layer, fit) {
      centre <- as.double(fit$method$centre)
      list(kind = "replay", ess_threshold = layer$ess_threshold, centre = centre)
    },
    gaussian = FALSE,
    memory = function(shape, series) c(copies = 1, numbers = 0),
    evidence = function(fit, total) {
      sampled_evidence(fit$state, total + fit$review$evidence[["shift"]], likelihood_error(fit)^2)
    },
    concerns = function(fit) {
      c(
        collapse = concern_of_collapse(fit$state, has_collapsed(fit$state)),
        localisation = if (is_local(fit$method)) rough_local_likelihood
      )
    }
  ),
  given = list(
    settings = function(layer, fit) list(kind = "given"),
    gaussian = FALSE,
    memory = function(shape, series) c(copies = 0, numbers = 0),
    evidence = function(fit, total) unknown_evidence("its particles are given"),
    concerns = function(fit) NULL
  ),
  enkf = list(
    settings = function(layer, fit) {
      list(
        kind = "ensemble", inflation = fixed_inflation(layer), forgets = is_forgetful(fit$method),
        has_unknown_noise = length(fit$method$noise_parameters) > 0
      )
    },
    gaussian = TRUE,
    memory = function(shape, series) c(copies = 0, numbers = shape$particles * series^2),
    evidence = function(fit, total) predictive_score(fit, total),
    concerns = function(fit) {
      is_narrow <- any(apply(unknown_probits(fit), 1, stats::sd) < 1e-12)
      c(collapse = concern_of_collapse(fit$state, is_narrow), noise = concern_of_noise(fit))
    }
  ),
  gaussian = list(
    settings = function(layer, fit) {
      list(kind = "gaussian", has_unknown_noise = length(fit$method$noise_parameters) > 0)
    },
    gaussian = TRUE,
    memory = function(shape, series) c(copies = 4, numbers = 1.5 * shape$particles * series^2),
    evidence = function(fit, total) checked_evidence(fit, total),
    concerns = function(fit) {
      c(shape = if (fit$state$lost_ridge == 1) rough_shape("is far from Gaussian"))
    }
  )
)

# See Neighbourhood::Sharing.
recursion_shares_covariance <- function(fit) fit$state$refits[8] > 0

# Whether the recursion has integrated its marginals numerically, and so allows for their skew.
has_profile <- function(fit) any(fit$state$warps != 0)

resampling_scheme <- function(method) if (method$as_printed) "multinomial" else "systematic"

fixed_inflation <- function(layer) if (is.numeric(layer$inflation)) layer$inflation else 1

jitter_sds <- function(layer, fit) {
  sizes <- parameter_sizes(fit$prior)
  given <- layer$jitter_sd
  sds <- 0.043 / layer$size^0.75 * marginal_field(prior_marginals(fit), "sd")
  if (length(given) == 1 && is.null(names(given))) {
    return(rep(as.double(given), sum(sizes)))
  }
  check_named(given, "jitter_sd")
  check_known(names(given), names(sizes), "jitter_sd", "a parameter")
  owner <- rep(names(sizes), sizes)
  sds[owner %in% names(given)] <- as.double(given[owner[owner %in% names(given)]])
  sds
}

distinct_particles <- function(fit) {
  first_unknown <- which(remembered("unknown", fit$prior, unknown_parameters))[1]
  weights <- fit$state$weights
  count <- length(fit$state$parameters) / length(weights)
  length(unique.default(fit$state$parameters[first_unknown + count * (which(weights > 0) - 1)]))
}

concern_of_collapse <- function(sample, collapsed) {
  if (length(sample$weights) >= 3 && collapsed) {
    paste(
      "The parameter particles have collapsed onto very few values (a low ESS), so their spread is",
      "too small. Try larger layers, a narrower `prior`, or `method = NULL`."
    )
  }
}

concern_of_noise <- function(fit) {
  names <- fit$method$noise_parameters
  if (length(names) > 0 && is_local(fit$method)) {
    if (!"slow" %in% fit$method$chosen) rough_local_likelihood
  } else if (length(names) > 0) {
    paste0(
      "An EnKF parameter layer cannot learn from the size of the noise, which depends on ",
      toString(names), ". Use `smc_layer(move = \"replay\")`, or `gaussian_layer()` for both the ",
      "parameters and the slow states."
    )
  }
}

rough_local_likelihood <- paste(
  "The likelihood of a localised EnKF is biased, above all for a noise, and the more so with few",
  "members or with inflation. So the parameters may be several sds off. Leave the layers to the",
  "default, or test the fit on data from `simulate()`."
)
