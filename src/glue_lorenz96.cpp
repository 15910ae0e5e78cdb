// R's way to the built-in Lorenz 96 model, which the engine then treats as any compiled one.
#include <Rcpp/Lightest>

#include "model/lorenz96.h"

// [[Rcpp::export(rng = false)]]
SEXP engine_lorenz96_entry() {
  // By way of void (*)(), the one function type that converts without a warning.
  const auto address = reinterpret_cast<void (*)()>(nestedsmoother::lorenz96_functions);
  return R_MakeExternalPtrFn(reinterpret_cast<DL_FUNC>(address), R_NilValue, R_NilValue);
}
