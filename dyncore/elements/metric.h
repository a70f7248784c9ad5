/* The state of a column, the fixed coefficients of metric.py, and the operators built on them. */
#include "face_matrix.h"

typedef struct {
    column density, theta, exner;
} thermodynamics;

/* What water multiplies θ by on each level: in the gas law, and in the pressure gradient. */
typedef struct {
    column gas, force;
} moisture;

/* The numbers of a run; see `kernel_constants` in constants.py. */
typedef struct {
    double dt, alpha, tau_u, tau_rho, tau_theta;
    double density_cap, ascent_cap;  /* on the predictors' changes: relative, and in m/s */
    double heat_capacity, gamma, state_factor;  /* c_p, (1 - κ)/κ and p0/R */
    double row_weight[3];  /* of the west, south and level rows, relative to the Exner rows */
} constants;

/* The entries of `Metric.table`, the most used first. The first two are the table of volumes. */
enum {
    GEOPOTENTIAL_RISE = 2,                   /* [face] */
    INVERSE_LENGTH = GEOPOTENTIAL_RISE + 3,  /* [face]; zero on the ground and the lid */
    THETA_MASS_BELOW = INVERSE_LENGTH + 3,   /* off-diagonals of Mθ, over its row sum */
    THETA_MASS_ABOVE,
    HEIGHT,
    GEOPOTENTIAL,
    TO_CARTESIAN,                            /* [axis][direction] */
    FROM_CARTESIAN = TO_CARTESIAN + 9,       /* [axis][face][own cell, cell behind] */
    METRIC_ENTRIES = FROM_CARTESIAN + 18
};

/* A kernel must name any entries that it reads, beyond the volumes. */
#define WANT_METRIC(first, count) unpack(metric, METRIC_ENTRIES, first, (first) + (count))

/* One Cartesian component of the wind at the centre of layer k. It reads TO_CARTESIAN. */
static inline double cartesian_wind(const column *u, const table *metric, const links *to,
                                    int axis, int k)
{
    return ENTRY(metric, TO_CARTESIAN + 3 * axis, k) * (u[WEST_FACE][k] + u[to->face[EAST]][k])
         + ENTRY(metric, TO_CARTESIAN + 3 * axis + 1, k)
               * (u[SOUTH_FACE][k] + u[to->face[NORTH]][k])
         + ENTRY(metric, TO_CARTESIAN + 3 * axis + 2, k)
               * (u[LEVEL_FACE][k] + AT(u[LEVEL_FACE], k, 1));
}

/* The weak form of a vector of Cartesian components, held by columns `stride` apart. It reads
   FROM_CARTESIAN. */
static inline double cartesian_source(const column *vector, int stride, const table *metric,
                                      const links *to, int face, int k)
{
    double sum = 0;
    UNROLLED(axis, 3) {
        const int entry = FROM_CARTESIAN + 6 * axis + 2 * face;
        sum += ENTRY(metric, entry, k) * vector[axis][k]
             + ENTRY(metric, entry + 1, k)
                   * AT(vector[stride * BEHIND(to, face) + axis], k, BEHIND_SHIFT(face));
    }
    return sum;
}

/* θ at the centre of layer k. */
static inline double layer_theta(const thermodynamics *x, int k)
{
    return (x->theta[k] + AT(x->theta, k, 1)) / 2;
}

/* The density on one of the four sides. */
static inline double side_density(const thermodynamics *x, const links *to, int side, int k)
{
    return (x->density[k] + x[to->neighbour[side]].density[k]) / 2;
}

static inline double level_density(const thermodynamics *x, int k)
{
    return (AT(x->density, k, 0) + AT(x->density, k, -1)) / 2;
}

/* The density on a level as `conservative` transports it, through its logarithm. */
static inline double geometric_density(const thermodynamics *x, int k)
{
    return sqrt(fabs(AT(x->density, k, 0) * AT(x->density, k, -1)));
}
