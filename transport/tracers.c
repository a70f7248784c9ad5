/* Mixing ratios, moved by given masses through the faces. See tracers.py. */
#include "limiter.h"

/* The largest fraction of a cell's mass that leaves it, of its mass before or after the step. */
static void largest_loss(double *largest, const column mass, const column mass_flux[3],
                         const links *to)
{
    double most = 0;
    EACH_LAYER(k) {
        double leaving = fmax(-mass_flux[LEVEL_FACE][k], 0) + fmax(mass_flux[LEVEL_FACE][k + 1], 0);
        UNROLLED(side, 4) leaving += fmax((side % 2 ? 1 : -1) * mass_flux[to->face[side]][k], 0);
        most = fmax(most, leaving / fmin(mass[k], mass[k] - outflow(mass_flux, to, k)));
    }
    *largest = most;
}

/* Takes one split step's fluxes from the mass, and keeps what the tracers need of it. */
static void move_mass(column mass, column before, column inverse_midway[2],
                      const column mass_flux[3], const links *to)
{
    EACH_LAYER(k) {
        before[k] = mass[k];
        mass[k] -= outflow(mass_flux, to, k);
        inverse_midway[INVERSE_VOLUME][k] = 2 / (before[k] + mass[k]);
    }
}

static void limiter_fractions(column fraction[2], const column scalar_flux[3], const column *ratio,
                              const column mass_flux[3], const column before, const column after,
                              const links *to)
{
    zalesak_fractions(fraction, scalar_flux, ratio, mass_flux, before, after, to, 6, LAYERS);
}

/* The donor-cell flux through one of the column's own faces. */
static inline double low_order_flux(const column *ratio, const column *mass_flux, const links *to,
                                    int face, int k)
{
    const double behind = AT(ratio[BEHIND(to, face)], k, BEHIND_SHIFT(face));
    return donor_flux(mass_flux[face][k], behind, ratio[0][k]);
}

/* Cuts each face's flux back towards the donor-cell flux as far as both its cells need. */
static void limit_fluxes(column scalar_flux[3], const column fraction[2], const column *ratio,
                         const column mass_flux[3], const links *to)
{
    UNROLLED(face, 3) EACH_SLOT(k) {
        const double donor = low_order_flux(ratio, mass_flux, to, face, k);
        const double rest = scalar_flux[face][k] - donor;
        const double kept = allowed_fraction(fraction, BEHIND(to, face), BEHIND_SHIFT(face), k, rest);
        scalar_flux[face][k] = donor + kept * rest;
    }
}

/* For tracers that share a limiter: lowers each face's fraction to what this tracer allows. */
static void lower_common_fractions(column kept[3], const column scalar_flux[3],
                                   const column fraction[2], const column *ratio,
                                   const column mass_flux[3], const links *to)
{
    UNROLLED(face, 3) EACH_SLOT(k) {
        const double rest = scalar_flux[face][k] - low_order_flux(ratio, mass_flux, to, face, k);
        const double own = allowed_fraction(fraction, BEHIND(to, face), BEHIND_SHIFT(face), k, rest);
        kept[face][k] = fmin(kept[face][k], rest == 0 ? 1 : own);
    }
}

static void apply_common_fractions(column scalar_flux[3], const column kept[3], const column *ratio,
                                   const column mass_flux[3], const links *to)
{
    UNROLLED(face, 3) EACH_SLOT(k) {
        const double donor = low_order_flux(ratio, mass_flux, to, face, k);
        scalar_flux[face][k] = donor + kept[face][k] * (scalar_flux[face][k] - donor);
    }
}

static void update_ratio(column ratio, const column scalar_flux[3], const column before,
                         const column after, const links *to)
{
    EACH_LAYER(k) ratio[k] = (before[k] * ratio[k] - outflow(scalar_flux, to, k)) / after[k];
}
