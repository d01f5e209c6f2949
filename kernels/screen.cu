// Dense rows under a cosine: tensor cores score every pair roughly, and what that leaves open is scored exactly.
//
// A value becomes a float16 of 1,024 times its size, which is never subnormal and is off by at most 2^-11 of
// itself. For rows of length up to 1.001, Cauchy-Schwarz then bounds a cosine's error by 1.003 * 2^-10. The
// products are exact in float32. Each of the D additions is allowed 2^-22, twice what cutting off would lose,
// as PTX promises at least single precision but no rounding mode. The host passes that total as `error`.

constexpr int SQUARE = 16, PANEL = 128;  // rows of a fragment, and of a block

__device__ __forceinline__ unsigned short to_half(int units) {
  const unsigned bits = __float_as_int((float)abs(units));  // exact, as it is at most 2^24
  const unsigned rebased = bits - ((127 - 15 + 14) << 23);  // to float16's exponent, and times 2^-14
  return units == 0 ? 0 : (unsigned short)((units < 0) << 15 | (rebased + 0x1000) >> 13);
}

__device__ __forceinline__ int steps_over(int n_columns) { return (n_columns + SQUARE - 1) / SQUARE; }

// Lays rows out as squares, [row / 16][step][row % 16][column % 16]. Each polarity starts a new step, and zeros
// fill its last one and the rows up to a whole panel. A warp owns a row.
extern "C" __global__ void __launch_bounds__(BLOCK)
to_halves(const int* __restrict__ units, i64 n_rows, int second_bound, int width, unsigned short* __restrict__ halves) {
  const i64 row = warp_in_grid();
  const int split = SQUARE * steps_over(second_bound), depth = split + SQUARE * steps_over(width - second_bound);
  unsigned short* line = halves + row / SQUARE * SQUARE * depth + row % SQUARE * SQUARE;
  for (int place = lane_id(); place < depth; place += WARP) {
    const int column = place < split ? place : place - split + second_bound;
    const bool inside = row < n_rows && column < (place < split ? second_bound : width);
    line[place / SQUARE * SQUARE * SQUARE + place % SQUARE] = inside ? to_half(units[row * width + column]) : 0;
  }
}

// scores[polarity][row][centre], for whole panels. A block owns 128 x 128 pairs, and a warp 32 x 64 of them.
extern "C" __global__ void __launch_bounds__(BLOCK)
screen_dense(const unsigned short* __restrict__ rows, const unsigned short* __restrict__ centers, int second_bound,
             int width, float* __restrict__ scores) {
  constexpr int DOWN = 2, ACROSS = 4, AREA = SQUARE * SQUARE;
  const i64 top = (i64)blockIdx.y * PANEL + warp_id() / 2 * DOWN * SQUARE;
  const i64 left = (i64)blockIdx.x * PANEL + warp_id() % 2 * ACROSS * SQUARE;
  const int split = steps_over(second_bound), n_steps = split + steps_over(width - second_bound);
  const int stride = gridDim.x * PANEL;
  for (int start = 0, stop = split; start < n_steps; start = stop, stop = n_steps) {
    SumFragment sums[DOWN][ACROSS] = {};
    for (int step = start; step < stop; ++step) {
      HalfFragment mine[DOWN] = {}, theirs = {};
#pragma unroll
      for (int i = 0; i < DOWN; ++i) load_left(mine[i], rows + ((top / SQUARE + i) * n_steps + step) * AREA);
#pragma unroll
      for (int j = 0; j < ACROSS; ++j) {
        load_right(theirs, centers + ((left / SQUARE + j) * n_steps + step) * AREA);
#pragma unroll
        for (int i = 0; i < DOWN; ++i) multiply_add(sums[i][j], mine[i], theirs);
      }
    }
    float* corner = scores + ((start ? (i64)gridDim.y * PANEL : 0) + top) * stride + left;
#pragma unroll
    for (int i = 0; i < DOWN; ++i)
#pragma unroll
      for (int j = 0; j < ACROSS; ++j) store_sums(sums[i][j], corner + ((i64)i * stride + j) * SQUARE, stride);
  }
}

// One screened row, which a warp owns.
struct ScreenedRow {
  const int* units;
  const float *scores, *other_scores;  // of each polarity; the same if there is only one
  int second_bound, width;

  __device__ __forceinline__ ScreenedRow(const int* rows, i64 row, i64 n_rows, int second_bound, int width,
                                         const float* table, int stride)
      : units(rows + row * width), scores(table + row * stride), second_bound(second_bound), width(width) {
    other_scores = scores + (second_bound < width ? (n_rows + PANEL - 1) / PANEL * PANEL * stride : 0);
  }

