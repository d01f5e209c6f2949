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

// The lanes that hold the same hash as this one, if that is not 0. Cards before sm_70 lack __match_any_sync.
__device__ __forceinline__ unsigned same_hash(u64 hash) {
  unsigned mine = 0;
  for (unsigned rest = __ballot_sync(ALL_LANES, hash != 0); rest;) {
    const unsigned same = __ballot_sync(ALL_LANES, hash == __shfl_sync(ALL_LANES, hash, lowest_lane(rest)));
    if (same >> lane_id() & 1) mine = same;
    rest &= ~same;
  }
  return mine;
}

enum { N_SELECTED, N_FOUND, OVERFLOWED };  // the places in `status`

// Counts the selected rows, and enters those with a key up to `cutoff` in a zeroed hash table, one slot for each
// distinct row. Each new one is listed too, with its key, row and slot. A thread owns a row a step.
extern "C" __global__ void __launch_bounds__(BLOCK)
select_rows(const u64* __restrict__ hashes, const int* __restrict__ labels, const i64* __restrict__ similarities,
            i64 n_rows, int label, i64 below, u64 salt, const u64* __restrict__ always, int n_always, u64 cutoff,
            int n_slots, u64* slot_hashes, i64* slot_copies, u64* keys, i64* rows, int* slots, i64* status) {
  i64 n_selected = 0;
  for (i64 base = warp_in_grid() * WARP; base < n_rows; base += (i64)gridDim.x * BLOCK) {
    const i64 row = base + lane_id();
    u64 hash = row < n_rows && labels[row] == label && similarities[row] < below ? hashes[row] : 0;
    n_selected += hash >= FIRST_HASH;
    const u64 key = hash < FIRST_HASH ? 0 : key_of(hash, salt, always, n_always);
    if (hash < FIRST_HASH || key > cutoff) hash = 0;
    // One lane enters all copies in the warp, or the atomics of a much repeated row would contend.
    const unsigned copies = same_hash(hash);
    if (hash == 0 || lane_id() != lowest_lane(copies)) continue;
    int probe = 0;
    for (; probe < MOST_PROBES; ++probe) {
      const int slot = (int)((mix(hash) + probe) & (n_slots - 1));
      const u64 owner = atomicCAS(slot_hashes + slot, 0ull, hash);
      if (owner == 0) {
        const u64 place = atomicAdd((u64*)status + N_FOUND, 1ull);
        keys[place] = key, rows[place] = row, slots[place] = slot;
      }
      if (owner == 0 || owner == hash) {
        add_to(slot_copies + slot, __popc(copies));
        break;
      }
    }
    if (probe == MOST_PROBES) status[OVERFLOWED] = 1;
  }
  n_selected = warp_sum(n_selected);
  if (lane_id() == 0 && n_selected) add_to(status + N_SELECTED, n_selected);
}

// The first `n_drawn` of the list by `order`, as five lines: row, hash, key, copies, and `Sample.weights`.
// A thread owns one of them.
extern "C" __global__ void __launch_bounds__(BLOCK)
list_drawn(const u64* __restrict__ slot_hashes, const i64* __restrict__ slot_copies, const u64* __restrict__ keys,
           const i64* __restrict__ rows, const int* __restrict__ slots, const int* __restrict__ order, int n_drawn,
           const u64* __restrict__ always, int n_always, i64 size, i64 n_selected, i64* __restrict__ drawn) {
  const i64 index = thread_in_grid();
  if (index >= n_drawn) return;
  const u64 key = keys[order[index]], hash = slot_hashes[slots[order[index]]];
  const i64 copies = slot_copies[slots[order[index]]];
  const bool common = key < (u64)n_always && always[key] == hash;
  drawn[index] = rows[order[index]], drawn[n_drawn + index] = hash, drawn[2 * n_drawn + index] = key;
  drawn[3 * n_drawn + index] = copies;
  drawn[4 * n_drawn + index] = common ? smaller(larger(copies * size / n_selected, 2ll), copies) : copies;
}

// The next three serve the picked rows that lie in one block, which has rows `first` to `first + n_rows`.

// A thread owns a picked row.
extern "C" __global__ void __launch_bounds__(BLOCK)
measure_picked(const i64* __restrict__ offsets, int n_parts, i64 first, i64 n_rows, const i64* __restrict__ picked,
               i64 n_picked, i64* __restrict__ lengths) {
  const i64 index = thread_in_grid(), row = index < n_picked ? picked[index] - first : -1;
  for (int part = 0; row >= 0 && row < n_rows && part < n_parts; ++part)
    lengths[index * n_parts + part] = offsets[row * n_parts + part + 1] - offsets[row * n_parts + part];
}

// A warp owns a picked row.
extern "C" __global__ void __launch_bounds__(BLOCK)
gather_sparse(const i64* __restrict__ offsets, const Column* __restrict__ columns, const int* __restrict__ units,
              int n_parts, i64 first, i64 n_rows, const i64* __restrict__ picked, i64 n_picked,
              const i64* __restrict__ out_offsets, Column* __restrict__ out_columns, int* __restrict__ out_units) {
  const i64 index = warp_in_grid(), row = index < n_picked ? picked[index] - first : -1;
  if (row < 0 || row >= n_rows) return;
  const i64 start = out_offsets[index * n_parts], shift = offsets[row * n_parts] - start;
  for (i64 out = start + lane_id(); out < out_offsets[(index + 1) * n_parts]; out += WARP)
    out_columns[out] = columns[out + shift], out_units[out] = units[out + shift];
}

// A warp owns a picked row.
extern "C" __global__ void __launch_bounds__(BLOCK)
gather_dense(const int* __restrict__ units, int width, i64 first, i64 n_rows, const i64* __restrict__ picked,
             i64 n_picked, int* __restrict__ out_units) {
  const i64 index = warp_in_grid(), row = index < n_picked ? picked[index] - first : -1;
  if (row < 0 || row >= n_rows) return;
  for (int column = lane_id(); column < width; column += WARP)
    out_units[index * width + column] = units[row * width + column];
}
