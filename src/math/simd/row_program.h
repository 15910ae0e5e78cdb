// See RowProgram.

inline void run_rows(const RowOperation* operations, int count, const RowOperands& shared) {
  const RowOperands given = shared;  // a local copy cannot alias the stores
  for (int k = 0; k < count; ++k) {
    const RowOperation operation = operations[k];
    const double* const factors = given.factors[operation.factor];
    const double weight = given.scale * operation.weight;
    for (int block = 0; block < given.blocks; ++block) {
      double* const out = given.out[operation.target * given.blocks + block];
      if (operation.kind == RowOperation::kAdd) {
        const double* const in = given.in[operation.source * given.blocks + block];
        for (int j = 0; j < given.lanes; j += kWidth) {
          store(out + j, load(out + j) + weight * load(factors + j) * load(in + j));
        }
      } else if (operation.kind == RowOperation::kScale) {
        for (int j = 0; j < given.lanes; j += kWidth)
          store(out + j, load(out + j) * load(factors + j));
      } else {
        for (int j = 0; j < given.lanes; j += kWidth) store(out + j, 1.0 / load(out + j));
      }
    }
  }
}
