/* What forces and frictions put into a column. */
#include "budget.h"

/* An impulse that is tested against W2. `turning` is the flux of a rotation at unit rate. */
static void impulse_input(input *sum, const column impulse[3], const column old[3],
                          const column new[3], const column turning[3], const thermodynamics *x,
                          const moisture *wet, const links *to)
{
    double energy = 0, spin = 0;
    UNROLLED(face, 3)
        EACH_LAYER(k) {
            const double density = face == LEVEL_FACE ? level_weight(wet, k) * level_density(x, k)
                : (layer_weight(wet, k) + layer_weight(wet + BEHIND(to, face), k)) / 2
                  * side_density(x, to, 2 * face, k);
            energy += density * impulse[face][k] * (old[face][k] + new[face][k]) / 2;
            spin += density * impulse[face][k] * turning[face][k];
        }
    sum->energy += energy;
    sum->angular_momentum += spin;
}
