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

ALWAYS_INLINE lanes vector_or_zero(const lanes x[VECTORS], int v)
{
    return v >= 0 && v < VECTORS ? x[v] : (lanes){0};
}

/* Vector v of x[k + shift], with zeros beyond the column. */
ALWAYS_INLINE lanes shifted(const lanes x[VECTORS], int v, int shift)
{
    const int first = (v + VECTORS) * LANES + shift, low = first / LANES - VECTORS;
    return window(vector_or_zero(x, low), vector_or_zero(x, low + 1), first % LANES);
}
