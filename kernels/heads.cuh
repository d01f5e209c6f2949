// Ruling out a whole tile from a sparse row's largest peaks, under a cosine (backends/numba/heads.py).
//
// With w as three quarters of those peaks, row . centre <= w . centre + |row - w| |centre|. Centres are
// sorted by the columns of their own largest peaks, so those that a row could reach share a few tiles.

constexpr int HEAD_PEAKS = 16;  // of both polarities together

struct Head {
  int2* peaks;       // the warp's own HEAD_PEAKS places
  i64 first, second;  // for each polarity, a little over |row - w|^2 |centre|^2

  __device__ __forceinline__ void find(const SparseRow& row) {
    first = of_part(row, 0), second = row.n_parts == 2 ? of_part(row, 1) : 0;
  }

  // Each lane offers the largest of every 32nd peak, and the best offers are taken. Any choice is valid.
  __device__ __forceinline__ i64 of_part(const SparseRow& row, int part) {
    const int size = HEAD_PEAKS / row.n_parts;
    int2 best = make_int2(0, 0);
    i64 squares = 0;
    for (i64 entry = row.segments[part] + lane_id(); entry < row.segments[part + 1]; entry += WARP) {
      const int value = row.units[entry];
      squares += (i64)value * value;
      if (abs(value) > abs(best.y)) best = make_int2(row.columns[entry], value);
    }
    row.stage[lane_id()] = best;
    __syncwarp();
    int rank = 0;
    for (int other = 0; other < WARP; ++other) rank += abs(row.stage[other].y) + (other < lane_id()) > abs(best.y);
    if (rank < size) peaks[part * size + rank] = best, squares -= (i64)best.y * best.y / 16 * 15;
    __syncwarp();
    const i64 rest = warp_sum(squares);
    return rest + rest / 256 + (rest > 0);  // no centre is longer than 1.001
  }

  // What rows and centres are sorted by. It is never 0.
  __device__ __forceinline__ u64 key(int n_parts) const {
    return ((u64)peaks[0].x << 32 | peaks[n_parts == 2 ? HEAD_PEAKS / 2 : 1].x) + 1;
  }

  // Whether any centre of the tile may reach `floor`.
  __device__ __forceinline__ bool reaches(const int* __restrict__ tile, int n_parts, i64 floor) const {
    const int2* mine = (const int2*)tile + lane_id();
    const int size = HEAD_PEAKS / n_parts;
    bool low_open = true, high_open = true;
    for (int part = 0; part < n_parts; ++part) {
      i64 low = 0, high = 0;
#pragma unroll 4
      for (int k = part * size; k < (part + 1) * size; ++k) {
        const int2 peak = peaks[k], centers = mine[peak.x * WARP];
        low += (i64)peak.y * centers.x, high += (i64)peak.y * centers.y;
      }
      low_open &= within(floor - low + low / 4, part ? second : first);
      high_open &= within(floor - high + high / 4, part ? second : first);
      if (!__ballot_sync(ALL_LANES, low_open || high_open)) return false;
    }
    return true;
  }

  // Whether the gap is at most the root of `rest`, with rounding in its favour.
  static __device__ __forceinline__ bool within(i64 gap, i64 rest) { return gap <= 0 || (gap >> 24) * (gap >> 24) < rest; }
};
