/* `vertical_curvature` of forms.py. */
#include "../../elements/metric.h"
#include "../transported.h"

typedef struct {
    double time;      /* over the planet's radius */
    double eastward;  /* 0 to leave the zonal wind be */
} shares;

static void add_vertical_curvature(transported *s, const column u[3], const double unit[3][3],
                                   const table *metric, const links *to, const shares *by)
{
    WANT_METRIC(TO_CARTESIAN, 9);
    EACH_SLOT(k) {
        double cartesian[3], local[3] = {0};
        UNROLLED(axis, 3) cartesian[axis] = cartesian_wind(u, metric, to, axis, k);
        UNROLLED(i, 3) UNROLLED(axis, 3) local[i] += unit[i][axis] * cartesian[axis];
        UNROLLED(axis, 3)
            s->wind[axis][k] += by->time * (
                local[2] * (by->eastward * local[0] * unit[0][axis] + local[1] * unit[1][axis])
                - (local[0] * local[0] + local[1] * local[1]) * unit[2][axis]);
    }
}
