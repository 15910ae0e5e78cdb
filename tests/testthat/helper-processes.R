# Starts a simulation in a new process. A `cache` of NULL is the default one.
simulate_elsewhere <- function(model, cache, env = character()) {
  callr::r_bg(function(model, cache) {
    options(nestedsmoother.cache = cache)
    loadNamespace("nestedsmoother")
    tryCatch(stats::simulate(model, seed = 1, times = 1:3), nestedsmoother_error = identity)
  }, list(model, cache), env = c(callr::rcmd_safe_env(), env))
}

result_of <- function(process) {
  process$wait()
  process$get_result()
}

# An environment in which nothing can be built, though the same libraries are wanted.
without_compiler <- c(MAKE = "no-such-make")

flip_bit <- function(bytes, at, bit) replace(bytes, at, xor(bytes[at], as.raw(2^bit)))
