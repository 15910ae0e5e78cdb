// Row-major storage, padded so that kernels never need a scalar remainder loop.
#pragma once

#include <algorithm>
#include <cstddef>
#include <new>
#include <vector>

#include "math/cancellation.h"

namespace nestedsmoother {

// Doubles in the widest vector. Rows and columns are padded to a multiple of it.
constexpr int kLanes = 8;

constexpr int padded(int count) { return (count + kLanes - 1) / kLanes * kLanes; }

constexpr double square(double x) { return x * x; }

template <typename Container>
int length(const Container& values) {
  return static_cast<int>(values.size());
}

template <typename Value>
struct BasicView {
  Value* data = nullptr;
  std::ptrdiff_t stride = 0;

  Value* operator[](int row) const { return data + row * stride; }
  BasicView at(int row, int column) const { return {data + row * stride + column, stride}; }
  operator BasicView<const Value>() const { return {data, stride}; }
};
using View = BasicView<double>;
using ConstView = BasicView<const double>;

template <typename Value>
struct CacheLineAllocator {
  using value_type = Value;
  static constexpr std::align_val_t kAlignment{64};

  CacheLineAllocator() = default;
  template <typename Other>
  explicit CacheLineAllocator(const CacheLineAllocator<Other>& /*other*/) {}
  Value* allocate(std::size_t count) {
    return static_cast<Value*>(::operator new(count * sizeof(Value), kAlignment));
  }
  void deallocate(Value* values, std::size_t /*count*/) { ::operator delete(values, kAlignment); }
  bool operator==(const CacheLineAllocator& /*other*/) const { return true; }
  bool operator!=(const CacheLineAllocator& /*other*/) const { return false; }
};

// The padding holds arbitrary values: kernels may compute on it, but never sum over it.
class Matrix {
 public:
  Matrix() = default;
  Matrix(int rows, int columns) { reshape(rows, columns); }

  // Avoiding a multiple of four cache lines spreads a column over the cache's sets.
  static constexpr std::ptrdiff_t stride_for(int columns) {
    return padded(columns) + (padded(columns) % (4 * kLanes) == 0 ? kLanes : 0);
  }

  // Allocates only when it grows. Rows keep their values if the columns stay the same.
  void reshape(int rows, int columns) {
    rows_ = rows;
    columns_ = columns;
    stride_ = stride_for(columns);
    if (values_.size() < used()) grow();
  }
  void fill(double value) { std::fill_n(values_.begin(), used(), value); }
  void reset(int rows, int columns) {
    reshape(rows, columns);
    std::fill_n(values_.begin(), rows * stride_, 0.0);
  }

  int rows() const { return rows_; }
  int columns() const { return columns_; }
  View at(int row, int column) { return {(*this)[row] + column, stride_}; }
  ConstView at(int row, int column) const { return {(*this)[row] + column, stride_}; }
  double* operator[](int row) { return values_.data() + row * stride_; }
  const double* operator[](int row) const { return values_.data() + row * stride_; }
  operator View() { return at(0, 0); }
  operator ConstView() const { return at(0, 0); }

 private:
  // With room to load a whole vector from the last column.
  std::size_t used() const { return static_cast<std::size_t>(padded(rows_) * stride_ + kLanes); }

  // The system takes seconds to hand out gigabytes, so a cancelled job stops between pieces.
  void grow() {
    constexpr std::size_t kPiece = 1U << 22U;
    if (used() > kPiece) values_.reserve(used());
    while (values_.size() + kPiece < used()) {
      stop_if_thread_cancelled();
      values_.resize(values_.size() + kPiece);
    }
    values_.resize(used());
  }

  int rows_ = 0;
  int columns_ = 0;
  std::ptrdiff_t stride_ = 0;
  std::vector<double, CacheLineAllocator<double>> values_;
};

// Touches no padding, so either side may start at any column.
inline void copy_block(View to, ConstView from, int rows, int columns) {
  if (columns == 1) {
    for (int i = 0; i < rows; ++i) to[i][0] = from[i][0];
    return;
  }
  for (int i = 0; i < rows; ++i) std::copy_n(from[i], columns, to[i]);
}

inline void fill_block(View to, double value, int rows, int columns) {
  for (int i = 0; i < rows; ++i) std::fill_n(to[i], columns, value);
}

// A vector seen as a matrix of one column.
inline View as_column(double* values) { return {values, 1}; }
inline ConstView as_column(const double* values) { return {values, 1}; }

}  // namespace nestedsmoother
