#include "solver/diffusion.h"

#include <array>
#include <cmath>
#include <map>

namespace nestedsmoother {
namespace {

std::map<int, std::vector<Loading>> loadings_by_source(const Model& model, int first, int size) {
  std::map<int, std::vector<Loading>> sources;
  for (const Loading& loading : model.loadings) {
    if (loading.state >= first && loading.state < first + size)
      sources[loading.source].push_back(loading);
  }
  return sources;
}

}  // namespace

int Diffusion::count_sources(const Model& model, int first, int size) {
  return length(loadings_by_source(model, first, size));
}

Diffusion::Diffusion(Evaluator& evaluator, int first, int size)
    : evaluator_(&evaluator), equation_(&evaluator.model().diffusion) {
  std::map<std::array<int, 4>, double> weights;  // by two states and their two outputs
  int row = 0;
  for (const auto& [source, loadings] : loadings_by_source(evaluator.model(), first, size)) {
    for (const Loading& a : loadings) {
      drawing_.push_back({a.state - first, a.output, row, a.weight});
      for (const Loading& b : loadings) {
        if (b.state <= a.state)
          weights[{a.state, b.state, a.output, b.output}] += a.weight * b.weight;
      }
    }
    ++row;
  }
  for (const auto& [key, weight] : weights) {
    terms_.push_back({key[0], key[1], products(), weight});
    multiplying_.push_back({products(), key[2], key[3]});
  }
}

void Diffusion::evaluate(ConstView states, int members, Moment moment) {
  outputs_.reshape(equation_->outputs, members);
  if (!drawing_.empty()) evaluator_->evaluate(*equation_, outputs_, states, members, moment);
}

void Diffusion::add_draws(View out, ConstView normals, double length) const {
  run_program(drawing_, {out, outputs_, normals, outputs_.columns(), 1, std::sqrt(length)});
}

void Diffusion::add_products(View out, double weight) const {
  run_program(multiplying_, {out, outputs_, outputs_, outputs_.columns(), 1, weight});
}

}  // namespace nestedsmoother
