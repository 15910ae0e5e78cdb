#' The Lorenz 96 system with three levels
#'
#' A ring of large-scale states `x`, each coupled to medium-scale states `y`, each of which is
#' coupled to small-scale states `z`, after Thornes, Düben and Palmer (2017). The scales are called
#' `slow`, `middle` and `inner`. Print the model to see its equations. They have no noise, and are
#' solved by `"rk4"` with a step of 0.005. The series `X` and `Y` observe `x` and `y`, with sds of
#' 0.5 and 0.05.
#'
#' The unknown parameters are the forcing `F` and the coupling `h` between the levels.
#' [simulate()][simulate.nestedsmoother_model] uses the published 20 and 1. The ratios of the
#' levels' speeds (`c` and `e`) and sizes (`b` and `d`) are fixed at 10, and the damping `g` of `z`
#' at 1, unless they are given a prior.
#'
#' @inheritParams fitzhugh_nagumo_model
#' @param sizes Three whole numbers: how many `x` there are, how many `y` for each `x`, and how many
#'   `z` for each `y`.
#' @inherit fitzhugh_nagumo_model return
#' @references Thornes, T., Düben, P. and Palmer, T. (2017). On the use of scale-dependent precision
#'   in Earth system modelling. \doi{10.1002/qj.2974}
#' @family gallery
#' @examples
#' model <- three_level_lorenz96_model()
#' model
#' truth <- simulate(model, seed = 1, times = 1:100 / 50, initial = "draw")
#' \donttest{
#' fit <- nested_smoother(truth$observations, model, seed = 1)
#' tidy(fit)
#' plot(fit, "field", truth)
#' }
#' @export
three_level_lorenz96_model <- function(prior = NULL, sizes = c(8, 8, 8)) {
  if (!is.numeric(sizes) || length(sizes) != 3) bad_argument("sizes", "three whole numbers", sizes)
  sizes <- mapply(check_count, unname(sizes), lower = c(4, 1, 1), arg = "sizes")
  counts <- cumprod(as.double(sizes))
  # nolint start: T_and_F_symbol_linter.
  model <- multiscale_model(
    slow = list(
      x[k] ~ x[k - 1] * (x[k + 1] - x[k - 2]) - x[k] + F - h * c / b * sum(y[(k - 1) * J + 1:J])
    ),
    fast = list(
      middle = list(
        y[j] ~ -c * b * y[j + 1] * (y[j + 2] - y[j - 1]) - c * y[j] +
          h * c / b * x[ceiling(j / J)] - h * e / d * sum(z[(j - 1) * I + 1:I])
      ),
      inner = list(
        z[i] ~ e * d * z[i - 1] * (z[i + 1] - z[i - 2]) - g * e * z[i] +
          h * e / d * y[ceiling(i / I)]
      )
    ),
    size = c(x = counts[1], y = counts[2], z = counts[3]), cyclic = TRUE,
    observe = list(X ~ x, Y ~ y), observation_sd = list(X ~ 0.5, Y ~ 0.05),
    initial = list(x = prior_normal(4, 5), y = prior_normal(0.1, 0.2), z = prior_normal(0, 0.02)),
    prior = list(
      F = prior_uniform(10, 30), h = prior_uniform(0.5, 1.5), b = 10, c = 10, d = 10, e = 10, g = 1
    ),
    constants = list(J = sizes[2], I = sizes[3]), dt = 0.005, substeps = c(1, 1), solver = "rk4"
  )
  # nolint end
  gallery_model(model, prior, list(F = 20, h = 1))
}
