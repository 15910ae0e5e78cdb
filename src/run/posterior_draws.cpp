#include "run/posterior_draws.h"

#include <numeric>

#include "infer/gaussian_posterior.h"

namespace nestedsmoother {
namespace {

class Categorical {
 public:
  explicit Categorical(const Weights& weights) : reach_(weights.size()) {
    std::partial_sum(weights.data(), weights.data() + weights.size(), reach_.begin());
  }
  int pick(double uniform) const {
    const auto found = std::lower_bound(reach_.begin(), reach_.end(), uniform * reach_.back());
    return static_cast<int>(found - reach_.begin());
  }

 private:
  std::vector<double> reach_;
};

class PosteriorDrawer {
 public:
  PosteriorDrawer(const Population& population, const DrawRequest& request,
                  const PosteriorDraws& out)
      : population_(&population),
        request_(request),
        out_(out),
        draws_{request.seed, request.stream} {}

  void draw_from_particles() {
    const Categorical particles(population_->weights);
    std::vector<std::vector<int>> chosen(population_->size());
    const double shift = Draws{request_.seed}.uniform(Purpose::kChosenParticle, 0);
    for (int group = 0; group < request_.groups; ++group) {
      // Evenly spaced, so that no particle is drawn twice unless its weight calls for that.
      const double uniform = (group + shift) / request_.groups;
      const int slot = population_->has_neighbours() ? 0 : particles.pick(uniform);
      out_.particles[group] = slot;
      copy_block(as_column(out_.parameters[group]), population_->parameters.at(0, slot),
                 population_->parameters.rows(), 1);
      for (int k = 0; k < request_.per_group; ++k)
        chosen[slot].push_back(group * request_.per_group + k);
    }
    for (int slot = 0; slot < population_->size(); ++slot) {
      if (!chosen[slot].empty()) draw_states(slot, chosen[slot]);
    }
  }

  // Each group leaves its particle for a draw from the Gaussian that the particles stand for, and
  // its states follow.
  void redraw_probits(const std::vector<Marginal>& priors) {
    GaussianPosterior posterior(*population_, priors);
    std::vector<std::vector<double>> centres(population_->size());
    for (int i = 0; i < population_->size(); ++i) particle(i).centre(centres[i]);
    const std::vector<double>& origin = centres[population_->weights.first_positive()];
    normals_.reshape(posterior.dimension(), request_.groups);
    draws_.normals(Purpose::kSampledProbits, normals_, posterior.dimension(), request_.groups);
    std::vector<double> shares(centres.size());
    std::vector<double> offsets;
    for (int group = 0; group < request_.groups; ++group) {
      posterior.draw(normals_.at(0, group), out_.particles[group],
                     as_column(out_.parameters[group]), as_column(shares.data()));
      offsets.assign(origin.size(), 0);
      for (int i = 0; i < length(centres); ++i) {
        if (population_->weights[i] == 0) continue;
        for (int k = 0; k < length(offsets); ++k)
          offsets[k] += shares[i] * (centres[i][k] - origin[k]);
      }
      for (int k = 0; k < request_.per_group; ++k)
        translate(group * request_.per_group + k, offsets.data());
    }
  }

 private:
  const Ensemble& particle(int slot) { return population_->states->particle(slot, scratch_); }

  // The offsets are laid out as Ensemble::centre() lays them out.
  void translate(int draw, const double* offsets) {
    const Ensemble& ensemble = particle(population_->weights.first_positive());
    const LagShape& shape = ensemble.lagged.shape;
    for (int k = 0; k < shape.states; ++k) out_.states[draw][k] += offsets[k];
    if (!request_.paths) return;
    offsets += ensemble.members.rows();
    for (int k = 0; k < shape.states; ++k) out_.starts[draw][k] += *offsets++;
    for (int time = ensemble.lagged.depth() - 1; time >= 0; --time) {
      for (int k = 0; k < shape.block_rows(); ++k)
        out_.paths[draw][time * shape.block_rows() + k] += *offsets++;
    }
  }

