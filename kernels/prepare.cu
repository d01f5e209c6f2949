// Arranged values -> prepared rows and their hashes (Score.prepare and hash_rows on the CPU).
// A segment is one polarity of one row: entries offsets[s] to offsets[s + 1], s = row * n_parts + part.

// offsets[i] = sizes[0] + ... + sizes[i - 1]. One block walks the batch, and a thread owns one size a step.
extern "C" __global__ void __launch_bounds__(1024)
scan_sizes(const i64* __restrict__ sizes, i64 n_sizes, i64* __restrict__ offsets) {
  __shared__ i64 warp_totals[WARP];
  i64 carried = 0;
  if (threadIdx.x == 0) offsets[0] = 0;
  for (i64 base = 0; base < n_sizes; base += blockDim.x) {
    const i64 index = base + threadIdx.x;
    i64 sum = index < n_sizes ? sizes[index] : 0;
    for (int step = 1; step < WARP; step *= 2) {
      const i64 before = __shfl_up_sync(ALL_LANES, sum, step);
      if (lane_id() >= step) sum += before;
    }
    if (lane_id() == WARP - 1) warp_totals[warp_id()] = sum;
    __syncthreads();
    sum += carried;
    for (int warp = 0; warp < (int)blockDim.x / WARP; ++warp) {
      if (warp < warp_id()) sum += warp_totals[warp];
      carried += warp_totals[warp];
    }
    if (index < n_sizes) offsets[index + 1] = sum;
    __syncthreads();
  }
}

// Drops zeros and adds markers. A warp owns a row. `starts` and `arranged` are null for dense rows.
extern "C" __global__ void __launch_bounds__(BLOCK)
pack_rows(const double* __restrict__ values, const i64* __restrict__ starts, const int* __restrict__ arranged,
          i64 n_rows, int split, int n_arranged, int marked, const i64* __restrict__ offsets,
          Column* __restrict__ columns, double* __restrict__ packed) {
  const i64 row = warp_in_grid();
  if (row >= n_rows) return;
  const int n_parts = split < n_arranged ? 2 : 1;
  const i64 start = starts ? starts[row] : row * n_arranged, stop = starts ? starts[row + 1] : start + n_arranged;
  for (int part = 0; part < n_parts; ++part) {
    i64 out = offsets[row * n_parts + part];
    for (i64 base = start; base < stop; base += WARP) {
      const i64 entry = base + lane_id();
      const double value = entry < stop ? values[entry] : 0.0;
      const int column = entry < stop && arranged ? arranged[entry] : (int)(entry - start);
      const bool kept = value != 0 && (column >= split) == (part == 1);
      const unsigned keepers = __ballot_sync(ALL_LANES, kept);
      const i64 place = out + __popc(keepers & ((1u << lane_id()) - 1));
      if (kept) columns[place] = column + marked * (part + 1), packed[place] = value;
      out += __popc(keepers);
    }
    if (lane_id() == 0 && out < offsets[row * n_parts + part + 1]) columns[out] = part * (split + 1), packed[out] = 1.0;
  }
}

constexpr int NORM_WARPS = 4;

// The norm is the one rounded sum, so it must run in column order: a thread owns a segment. To keep the
// loads coalesced, the warp fetches 32 values of each of its 32 segments into a tile that threads read across.
__device__ double ordered_total(const i64* offsets, const double* packed, i64 first, int n_here, double rescue,
                                double (*tile)[WARP + 1]) {
  const int lane = lane_id();
  const i64 length = lane < n_here ? offsets[first + lane + 1] - offsets[first + lane] : 0;
  const i64 longest = warp_max(length);
  double total = 0.0;
  for (i64 base = 0; base < longest; base += WARP) {
    for (int segment = 0; segment < n_here; ++segment) {
      const i64 entry = offsets[first + segment] + base + lane;
      if (entry < offsets[first + segment + 1]) tile[segment][lane] = packed[entry];
    }
    __syncwarp();
    for (int k = 0; k < WARP && base + k < length; ++k) total += norm_term(tile[lane][k] * rescue);
    __syncwarp();
  }
  return total;
}