  __device__ __forceinline__ i64 rough(int center) const {
    return (i64)(smaller(scores[center], other_scores[center]) * (1 << 28));
  }

  __device__ __forceinline__ bool lacks_polarity() const {
    bool lacks = false;
    for (int start = 0, stop = second_bound; start < width; start = stop, stop = width) {
      int bits = 0;
      for (int column = start + lane_id(); column < stop; column += WARP) bits |= units[column];
      lacks |= !__ballot_sync(ALL_LANES, bits != 0);
    }
    return lacks;
  }

  __device__ __forceinline__ i64 exact(const int* __restrict__ center) const {
    i64 least = HIGHEST;
    for (int start = 0, stop = second_bound; start < width; start = stop, stop = width) {
      i64 total = 0;
      for (int column = start + lane_id(); column < stop; column += WARP) total += (i64)units[column] * center[column];
      least = smaller(least, warp_sum(total));
    }
    return least;
  }
};

// `assign_dense` from a screen. The highest score goes first, since it rules out most others. If `n_rescored`
// is given, it counts the exact similarities. A warp owns a row.
extern "C" __global__ void __launch_bounds__(BLOCK, MIN_BLOCKS)
assign_screened(const int* __restrict__ units, i64 n_rows, int second_bound, int width, const float* __restrict__ scores,
                int stride, i64 error, const int* __restrict__ centers, int n_centers, const int* __restrict__ wholes,
                const i64* __restrict__ fractions, i64 threshold, i64 least, i64* n_rescored, int* __restrict__ labels,
                i64* __restrict__ similarities) {
  const i64 row = warp_in_grid();
  if (row >= n_rows) return;
  const ScreenedRow screened(units, row, n_rows, second_bound, width, scores, stride);
  const Rule rule{wholes, fractions, threshold};
  i64 bid = -HIGHEST;
  for (int center = lane_id(); center < n_centers; center += WARP)
    bid = larger(bid, (screened.rough(center) & -(1ll << 31)) | center);
  bid = warp_max(bid);
  const int likely = (int)(bid & 0x7fffffff);
  // An empty polarity ties with every centre at 0, which would leave them all open.
  const i64 cap = bid == likely && screened.lacks_polarity() ? 0 : HIGHEST;
  Choice best{least - 1};
  best.consider(screened.exact(centers + (i64)likely * width), likely, rule);
  int n_exact = 1;
  for (int first = 0; first < n_centers; first += WARP) {
    const int center = first + lane_id();
    bool open = center < n_centers && center != likely;
    const i64 bound = open ? smaller(screened.rough(center) + error, cap) : 0;
    while (const unsigned lanes = __ballot_sync(ALL_LANES, open && best.yields_to(bound, center, rule))) {
      const int next = first + lowest_lane(lanes);
      best.consider(screened.exact(centers + (i64)next * width), next, rule);
      open &= center != next, ++n_exact;
    }
  }
  if (lane_id() == 0) labels[row] = best.label(rule), similarities[row] = best.similarity;
  if (lane_id() == 0 && n_rescored) add_to(n_rescored, n_exact);
}

// `link_dense` for the `n_rows` rows from `first` on, which were screened against all up to their last.
// A warp owns a row.
extern "C" __global__ void __launch_bounds__(BLOCK, MIN_BLOCKS)
link_screened(const int* __restrict__ units, int first, int n_rows, int second_bound, int width,
              const float* __restrict__ scores, int stride, i64 error, i64 threshold, int n_words, unsigned* words) {
  if (warp_in_grid() >= n_rows) return;
  const ScreenedRow screened(units + (i64)first * width, warp_in_grid(), n_rows, second_bound, width, scores, stride);
  const int row = first + (int)warp_in_grid();
  for (int left = 0; left <= row; left += WARP) {
    const int other = left + lane_id();
    const i64 rough = other <= row ? screened.rough(other) : -HIGHEST;
    bool close = rough - error >= threshold;
    for (unsigned open = __ballot_sync(ALL_LANES, !close && rough + error >= threshold); open; open &= open - 1) {
      const i64 similarity = screened.exact(units + (i64)(left + lowest_lane(open)) * width);
      if (lane_id() == lowest_lane(open)) close = similarity >= threshold;
    }
    if (close) Links{words, n_words}.join(row, other);
  }
}
