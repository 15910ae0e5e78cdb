#include "math/packing.h"

#include <cstring>

namespace nestedsmoother {
namespace {

constexpr int kWordBytes = 8;

std::uint64_t bits_of(double value) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

// The sign goes to the lowest bit, so that a small change either way is a small number.
std::uint64_t fold_sign(std::uint64_t change) { return (change << 1U) ^ (0 - (change >> 63U)); }
std::uint64_t unfold_sign(std::uint64_t folded) { return (folded >> 1U) ^ (0 - (folded & 1U)); }

// Lowest byte first, on any machine. It writes a whole word, of which the next overwrites the rest.
std::uint8_t* write_word(std::uint8_t* out, std::uint64_t word, int width) {
#pragma GCC unroll 8
  for (unsigned k = 0; k < kWordBytes; ++k) out[k] = static_cast<std::uint8_t>(word >> (8 * k));
  return out + width;
}

std::uint64_t read_word(const std::uint8_t*& in, int width) {
  std::uint64_t word = 0;
  for (int k = width; k-- > 0;) word = word << 8U | in[k];
  in += width;
  return word;
}

std::ptrdiff_t packed_size(int width, int times) {
  return 1 + kWordBytes + std::ptrdiff_t{width} * (times - 1);
}

}  // namespace

std::vector<std::uint8_t> pack_series(ConstView values, int series, int times) {
  if (times == 0) return {};
  std::vector<std::uint8_t> bytes(series * packed_size(kWordBytes, times));
  std::vector<std::uint64_t> changes(times - 1);
  std::uint8_t* out = bytes.data();
  for (int i = 0; i < series; ++i) {
    std::uint64_t used = 0;
    for (int t = 1; t < times; ++t)
      used |= changes[t - 1] = fold_sign(bits_of(values[t][i]) - bits_of(values[t - 1][i]));
    int width = 0;
    for (; used != 0; used >>= 8U) ++width;
    *out++ = static_cast<std::uint8_t>(width);
    out = write_word(out, bits_of(values[0][i]), kWordBytes);
    for (const std::uint64_t change : changes) out = write_word(out, change, width);
  }
  bytes.resize(out - bytes.data());
  return bytes;
}

int count_packed_series(const std::uint8_t* bytes, std::ptrdiff_t size, int times) {
  int series = 0;
  std::ptrdiff_t at = 0;
  for (; at < size && times > 0 && bytes[at] <= kWordBytes; ++series)
    at += packed_size(bytes[at], times);
  return at == size ? series : -1;
}

void unpack_series(View values, const std::uint8_t* bytes, int series, int times) {
  for (int i = 0; i < series; ++i) {
    const int width = *bytes++;
    std::uint64_t bits = read_word(bytes, kWordBytes);
    for (int t = 0; t < times; ++t) {
      if (t > 0) bits += unfold_sign(read_word(bytes, width));
      std::memcpy(values[t] + i, &bits, sizeof bits);
    }
  }
}

}  // namespace nestedsmoother
