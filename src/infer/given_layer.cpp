// Particles that are a posterior sample already, as for one group of a panel. Their filters take in
// the rows, and their weights change only if one overflows.
#include "infer/parameter_layer.h"

namespace nestedsmoother {
namespace {

class GivenLayer : public ParameterLayer {
 public:
  using ParameterLayer::ParameterLayer;

  void step(Population& population, const Row& row, Report& report, const Worker& worker) override {
    filter_row(population, row, report, worker);
    trial_ = population.weights;
    report.log_likelihood = trial_.reweight(outcomes_.log_likelihood.data());
    if (outcomes_.count_dead() > 0) population.weights.reweight(outcomes_.log_likelihood.data(), 0);
    report.effective_size = population.weights.effective_size();
  }

 private:
  bool shares_draws() const override { return !filter_->resamples(); }

  Weights trial_;
};

}  // namespace

std::unique_ptr<ParameterLayer> make_given_layer(const Model& model, const LayerSettings& settings,
                                                 StateFilter& filter) {
  return std::make_unique<GivenLayer>(model, settings, filter);
}

}  // namespace nestedsmoother
