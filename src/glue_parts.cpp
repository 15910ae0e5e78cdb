// Tells R which laws, processes and state filters the engine has, as each describes itself.
#include "glue.h"
#include "process/process.h"

namespace nestedsmoother {
namespace {

using Rcpp::Named;

template <typename Kind, typename Write>
Rcpp::List write_by_name(const std::vector<Kind>& kinds, const Write& write) {
  Rcpp::List table;
  for (const Kind& kind : kinds) table.push_back(write(kind), std::string(kind.name));
  return table;
}

Rcpp::List write_law(const NamedLaw& law) {
  std::vector<std::string> arguments;
  std::vector<std::string> ranges;
  for (int k = 0; k < law.argument_count; ++k) {
    arguments.emplace_back(law.arguments[k].name);
    ranges.emplace_back(law.arguments[k].range);
  }
  return Rcpp::List::create(
      Named("arguments") = arguments, Named("ranges") = ranges,
      Named("location") = law.location + 1, Named("support") = std::string(law.support),
      Named("mean") = std::string(law.mean), Named("variance") = std::string(law.variance),
      Named("wider") = std::string(law.wider));
}

Rcpp::List write_process(const ProcessKind& process) {
  return Rcpp::List::create(
      Named("label") = std::string(process.label), Named("has_fixed_step") = process.has_fixed_step,
      Named("takes_maps") = process.takes_maps, Named("is_binomial") = process.is_binomial);
}

Rcpp::List write_filter(const FilterKind& filter) {
  return Rcpp::List::create(
      Named("layer") = std::string(filter.layer), Named("is_guided") = filter.is_guided,
      Named("is_local") = filter.is_local, Named("gives_quantiles") = filter.gives_quantiles);
}

}  // namespace
}  // namespace nestedsmoother

using namespace nestedsmoother;

// Every instruction set has the same laws, and every processor has the narrowest set.
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_laws() { return write_by_name(law_kernels_128().all_laws(), write_law); }

// [[Rcpp::export(rng = false)]]
Rcpp::List engine_processes() { return write_by_name(Listed<ProcessKind>::all(), write_process); }

// [[Rcpp::export(rng = false)]]
Rcpp::List engine_filters() { return write_by_name(Listed<FilterKind>::all(), write_filter); }
