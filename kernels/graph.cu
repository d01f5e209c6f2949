// Neighbours among the pool's rows, one bit a pair, and the greedy choice of the densest (BitGraph on the CPU).
// The link kernels score each pair once, and set its bits on both sides of a zeroed table of words.

struct Links {
  unsigned* words;
  int n_words;

  __device__ __forceinline__ void join(i64 a, i64 b) const {
    atomicOr(words + a * n_words + b / WARP, 1u << b % WARP);
    atomicOr(words + b * n_words + a / WARP, 1u << a % WARP);
  }
};

// `tiles` hold the rows at places `first` to `last` of `order`, which may be null. A warp owns a row from
// `first` on, and takes it through the tiles up to its own.
extern "C" __global__ void __launch_bounds__(BLOCK, MIN_BLOCKS)
link_sparse(const i64* __restrict__ offsets, const Column* __restrict__ columns, const int* __restrict__ units,
            int n_rows, int n_parts, int width, const int* __restrict__ order, const int* __restrict__ tiles, int first,
            int last, i64 threshold, int n_words, unsigned* words) {
  __shared__ int2 stages[WARPS][WARP], heads[WARPS][HEAD_PEAKS];
  const int place = n_rows - 1 - (int)warp_in_grid();  // those with the most to do start first
  if (place < first) return;
  const i64 row = order ? order[place] : place;
  SparseRow peaks{offsets + row * n_parts, columns, units, n_parts, width, stages[warp_id()]};
  peaks.begin();
  Head head{heads[warp_id()]};
  if (!TERMWISE && order) head.find(peaks);
  for (int left = first; left < last && left <= place; left += TILE) {
    const int* tile = tiles + (left - first) * tile_lines(width);
    if (!TERMWISE && order && !head.reaches(tile, n_parts, threshold)) continue;
    i64 scores[2];
    peaks.against(tile, scores);
#pragma unroll
    for (int half = 0; half < 2; ++half) {
      const int other = left + half * WARP + lane_id();
      bool close = scores[half] >= threshold && other <= place;
      for (unsigned open = TERMWISE ? __ballot_sync(ALL_LANES, close) : 0; open; open &= open - 1) {
        const i64 similarity = peaks.exact(tile, half * WARP + lowest_lane(open));
        if (lane_id() == lowest_lane(open)) close = similarity >= threshold;
      }
      if (close) Links{words, n_words}.join(row, order ? order[other] : other);
    }
  }
}

// A block owns 64 x 64 pairs: its rows start at `first + 64 * blockIdx.y`.
extern "C" __global__ void __launch_bounds__(BLOCK)
link_dense(const int* __restrict__ units, int n_rows, int second_bound, int width, int first, i64 threshold, int n_words,
           unsigned* words) {
  __shared__ DenseStage stage;
  const i64 top = first + (i64)blockIdx.y * TILE, left = (i64)blockIdx.x * TILE;
  if (top < left) return;
  i64 scores[EACH][EACH];
  dense_similarities(units + top * width, n_rows - top, units + left * width, n_rows - left, second_bound, width,
                     stage, scores);
#pragma unroll
  for (int i = 0; i < EACH; ++i)
#pragma unroll
    for (int j = 0; j < EACH; ++j) {
      const i64 row = top + down() + SIDE * i, other = left + across() + SIDE * j;
      if (scores[i][j] >= threshold && other <= row && row < n_rows) Links{words, n_words}.join(row, other);
    }
}

// Rows that reach a centre are out of the running, which a weight of 0 says. A thread owns a row.
extern "C" __global__ void __launch_bounds__(BLOCK)
drop_near(const i64* __restrict__ similarities, int n_rows, i64 reach, i64* __restrict__ weights) {
  if (thread_in_grid() < n_rows && similarities[thread_in_grid()] >= reach) weights[thread_in_grid()] = 0;
}

// The neighbour counts: each row's sum of its neighbours' weights, or -1 if it has no weight. A warp owns a row.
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
  if (lane_id() == 0) densities[row] = weights[row] ? total : -1;
}

constexpr int ROW_BITS = 15;  // a pool has at most 32,768 rows: one word for each of 1,024 threads

// Takes the densest row, removes its neighbours, and repeats. One block runs the whole loop, so that no step
// crosses the bus. A thread owns 32 rows and is alone in touching their densities, which are -1 once they are
// removed. picks[0] is the count, and a later launch with a larger `most` goes on from there.
extern "C" __global__ void __launch_bounds__(1024)
cover_graph(const unsigned* __restrict__ words, int n_rows, int n_words, const i64* __restrict__ weights,
            i64* __restrict__ densities, int most, i64 least, int* __restrict__ picks) {
  __shared__ unsigned covered[1024];
  __shared__ i64 bids[WARP];
  const int mine = threadIdx.x, first = mine * WARP, last_row = (1 << ROW_BITS) - 1;
  unsigned left = 0;
  for (int bit = 0; bit < WARP && first + bit < n_rows; ++bit) left |= (unsigned)(densities[first + bit] >= 0) << bit;
  bool changed = true;
  i64 bid = -1;  // density, then the lowest row
  int n_picks = picks[0];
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
    for (unsigned rest = gone; rest; rest &= rest - 1) densities[first + __ffs(rest) - 1] = -1;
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
