/* The linear system for (u', Π'), and the blocks of its lumped approximation:

       [ A  -G  ]                 [ B   -G ]
       [ K   Eπ ]                 [ K⁺  Eπ ]    with the Schur complement H = Eπ + K⁺ B⁻¹ G.   */
#include "linear.h"
#include "helmholtz.h"

/* The least rise of θ through a layer, in kelvin, that the preconditioner assumes. It keeps H
   elliptic where the air is neutral or unstable. */
#define LEAST_RISE 1.0

/* K⁺: the factor of the mass through the sides, and those of the fluxes through bottom and top. */
typedef struct {
    float_column squeeze, level[2];
} compression;

/* What the operator needs of the reference state, beside the state itself. `stiffness` is Eπ. */
static void linearise(column stiffness, const thermodynamics *star, const moisture *wet_star,
                      const constants *c)
{
    EACH_SLOT(k)
        stiffness[k] = (1 - PADDING[k]) * c->gamma * state_ratio(star, wet_star, c, k)
                     / (star->exner[k] + PADDING[k]);
}

static void stratify(stratification *strata, const thermodynamics *star)
{
    EACH(k, 1, LAYERS) {
        strata->density[k] = geometric_density(star, k);
        strata->rise[k] = strata->density[k] / level_density(star, k)
                        * (star->theta[k + 1] - star->theta[k - 1]) / 2;
    }
}

/* y = the operator's product, or with `subtract`, y less that product. `faces` is the matrix
   M2 + Δt Mμ + τ_u Δt MC. */
ALWAYS_INLINE void operate(column y_wind[3], column y_exner, int subtract, const column u[3],
                           const column *exner, const thermodynamics *star,
                           const moisture *wet_star, const column stiffness,
                           const stratification *strata, const face_matrix *faces,
                           const table *metric, const links *to, const constants *c)
{
    WANT_METRIC(INVERSE_LENGTH, 3);
    column product[3];
    double cooling[SLOTS + 1];
    cooling[SLOTS] = 0;
    EACH_SLOT(k) cooling[k] = lifted_theta(u[LEVEL_FACE], star, strata, metric, c, k);
    multiply_faces(product, faces, u, to, 3);
    UNROLLED(face, 3) {
        const double *behind = exner[BEHIND(to, face)] + BEHIND_SHIFT(face);
        EACH_SLOT(k) {
            double row = product[face][k]
                       + pressure_factor(star, wet_star, to, c, face, k) * (exner[0][k] - behind[k]);
            if (face == LEVEL_FACE) row += buoyancy(star, wet_star, c, k) * cooling[k];
            row *= row_scale(metric, c, face, k);
            y_wind[face][k] = subtract ? y_wind[face][k] - row : row;
        }
    }
    EACH_SLOT(k) {
        const double thinning = ENTRY(metric, INVERSE_VOLUME, k)
                              * mass_outflow(u, star, strata, to, c, k);
        const double row = stiffness[k] * exner[0][k]
                         + relative_change(star, thinning, cooling[k] + cooling[k + 1], k);
        y_exner[k] = subtract ? y_exner[k] - row : row;
    }
}

static void apply_operator(column y_wind[3], column y_exner, const column u[3], const column *exner,
                           const thermodynamics *star, const moisture *wet_star,
                           const column stiffness, const stratification *strata,
                           const face_matrix *faces, const table *metric, const links *to,
                           const constants *c)
{
    operate(y_wind, y_exner, 0, u, exner, star, wet_star, stiffness, strata, faces, metric, to, c);
}

/* Takes the product from a residual, and measures what is left. */
static void reduce_residual(column r_wind[3], column r_exner, double squares[3], const column u[3],
                            const column *exner, const thermodynamics *star,
                            const moisture *wet_star, const column stiffness,
                            const stratification *strata, const face_matrix *faces,
                            const table *metric, const links *to, const constants *c)
{
    operate(r_wind, r_exner, 1, u, exner, star, wet_star, stiffness, strata, faces, metric, to, c);
    block_squares(squares, r_wind, r_exner);
}

/* Builds B⁻¹, -B⁻¹G, K⁺ and H. `lumped` holds 1/B on the four sides, then the fixed part of B on
   levels. Rows carry `row_scale`, but for its weight. In B and K⁺ a level's θ feels only that
   level's flux, so H is tridiagonal along the column. */
