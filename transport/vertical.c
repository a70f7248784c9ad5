#include "split_step.h"

/* Weights on k - REACH .. k + REACH, for flow upward and downward: see reconstruction.py. */
#define REACH (WINDOW / 2)
typedef column upwind_weights[2][WINDOW];
typedef struct {
    upwind_weights difference, derivative, level_value, centre_excess, centre_sharpening;
} vertical_weights;

static inline void choose_upwind(column chosen[WINDOW], const column speed, const upwind_weights weights)
{
    EACH_SLOT(k) {
        const double up = fmax(speed[k], 0), down = fmin(speed[k], 0);
        UNROLLED(j, WINDOW) chosen[j][k] = up * weights[0][j][k] + down * weights[1][j][k];
    }
}

ALWAYS_INLINE lanes along_column(const column weights[WINDOW], const lanes s[VECTORS], int v)
{
    lanes sum = VECTOR(weights[REACH], v) * s[v];
    UNROLLED(j, WINDOW)
        if (j != REACH) sum += VECTOR(weights[j], v) * shifted(s, v, j - REACH);
    return sum;
}

/* The three Runge-Kutta stages of one field. The last acts on `mean`. */
ALWAYS_INLINE void vertical_stages(column out, column mean, const column start,
                                   const column tendency[WINDOW])
{
    lanes stage[VECTORS], next[VECTORS];
    EACH_VECTOR(v) next[v] = VECTOR(start, v);
    UNROLLED(i, 3) {
        fetch_some();
        EACH_VECTOR(v) stage[v] = next[v];
        EACH_VECTOR(v)
            next[v] = VECTOR(start, v) - STAGE_FRACTION[i] * along_column(tendency, stage, v);
    }
    EACH_VECTOR(v) VECTOR(out, v) = next[v], VECTOR(mean, v) = stage[v];
}

/* `PADDING`, and one more. */
static const double BEYOND_LAYERS[SLOTS + 1] = {[LAYERS ... SLOTS] = 1};

/* Keeps `next` within the range of s and of its neighbours above and below. */
ALWAYS_INLINE void clip_vertically(column next, const column s, int is_on_levels)
{
    column below, above;
    EACH_VECTOR(v) {
        const lanes here = VECTOR(s, v), is_top = VECTOR(BEYOND_LAYERS + !is_on_levels, v);
        VECTOR(below, v) = v ? shifted((lanes *)s, v, -1)
                             : window(s[0] + (lanes){0}, here, LANES - 1);
        VECTOR(above, v) = is_top * here + (1 - is_top) * shifted((lanes *)s, v, 1);
    }
    EACH_SLOT(k)
        next[k] = fmin(fmax(next[k], fmin(s[k], fmin(below[k], above[k]))),
                       fmax(s[k], fmax(below[k], above[k])));
}

/* The field on levels takes each level's mass flux times the other level's value. That is
   conservative, and still lets each level feel only its own flux, as in the advective form. */
static inline void add_consistent_fluxes(consistent_fluxes *sum, const column mass, const column *mean,
                                         const column level_value[WINDOW], const vertical_weights *weights)
{
    /* Air that sinks out of the top layer takes that layer's own value. Any other would leave
       the thin air behind with ever more extreme ones, since none comes in from above. */
    const int top = LAYERS - 1;
    UNROLLED(f, 3) {
        column value;
        EACH_VECTOR(v) VECTOR(value, v) = along_column(level_value, (lanes *)mean[f], v);
        EACH_SLOT(k) sum->on_layers[f][k] += mass[k] * value[k];
        if (mass[top] < 0) sum->on_layers[f][top] += mass[top] * (mean[f][top] - value[top]);
    }
    /* Each of the two fluxes is upwinded on its own. Their mean vanishes where they converge on
       a layer, and centred differences would then drive its two levels apart. */
    column mass_above, centred, excess[2];
    const lanes *theta = (const lanes *)mean[3];
    EACH_VECTOR(v) {
        const lanes above = VECTOR(mass_above, v) = shifted((lanes *)mass, v, 1);
        VECTOR(centred, v) = VECTOR(mass, v) * shifted(theta, v, 1) + above * theta[v];
        UNROLLED(i, 2) VECTOR(excess[i], v) = along_column(weights->centre_excess[i], theta, v);
    }
    EACH_SLOT(k) {
        const double up = fmax(mass[k], 0) + fmax(mass_above[k], 0);
        const double down = fmin(mass[k], 0) + fmin(mass_above[k], 0);
        sum->on_levels[k] += (centred[k] + up * excess[0][k] + down * excess[1][k]) / 2;
    }
    if (REACH < 3) return;
    /* Fifth order damps too little for that, so it is only for the air that passes through. */
    EACH_VECTOR(v)
        UNROLLED(i, 2) VECTOR(excess[i], v) = along_column(weights->centre_sharpening[i], theta, v);
    EACH_SLOT(k)
        sum->on_levels[k] += fmax(fmin(mass[k], mass_above[k]), 0) * excess[0][k]
                           + fmin(fmax(mass[k], mass_above[k]), 0) * excess[1][k];
}

