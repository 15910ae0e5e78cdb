// The Algebra of a pack of covariances, one in each lane. It keeps the lower triangle of a
// symmetric matrix, and a panel row by row. OneCovariance says what each operation does.
#pragma once

#include "gaussian/algebra.h"
#include "math/pack_map.h"

namespace nestedsmoother {

class Pack {
 public:
  using Map = PackMap;
  static constexpr bool kPacked = true;
  static constexpr bool kKeepsBothHalves = false;

  // kLanes, or a multiple of kWideLanes.
  explicit Pack(int width)
      : run_(width == kLanes ? &kernels().narrow : &kernels().wide),
        width_(width),
        layout_{width, Matrix::stride_for(width), {}} {}

  int width() const { return width_; }
  // The kernels leave out the chunks of lanes beyond these.
  void use_lanes(int count) {
    layout_.width = std::min(width_, (count + kWideLanes - 1) / kWideLanes * kWideLanes);
  }
  // Few enough to stay in the first-level cache. Smaller updates take less arithmetic, but more
  // passes over the covariance.
  int directions_at_once() const { return width() == kLanes ? 2 : 1; }
  int series_at_once() const { return width() == kLanes ? 12 : 4; }
  static constexpr int aligned(int rows) { return rows; }
  static constexpr int rows_for(int /*members*/) { return 1; }

  Map make_map(const MapPattern& pattern) {
    cover(pattern.columns);
    return {pattern, *run_, width()};
  }
  void shape(Matrix& symmetric, int size) const {
    symmetric.reshape(static_cast<int>(triangle(size)), width());
  }
  template <typename Symmetric>
  static auto* entry(Symmetric& symmetric, int i, int j) {
    return symmetric[static_cast<int>(triangle_index(i, j))];
  }
  Panel panel(Matrix& storage, int rows, int columns) const {
    // An odd number of entries a row spreads a column over the cache's sets.
    const int stride = columns | 1;
    storage.reshape(rows * stride, width());
    return {storage[0], stride * layout_.pitch, layout_.pitch};
  }

  void add_product(double* out, const double* a, const double* b, double scale) const {
    run_->add_product(layout_, out, a, b, scale);
  }

  void take(Panel to, const Matrix& symmetric, const Block& block) const {
    for (int i = 0; i < block.rows; ++i) {
      for (int j = 0; j < block.columns; ++j) {
        const auto place = triangle_index(block.first_row + i, block.first_column + j);
        for (int lane = 0; lane < width(); lane += kLanes) {
          __builtin_memcpy(to.entry(i, j) + lane, symmetric[static_cast<int>(place)] + lane,
                           kLanes * sizeof(double));
        }
      }
    }
  }
  // For a block that starts on the diagonal, and is about to be factored: zeros above the diagonal.
  // With `depths`, what lies a batch of directions beyond them is taken to be zero already.
  void take_lower(Panel to, const Matrix& symmetric, const Block& block,
                  const int* depths = nullptr) const {
    for (int i = 0; i < block.rows; ++i) {
      const auto place = triangle_index(block.first_row + i, block.first_column);
      const int kept = std::min(i + 1, block.columns);
      const int cleared = depths == nullptr ? block.columns : depths[i] + directions_at_once();
      std::copy_n(symmetric[static_cast<int>(place)], kept * layout_.pitch, to.entry(i, 0));
      std::fill(to.entry(i, kept), to.entry(i, std::clamp(cleared, kept, block.columns)), 0.0);
    }
  }

  void transform(Matrix& out, const Map& map, const Matrix& in) {
    const bool in_place = &out == &in;
    PackSparse changed = map.view();
    changed.first_row = in_place && 2 * map.unchanged() > map.rows() ? map.unchanged() : 0;
    const bool only_last = map.rows() == map.columns() && changed.first_row >= map.rows() - 1;
    Matrix& to = in_place && !only_last ? spare_ : out;
    shape(to, map.rows());
    run_->congruence(layout_, to[0], changed, in[0], strip_[0]);
    if (&to == &out) return;
    if (changed.first_row == 0) return std::swap(out, spare_);
    const int first = static_cast<int>(triangle(changed.first_row));
    std::copy(spare_[first], spare_[spare_.rows()], out[first]);
  }

  // Writes only the lower triangle of the variance, and always the cross.
  void project(Panel variance, Panel cross, const Map& map, const Matrix& in,
               bool /*wants_cross*/) const {
    run_->project(layout_, stored(variance), stored(cross), map.view(), in[0]);
  }

  void subtract_mapped(View out, const Map& map, ConstView vectors, int /*members*/) const {
    run_->subtract_mapped(layout_, out, map.view(), vectors);
  }

  void factor(Panel panel, int rows, int columns) const {
    run_->factor(layout_, stored(panel), rows, columns);
  }

  void solve(Panel lower, View vectors, int size, int /*members*/) const {
    run_->solve(layout_, stored(lower), vectors, size);
  }

  void multiply(Panel out, Panel left, Panel right, const Product& product) const {
    run_->multiply(layout_,
                   {stored(out), product.write == Write::kAdd ? out.data : nullptr, stored(left),
                    stored(right), product.rows, product.columns, product.depth, product.scale});
  }

  void gram(Matrix& out, const Matrix* base, const Gram& gram) const {
    const ConstView panel = stored(gram.panel);
    run_->multiply(layout_, {{out[0], 0},
                             base == nullptr ? nullptr : (*base)[0],
                             panel,
                             panel,
                             gram.size,
                             gram.changed,
                             gram.depth,
                             gram.scale,
                             gram.depths});
  }
  static void symmetrise(Matrix& /*symmetric*/, int /*size*/) {}

  void clear_negative_variances(Matrix& symmetric, int size) const {
    run_->clear_negative(layout_, symmetric[0], size);
  }

  void shift(View out, Panel panel, ConstView vectors, const Product& product) const {
    run_->shift(layout_, out, stored(panel), vectors, product.rows, product.depth, product.scale);
  }

  // out += weights * in, lane by lane, for `entries` rows of each.
  void add_weighted(Matrix& out, const double* in, const double* weights, int entries) const {
    run_->add_weighted(layout_, out[0], in, weights, entries);
  }

  static View stored(Panel panel) { return {panel.data, panel.row_step}; }
  void spread_points(const SpreadPoints& task) const { run_->spread_points(layout_, task); }
  void reduce_points(const ReducePoints& task) const { run_->reduce_points(layout_, task); }

 private:
  // Readies the kernels for symmetric matrices of this size.
  void cover(int size) {
    if (size <= layout_.offsets.stride) return;
    offsets_.clear();
    for (int i = 0; i < size; ++i) {
      for (int j = 0; j < size; ++j) {
        offsets_.push_back(static_cast<int>(triangle_index(i, j) * layout_.pitch));
      }
    }
    layout_.offsets = {offsets_.data(), size};
    strip_.reshape(size, kWideLanes);
  }

  const PackKernels* run_;
  int width_;
  PackLayout layout_;
  std::vector<int> offsets_;
  Matrix strip_;
  Matrix spare_;
};

}  // namespace nestedsmoother
