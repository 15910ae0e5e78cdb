#' The two-scale Lorenz 96 model
#'
#' The model of the paper's experiment, built into the engine. With `R = fast_per_slow`, slow state
#' `x[j]` is coupled to the fast states `z[R * (j - 1) + 1:R]`, both rings are cyclic, and every
#' state can be observed. The drifts are
#' \deqn{-x_{j-1} (x_{j-2} - x_{j+1}) - x_j + F - \frac{HC}{B} \sum z_l}{
#'   -x[j-1] (x[j-2] - x[j+1]) - x[j] + F - (H C / B) sum(z[l])}
#' \deqn{-CB z_{l+1} (z_{l+2} - z_{l-1}) - C z_l + \frac{CF}{B} + \frac{HC}{B} x_j}{
#'   -C B z[l+1] (z[l+2] - z[l-1]) - C z[l] + C F / B + (H C / B) x[j]}
#' [simulate()][simulate.nestedsmoother_model] uses F = 8, H = 0.75, C = 10 and B = 15 by default.
#'
#' @param n_slow Whole number, at least 4: how many slow states.
#' @param fast_per_slow Whole number: how many fast states each slow state has.
#' @param dt Positive number: the longest slow step.
#' @param substeps Whole number: fast steps in each slow step.
#' @param noise,observation_sd Numbers named `x` and `z`: standard deviations of the diffusion and
#'   of the observations.
#' @param fast_forcing `TRUE` or `FALSE`: whether the fast drift has the term CF/B, which the paper
#'   has and some other authors lack.
#' @param initial `NULL`, or a list of [priors] for `x` and `z` at time 0. By default they are
#'   normal, with variances 0.1 and 10, about the end of a noise-free run of 20 time units.
#' @param prior `NULL`, or a list of [priors] that replace the defaults by name: uniform from 2 to
#'   20 for `F`, `C` and `B`, and from 0 to 20 for `H`.
#' @return An object of class `nestedsmoother_model`.
#' @examples
#' lorenz96_model()
#' lorenz96_model(n_slow = 6, fast_per_slow = 4, prior = list(C = 10, B = 15))
#'
#' model <- lorenz96_model(n_slow = 4, fast_per_slow = 2)
#' truth <- simulate(model, seed = 1, times = 1:500 / 1000)
#' quick <- nested_layers(parameters = gaussian_layer(), slow = gaussian_layer())
#' plot(nested_smoother(truth$observations, model, quick, seed = 1), "field")
#' @export
lorenz96_model <- function(n_slow = 10, fast_per_slow = 5, dt = 0.001, substeps = 10,
                           noise = c(x = 1 / 2, z = 1 / 16),
                           observation_sd = c(x = 0.1, z = 0.001),
                           fast_forcing = TRUE, initial = NULL, prior = NULL) {
  slow <- c(x = check_count(n_slow, lower = 4, upper = max_states))
  fast <- c(z = slow[[1]] * check_count(fast_per_slow, upper = max_states))
  check_model_size(c(slow, fast))
  definition <- list(
    noise = check_scale_sds(noise, positive = FALSE),
    observation_sd = check_scale_sds(observation_sd, positive = TRUE),
    fast_forcing = check_flag(fast_forcing)
  )
  wide <- prior_uniform(2, 20)
  paper_prior <- list(F = wide, H = prior_uniform(0, 20), C = wide, B = wide)
  initial <- as_priors(initial, "initial", c(slow, fast))
  check_known(names(initial), c("x", "z"), "initial", "a state")
  model <- new_model(
    "lorenz96", definition, slow, fast, c(slow, fast),
    initial = initial, prior = override_priors(paper_prior, prior, "prior"),
    dt = check_positive(dt), substeps = check_count(substeps, upper = max_substeps), start = 0,
    typical = list(F = 8, H = 0.75, C = 10, B = 15)
  )
  # The paper's model is the discrete one.
  model$solver <- "euler"
  if (length(initial) < 2) model$initial <- override_priors(spin_up(model), initial, "initial")
  model
}

