/* Fixed coefficients; see table.py. */
typedef struct {
    const column *leading;  /* the profiles of the first two entries */
    column *profile;
    const double *packed;  /* over orography, the factor of each term; else null */
    const column *terms;
    const int *first_term;  /* of each entry; then the number of terms */
    double scale[];
} table;
#define ENTRY(t, entry, k) \
    ((t)->scale[entry] * ((entry) < 2 ? (t)->leading : (const column *)(t)->profile)[entry][k])

/* Over orography, `ENTRY` is right only for the entries that the column has unpacked. */
static void unpack_entries(const table *t, int count, int first, int end)
{
    const int *starts = t->first_term;
    const char *later = (const char *)(t->packed + 4 * starts[count]);
    for (int at = 8 * starts[first]; at < 8 * starts[end] + LINE_BYTES; at += LINE_BYTES)
        __builtin_prefetch(later + at);
    for (int entry = first; entry < end; entry++) {
        double *sum = t->profile[entry];
        const double *factor = t->packed + starts[entry];
        const column *term = t->terms + starts[entry];
        EACH_SLOT(k) sum[k] = factor[0] * term[0][k] + factor[1] * term[1][k];
        for (int i = 2; i < starts[entry + 1] - starts[entry]; i += 2)
            EACH_SLOT(k) sum[k] += factor[i] * term[i][k] + factor[i + 1] * term[i + 1][k];
    }
}

ALWAYS_INLINE void unpack(const table *t, int count, int first, int end)
{
    if (t->packed) unpack_entries(t, count, first, end);
}

/* Fetches ahead the volumes of a later column over orography. */
ALWAYS_INLINE void want_volumes(const table *t)
{
    if (t->packed) want(t->leading + 2 * 2, 2 * sizeof(column));
}
