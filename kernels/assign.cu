// Similarity, threshold and the SF/DASS choice in one kernel (`choose` in backends/numpy.py on the CPU).
// Only a label and a similarity are written for each row.

// DASS's density term for centre c is wholes[c] + fractions[c] * 2^-48. It never rises with c.
struct Rule {
  const int* wholes;
  const i64* fractions;
  i64 threshold;

  // How far a's density term is ahead of b's, capped where no similarity could make up for it.
  __device__ __forceinline__ i64 lead(int a, int b) const {
    return larger(-8, smaller(8, wholes[a] - wholes[b])) * (1ll << 48) + (fractions[a] - fractions[b]);
  }
};

struct Choice {
  i64 similarity;  // It starts just under the least that is of interest.
  int center = 0;

  // A total order, so choices may meet in any order. Below the threshold it tracks the nearest centre.
  // If it holds for a similarity, it holds for any upper bound on that.
  __device__ __forceinline__ bool yields_to(i64 other_similarity, int other, const Rule& rule) const {
    i64 margin = other_similarity - similarity;
    if (similarity >= rule.threshold && other_similarity >= rule.threshold) margin += rule.lead(other, center);
    return margin > 0 || (margin == 0 && other < center);
  }

  __device__ __forceinline__ void consider(i64 other_similarity, int other, const Rule& rule) {
    if (yields_to(other_similarity, other, rule)) similarity = other_similarity, center = other;
  }

  // The least similarity with which a centre from `first` on could take over.
  __device__ __forceinline__ i64 floor(int first, const Rule& rule) const {
    const i64 tie = center < first;
    return similarity < rule.threshold ? similarity + tie : larger(rule.threshold, similarity + rule.lead(center, first) + tie);
  }

  // Afterwards each group of `n_lanes` lanes agrees.
  __device__ __forceinline__ void agree(int n_lanes, const Rule& rule) {
    for (int step = n_lanes / 2; step; step /= 2) {
      const i64 other_similarity = __shfl_xor_sync(ALL_LANES, similarity, step);
      consider(other_similarity, __shfl_xor_sync(ALL_LANES, center, step), rule);
    }
  }

  __device__ __forceinline__ int label(const Rule& rule) const { return similarity >= rule.threshold ? center : -1; }
};

// A similarity in the units of saved bounds (backends/common/skipping.py), rounded down.
__device__ __forceinline__ int bound_units(i64 similarity) {
  return (int)((larger(similarity, -(2ll << 48)) >> 24) * BOUND_SCALE >> 24);
}

// Scores a tile's centres exactly, from the highest bound down, for as long as one could still take over.
__device__ __forceinline__ void rescore(const SparseRow& row, const int* tile, int first, int n_centers, i64 (&bounds)[2],
                                        const Rule& rule, Choice& best) {
  while (true) {
    i64 bid = -HIGHEST;
#pragma unroll
    for (int half = 0; half < 2; ++half) {
      const int place = half * WARP + lane_id();
      if (first + place < n_centers && best.yields_to(bounds[half], first + place, rule))
        bid = larger(bid, (bounds[half] & -TILE) | place);
    }
    if ((bid = warp_max(bid)) == -HIGHEST) return;
    const int place = (int)(bid & (TILE - 1));
    if (place == lane_id()) bounds[0] = -HIGHEST;
    if (place == lane_id() + WARP) bounds[1] = -HIGHEST;
    best.consider(row.exact(tile, place), first + place, rule);
  }
}

// Of the sorted tiles from 1 on, the one where a row with this key would lie.
__device__ __forceinline__ int home_tile(u64 key, const u64* keys, const int* order, int n_tiles) {
  int low = 1;
  for (int high = n_tiles - 1; low < high;) {
    const int middle = (low + high + 1) / 2;
    if (keys[order[middle * TILE]] <= key) low = middle;
    else high = middle - 1;
  }
  return low;
}