/* All substeps of one vertical step. What crosses the levels is added to `scalar_flux`, and to
   `consistent` unless that is null. */
ALWAYS_INLINE
void advect_vertically(column out[FIELDS], column scalar_flux, consistent_fluxes *consistent,
                       const column in[FIELDS], const column flux, const table *volumes,
                       const vertical_weights *weights, const split_step *step)
{
    column speed, tendency[2][WINDOW], level_value[WINDOW];
    EACH_SLOT(k)
        speed[k] = step->length * (flux[k] + AT(flux, k, 1)) / 2
                 * ENTRY(volumes, INVERSE_VOLUME, k);
    choose_upwind(tendency[0], speed, weights->difference);
    EACH_SLOT(k) speed[k] = step->length * flux[k] * ENTRY(volumes, INVERSE_LEVEL_VOLUME, k);
    choose_upwind(tendency[1], speed, weights->derivative);
    EACH_SLOT(k) speed[k] = step->length * flux[k];
    EACH_SLOT(k)
        UNROLLED(j, WINDOW)
            level_value[j][k] = speed[k] > 0 ? weights->level_value[0][j][k]
                                             : weights->level_value[1][j][k];

    column mass, mean[FIELDS], between[FIELDS];
    const column *start = in;
    for (int substep = 0; substep < (int)step->substeps; substep++) {
        if (substep) {
            UNROLLED(f, FIELDS) EACH_SLOT(k) between[f][k] = out[f][k];
            start = between;
        }
        _Pragma("GCC unroll 1") for (int f = 0; f < FIELDS; f++) {
            vertical_stages(out[f], mean[f], start[f], tendency[ON_LEVELS(f)]);
            if (step->clip[f]) clip_vertically(out[f], start[f], ON_LEVELS(f));
        }
        EACH_VECTOR(v) VECTOR(mass, v) = along_column(level_value, (lanes *)mean[0], v);
        EACH_SLOT(k) {
            mass[k] = speed[k] * face_density(mass[k]);
            scalar_flux[k] += mass[k];
        }
        if (consistent) add_consistent_fluxes(consistent, mass, mean + 1, level_value, weights);
    }
}

/* The half step that opens the Strang sequence, and starts the sum of the fluxes. */
static void first_vertical_step(
    column out[FIELDS], column scalar_flux[3], const column start[FIELDS], const column flux[3],
    const table *volumes, const vertical_weights *weights, const split_step *step)
{
    UNROLLED(face, 3) EACH_SLOT(k) scalar_flux[face][k] = 0;
    advect_vertically(out, scalar_flux[LEVEL_FACE], 0, start, flux[LEVEL_FACE], volumes, weights, step);
}

/* The half step that closes it. `s` becomes its change since the start of the sequence. */
static void last_vertical_step(
    column s[FIELDS], column scalar_flux[3], const column start[FIELDS], const column flux[3],
    const table *volumes, const vertical_weights *weights, const split_step *step)
{
    column end[FIELDS];
    advect_vertically(end, scalar_flux[LEVEL_FACE], 0, s, flux[LEVEL_FACE], volumes, weights, step);
    UNROLLED(f, FIELDS) EACH_SLOT(k) s[f][k] = end[f][k] - start[f][k];
}

static void first_vertical_step_in_flux_form(
    column out[FIELDS], column scalar_flux[3], consistent_fluxes consistent[3],
    const column start[FIELDS], const column flux[3], const table *volumes,
    const vertical_weights *weights, const split_step *step)
{
    UNROLLED(face, 3) EACH_SLOT(k) scalar_flux[face][k] = 0;
    UNROLLED(face, 3) consistent[face] = (consistent_fluxes){0};
    advect_vertically(out, scalar_flux[LEVEL_FACE], consistent + LEVEL_FACE, start, flux[LEVEL_FACE],
                      volumes, weights, step);
}

static void last_vertical_step_in_flux_form(
    column s[FIELDS], column scalar_flux[3], consistent_fluxes consistent[3],
    const column start[FIELDS], const column flux[3], const table *volumes,
    const vertical_weights *weights, const split_step *step)
{
    column end[FIELDS];
    advect_vertically(end, scalar_flux[LEVEL_FACE], consistent + LEVEL_FACE, s, flux[LEVEL_FACE],
                      volumes, weights, step);
    UNROLLED(f, FIELDS) EACH_SLOT(k) s[f][k] = end[f][k] - start[f][k];
}
