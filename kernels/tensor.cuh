// 16 x 16 x 16 products of float16 on tensor cores, summed in float32: the instructions behind nvcuda::wmma,
// whose header the NVRTC wheels lack. Fragments are opaque, so no code here depends on their layout.
// The emulator brings its own, and on cards before sm_70 they are empty and never launched.

#ifdef __CUDA_ARCH__

struct HalfFragment {
  unsigned words[8];
};

struct SumFragment {
  float values[8];
};

#if __CUDA_ARCH__ >= 700
#define WMMA(...) asm volatile(__VA_ARGS__)
#else
#define WMMA(...)
#endif
#define EIGHT(kind, x) kind(x[0]), kind(x[1]), kind(x[2]), kind(x[3]), kind(x[4]), kind(x[5]), kind(x[6]), kind(x[7])

// Both take 16 rows of 16 values that lie side by side, from a 32-byte boundary.
__device__ __forceinline__ void load_left(HalfFragment& left, const unsigned short* square) {
  WMMA("wmma.load.a.sync.aligned.row.m16n16k16.f16 {%0,%1,%2,%3,%4,%5,%6,%7}, [%8], %9;"
       : EIGHT("=r", left.words) : "l"(square), "r"(16));
}

__device__ __forceinline__ void load_right(HalfFragment& right, const unsigned short* square) {
  WMMA("wmma.load.b.sync.aligned.col.m16n16k16.f16 {%0,%1,%2,%3,%4,%5,%6,%7}, [%8], %9;"
       : EIGHT("=r", right.words) : "l"(square), "r"(16));
}

// sums[i][j] += left[i] . right[j]
__device__ __forceinline__ void multiply_add(SumFragment& sums, const HalfFragment& left, const HalfFragment& right) {
  WMMA("wmma.mma.sync.aligned.row.col.m16n16k16.f32.f32 {%0,%1,%2,%3,%4,%5,%6,%7}, {%8,%9,%10,%11,%12,%13,%14,%15}, "
       "{%16,%17,%18,%19,%20,%21,%22,%23}, {%0,%1,%2,%3,%4,%5,%6,%7};"
       : EIGHT("+f", sums.values) : EIGHT("r", left.words), EIGHT("r", right.words));
}

__device__ __forceinline__ void store_sums(const SumFragment& sums, float* corner, int stride) {
  WMMA("wmma.store.d.sync.aligned.row.m16n16k16.f32 [%0], {%1,%2,%3,%4,%5,%6,%7,%8}, %9;"
       : : "l"(corner), EIGHT("f", sums.values), "r"(stride) : "memory");
}

#endif
