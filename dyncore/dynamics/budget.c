/* What each kind of forcing puts into a column, as the monitor counts it. */
#include "../elements/metric.h"

typedef struct {
    double energy, angular_momentum;
} input;

/* The eastward unit vector in Cartesian components, times the cosine of the latitude. */
typedef struct {
    double x, y;
} eastward;

/* The whole mass over the dry air's: f_m on level k, and in layer k. */
static inline double level_weight(const moisture *wet, int k)
{
    return MOIST ? wet->gas[k] / wet->force[k] : 1;
}

static inline double layer_weight(const moisture *wet, int k)
{
    return (level_weight(wet, k) + level_weight(wet, k + 1)) / 2;
}

/* Heating at constant density. */
static void heating_input(input *sum, const column heating, const thermodynamics *x,
                          const moisture *wet, const table *metric, const constants *c)
{
    double energy = 0;
    EACH_LAYER(k) {
        const double both = MOIST ? heating[k] * wet->gas[k] + heating[k + 1] * wet->gas[k + 1]
                                  : heating[k] + heating[k + 1];
        energy += x->density[k] * x->exner[k] * both / ENTRY(metric, INVERSE_VOLUME, k);
    }
    sum->energy += c->dt * c->heat_capacity * energy / 2;
}

/* The change of the wind from u to `dragged`. */
static void drag_input(input *sum, const column u[3], const column dragged[3],
                       const thermodynamics *x, const moisture *wet, const eastward *east,
                       const column radius, const table *metric, const links *to)
{
    WANT_METRIC(TO_CARTESIAN, 9);
    double energy = 0, spin = 0;
    EACH_LAYER(k) {
        const double mass = layer_weight(wet, k) * x->density[k] / ENTRY(metric, INVERSE_VOLUME, k);
        double change[3];
        UNROLLED(axis, 3) {
            const double before = cartesian_wind(u, metric, to, axis, k);
            change[axis] = cartesian_wind(dragged, metric, to, axis, k) - before;
            energy += mass * change[axis] * (before + change[axis] / 2);
        }
        spin += mass * radius[k] * (east->x * change[0] + east->y * change[1]);
    }
    sum->energy += energy;
    sum->angular_momentum += spin;
}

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