// Finds the two factors that, applied in turn, scale each segment to GRID.
extern "C" __global__ void __launch_bounds__(NORM_WARPS * WARP)
measure_segments(const i64* __restrict__ offsets, const double* __restrict__ packed, i64 n_segments,
                 double* __restrict__ rescues, double* __restrict__ factors) {
  __shared__ double tiles[NORM_WARPS][WARP][WARP + 1];
  const i64 first = warp_in_grid() * WARP, segment = first + lane_id();
  if (first >= n_segments) return;
  const int n_here = (int)smaller<i64>(WARP, n_segments - first);
  const bool filled = segment < n_segments && offsets[segment + 1] > offsets[segment];
  double total = ordered_total(offsets, packed, first, n_here, 1.0, tiles[warp_id()]);
  const double rescue = !filled ? 1.0 : total < SAFE_LOW ? RESCUE : total > SAFE_HIGH ? 1 / RESCUE : 1.0;
  if (__ballot_sync(ALL_LANES, rescue != 1.0))
    total = ordered_total(offsets, packed, first, n_here, rescue, tiles[warp_id()]);
  if (segment < n_segments) rescues[segment] = rescue, factors[segment] = filled ? GRID / norm_of(total) : 0.0;
}

// For a score that reweighs its rows (TermScore.weighted on the CPU). A warp owns a row.
extern "C" __global__ void __launch_bounds__(BLOCK, MIN_BLOCKS)
reweigh_rows(const i64* __restrict__ offsets, double* __restrict__ packed, i64 n_rows,
             const double* __restrict__ rescues, const double* __restrict__ factors) {
  const i64 row = warp_in_grid();
  if (row >= n_rows) return;
  double statistic = 0.0;  // its terms lie on a grid, so their order does not matter
  for (i64 entry = offsets[row] + lane_id(); entry < offsets[row + 1]; entry += WARP)
    statistic += score_statistic(packed[entry] = packed[entry] * rescues[row] * factors[row] / GRID);
  statistic = warp_sum(statistic);
  for (i64 entry = offsets[row] + lane_id(); entry < offsets[row + 1]; entry += WARP)
    packed[entry] = score_reweigh(packed[entry], statistic);
}

// Rounds to the grid and hashes. A warp owns a row. `second_bound` is the second polarity's first column.
// `places` is Layout.places, or null if the layout is not narrowed.
extern "C" __global__ void __launch_bounds__(BLOCK, MIN_BLOCKS)
quantise_rows(const i64* __restrict__ offsets, const Column* __restrict__ columns, const double* __restrict__ packed,
              const double* __restrict__ rescues, const double* __restrict__ factors, i64 n_rows, int n_parts,
              int second_bound, const int* __restrict__ places, int* __restrict__ units,
              u64* __restrict__ hashes) {
  const i64 row = warp_in_grid();
  if (row >= n_rows) return;
  u64 hash = 0;
  int n_empty = 0;
  for (int part = 0; part < n_parts; ++part) {
    const i64 segment = row * n_parts + part, start = offsets[segment], stop = offsets[segment + 1];
    n_empty += start == stop;
    for (i64 entry = start + lane_id(); entry < stop; entry += WARP) {
      const int value = units[entry] = __double2int_rn(packed[entry] * rescues[segment] * factors[segment]);
      const u64 place = (u64)part << 31 | (u64)(places ? places[columns[entry]] : columns[entry] - part * second_bound);
      if (value) hash += mix(place << 32 | (unsigned)value);
    }
  }
  hash = warp_sum(hash);
  if (lane_id() == 0) hashes[row] = n_empty == n_parts ? ALL_ZERO : n_empty ? HALF_EMPTY : larger(hash, FIRST_HASH);
}

// Sparse prepared rows -> zeroed dense ones. A warp owns a row.
extern "C" __global__ void __launch_bounds__(BLOCK)
expand_rows(const i64* __restrict__ offsets, const Column* __restrict__ columns, const int* __restrict__ units,
            i64 n_rows, int n_parts, int width, int* __restrict__ dense) {
  const i64 row = warp_in_grid();
  if (row >= n_rows) return;
  for (i64 entry = offsets[row * n_parts] + lane_id(); entry < offsets[(row + 1) * n_parts]; entry += WARP)
    dense[row * width + columns[entry]] = units[entry];
}
