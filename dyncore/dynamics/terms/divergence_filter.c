/* The passes of divergence_filter.py, for the potential whose gradient they take from the wind. */
#include "column.h"

typedef struct {
    double inverse;    /* of the column's area */
    double weight[4];  /* an eighth of the mean area of the two columns beside each side */
} areas;

/* The divergence of the fluxes that `subtract_gradient` takes away for a potential x. */
static inline double laplacian(const column *x, const areas *area, const links *to, int k)
{
    double sum = 0;
    UNROLLED(side, 4) sum += area->weight[side] * (x[0][k] - x[to->neighbour[side]][k]);
    return area->inverse * sum;
}

static void side_divergence(column divergence, const column u[3], const areas *area,
                            const links *to)
{
    EACH_SLOT(k)
        divergence[k] = area->inverse * (u[to->face[EAST]][k] - u[WEST_FACE][k]
                                         + u[to->face[NORTH]][k] - u[SOUTH_FACE][k]);
}

static void first_pass(column potential, const column *divergence, const double *strength,
                       const areas *area, const links *to)
{
    EACH_SLOT(k) potential[k] = *strength * laplacian(divergence, area, to, k);
}

static void divergence_left(column left, const column divergence, const column *potential,
                            const areas *area, const links *to)
{
    EACH_SLOT(k) left[k] = divergence[k] - laplacian(potential, area, to, k);
}

static void further_pass(column potential, const column *divergence, const double *strength,
                         const areas *area, const links *to)
{
    EACH_SLOT(k) potential[k] += *strength * laplacian(divergence, area, to, k);
}

static void subtract_gradient(column filtered[3], const column u[3], const column *potential,
                              const areas *area, const links *to)
{
    UNROLLED(face, 2)
        EACH_SLOT(k)
            filtered[face][k] = u[face][k] - area->weight[2 * face]
                              * (potential[to->neighbour[2 * face]][k] - potential[0][k]);
    EACH_SLOT(k) filtered[LEVEL_FACE][k] = u[LEVEL_FACE][k];
}
