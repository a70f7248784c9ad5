/* What transport starts from and moves with, and the mass that it leaves to the solver. */
#include "../elements/metric.h"
#include "transported.h"

/* Very thick layers start far from discrete hydrostatic balance, and half an explicit step then
   predicts absurd vertical winds. Transport round the sphere would turn those horizontal. */
static inline void cap_predicted_ascent(column predicted, const column flux, const table *metric,
                                        const constants *c)
{
    EACH(k, 1, LAYERS) {
        const double area = ENTRY(metric, INVERSE_LENGTH + LEVEL_FACE, k)
                          / ENTRY(metric, INVERSE_LEVEL_VOLUME, k);
        const double most = c->ascent_cap * area;
        predicted[k] = fmin(fmax(predicted[k], flux[k] - most), flux[k] + most);
    }
}

/* ρ^p or its logarithm, the Cartesian components of u^p, and θ^n. */
static void predictors(transported *s, column predicted[3], const column u[3],
                       const thermodynamics *x, const table *metric, const links *to,
                       const constants *c)
{
    WANT_METRIC(TO_CARTESIAN, 9);
    WANT_METRIC(INVERSE_LENGTH + LEVEL_FACE, 1);
    const double cap = c->density_cap > 0 ? c->density_cap : 1e300;
    cap_predicted_ascent(predicted[LEVEL_FACE], u[LEVEL_FACE], metric, c);
    EACH_SLOT(k) {
        const double spread = (1 - c->alpha) * c->dt * outflow(u, to, k)
                            * ENTRY(metric, INVERSE_VOLUME, k);
        const double loss = fmin(fmax(spread, -cap), cap);
        s->density[k] = LOGARITHM ? log(k < LAYERS ? x->density[k] : 1) - loss
                                  : x->density[k] * (1 - loss);
        s->theta[k] = x->theta[k];
        UNROLLED(axis, 3) s->wind[axis][k] = cartesian_wind(predicted, metric, to, axis, k);
    }
}

/* With a share of 1/2 or 2 the products are exact, so NumPy rounds the halo's values alike. */
static void blend_winds(column new[3], const column old[3], const double *share)
{
    UNROLLED(face, 3) EACH_SLOT(k) new[face][k] = *share * new[face][k] + (1 - *share) * old[face][k];
}

/* Adds the mass that the solver's increments, since the last transport, took through each face. */
static void add_solver_mass_flux(column mass_flux[3], const column u[3], const column before[3],
                                 const thermodynamics *star, const links *to, const constants *c)
{
    UNROLLED(face, 3)
        EACH_SLOT(k) {
            const double density = face != LEVEL_FACE ? side_density(star, to, 2 * face, k)
                                 : LOGARITHM ? geometric_density(star, k) : level_density(star, k);
            mass_flux[face][k] += c->tau_rho * c->dt * density * (u[face][k] - before[face][k]);
        }
}
