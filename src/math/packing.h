// Stores slowly changing series of numbers in fewer bytes, without loss. A general compressor gains
// as much on them, but takes longer than the filter that made them.
//
// A series is a byte for a width, its first number, and then each change in the bits of its
// numbers, read as integers, in that width. So one that is constant takes nine bytes.
#pragma once

#include <cstdint>

#include "math/matrix.h"

namespace nestedsmoother {

// `values` have a time a row, and a series a column.
std::vector<std::uint8_t> pack_series(ConstView values, int series, int times);
// Negative unless the bytes hold a whole number of series.
int count_packed_series(const std::uint8_t* bytes, std::ptrdiff_t size, int times);
void unpack_series(View values, const std::uint8_t* bytes, int series, int times);

}  // namespace nestedsmoother
