// Sparse centres, or the rows of a pool, sorted and laid out as tiles.

// A warp owns a row. The first `n_fixed` get key 0, and so stay first.
extern "C" __global__ void __launch_bounds__(BLOCK)
head_keys(const i64* __restrict__ offsets, const Column* __restrict__ columns, const int* __restrict__ units,
          int n_rows, int n_parts, int n_fixed, u64* __restrict__ keys) {
  __shared__ int2 stages[WARPS][WARP], heads[WARPS][HEAD_PEAKS];
  const i64 row = warp_in_grid();
  if (row >= n_rows) return;
  Head head{heads[warp_id()]};
  head.find({offsets + row * n_parts, columns, units, n_parts, 0, stages[warp_id()]});
  if (lane_id() == 0) keys[row] = row < n_fixed ? 0 : head.key(n_parts);
}

// A stable argsort. A thread owns a key and counts those before it, which is quick enough for a pool.
extern "C" __global__ void __launch_bounds__(BLOCK)
sort_keys(const u64* __restrict__ keys, int n_keys, int* __restrict__ order) {
  const i64 index = thread_in_grid();
  if (index >= n_keys) return;
  const u64 key = keys[index];
  int rank = 0;
  for (int other = 0; other < n_keys; ++other) rank += keys[other] < key || (keys[other] == key && other < index);
  order[rank] = (int)index;
}

// Fills zeroed tiles with the rows at places `first` to `first + n_places` of `order`, which may be null.
// A warp owns a row.
extern "C" __global__ void __launch_bounds__(BLOCK, MIN_BLOCKS)
scatter_tiles(const i64* __restrict__ offsets, const Column* __restrict__ columns, const int* __restrict__ units,
              int n_parts, int width, const int* __restrict__ order, int first, int n_places, int* __restrict__ tiles) {
  const i64 index = warp_in_grid();
  if (index >= n_places) return;
  SparseRow row{offsets + (order ? order[first + index] : first + index) * n_parts, columns, units, n_parts};
  int* tile = tiles + index / TILE * TILE * tile_lines(width);
  for (i64 entry = row.segments[0] + lane_id(); entry < row.segments[n_parts]; entry += WARP)
    tile[(i64)columns[entry] * TILE + in_line(index % TILE)] = units[entry];
  row.begin();
  if (TERMWISE && lane_id() == 0) ((i64*)(tile + (i64)width * TILE))[index % TILE] = row.own;
}

// For rows that have moved to another place in their arrays. A thread owns an offset.
extern "C" __global__ void __launch_bounds__(BLOCK) shift_offsets(i64* offsets, i64 n_offsets, i64 shift) {
  if (thread_in_grid() < n_offsets) offsets[thread_in_grid()] += shift;
}