// A warp owns a row, and goes through the tiles until no later centre can win. Given `limits`, it first looks
// whether the row's saved bounds prove that it stays with its successor; its similarity is then left as it was.
// Given an `order`, the tiles after the first are sorted. The row starts among its like, and sifts the others.
extern "C" __global__ void __launch_bounds__(BLOCK, TERMWISE ? 2 : 3)
assign_sparse(const i64* __restrict__ offsets, const Column* __restrict__ columns, const int* __restrict__ units,
              i64 n_rows, int n_parts, int width, const int* __restrict__ tiles, const int* __restrict__ order,
              const u64* __restrict__ keys, int n_centers, const int* __restrict__ wholes,
              const i64* __restrict__ fractions, i64 threshold, i64 least, i64 ceiling,
              const int* __restrict__ old_labels, const int* __restrict__ successors, const short* __restrict__ limits,
              int n_old, int slot, short* __restrict__ saved_bounds, int* __restrict__ labels,
              i64* __restrict__ similarities) {
  __shared__ int2 stages[WARPS][WARP], heads[WARPS][HEAD_PEAKS];
  const i64 row = warp_in_grid();
  if (row >= n_rows) return;
  const Rule rule{wholes, fractions, threshold};
  if (limits && old_labels[row] >= 0) {
    const short *saved = saved_bounds + 3 * row, *limit = limits + 2 * ((i64)saved[2] * n_old + old_labels[row]);
    if (saved[0] >= limit[0] && saved[1] <= limit[1]) {
      if (lane_id() == 0) labels[row] = successors[old_labels[row]];
      return;
    }
  }
  SparseRow peaks{offsets + row * n_parts, columns, units, n_parts, width, stages[warp_id()]};
  peaks.begin();
  Head head{heads[warp_id()]};
  Choice best{least - 1};
  const int n_tiles = (n_centers + TILE - 1) / TILE;
  int rival = bound_units(-HIGHEST), passed = rival;  // this lane's best before the winner, and in all so far
  i64 floor = -HIGHEST;
  for (int turn = 0, number = 0; turn < n_tiles && floor < ceiling; ++turn) {
    const bool sifting = !TERMWISE && order && turn > 0;
    if (sifting && turn == 1) head.find(peaks), number = home_tile(head.key(n_parts), keys, order, n_tiles);
    else if (turn > 0) number = number + 1 < n_tiles ? number + 1 : 1;
    const int first = number * TILE, *tile = tiles + first * tile_lines(width);
    if (sifting && !head.reaches(tile, n_parts, floor)) continue;
    i64 scores[2];
    peaks.against(tile, scores);
    if (TERMWISE) {
      rescore(peaks, tile, first, n_centers, scores, rule, best);
    } else {
#pragma unroll
      for (int half = 0; half < 2; ++half) {
        const int place = first + half * WARP + lane_id();
        if (place < n_centers) best.consider(scores[half], sifting ? order[place] : place, rule);
      }
      best.agree(WARP, rule);
      if (best.center >= first) rival = passed;
#pragma unroll
      for (int half = 0; half < 2; ++half) {
        passed = larger(passed, bound_units(scores[half]));
        if (first + half * WARP + lane_id() < best.center) rival = larger(rival, bound_units(scores[half]));
      }
    }
    if (turn + 1 < n_tiles) floor = best.floor(order ? TILE : first + TILE, rule);
  }
  // Adding 2 undoes rounding down twice. Sorted tiles do not tell which centres come before the winner.
  if (saved_bounds) rival = order && best.center >= TILE ? ALWAYS : warp_max(rival) + 2;
  if (saved_bounds && lane_id() == 0)
    saved_bounds[3 * row] = bound_units(best.similarity), saved_bounds[3 * row + 1] = rival, saved_bounds[3 * row + 2] = slot;
  if (lane_id() == 0) labels[row] = best.label(rule), similarities[row] = best.similarity;
}

// A block owns 64 rows, and the 16 threads that share a row agree on its winner by shuffles at the end.
extern "C" __global__ void __launch_bounds__(BLOCK)
assign_dense(const int* __restrict__ units, i64 n_rows, int second_bound, int width, const int* __restrict__ centers,
             int n_centers, const int* __restrict__ wholes, const i64* __restrict__ fractions, i64 threshold,
             i64 least, int* __restrict__ labels, i64* __restrict__ similarities) {
  __shared__ DenseStage stage;
  const i64 top = (i64)blockIdx.x * TILE;
  const Rule rule{wholes, fractions, threshold};
  Choice best[EACH] = {{least - 1}, {least - 1}, {least - 1}, {least - 1}};
  for (int first = 0; first < n_centers; first += TILE) {
    i64 scores[EACH][EACH];
    dense_similarities(units + top * width, n_rows - top, centers + (i64)first * width, n_centers - first,
                       second_bound, width, stage, scores);
#pragma unroll
    for (int j = 0; j < EACH; ++j) {
      const int center = first + across() + SIDE * j;
#pragma unroll
      for (int i = 0; i < EACH; ++i)
        if (center < n_centers) best[i].consider(scores[i][j], center, rule);
    }
  }
#pragma unroll
  for (int i = 0; i < EACH; ++i) {
    best[i].agree(SIDE, rule);
    const i64 row = top + down() + SIDE * i;
    if (across() == 0 && row < n_rows) labels[row] = best[i].label(rule), similarities[row] = best[i].similarity;
  }
}
