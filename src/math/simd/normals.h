// Standard normal draws: Philox4x32-10 with one member a lane, then the Box-Muller transform.

// Turns every second row from words into -log(u), for u = (word + 1/2) / 2^32.
NESTEDSMOOTHER_INLINE void exponentials(View out, int rows) {
  constexpr std::uint64_t kRootHalf = 0x3FE6A09E667F3BCDU;
  constexpr double kLogTwo = 0.6931471805599453;
  constexpr double kSeries[8] = {2.0,     2.0 / 3,  2.0 / 5,  2.0 / 7,
                                 2.0 / 9, 2.0 / 11, 2.0 / 13, 2.0 / 15};
  constexpr int kChunk = 32;
  Vector ratios[kChunk];
  for (int first = 0; first < rows; first += 2 * kChunk) {
    const int end = rows < first + 2 * kChunk ? rows : first + 2 * kChunk;
    for (int i = first, k = 0; i < end; i += 2, ++k) {
      const Bits shifted = Bits(low_word_value(Bits(load(out[i]))) + 0.5) - kRootHalf;
      const Vector mantissa = Vector((shifted & 0xFFFFFFFFFFFFFU) + kRootHalf);
      ratios[k] = (mantissa - 1.0) / (mantissa + 1.0);
      store(out[i], 32.0 - low_word_value(shifted >> 52U));
    }
    for (int i = first, k = 0; i < end; i += 2, ++k) {
      const Vector ratio = ratios[k];
      store(out[i],
            load(out[i]) * kLogTwo - ratio * elementary::polynomial(ratio * ratio, kSeries));
    }
  }
}

// The word's low 30 bits give an angle in the first quadrant, and its top two the signs.
NESTEDSMOOTHER_INLINE void rotate(double* first, double* second, Vector length, Bits word) {
  constexpr double kStep = 1.5707963267948966 * 0x1p-30;
  constexpr double kSine[8] = {
      1.0,          -1.0 / 6,        1.0 / 120,        -1.0 / 5040,
      1.0 / 362880, -1.0 / 39916800, 1.0 / 6227020800, -1.0 / 1307674368000};
  constexpr double kCosine[8] = {1.0,         -1.0 / 2,       1.0 / 24,        -1.0 / 720,
                                 1.0 / 40320, -1.0 / 3628800, 1.0 / 479001600, -1.0 / 87178291200};
  const Vector off_diagonal = (low_word_value(word & 0x3FFFFFFFU) + (0.5 - 0x1p29)) * kStep;
  const Vector square = off_diagonal * off_diagonal;
  const Vector sine = off_diagonal * elementary::polynomial(square, kSine);
  const Vector cosine = elementary::polynomial(square, kCosine);
  store(first, Vector(Bits(length * (cosine - sine)) ^ ((word >> 31U) << 63U)));
  store(second, Vector(Bits(length * (cosine + sine)) ^ ((word >> 30U) << 63U)));
}

// Only the low half of each lane counts. Two groups at once hide the multiplier's latency.
template <int Groups>
NESTEDSMOOTHER_INLINE void philox_words(View out, const NormalStream& stream, Bits member,
                                        std::uint32_t group, const Bits (&keys)[kPhiloxRounds][2]) {
  Bits word[Groups][4];
  NESTEDSMOOTHER_UNROLL
  for (int g = 0; g < Groups; ++g) {
    word[g][0] = member;
    word[g][1] = Bits{} + (group + g);
    word[g][2] = Bits{} + stream.slot;
    word[g][3] = Bits{};
  }
  NESTEDSMOOTHER_UNROLL
  for (const auto& key : keys) {
    NESTEDSMOOTHER_UNROLL
    for (auto& state : word) {
      const Bits first = multiply_low(state[0], Bits{} + kPhiloxMultiplier[0]);
      const Bits second = multiply_low(state[2], Bits{} + kPhiloxMultiplier[1]);
      state[0] = (second >> 32U) ^ (state[1] ^ key[0]);
      state[2] = (first >> 32U) ^ (state[3] ^ key[1]);
      state[1] = second;
      state[3] = first;
    }
  }
  NESTEDSMOOTHER_UNROLL
  for (int i = 0; i < 4 * Groups; ++i) store(out[i], Vector(word[i / 4][i % 4]));
}

// Short loops overlap their iterations far better than one long one.
inline void normals(View out, const NormalStream& stream, int rows, int columns) {
  Bits keys[kPhiloxRounds][2];
  for (std::uint32_t round = 0; round < kPhiloxRounds; ++round) {
    for (int k = 0; k < 2; ++k) keys[round][k] = Bits{} + (stream.key[k] + round * kPhiloxBump[k]);
  }
  Bits member{};
  for (int lane = 0; lane < kWidth; ++lane) member[lane] = stream.first_member + lane;
  for (int j = 0; j < columns; j += kWidth, member += kWidth) {
    int row = 0;
    for (; row + 4 < rows; row += 8) {
      philox_words<2>(out.at(row, j), stream, member, stream.first_group + row / 4, keys);
    }
    if (row < rows) {
      philox_words<1>(out.at(row, j), stream, member, stream.first_group + row / 4, keys);
    }
    exponentials(out.at(0, j), rows);
    for (int i = 0; i < rows; i += 2) {
      rotate(out[i] + j, out[i + 1] + j, elementary::sqrt(load(out[i] + j)),
             Bits(load(out[i + 1] + j)));
    }
  }
}
