// Types and warp helpers. The host joins all files into one module, after defining Column and the
// constants that it shares with Python: GRID, SAFE_LOW, SAFE_HIGH, RESCUE, MIX_A, MIX_B the row marks and the screen's.
//
// Values are int32 multiples of 2^-24 ("units") and similarities int64 multiples of 2^-48. A cosine pass over
// the rows is thus exact in any order, and uses no float64, which consumer cards run at 1/64 speed.

typedef long long i64;
typedef unsigned long long u64;

constexpr int WARP = 32;
constexpr int BLOCK = 256;
constexpr int WARPS = BLOCK / WARP;
// As a launch bound, this allows 64 registers or 128. Without it ptxas spills a few to fit one more block.
constexpr int MIN_BLOCKS = TERMWISE ? 2 : 4;
constexpr unsigned ALL_LANES = 0xffffffffu;

__device__ __forceinline__ int lane_id() { return threadIdx.x % WARP; }

__device__ __forceinline__ int warp_id() { return threadIdx.x / WARP; }

__device__ __forceinline__ i64 warp_in_grid() { return (i64)blockIdx.x * (blockDim.x / WARP) + warp_id(); }

__device__ __forceinline__ i64 thread_in_grid() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }

template <class T>
__device__ __forceinline__ T smaller(T a, T b) {
  return b < a ? b : a;
}

template <class T>
__device__ __forceinline__ T larger(T a, T b) {
  return a < b ? b : a;
}

template <class T>
__device__ __forceinline__ T warp_sum(T value) {
  for (int step = WARP / 2; step; step /= 2) value += __shfl_xor_sync(ALL_LANES, value, step);
  return value;
}

template <class T>
__device__ __forceinline__ T warp_max(T value) {
  for (int step = WARP / 2; step; step /= 2) value = larger(value, __shfl_xor_sync(ALL_LANES, value, step));
  return value;
}

__device__ __forceinline__ int lowest_lane(unsigned lanes) { return __ffs(lanes) - 1; }

// CUDA adds only unsigned 64-bit integers atomically. Two's complement makes that the same thing.
__device__ __forceinline__ void add_to(i64* total, i64 value) { atomicAdd((u64*)total, (u64)value); }

__device__ __forceinline__ u64 mix(u64 word) {
  word = (word ^ (word >> 30)) * MIX_A;
  word = (word ^ (word >> 27)) * MIX_B;
  return word ^ (word >> 31);
}
