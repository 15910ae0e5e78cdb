// The Philox4x32-10 generator of Salmon and others (2011), doi:10.1145/2063384.2063405.
#pragma once

#include <array>
#include <cstdint>

namespace nestedsmoother {

constexpr std::uint32_t kPhiloxRounds = 10;
constexpr std::uint32_t kPhiloxMultiplier[2] = {0xD2511F53U, 0xCD9E8D57U};
constexpr std::uint32_t kPhiloxBump[2] = {0x9E3779B9U, 0xBB67AE85U};

using PhiloxWords = std::array<std::uint32_t, 4>;
using PhiloxKey = std::array<std::uint32_t, 2>;

inline PhiloxWords philox(PhiloxWords words, PhiloxKey key) {
  for (std::uint32_t round = 0; round < kPhiloxRounds; ++round) {
    const std::uint64_t first = std::uint64_t{kPhiloxMultiplier[0]} * words[0];
    const std::uint64_t second = std::uint64_t{kPhiloxMultiplier[1]} * words[2];
    words = {static_cast<std::uint32_t>(second >> 32U) ^ words[1] ^ key[0],
             static_cast<std::uint32_t>(second),
             static_cast<std::uint32_t>(first >> 32U) ^ words[3] ^ key[1],
             static_cast<std::uint32_t>(first)};
    key = {key[0] + kPhiloxBump[0], key[1] + kPhiloxBump[1]};
  }
  return words;
}

}  // namespace nestedsmoother
