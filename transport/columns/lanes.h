/* A column as SIMD registers, for the few loops that the compiler cannot keep in them itself. */
#if defined(__AVX512F__)
enum { LANES = 8, SPARE_REGISTERS = 24 };
#elif defined(__AVX__)
enum { LANES = 4, SPARE_REGISTERS = 12 };
#else
enum { LANES = 2, SPARE_REGISTERS = 12 };
#endif
enum { VECTORS = SLOTS / LANES };

#define SIMD __attribute__((vector_size(8 * LANES), aligned(8), may_alias))
typedef double SIMD lanes;

/* Vector v of a column, or of several columns in a row. */
#define VECTOR(x, v) (((lanes *)(x))[v])
#define EACH_VECTOR(v) UNROLLED(v, VECTORS)

/* The numbers from `first` on, of two vectors in a row. */
ALWAYS_INLINE lanes window(lanes low, lanes high, int first)
{
#ifdef __clang__
    lanes result;
    UNROLLED(i, LANES) result[i] = first + i < LANES ? low[first + i] : high[first + i - LANES];
    return result;
#else
    static const long long COUNT[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return __builtin_shuffle(low, high, *(const long long SIMD *)(COUNT + first));
#endif
}

/* Vector v of x[k + shift], with zeros beyond the column. The shift is at most LANES. */
ALWAYS_INLINE lanes shifted(const lanes x[VECTORS], int v, int shift)
{
    const lanes zero = {0};
    return shift < 0 ? window(v > 0 ? x[v - 1] : zero, x[v], LANES + shift)
                     : window(x[v], v + 1 < VECTORS ? x[v + 1] : zero, shift);
}
