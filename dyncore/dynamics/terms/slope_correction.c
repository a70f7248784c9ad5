/* `slope_correction` of forms.py, times the step. */
#include "../../solver/linear.h"

static void slope_correction(column impulse[3], const thermodynamics *x, const moisture *wet,
                             const links *to, const constants *c)
{
    UNROLLED(face, 2) {
        const int behind = BEHIND(to, face);
        EACH_SLOT(k) {
            const double here = layer_forcing_theta(x, wet, k);
            const double there = layer_forcing_theta(x + behind, wet + behind, k);
            const double rise = x->exner[k] - x[behind].exner[k];
            const double of_theta = (here - there) / (here + there + PADDING[k]);
            const double of_exner = rise / (x->exner[k] + x[behind].exner[k] + PADDING[k]);
            impulse[face][k] = c->dt * c->heat_capacity / 6 * (here - there)
                             * (of_theta - of_exner) * rise;
        }
    }
}