check_scale_sds <- function(sds, positive, arg = rlang::caller_arg(sds)) {
  values <- check_numbers(sds, positive = positive, arg = arg)
  if (length(sds) != 2 || !setequal(names(sds), c("x", "z")) || any(values < 0)) {
    bad_argument(arg, "two standard deviations named `x` and `z`", sds)
  }
  stats::setNames(values, names(sds))[c("x", "z")]
}

spin_up <- function(model) {
  # The run is chaotic, so it takes the kernels that every machine has, to end at the same place.
  previous <- use_instruction_set("128")
  on.exit(use_instruction_set(previous))
  model$definition$noise[] <- 0
  ripple <- function(size) (seq_len(size)^2 %% 7 - 3) / 100
  model$initial <- as_priors(list(x = 8 + ripple(model$slow), z = ripple(model$fast)), "initial")
  end <- tryCatch(
    simulate(model, seed = 1, times = 20, parameters = model$typical)$states,
    nestedsmoother_simulation_error = function(error) {
      fail("simulation", c(
        "The run that finds the model's initial states overflowed.",
        i = "Try a smaller {.arg dt} or more {.arg substeps}, or give {.arg initial}."
      ))
    }
  )
  values <- lapply(element_positions(c(model$slow, model$fast)), function(at) unlist(end[at + 1]))
  list(x = prior_normal(values$x, sqrt(0.1)), z = prior_normal(values$z, sqrt(10)))
}

lorenz96_kind <- function() {
  list(
    for_engine = lorenz96_for_engine, entry = function(description) engine_lorenz96_entry(),
    lines = describe_lorenz96, observed_states = state_order,
    noise_parameters = function(...) character()
  )
}

lorenz96_for_engine <- function(model) {
  definition <- model$definition
  slow <- sum(model$slow)
  fast <- sum(model$fast)
  block <- fast %/% slow
  sizes <- c(fast, sum(model$series), length(model$prior), length(definition$fast_forcing))
  if (any(sizes != c(block * slow, fast + slow, 4, 1))) {
    refuse_damaged("model", "its sizes are altered")
  }
  ring <- function(offsets, size) outer(offsets, seq_len(size) - 1, `+`) %% size + 1
  # Each output's column lists the states that it reads, in the order of the compiled Jacobian.
  equation <- function(reads, curved = NULL) {
    linear <- is.null(curved)
    pattern <- cbind(as.vector(col(reads)), as.vector(reads))
    list(
      size = ncol(reads), pattern = pattern, linear = linear, steady = linear, autonomous = TRUE,
      on_lanes = TRUE, reads_states = TRUE, curved = row(reads) %in% curved
    )
  }
  sds <- c(
    rep(definition$noise[c("z", "x")], state_sizes(model)),
    rep(definition$observation_sd, model$series)
  )
  c(plain_facts(model), list(
    equations = list(
      fast = equation(rbind(ring(-1:2, fast), fast + rep(seq_len(slow), each = block)), c(1, 3, 4)),
      slow = equation(rbind(fast + ring(-2:1, slow), matrix(seq_len(fast), block)), c(1, 2, 4)),
      observe = equation(rbind(state_order(model)))
    ),
    constant_sds = sds, is_noise_free = all(definition$noise == 0), derived = 3L,
    constants = as.double(definition$fast_forcing), indices = c(slow, block)
  ))
}

describe_lorenz96 <- function(model) {
  block <- model$fast %/% model$slow
  forcing <- if (model$definition$fast_forcing) " + C * F/B" else ""
  sds <- function(values) paste(names(values), "~", values)
  list(
    slow = sprintf(
      "x[j] ~ -x[j - 1] * (x[j - 2] - x[j + 1]) - x[j] + F - H * C/B * sum(z[%d * (j - 1) + 1:%d])",
      block, block
    ),
    fast = sprintf(
      "z[l] ~ -C * B * z[l + 1] * (z[l + 2] - z[l - 1]) - C * z[l]%s + H * C/B * x[ceiling(l/%d)]",
      forcing, block
    ),
    noise = sds(model$definition$noise), observe = c("x[j] ~ x[j]", "z[l] ~ z[l]"),
    observation_sd = sds(model$definition$observation_sd)
  )
}