  void gather(ConstView from, int rows, Matrix& to) const {
    to.reshape(rows, length(members_));
    for (int k = 0; k < length(members_); ++k)
      copy_block(to.at(0, k), from.at(0, members_[k]), rows, 1);
  }

  static void scatter(const Matrix& from, const std::vector<int>& draws, View to) {
    for (int k = 0; k < length(draws); ++k)
      copy_block(as_column(to[draws[k]]), from.at(0, k), from.rows(), 1);
  }

  void draw_normals(int rows, int slot, int age) {
    Draws draws = draws_.for_slot(slot);
    draws.step = static_cast<std::uint32_t>(age);
    normals_.reshape(rows, length(members_));
    draws.normals(Purpose::kSampledStates, normals_, rows, length(members_));
  }

  // Adds noise with the covariance that root_ holds to all the draws, or to one member's.
  void add_noise(Matrix& values, int member = -1) {
    const int size = root_.rows();
    if (size == 0) return;
    if (kernels().factor(root_, size, size) < 0) root_.fill(0);
    if (member < 0) {
      return kernels().multiply(values, transposed(root_), normals_,
                                {size, values.columns(), size, 1.0, Write::kAdd});
    }
    noise_.reshape(1, size);
    for (int k = 0; k < length(members_); ++k) {
      if (members_[k] != member) continue;
      kernels().multiply(noise_, transposed(normals_.at(0, k)), root_, {1, size, size});
      for (int i = 0; i < size; ++i) values[i][k] += noise_[0][i];
    }
  }

  void draw_states(int slot, const std::vector<int>& draws) {
    const Ensemble& ensemble = particle(slot);
    const Categorical members(ensemble.weights);
    members_.clear();
    for (const int draw : draws)
      members_.push_back(members.pick(draws_.uniform(Purpose::kChosenMember, draw)));
    gather(ensemble.members, ensemble.lagged.shape.states, values_);
    draw_normals(ensemble.covariances.size(), slot, 0);
    for (int member = 0; member < ensemble.covariances.count(); ++member) {
      const bool shared = ensemble.covariances.shared();
      if (!shared && std::find(members_.begin(), members_.end(), member) == members_.end())
        continue;
      ensemble.covariances.read(member, root_);
      add_noise(values_, shared ? -1 : member);
    }
    scatter(values_, draws, out_.states);
    if (request_.paths) draw_paths(ensemble.lagged, slot, draws);
  }

  void draw_paths(const LaggedStates& lagged, int slot, const std::vector<int>& draws) {
    const int size = lagged.shape.kernel_size();
    const int rows = lagged.shape.block_rows();
    for (int age = 1; age <= lagged.depth(); ++age) {
      std::swap(values_, next_);
      gather(lagged.block(age), rows, values_);
      kernels().multiply(values_, plain({lagged.gain(age).data, size}), next_,
                         {size, length(draws), size, 1.0, Write::kAdd});
      draw_normals(size, slot, age);
      root_.reshape(size, size);
      copy_block(root_, {lagged.covariance(age).data, size}, size, size);
      add_noise(values_);
      scatter(values_, draws, out_.paths.at(0, (lagged.depth() - age) * rows));
    }
    gather(lagged.rows, lagged.shape.states, values_);
    scatter(values_, draws, out_.starts);
  }

  const Population* population_;
  DrawRequest request_;
  PosteriorDraws out_;
  Draws draws_;
  std::vector<int> members_;
  Matrix values_;
  Matrix next_;
  Matrix normals_;
  Matrix root_;
  Matrix noise_;
  Ensemble scratch_;
};

}  // namespace

void draw_from_posterior(const Population& population, const std::vector<Marginal>& priors,
                         const DrawRequest& request, const PosteriorDraws& out) {
  PosteriorDrawer drawer(population, request, out);
  drawer.draw_from_particles();
  if (request.gaussian_probits) drawer.redraw_probits(priors);
}

}  // namespace nestedsmoother
