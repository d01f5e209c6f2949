// Batched similarity against a tile of 64 centres, with the minimum over polarities. The results stay in
// registers, for the calling kernel to reduce.

constexpr int TILE = 64;
constexpr i64 HIGHEST = 1ll << 60;

// Under a term-wise score, a tile ends in two more lines: each centre's sum of terms with itself, as int64.
__device__ __forceinline__ i64 tile_lines(int width) { return width + 2 * TERMWISE; }

// Where in a tile's line the centre at this place lies. A lane reads `lane` and `lane + 32` as one pair.
__device__ __forceinline__ int in_line(int place) { return place % WARP * 2 + place / WARP; }

// A sparse row, which a warp owns. Tiles are laid out as [tile][column][lane][2], so a peak costs one
// coalesced 256-byte load.
struct SparseRow {
  const i64* segments;
  const Column* columns;
  const int* units;
  int n_parts, width;
  int2* stage;  // the warp's own 32 places
  i64 own = 0;  // under a term-wise score, the sum of its terms with itself

  __device__ __forceinline__ void begin() {
    for (i64 entry = segments[0] + lane_id(); TERMWISE && entry < segments[1]; entry += WARP)
      own += term(units[entry], units[entry]);
    if (TERMWISE) own = warp_sum(own);
  }

  // What a term-wise score adds to its sum (similarity/termwise.py).
  __device__ __forceinline__ i64 constant(const int* tile, int place) const {
    return segments[0] == segments[1] ? 0 : BEST_SCORE - (own + ((const i64*)(tile + (i64)width * TILE))[place]) / 2;
  }

  // To the centres `lane` and `lane + 32`: the cosines, or upper bounds on a term-wise score from float32.
  __device__ __forceinline__ void against(const int* __restrict__ tile, i64 (&result)[2]) const {
    const int2* mine = (const int2*)tile + lane_id();
    result[0] = result[1] = HIGHEST;
    for (int part = 0; part < n_parts; ++part) {
      const i64 stop = segments[part + 1];
      i64 low = 0, high = 0;
      for (i64 base = segments[part]; base < stop; base += WARP) {
        const int n_peaks = (int)smaller<i64>(WARP, stop - base);
        if (lane_id() < n_peaks) stage[lane_id()] = make_int2(columns[base + lane_id()], units[base + lane_id()]);
        __syncwarp();
        float low_bound = 0, high_bound = 0;
#pragma unroll 4
        for (int k = 0; k < n_peaks; ++k) {
          const int2 peak = stage[k], centers = mine[peak.x * WARP];  // columns end at 2^24, so this fits
          if (TERMWISE) low_bound += term_bound(peak.y, centers.x), high_bound += term_bound(peak.y, centers.y);
          else low += term(peak.y, centers.x), high += term(peak.y, centers.y);
        }
        if (TERMWISE) low += (i64)(low_bound * (float)FIXED), high += (i64)(high_bound * (float)FIXED);
        __syncwarp();
      }
      if (TERMWISE && segments[part] < stop) {
        // Both rows sum to about 1, so 40 roundings of 2^-24 lose under 2^-17. An exact term rounds by 2^-41.
        const i64 margin = (1ll << 34) + ((stop - segments[part]) << 8);
        low += constant(tile, lane_id()) + margin, high += constant(tile, lane_id() + WARP) + margin;
      }
      result[0] = smaller(result[0], low), result[1] = smaller(result[1], high);
    }
  }

  // A term-wise score itself, for one centre. The lanes share the peaks.
  __device__ __forceinline__ i64 exact(const int* __restrict__ tile, int place) const {
    i64 total = 0;
    for (i64 entry = segments[0] + lane_id(); entry < segments[1]; entry += WARP)
      total += term(units[entry], tile[(i64)columns[entry] * TILE + in_line(place)]);
    return warp_sum(total) + constant(tile, place);
  }
};

// Dense rows, for cosines. A block owns 64 rows x 64 centres and walks the columns 32 at a time through shared memory.
// A thread owns the 4 x 4 pairs of rows `down() + 16 i` and centres `across() + 16 j`.
constexpr int SIDE = 16, EACH = TILE / SIDE, DEPTH = WARP;

struct DenseStage {
  int rows[TILE][DEPTH + 1], centers[TILE][DEPTH + 1];  // the padding spreads a column over all banks
};

__device__ __forceinline__ int across() { return threadIdx.x % SIDE; }

__device__ __forceinline__ int down() { return threadIdx.x / SIDE; }

// `rows` and `centers` point at the tile's first of each, and `n_rows` and `n_centers` count from there.
__device__ __forceinline__ void dense_similarities(const int* __restrict__ rows, i64 n_rows,
                                                   const int* __restrict__ centers, i64 n_centers, int second_bound,
                                                   int width, DenseStage& stage, i64 (&result)[EACH][EACH]) {
  for (int start = 0, stop = second_bound; start < width; start = stop, stop = width) {
    i64 totals[EACH][EACH] = {};
    for (int base = start; base < stop; base += DEPTH) {
      const int column = base + lane_id();
      for (int line = warp_id(); line < TILE; line += WARPS) {
        const i64 cell = (i64)line * width + column;
        stage.rows[line][lane_id()] = column < stop && line < n_rows ? rows[cell] : 0;
        stage.centers[line][lane_id()] = column < stop && line < n_centers ? centers[cell] : 0;
      }
      __syncthreads();
#pragma unroll 2
      for (int k = 0; k < DEPTH; ++k)
#pragma unroll
        for (int i = 0; i < EACH; ++i)
#pragma unroll
          for (int j = 0; j < EACH; ++j)
            totals[i][j] += (i64)stage.rows[down() + SIDE * i][k] * stage.centers[across() + SIDE * j][k];
      __syncthreads();
    }
#pragma unroll
    for (int i = 0; i < EACH; ++i)
#pragma unroll
      for (int j = 0; j < EACH; ++j) result[i][j] = smaller(start ? result[i][j] : HIGHEST, totals[i][j]);
  }
}
