// Raw rows -> checked, transformed float64 values in arranged column order (sources/clean.py on the CPU).
// A warp owns a row. `split` is the first arranged column of the second polarity, or n_arranged.

enum Kind { BOOL, I8, I16, I32, I64, U8, U16, U32, U64, F16, BF16, F32, F64 };
enum Transform { NO_TRANSFORM, SQRT, LOG1P };
enum Flaw { NOT_A_NUMBER, INFINITE, NEGATIVE, NO_SUCH_COLUMN };

// By hand, because CuPy compiles with -ftz=true, under which a conversion turns denormals into zero.
__device__ __forceinline__ double widen(unsigned bits, int mantissa_bits, int exponent_bits) {
  const int top = (1 << exponent_bits) - 1, bias = top / 2;
  const u64 mantissa = bits & ((1u << mantissa_bits) - 1);
  const int exponent = bits >> mantissa_bits & top;
  const u64 wide_exponent = exponent == top ? 2047 : exponent - bias + 1023;
  double value = __longlong_as_double(wide_exponent << 52 | mantissa << (52 - mantissa_bits));
  if (exponent == 0) value = (double)mantissa * __longlong_as_double((i64)(1024 - bias - mantissa_bits) << 52);
  return bits >> (mantissa_bits + exponent_bits) ? -value : value;
}

// The sum of two float32 values, rounded as float32 would. By hand too; a denormal sum is already exact.
__device__ __forceinline__ double round_to_float(double sum) {
  constexpr u64 DROPPED = (1ull << 29) - 1, SIGN = 1ull << 63, TOO_LARGE = (1023ull + 128) << 52, INF = 2047ull << 52;
  const u64 bits = __double_as_longlong(sum), magnitude = bits & ~SIGN;
  if (magnitude >= INF) return sum;
  const u64 rounded = (magnitude + DROPPED / 2 + (magnitude >> 29 & 1)) & ~DROPPED;  // ties to even
  return __longlong_as_double((bits & SIGN) | (rounded < TOO_LARGE ? rounded : INF));
}

__device__ __forceinline__ double load_value(const char* at, int kind) {
  switch (kind) {
    case BOOL: return *at != 0;
    case I8: return *(const signed char*)at;
    case I16: return *(const short*)at;
    case I32: return *(const int*)at;
    case I64: return (double)*(const i64*)at;
    case U8: return *(const unsigned char*)at;
    case U16: return *(const unsigned short*)at;
    case U32: return *(const unsigned*)at;
    case U64: return (double)*(const u64*)at;
    case F16: return widen(*(const unsigned short*)at, 10, 5);
    case BF16: return widen(*(const unsigned short*)at, 7, 8);
    case F32: return widen(*(const unsigned*)at, 23, 8);
    default: return *(const double*)at;
  }
}

// `flaw` ends as the first bad cell's 4 * (row * n_arranged + column) + Flaw.
__device__ __forceinline__ double clean(double value, int transform, int non_negative, i64 cell, u64* flaw) {
  const u64 bits = __double_as_longlong(value), magnitude = bits << 1, infinity = 2047ull << 53;
  if (magnitude == 0) return 0.0;
  if (magnitude >= infinity || (non_negative && bits >> 63)) {
    atomicMin(flaw, 4 * (u64)cell + (magnitude > infinity ? NOT_A_NUMBER : magnitude == infinity ? INFINITE : NEGATIVE));
    return 0.0;
  }
  return transform == SQRT ? sqrt(value) : transform == LOG1P ? portable_log1p(value) : value;
}

// How many entries each polarity of the row will have. An empty one may get a marker.
__device__ __forceinline__ void store_sizes(int first, int second, int n_parts, int marked, i64* sizes) {
  first = warp_sum(first), second = warp_sum(second);
  const int least = marked && first + second > 0;
  if (lane_id() < n_parts) sizes[lane_id()] = larger(lane_id() ? second : first, least);
}

// Strides are in bytes. `order` gives the user's column for each arranged one, or is null.
extern "C" __global__ void __launch_bounds__(BLOCK, MIN_BLOCKS)
arrange_dense(const void* __restrict__ data, int kind, i64 row_stride, i64 column_stride, i64 n_rows,
              const int* __restrict__ order, int split, int n_arranged, int marked, int transform,
              int non_negative, double* __restrict__ values, i64* __restrict__ sizes, u64* flaw) {
  const i64 row = warp_in_grid();
  if (row >= n_rows) return;
  const char* given = (const char*)data + row * row_stride;
  int first = 0, second = 0;
  for (int column = lane_id(); column < n_arranged; column += WARP) {
    const i64 cell = row * n_arranged + column;
    const double raw = load_value(given + (order ? order[column] : column) * column_stride, kind);
    const double value = values[cell] = clean(raw, transform, non_negative, cell, flaw);
    if (value != 0) first += column < split, second += column >= split;
  }
  const int n_parts = split < n_arranged ? 2 : 1;
  store_sizes(first, second, n_parts, marked, sizes + row * n_parts);
}

// `places` gives the arranged column for each of the user's, or -1, or is null. Rows come out sorted, with
// repeats added into the first; entries that fall away become zeros, which pack_rows drops.
extern "C" __global__ void __launch_bounds__(BLOCK, MIN_BLOCKS)
arrange_sparse(const void* __restrict__ data, int kind, int item_size, const void* __restrict__ indices,
               int wide_indices, const i64* __restrict__ starts, i64 n_rows, const int* __restrict__ places,
               int n_columns, int split, int n_arranged, int marked, int transform, int non_negative,
               int* __restrict__ arranged, double* __restrict__ values, i64* __restrict__ sizes, u64* flaw) {
  const i64 row = warp_in_grid();
  if (row >= n_rows) return;
  const i64 start = starts[row], stop = starts[row + 1];
  auto value_of = [&](i64 entry) { return load_value((const char*)data + entry * item_size, kind); };
  auto place_of = [&](i64 entry) {
    const i64 column = wide_indices ? ((const i64*)indices)[entry] : ((const int*)indices)[entry];
    if (column >= 0 && column < n_columns) return places ? places[column] : (int)column;
    atomicMin(flaw, 4 * (u64)(row * n_arranged) + NO_SUCH_COLUMN);
    return -1;
  };

  bool disorder = false;
  for (i64 entry = start + 1 + lane_id(); entry < stop; entry += WARP)
    disorder |= place_of(entry - 1) >= place_of(entry);
  disorder = __ballot_sync(ALL_LANES, disorder) != 0;

  int first = 0, second = 0;
  for (i64 entry = start + lane_id(); entry < stop; entry += WARP) {
    const int place = place_of(entry);
    double value = value_of(entry);
    bool kept = place >= 0;
    i64 rank = disorder ? start : entry;
    for (i64 other = start; disorder && other < stop; ++other) {  // sorts by counting: rows are short
      const int theirs = place_of(other);
      rank += theirs < place || (theirs == place && other < entry);
      if (theirs == place && other < entry) kept = false;
      if (theirs == place && other > entry) {  // in the matrix's own dtype, as SciPy adds them
        value += value_of(other);
        value = kind == F32 ? round_to_float(value) : kind == BOOL ? value != 0 : value;
      }
    }
    value = kept ? clean(value, transform, non_negative, row * n_arranged + place, flaw) : 0.0;
    arranged[rank] = place, values[rank] = value;
    if (value != 0) first += place < split, second += place >= split;
  }
  const int n_parts = split < n_arranged ? 2 : 1;
  store_sizes(first, second, n_parts, marked, sizes + row * n_parts);
}
