/* A forcing's friction and acceleration, on the faces. */
#include "../elements/metric.h"

/* Friction on the side faces. */
static void apply_drag(column forced[3], const column u[3], const column *rate, const links *to,
                       const constants *c)
{
    UNROLLED(face, 2)
        EACH_SLOT(k)
            forced[face][k] = u[face][k] * (1 - c->dt * (rate[0][k] + rate[BEHIND(to, face)][k]) / 2);
    EACH_SLOT(k) forced[LEVEL_FACE][k] = u[LEVEL_FACE][k];
}

static void weak_source(column tested[3], const column vector[3], const table *metric,
                        const links *to)
{
    WANT_METRIC(FROM_CARTESIAN, 18);
    UNROLLED(face, 3)
        EACH_SLOT(k) tested[face][k] = cartesian_source(vector, 3, metric, to, face, k);
}
