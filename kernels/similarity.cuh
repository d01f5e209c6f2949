// Batched similarity against a tile of 64 centres, with the minimum over polarities. The results stay in
// registers, for the calling kernel to reduce.

constexpr int TILE = 64;
constexpr int PEAKS_IN_FLIGHT = TERMWISE ? 1 : 4;
constexpr i64 HIGHEST = 1ll << 60;

// Under a term-wise score, a tile ends in two more lines: each centre's sum of terms with itself, as int64.
__device__ __forceinline__ i64 tile_lines(int width) { return width + 2 * TERMWISE; }

// Sparse rows. A warp owns a row, and a lane the centres `lane` and `lane + 32`. Tiles are laid out as
// [tile][column][lane][2], so a peak costs one coalesced 256-byte load. `stage` is the warp's own 32 places.
__device__ __forceinline__ void sparse_similarities(const i64* __restrict__ segments, int n_parts,
                                                    const Column* __restrict__ columns, const int* __restrict__ units,
                                                    const int* __restrict__ tile, int width, int2* stage,
                                                    i64 (&result)[2]) {
  const int2* mine = (const int2*)tile + lane_id();
  result[0] = result[1] = HIGHEST;
  for (int part = 0; part < n_parts; ++part) {
    const i64 stop = segments[part + 1];
    i64 low = 0, high = 0, own = 0;
    for (i64 base = segments[part]; base < stop; base += WARP) {
      const int n_peaks = (int)smaller<i64>(WARP, stop - base);
      if (lane_id() < n_peaks) stage[lane_id()] = make_int2(columns[base + lane_id()], units[base + lane_id()]);
      if (TERMWISE && lane_id() < n_peaks) own += term(stage[lane_id()].y, stage[lane_id()].y);
      __syncwarp();
#pragma unroll PEAKS_IN_FLIGHT
      for (int k = 0; k < n_peaks; ++k) {
        const int2 peak = stage[k], centers = mine[peak.x * WARP];  // columns end at 2^24, so this fits
        low += term(peak.y, centers.x);
        high += term(peak.y, centers.y);
      }
      __syncwarp();
    }
    if (TERMWISE && segments[part] < stop) {  // similarity/termwise.py
      const i64* theirs = (const i64*)(tile + (i64)width * TILE) + lane_id();
      own = warp_sum(own);
      low += BEST_SCORE - (own + theirs[0]) / 2, high += BEST_SCORE - (own + theirs[WARP]) / 2;
    }
    result[0] = smaller(result[0], low), result[1] = smaller(result[1], high);
  }
}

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
