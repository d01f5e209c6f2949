// The score's slot: these four functions are all that the kernels know of a similarity.

// What a value adds to its row's norm.
__device__ __forceinline__ double norm_term(double value) { return value * value; }

__device__ __forceinline__ double norm_of(double total) { return sqrt(total); }

// What one column adds to a similarity. It must be 0 where `a` is, since sparse rows skip such columns.
__device__ __forceinline__ i64 term(int a, int b) { return (i64)a * b; }

// The similarity of one polarity, from the sum of its terms.
__device__ __forceinline__ i64 finish(i64 total) { return total; }
