// This file is all that the kernels know of a similarity. The host writes TERMWISE, SUMS_ROOTS, BEST_SCORE,
// SCREEN_* and the score_* functions from its one definition in Python. Without TERMWISE it is a cosine.

constexpr double FIXED = GRID * GRID;  // a similarity of 1

// What a value adds to its row's norm.
__device__ __forceinline__ double norm_term(double value) { return TERMWISE ? fabs(value) : value * value; }

__device__ __forceinline__ double norm_of(double total) { return TERMWISE ? total : sqrt(total); }

// What one column adds to a similarity. Terms other than the cosine's need float64 to match the CPU's bits.
__device__ __forceinline__ i64 term(int a, int b) {
  if (!TERMWISE) return (i64)a * b;
  return a == 0 || b == 0 ? 0 : (i64)(score_term(a / GRID, b / GRID) * FIXED);
}

// No less than `term`, in float32 and as a share of 1: `Screen` in similarity/score.py.
__device__ __forceinline__ float term_bound(int a_units, int b_units) {
  const float a = a_units * (float)(1 / GRID), b = b_units * (float)(1 / GRID);
  float bound = 0;
  if (SCREEN_SLOPE != 0) bound += SCREEN_SLOPE * (SCREEN_ROOTS ? sqrtf(fabsf(a * b)) : a * b);
  if (SCREEN_SHARE != 0) bound += a * b != 0 ? SCREEN_SHARE / 2 * (a + b) : 0;
  if (SCREEN_OVERLAP != 0) bound += SCREEN_OVERLAP / 2 * (fabsf(a) + fabsf(b) - fabsf(a - b));
  return bound;
}

// What a value adds to its cluster's sum.
__device__ __forceinline__ int summand(int units) { return SUMS_ROOTS ? __double2int_rn(sqrt(units / GRID) * GRID) : units; }
