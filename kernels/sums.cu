// Segmented cluster sums in 64-bit integers, from the rows whose label changed.
//
// A block owns 512 rows. It sorts their moves by cluster in shared memory, totals each cluster's run on the
// chip, and adds that to global memory once. A cluster that holds half of all rows thus gets one atomic for
// each column and block, not for each row.

constexpr int SUM_ROWS = 512;

struct Moves {
  u64 items[2 * SUM_ROWS];  // cluster << 32 | row in block << 1 | leaves
  int size;

  __device__ __forceinline__ int cluster(int move) const { return (int)(items[move] >> 32); }

  __device__ __forceinline__ i64 row(int move) const {
    return (i64)blockIdx.x * SUM_ROWS + ((unsigned)items[move] >> 1);
  }

  __device__ __forceinline__ int sign(int move) const { return items[move] & 1 ? -1 : 1; }

  // The first move of this cluster or a later one.
  __device__ __forceinline__ int find(int wanted) const {
    int low = 0;
    for (int high = size; low < high;) {
      const int middle = (low + high) / 2;
      if (cluster(middle) < wanted) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  // `successors` renumbers the last pass's clusters as this one's. Also updates any `counts`.
  __device__ void collect(const int* old_labels, const int* successors, const int* labels, i64 n_rows, i64* counts) {
    if (threadIdx.x == 0) size = 0;
    __syncthreads();
    for (int local = threadIdx.x; local < SUM_ROWS; local += BLOCK) {
      const i64 index = (i64)blockIdx.x * SUM_ROWS + local;
      if (index >= n_rows) break;
      const int from = old_labels[index] < 0 ? -1 : successors[old_labels[index]], to = labels[index];
      if (from != to && from >= 0) items[atomicAdd(&size, 1)] = (u64)from << 32 | local << 1 | 1;
      if (from != to && to >= 0) items[atomicAdd(&size, 1)] = (u64)to << 32 | local << 1;
    }
    __syncthreads();
    sort();
    for (int move = threadIdx.x; counts && move < size; move += BLOCK) {
      if (move > 0 && cluster(move - 1) == cluster(move)) continue;
      int change = 0;
      for (int next = move; next < size && cluster(next) == cluster(move); ++next) change += sign(next);
      add_to(counts + cluster(move), change);
    }
  }

  // A bitonic network, only as large as the moves need.
  __device__ void sort() {
    int padded = 1;
    while (padded < size) padded *= 2;
    for (int move = size + threadIdx.x; move < padded; move += BLOCK) items[move] = ~0ull;
    __syncthreads();
    for (int run = 2; run <= padded; run *= 2)
      for (int gap = run / 2; gap; gap /= 2) {
        for (int pair = threadIdx.x; pair < padded / 2; pair += BLOCK) {
          const int low = 2 * pair - (pair & (gap - 1)), high = low + gap;
          const u64 a = items[low], b = items[high];
          if ((a > b) == ((low & run) == 0)) items[low] = b, items[high] = a;
        }
        __syncthreads();
      }
  }
};

constexpr int LONG_RUN = 8;   // for shorter runs, a pass over the slots costs more than it saves
constexpr int SLOTS = 2048;   // columns totalled on the chip at once
constexpr int LOW_BITS = 12;  // shared atomics are native for 32 bits only, so a total is kept in two halves

// A warp owns one moved row at a time.
extern "C" __global__ void __launch_bounds__(BLOCK, MIN_BLOCKS)
move_sparse(const i64* __restrict__ offsets, const Column* __restrict__ columns, const int* __restrict__ units,
            i64 n_rows, int n_parts, int width, const int* __restrict__ old_labels, const int* __restrict__ successors,
            const int* __restrict__ labels, i64* counts, i64* sums) {
  __shared__ Moves moves;
  __shared__ int owners[SLOTS], highs[SLOTS], lows[SLOTS];
  const int n_slots = smaller(SLOTS, width);
  for (int slot = threadIdx.x; slot < n_slots; slot += BLOCK) owners[slot] = -1, highs[slot] = lows[slot] = 0;
  moves.collect(old_labels, successors, labels, n_rows, counts);

  for (int first = 0, last; first < moves.size; first = last) {
    last = moves.find(moves.cluster(first) + 1);
    i64* totals = sums + (i64)moves.cluster(first) * width;
    const bool on_chip = last - first >= LONG_RUN;
    // Warps take turns by move, not by place in the run, so that many short runs keep all of them busy.
    for (int move = first + ((warp_id() - first) & (WARPS - 1)); move < last; move += WARPS) {
      const i64* segments = offsets + moves.row(move) * n_parts;
      for (i64 entry = segments[0] + lane_id(); entry < segments[n_parts]; entry += WARP) {
        const int column = columns[entry], slot = column % SLOTS, value = moves.sign(move) * summand(units[entry]);
        const int owner = on_chip ? atomicCAS(owners + slot, -1, column) : -2;
        if (owner == -1 || owner == column) {
          atomicAdd(highs + slot, value >> LOW_BITS);
          atomicAdd(lows + slot, value & ((1 << LOW_BITS) - 1));
        } else {
          add_to(totals + column, value);
        }
      }
    }
    if (!on_chip) continue;
    __syncthreads();
    for (int slot = threadIdx.x; slot < n_slots; slot += BLOCK) {
      if (owners[slot] >= 0) add_to(totals + owners[slot], (i64)highs[slot] * (1 << LOW_BITS) + lows[slot]);
      owners[slot] = -1, highs[slot] = lows[slot] = 0;
    }
    __syncthreads();
  }
}

// A thread owns a column of the 256 that blockIdx.y names, and totals each run in a register.
extern "C" __global__ void __launch_bounds__(BLOCK)
move_dense(const int* __restrict__ units, i64 n_rows, int width, const int* __restrict__ old_labels,
           const int* __restrict__ successors, const int* __restrict__ labels, i64* counts, i64* sums) {
  __shared__ Moves moves;
  moves.collect(old_labels, successors, labels, n_rows, blockIdx.y == 0 ? counts : nullptr);
  for (int column = blockIdx.y * BLOCK + threadIdx.x; column < width; column += gridDim.y * BLOCK) {
    i64 total = 0;
    for (int move = 0; move < moves.size; ++move) {
      total += moves.sign(move) * units[moves.row(move) * width + column];
      if (move + 1 < moves.size && moves.cluster(move + 1) == moves.cluster(move)) continue;
      if (total) add_to(sums + (i64)moves.cluster(move) * width + column, total);
      total = 0;
    }
  }
}

// Lists wide sums without their zeros, as pairs of place and value in any order. It counts them all, also
// beyond the `capacity`. A thread owns a value a step.
extern "C" __global__ void __launch_bounds__(BLOCK)
list_sums(const i64* __restrict__ sums, i64 n_values, i64 capacity, u64* count, i64* __restrict__ pairs) {
  for (i64 place = thread_in_grid(); place < n_values; place += (i64)gridDim.x * BLOCK) {
    if (sums[place] == 0) continue;
    const i64 pair = (i64)atomicAdd(count, 1ull);
    if (pair < capacity) pairs[2 * pair] = place, pairs[2 * pair + 1] = sums[place];
  }
}
