// Neighbours among the pool's rows, one bit a pair, and the greedy choice of the densest (BitGraph on the CPU).
// A row has two words for each tile of 64 rows. The link kernels fill the tiles up to the diagonal.

// Lays out rows `first` to `first + n_rows` as zeroed tiles of centres. A warp owns a row.
extern "C" __global__ void __launch_bounds__(BLOCK, MIN_BLOCKS)
scatter_tiles(const i64* __restrict__ offsets, const Column* __restrict__ columns, const int* __restrict__ units,
              i64 first, i64 n_rows, int n_parts, int width, int* __restrict__ tiles) {
  const i64 index = warp_in_grid(), row = first + index;
  if (index >= n_rows) return;
  int* tile = tiles + index / TILE * TILE * tile_lines(width);
  i64 own = 0;
  for (i64 entry = offsets[row * n_parts] + lane_id(); entry < offsets[(row + 1) * n_parts]; entry += WARP) {
    tile[(i64)columns[entry] * TILE + index % WARP * 2 + index % TILE / WARP] = units[entry];
    if (TERMWISE) own += term(units[entry], units[entry]);
  }
  if (!TERMWISE) return;
  own = warp_sum(own);
  if (lane_id() == 0) ((i64*)(tile + (i64)width * TILE))[index % TILE] = own;
}

// A warp owns one row against the tile blockIdx.y of those that start at row `first`.
extern "C" __global__ void __launch_bounds__(BLOCK, MIN_BLOCKS)
link_sparse(const i64* __restrict__ offsets, const Column* __restrict__ columns, const int* __restrict__ units,
            i64 n_rows, int n_parts, int width, const int* __restrict__ tiles, i64 first, i64 threshold,
            int n_words, unsigned* __restrict__ words) {
  __shared__ int2 stages[WARPS][WARP];
  const i64 left = first + (i64)blockIdx.y * TILE, row = left + warp_in_grid();
  if (row >= n_rows) return;
  i64 scores[2];
  sparse_similarities(offsets + row * n_parts, n_parts, columns, units, tiles + (left - first) * tile_lines(width),
                      width, stages[warp_id()], scores);
#pragma unroll
  for (int half = 0; half < 2; ++half) {
    const bool close = scores[half] >= threshold && left + half * WARP + lane_id() < n_rows;
    const unsigned word = __ballot_sync(ALL_LANES, close);
    if (lane_id() == 0) words[row * n_words + left / WARP + half] = word;
  }
}

// A block owns 64 x 64 pairs. A ballot holds 16 bits for each of the warp's two rows.
extern "C" __global__ void __launch_bounds__(BLOCK)
link_dense(const int* __restrict__ units, i64 n_rows, int second_bound, int width, i64 threshold, int n_words,
           unsigned* __restrict__ words) {
  __shared__ DenseStage stage;
  const i64 top = (i64)blockIdx.x * TILE, left = (i64)blockIdx.y * TILE;
  if (top < left) return;
  i64 scores[EACH][EACH];
  dense_similarities(units + top * width, n_rows - top, units + left * width, n_rows - left, second_bound, width,
                     stage, scores);
#pragma unroll
  for (int i = 0; i < EACH; ++i) {
    u64 bits = 0;
#pragma unroll
    for (int j = 0; j < EACH; ++j) {
      const bool close = scores[i][j] >= threshold && left + across() + SIDE * j < n_rows;
      bits |= (u64)(__ballot_sync(ALL_LANES, close) >> (lane_id() & SIDE) & 0xffffu) << (SIDE * j);
    }
    const i64 row = top + down() + SIDE * i;
    if (across() < 2 && row < n_rows) words[row * n_words + left / WARP + across()] = (unsigned)(bits >> (WARP * across()));
  }
}

// Copies the bits below the diagonal tiles to their places above. A warp owns a square of 32 x 32.
extern "C" __global__ void __launch_bounds__(BLOCK) mirror_links(i64 n_rows, int n_words, unsigned* words) {
  const i64 square = warp_in_grid(), low = square / n_words, high = square % n_words;
  if (low >= n_words || high / 2 >= low / 2) return;
  const i64 row = low * WARP + lane_id();
  const unsigned word = row < n_rows ? words[row * n_words + high] : 0;
  unsigned turned = 0;
  for (int bit = 0; bit < WARP; ++bit) {
    const unsigned column = __ballot_sync(ALL_LANES, word >> bit & 1);
    if (bit == lane_id()) turned = column;
  }
  words[(high * WARP + lane_id()) * n_words + low] = turned;
}

// The neighbour counts: each row's sum of its neighbours' weights. A warp owns a row.
extern "C" __global__ void __launch_bounds__(BLOCK)
weigh_neighbours(const unsigned* __restrict__ words, i64 n_rows, int n_words, const i64* __restrict__ weights,
                 i64* __restrict__ densities) {
  const i64 row = warp_in_grid();
  if (row >= n_rows) return;
  i64 total = 0;
  for (int index = lane_id(); index < n_words; index += WARP)
    for (unsigned word = words[row * n_words + index]; word; word &= word - 1)
      total += weights[index * WARP + __ffs(word) - 1];
  total = warp_sum(total);
  if (lane_id() == 0) densities[row] = total;
}

constexpr int ROW_BITS = 15;  // a pool has at most 32,768 rows: one word for each of 1,024 threads

// Takes the densest row, removes its neighbours, and repeats. One block runs the whole loop, so that no step
// crosses the bus. A thread owns 32 rows and is alone in touching their densities. picks[0] is the count.
extern "C" __global__ void __launch_bounds__(1024)
cover_graph(const unsigned* __restrict__ words, int n_rows, int n_words, const i64* __restrict__ weights,
            i64* __restrict__ densities, int most, i64 least, int* __restrict__ picks) {
  __shared__ unsigned covered[1024];
  __shared__ i64 bids[WARP];
  const int mine = threadIdx.x, first = mine * WARP, last_row = (1 << ROW_BITS) - 1;
  unsigned left = first >= n_rows ? 0 : n_rows - first >= WARP ? ALL_LANES : (1u << (n_rows - first)) - 1;
  bool changed = true;
  i64 bid = -1;  // density, then the lowest row
  int n_picks = 0;
  for (; n_picks < most; ++n_picks) {
    if (changed) {
      bid = -1;
      for (unsigned rest = left; rest; rest &= rest - 1) {
        const int row = first + __ffs(rest) - 1;
        bid = larger(bid, densities[row] << ROW_BITS | (last_row - row));
      }
    }
    const i64 warp_bid = warp_max(bid);
    if (lane_id() == 0) bids[warp_id()] = warp_bid;
    __syncthreads();
    const i64 best = warp_max(lane_id() < (int)blockDim.x / WARP ? bids[lane_id()] : -1ll);
    if (best < 0 || best >> ROW_BITS < least) break;
    const int pick = last_row - (int)(best & last_row);
    if (mine == 0) picks[n_picks + 1] = pick;

    const unsigned itself = pick / WARP == mine ? 1u << pick % WARP : 0;
    const unsigned gone = covered[mine] = left ? left & (words[(i64)pick * n_words + mine] | itself) : 0;
    left &= ~gone;
    changed = gone != 0;
    __syncthreads();
    for (int index = 0; left && index < n_words; ++index)
      for (unsigned word = covered[index]; word; word &= word - 1) {
        const int row = index * WARP + __ffs(word) - 1;
        for (unsigned near = words[(i64)row * n_words + mine] & left; near; near &= near - 1)
          densities[first + __ffs(near) - 1] -= weights[row], changed = true;
      }
  }
  if (mine == 0) picks[0] = n_picks;
}