static void lump(float_column level_inverse, float_column response[3], compression *K,
                 helmholtz_line *line, float_column sides[4], const thermodynamics *star,
                 const moisture *wet_star, const column stiffness, const stratification *strata,
                 const table *lumped, const table *metric, const links *to, const constants *c)
{
    WANT_METRIC(INVERSE_LENGTH + LEVEL_FACE, 1);
    const double push = c->tau_u * c->dt * c->heat_capacity, carry = c->tau_rho * c->dt;
    /* On levels: Lθ⁻¹ P⁺, and -B⁻¹G. */
    double lift[SLOTS + 1] = {0}, conductance[SLOTS + 1] = {0};
    EACH(k, 1, LAYERS) {
        lift[k] = c->tau_theta * c->dt / 2 * ENTRY(metric, INVERSE_LEVEL_VOLUME, k)
                * (fmax(theta_rise(star, strata, k), LEAST_RISE)
                   + fmax(theta_rise(star, strata, k - !CONSERVATIVE), LEAST_RISE));
        const double B = ENTRY(lumped, 4, k) + buoyancy(star, wet_star, c, k) * lift[k];
        const double scale = ENTRY(metric, INVERSE_LENGTH + LEVEL_FACE, k);
        const double force = push * forcing_theta(star, wet_star, k);
        level_inverse[k] = 1 / (scale * B);
        response[LEVEL_FACE][k] = conductance[k] = force / B;
    }
    UNROLLED(face, 2)
        EACH_SLOT(k)
            response[face][k] = ENTRY(lumped, 2 * face, k)
                              * pressure_factor(star, wet_star, to, c, face, k);
    EACH_SLOT(k) {
        const double squeeze = carry * ENTRY(metric, INVERSE_VOLUME, k)
                             / (star->density[k] + PADDING[k]);
        UNROLLED(side, 4)
            sides[side][k] = squeeze * side_density(star, to, side, k) * push
                           * side_theta(star, wet_star, to, side, k) * ENTRY(lumped, side, k);
        K->squeeze[k] = squeeze;
        const double warming = 0.5 / (layer_theta(star, k) + PADDING[k]);
        const double bottom = warming * lift[k] - squeeze * carried_density(star, strata, k);
        const double top = warming * lift[k + 1] + squeeze * carried_density(star, strata, k + 1);
        K->level[0][k] = bottom;
        K->level[1][k] = top;
        line->local[k] = stiffness[k];
        line->below[k] = -bottom * conductance[k];
        line->above[k] = top * conductance[k + 1];
    }
}

static void apply_lumped_inverse(column y[3], const column x[3], const table *side_inverse,
                                 const float_column level_inverse, const constants *c)
{
    UNROLLED(face, 3) {
        const double unweighted = 1 / c->row_weight[face];
        EACH_SLOT(k)
            y[face][k] = unweighted * x[face][k]
                       * (face == LEVEL_FACE ? level_inverse[k] : ENTRY(side_inverse, face, k));
    }
}

static inline double exner_rise(const column *exner, const links *to, int face, int k)
{
    return exner[0][k] - AT(exner[BEHIND(to, face)], k, BEHIND_SHIFT(face));
}

static void apply_gradient(column y[3], const column *exner, const thermodynamics *star,
                           const moisture *wet_star, const table *metric, const links *to,
                           const constants *c)
{
    WANT_METRIC(INVERSE_LENGTH, 3);
    UNROLLED(face, 3)
        EACH_SLOT(k)
            y[face][k] = row_scale(metric, c, face, k) * exner_rise(exner, to, face, k)
                       * pressure_factor(star, wet_star, to, c, face, k);
}

static void apply_compression(column y, const column u[3], const compression *K,
                              const thermodynamics *star, const links *to)
{
    EACH_SLOT(k) {
        double mass = 0;
        UNROLLED(side, 4)
            mass += (side % 2 ? 1 : -1) * side_density(star, to, side, k) * u[to->face[side]][k];
        y[k] = K->squeeze[k] * mass + K->level[0][k] * u[LEVEL_FACE][k]
             + K->level[1][k] * AT(u[LEVEL_FACE], k, 1);
    }
}

/* u += B⁻¹ G Π: the last factor of the Schur factorisation. */
static void back_substitute(column u[3], const column *exner, const float_column response[3],
                            const links *to)
{
    UNROLLED(face, 3) EACH_SLOT(k) u[face][k] -= response[face][k] * exner_rise(exner, to, face, k);
}

/* The same, for a correction that is then added to the solution. */
static void back_substitute_and_add(column u[3], column u_sum[3], column exner_sum,
                                    const column *exner, const float_column response[3],
                                    const links *to)
{
    back_substitute(u, exner, response, to);
    UNROLLED(face, 3) EACH_SLOT(k) u_sum[face][k] += u[face][k];
    EACH_SLOT(k) exner_sum[k] += exner[0][k];
}
