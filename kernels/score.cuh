// This file is all that the kernels know of a similarity. The host writes TERMWISE, SUMS_ROOTS, BEST_SCORE
// and the score_* functions from its one definition in Python. Without TERMWISE it is a cosine.

constexpr double FIXED = GRID * GRID;  // a similarity of 1

// What a value adds to its row's norm.
__device__ __forceinline__ double norm_term(double value) { return TERMWISE ? fabs(value) : value * value; }

__device__ __forceinline__ double norm_of(double total) { return TERMWISE ? total : sqrt(total); }

// What one column adds to a similarity. Terms other than the cosine's need float64 to match the CPU's bits.
__device__ __forceinline__ i64 term(int a, int b) {
  if (!TERMWISE) return (i64)a * b;
  return a == 0 || b == 0 ? 0 : (i64)(score_term(a / GRID, b / GRID) * FIXED);
}

// What a value adds to its cluster's sum.
__device__ __forceinline__ int summand(int units) { return SUMS_ROOTS ? __double2int_rn(sqrt(units / GRID) * GRID) : units; }
