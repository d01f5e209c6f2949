// Drawing the rows of smallest key (HostShard.sample on the CPU), and fetching them.

constexpr int MOST_PROBES = 128;

__device__ __forceinline__ u64 key_of(u64 hash, u64 salt, const u64* always, int n_always) {
  int low = 0;
  for (int high = n_always; low < high;) {
    const int middle = (low + high) / 2;
    if (always[middle] < hash) low = middle + 1;
    else high = middle;
  }
  return low < n_always && always[low] == hash ? (u64)low : mix(hash ^ salt);
}

// Counts the selected rows into status[0], and enters those with a key up to `cutoff` in a zeroed hash table,
// one slot for each distinct row. status[1] is set if the table is too full. A thread owns a row a step.
extern "C" __global__ void __launch_bounds__(BLOCK)
select_rows(const u64* __restrict__ hashes, const int* __restrict__ labels, const i64* __restrict__ similarities,
            i64 n_rows, int label, i64 below, u64 salt, const u64* __restrict__ always, int n_always, u64 cutoff,
            int n_slots, u64* slot_hashes, i64* slot_copies, i64* slot_rows, i64* status) {
  i64 n_selected = 0;
  for (i64 base = warp_in_grid() * WARP; base < n_rows; base += (i64)gridDim.x * BLOCK) {
    const i64 row = base + lane_id();
    u64 hash = row < n_rows && labels[row] == label && similarities[row] < below ? hashes[row] : 0;
    n_selected += hash >= FIRST_HASH;
    if (hash < FIRST_HASH || key_of(hash, salt, always, n_always) > cutoff) hash = 0;
    if (!__ballot_sync(ALL_LANES, hash != 0)) continue;
    // One lane enters all copies in the warp, or the atomics of a much repeated row would contend.
    const unsigned copies = __match_any_sync(ALL_LANES, hash);
    if (hash == 0 || lane_id() != __ffs(copies) - 1) continue;
    int probe = 0;
    for (; probe < MOST_PROBES; ++probe) {
      const int slot = (int)((mix(hash) + probe) & (n_slots - 1));
      const u64 owner = atomicCAS(slot_hashes + slot, 0ull, hash);
      if (owner == 0) slot_rows[slot] = row;
      if (owner == 0 || owner == hash) {
        add_to(slot_copies + slot, __popc(copies));
        break;
      }
    }
    if (probe == MOST_PROBES) status[1] = 1;
  }
  n_selected = warp_sum(n_selected);
  if (lane_id() == 0 && n_selected) add_to(status, n_selected);
}

// A thread owns a picked row.
extern "C" __global__ void __launch_bounds__(BLOCK)
measure_picked(const i64* __restrict__ offsets, int n_parts, const i64* __restrict__ picked, i64 n_picked,
               i64* __restrict__ lengths) {
  const i64 index = (i64)blockIdx.x * BLOCK + threadIdx.x;
  if (index < n_picked) lengths[index] = offsets[(picked[index] + 1) * n_parts] - offsets[picked[index] * n_parts];
}

// A warp owns a picked row.
extern "C" __global__ void __launch_bounds__(BLOCK)
gather_sparse(const i64* __restrict__ offsets, const Column* __restrict__ columns, const int* __restrict__ units,
              int n_parts, const i64* __restrict__ picked, i64 n_picked, const i64* __restrict__ starts,
              Column* __restrict__ out_columns, int* __restrict__ out_units) {
  const i64 index = warp_in_grid();
  if (index >= n_picked) return;
  const i64 shift = offsets[picked[index] * n_parts] - starts[index];
  for (i64 out = starts[index] + lane_id(); out < starts[index + 1]; out += WARP)
    out_columns[out] = columns[out + shift], out_units[out] = units[out + shift];
}

// A warp owns a picked row.
extern "C" __global__ void __launch_bounds__(BLOCK)
gather_dense(const int* __restrict__ units, int width, const i64* __restrict__ picked, i64 n_picked,
             int* __restrict__ out_units) {
  const i64 index = warp_in_grid();
  if (index >= n_picked) return;
  for (int column = lane_id(); column < width; column += WARP)
    out_units[index * width + column] = units[picked[index] * width + column];
}
