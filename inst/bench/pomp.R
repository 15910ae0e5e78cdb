# The paper's system in pomp, as C snippets.

slow_names <- paste0("x", 1:10)
fast_names <- paste0("z", 1:50)
parameter_names <- c("F", "H", "C", "B")

# Padded copies of the rings keep remainders out of the loops, so that the compiler vectorises them.
pomp_step <- "
  double *x = &x1, *z = &z1, ring[53], slow[13], drive[50], total[50], noise[50];
  const double h = dt / 10, coupling = H * C / B, scale = sqrt(h) / 16;
  for (int l = 0; l < 50; l++) { drive[l] = C * F / B + coupling * x[l / 5]; total[l] = 0; }
  for (int k = 0; k < 10; k++) {
    for (int l = 0; l < 50; l++) { noise[l] = norm_rand(); ring[l + 1] = z[l]; }
    ring[0] = z[49]; ring[51] = z[0]; ring[52] = z[1];
    for (int l = 0; l < 50; l++) {
      z[l] += h * (drive[l] - C * (B * ring[l + 2] * (ring[l + 3] - ring[l]) + ring[l + 1])) +
        scale * noise[l];
      total[l] += z[l];
    }
  }
  for (int j = 0; j < 10; j++) slow[j + 2] = x[j];
  slow[0] = x[8]; slow[1] = x[9]; slow[12] = x[0];
  for (int j = 0; j < 10; j++) {
    const double *own = total + 5 * j;
    x[j] += dt * (slow[j + 1] * (slow[j + 3] - slow[j]) - x[j] + F -
      coupling * (own[0] + own[1] + own[2] + own[3] + own[4]) / 10) + sqrt(dt) / 2 * norm_rand();
  }
"

# `data` has the slow series, and all the fast ones or none. The initial sds are `spread` times the
# model's. With `walk`, the parameters are states that start in `prior` and wander with that
# relative sd per unit of time. Their squares are states too, since enkf() reports only means.
pomp_model <- function(data, prior, spread = 0, walk = NULL) {
  count <- ncol(data) - 1
  series <- paste0("y", seq_len(count))
  start <- unlist(simulate(lorenz96_model(), seed = 1, times = 0)$states[-1])
  bounds <- vapply(prior, function(one) unlist(one$arguments), numeric(2))
  draw <- sprintf("%s = runif(%g, %g);", parameter_names, bounds[1, ], bounds[2, ])
  sds <- spread * sqrt(rep(c(0.1, 10), c(10, 50)))
  begin <- sprintf("%s = %.17g + %g * norm_rand();", names(start), start, sds)
  wander <- sprintf("%s *= 1 + %g * sqrt(dt) * norm_rand();", parameter_names, walk)
  squares <- paste0(parameter_names, "_squared")
  square <- sprintf("%s = %2$s * %2$s;", squares, parameter_names)
  # One member that overflows would end the whole of enkf().
  confine <- "for (int i = 0; i < 60; i++) if (!(fabs(x[i]) < 50)) x[i] = 0;"
  snippet <- function(...) pomp::Csnippet(paste(c(...), collapse = "\n"))
  each_series <- function(code) {
    sprintf(
      "for (int i = 0; i < %d; i++) { const double sd = i < 10 ? 0.1 : 0.001; %s }", count, code
    )
  }
  joint <- !is.null(walk)
  pomp::pomp(
    stats::setNames(as.data.frame(data), c("time", series)),
    times = "time", t0 = 0,
    statenames = c(slow_names, fast_names, if (joint) c(parameter_names, squares)),
    paramnames = if (!joint) parameter_names, params = if (!joint) unlist(lorenz96_model()$typical),
    rinit = snippet(begin, if (joint) c(draw, square)), rprior = if (!joint) snippet(draw),
    rprocess = pomp::euler(
      snippet(pomp_step, if (isTRUE(walk > 0)) wander, if (joint) c(confine, square)),
      0.001 * (1 + 1e-9)
    ),
    rmeasure = snippet(each_series("(&y1)[i] = (&x1)[i] + sd * norm_rand();")),
    emeasure = snippet(each_series("(&E_y1)[i] = (&x1)[i];")),
    vmeasure = snippet(
      sprintf("for (int i = 0; i < %d; i++) (&V_y1_y1)[i] = 0;", count^2),
      each_series(sprintf("(&V_y1_y1)[i * %d] = sd * sd;", count + 1))
    ),
    dmeasure = snippet(
      "lik = 0;", each_series("const double e = ((&y1)[i] - (&x1)[i]) / sd; lik -= e * e / 2;"),
      "if (!R_FINITE(lik)) lik = R_NegInf;", "if (!give_log) lik = exp(lik);"
    )
  )
}

# pomp's fastest normal generator and compiler flags.
with_pomp_settings <- function(code) {
  makevars <- tempfile()
  writeLines("CFLAGS = -O3 -march=native", makevars)
  withr::with_envvar(c(R_MAKEVARS_USER = makevars), {
    withr::with_seed(1, code, .rng_normal_kind = "Kinderman-Ramage")
  })
}

bench_simulate <- function() {
  model <- lorenz96_model()
  job <- function(model, parameters = NULL) {
    function() simulate(model, seed = 1, times = seq_len(20000) / 1000, parameters = parameters)
  }
  with_pomp_settings({
    peer <- pomp_model(paper_data(20000), model$prior)
    times <- best_seconds(list(
      job(model), job(formula_lorenz96(model), model$typical),
      function() pomp::simulate(peer, format = "arrays")
    ), 15)
  })
  rbind(
    figure("Simulating the paper's experiment", times[1], "seconds"),
    figure(
      paste("simulate() over pomp's,", c("built-in model", "formulas")), times[3] / times[1:2],
      "times as fast"
    )
  )
}
