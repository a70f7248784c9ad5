/* The operators of the system linearised about a reference state, here called `star`. */
#include "../elements/metric.h"

/* θ_ρ on level k. */
static inline double forcing_theta(const thermodynamics *x, const moisture *wet, int k)
{
    return MOIST ? AT(x->theta, k, 0) * AT(wet->force, k, 0) : AT(x->theta, k, 0);
}

static inline double layer_forcing_theta(const thermodynamics *x, const moisture *wet, int k)
{
    return (forcing_theta(x, wet, k) + forcing_theta(x, wet, k + 1)) / 2;
}

/* θ_ρ on one of the four sides. */
static inline double side_theta(const thermodynamics *x, const moisture *wet, const links *to,
                                int side, int k)
{
    const int beyond = to->neighbour[side];
    return (layer_forcing_theta(x, wet, k) + layer_forcing_theta(x + beyond, wet + beyond, k)) / 2;
}

/* θ_ρ on one of the column's three faces. */
static inline double face_theta(const thermodynamics *x, const moisture *wet, const links *to,
                                int face, int k)
{
    return face == LEVEL_FACE ? forcing_theta(x, wet, k) : side_theta(x, wet, to, 2 * face, k);
}

/* Q = p0 Π^γ / (R ρ θ_g), which is one where the equation of state holds. */
static inline double state_ratio(const thermodynamics *x, const moisture *wet, const constants *c,
                                 int k)
{
    const double theta = !MOIST ? layer_theta(x, k)
        : (x->theta[k] * wet->gas[k] + AT(x->theta, k, 1) * AT(wet->gas, k, 1)) / 2;
    return c->state_factor * exp(c->gamma * log(x->exner[k] + PADDING[k]))
         / (x->density[k] * theta + PADDING[k]);
}

/* Eρ ρ' + Eθ θ' of the sampled equation of state. `theta_sum` is θ' over the layer's two levels. */
static inline double relative_change(const thermodynamics *star, double density, double theta_sum,
                                     int k)
{
    const double both_levels = star->theta[k] + AT(star->theta, k, 1);
    return (density * both_levels + theta_sum * star->density[k])
         / (star->density[k] * both_levels + PADDING[k]);
}

/* With CONSERVATIVE, what the flux through a level acts on: the rise of θ* that it feels, and the
   density on the level. They must be transport's own, or else waves grow in layers that are a fair
   part of a scale height deep. The paper's scheme never reads them. */
typedef struct {
    column rise, density;
} stratification;

static inline double carried_density(const thermodynamics *star, const stratification *strata, int k)
{
    return CONSERVATIVE ? AT(strata->density, k, 0) : level_density(star, k);
}

/* In the paper's scheme it is that through layer k. */
static inline double theta_rise(const thermodynamics *star, const stratification *strata, int k)
{
    return CONSERVATIVE ? strata->rise[k] : AT(star->theta, k, 1) - AT(star->theta, k, 0);
}

/* D u: the mass that the flux u takes out of layer k. */
static inline double mass_outflow(const column *u, const thermodynamics *star,
                                  const stratification *strata, const links *to,
                                  const constants *c, int k)
{
    double sum = carried_density(star, strata, k + 1) * AT(u[LEVEL_FACE], k, 1)
               - carried_density(star, strata, k) * u[LEVEL_FACE][k];
    UNROLLED(side, 4)
        sum += (side % 2 ? 1 : -1) * side_density(star, to, side, k) * u[to->face[side]][k];
    return c->tau_rho * c->dt * sum;
}

/* Lθ⁻¹ Pθ2 u: the fall in θ on level k as the flux u lifts the reference state. */
static inline double lifted_theta(const double *u, const thermodynamics *star,
                                  const stratification *strata, const table *metric,
                                  const constants *c, int k)
{
    const double rise = theta_rise(star, strata, k), below_lid = 1 - PADDING[k];
    return c->tau_theta * c->dt / 6 * ENTRY(metric, INVERSE_LEVEL_VOLUME, k)
         * (CONSERVATIVE ? 6 * rise * u[k]
                         : theta_rise(star, strata, k - 1) * (u[k - 1] + 2 * u[k])
                           + below_lid * rise * (2 * u[k] + u[k + 1]));
}

/* The diagonal of P2θ: the upward force on level k per kelvin. */
static inline double buoyancy(const thermodynamics *star, const moisture *wet_star,
                              const constants *c, int k)
{
    const double dry = c->tau_u * c->dt * c->heat_capacity
                     * (AT(star->exner, k, -1) - star->exner[k]);
    return MOIST ? dry * wet_star->force[k] : dry;
}

/* -G: the force against a face's direction per unit rise of Π across it. */
static inline double pressure_factor(const thermodynamics *star, const moisture *wet_star,
                                     const links *to, const constants *c, int face, int k)
{
    return c->tau_u * c->dt * c->heat_capacity * face_theta(star, wet_star, to, face, k);
}

/* Turns a row of the momentum equation into a velocity, and weighs it against the others. */
static inline double row_scale(const table *metric, const constants *c, int face, int k)
{
    return c->row_weight[face] * ENTRY(metric, INVERSE_LENGTH + face, k);
}

/* The sums of squares of a residual's side, level and Exner blocks. */
static inline void block_squares(double squares[3], const column wind[3], const column exner)
{
    double side = 0, level = 0, pressure = 0;
    EACH_SLOT(k) {
        side += wind[WEST_FACE][k] * wind[WEST_FACE][k] + wind[SOUTH_FACE][k] * wind[SOUTH_FACE][k];
        level += wind[LEVEL_FACE][k] * wind[LEVEL_FACE][k];
        pressure += exner[k] * exner[k];
    }
    squares[0] = side, squares[1] = level, squares[2] = pressure;
}
