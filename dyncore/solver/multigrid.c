/* The Helmholtz operator H on one level, its vertical line relaxation, and the transfers. */
#include "column.h"
#include "helmholtz.h"

/* The LU factors of H_z, which is H without the values in the neighbouring columns.
   `slack` is one minus the factor of the back substitution, which is too near one to store. */
typedef struct {
    float_column inverse_pivot, from_below, slack;
} line_factors;

/* The columns of the finer mesh that merge into one column; see `_families` in transfer.py. */
typedef struct {
    double share[4], side_share[4][4];
    int child[4];
} family;

/* H_z is applied through its factors, so that its own coefficients need not be kept. */
static void apply_helmholtz(column y, const column *x, const line_factors *lu,
                            const float_column sides[4], const links *to)
{
    EACH_SLOT(k) {
        const double here = x[0][k], above = AT(x, k, 1);
        const double upper = here - above + lu->slack[k] * above;
        const double upper_below = AT(x, k, -1) - here + *(lu->slack + k - 1) * here;
        double sum = (upper - lu->from_below[k] * upper_below) / lu->inverse_pivot[k];
        UNROLLED(side, 4) sum -= sides[side][k] * x[to->neighbour[side]][k];
        y[k] = sum;
    }
}

static void factorise_line(line_factors *lu, const helmholtz_line *line,
                           const float_column sides[4])
{
    float slack = 0;
    for (int k = 0; k < LAYERS; k++) {
        const float excess = line->local[k] + sides[0][k] + sides[1][k] + sides[2][k] + sides[3][k]
                           + line->below[k] * slack;
        lu->inverse_pivot[k] = 1 / (excess + line->above[k]);
        lu->from_below[k] = line->below[k] * lu->inverse_pivot[k];
        lu->slack[k] = slack = excess * lu->inverse_pivot[k];
    }
    EACH(k, LAYERS, SLOTS) lu->inverse_pivot[k] = lu->slack[k] = 1;
}

/* r[k] += factor[k] × r[k + step], one k after another, for a step of 1 or -1. Each round doubles
   how far back an entry has looked, so that only whole vectors are left to wait for each other. */
ALWAYS_INLINE void substitute(lanes r[VECTORS], lanes factor[VECTORS], int step)
{
    fetch_some();
    UNROLLED(round, 3) {
        if (1 << round >= LANES) break;
        lanes earlier[VECTORS], earlier_factor[VECTORS];
        EACH_VECTOR(v) {
            earlier[v] = shifted(r, v, step * (1 << round));
            earlier_factor[v] = shifted(factor, v, step * (1 << round));
        }
        EACH_VECTOR(v) r[v] += factor[v] * earlier[v], factor[v] *= earlier_factor[v];
    }
    UNROLLED(i, VECTORS - 1) {
        const int v = step < 0 ? 1 + i : VECTORS - 2 - i;
        r[v] += factor[v] * r[v + step];
    }
}

/* Overwrites r with H_z⁻¹ r. */
static inline void solve_line(column r, const line_factors *lu)
{
    column from_below, from_above;
    EACH_SLOT(k) {
        r[k] *= lu->inverse_pivot[k];
        from_below[k] = lu->from_below[k];
        from_above[k] = 1 - (double)lu->slack[k];
    }
    substitute((lanes *)r, (lanes *)from_below, -1);
    substitute((lanes *)r, (lanes *)from_above, 1);
}

/* The first relaxation from x = 0. */
static void relax_from_zero(column next, const column b, const line_factors *lu,
                            const double *damping)
{
    EACH_SLOT(k) next[k] = *damping * b[k];
    solve_line(next, lu);
}

/* x + ω H_z⁻¹ (b - H x), in which the terms along the column cancel. */
static void relax(column next, const column *x, const column b, const float_column sides[4],
                  const line_factors *lu, const links *to, const double *damping)
{
    column r;
    EACH_SLOT(k) {
        r[k] = b[k];
        UNROLLED(side, 4) r[k] += sides[side][k] * x[to->neighbour[side]][k];
    }
    solve_line(r, lu);
    EACH_SLOT(k) next[k] = x[0][k] + *damping * (r[k] - x[0][k]);
}

static void restrict_mean(column coarse, const column fine[], const family *f)
{
    EACH_SLOT(k) {
        double sum = 0;
        UNROLLED(i, 4) sum += f->share[i] * fine[f->child[i]][k];
        coarse[k] = sum;
    }
}

/* Linear interpolation; see `_nearest` in transfer.py. */
static inline double interpolated(const column coarse[], const int nearest[3], int k)
{
    return coarse[nearest[0]][k] / 2 + coarse[nearest[1]][k] / 4 + coarse[nearest[2]][k] / 4;
}

static void prolong(column fine, const column coarse[], const int nearest[3])
{
    EACH_SLOT(k) fine[k] = interpolated(coarse, nearest, k);
}

static void prolong_onto(column fine, const column coarse[], const int nearest[3])
{
    EACH_SLOT(k) fine[k] += interpolated(coarse, nearest, k);
}

/* H on the coarser mesh, from the coefficients of the finer one. */
static void coarsen_helmholtz(helmholtz_line *line, float_column sides[4],
                              const helmholtz_line fine_line[], const float_column fine_sides[],
                              const family *f)
{
    EACH_SLOT(k) {
        float local = 0, below = 0, above = 0, side[4] = {0};
        UNROLLED(i, 4) {
            const helmholtz_line *child = fine_line + f->child[i];
            local += (float)f->share[i] * child->local[k];
            below += (float)f->share[i] * child->below[k];
            above += (float)f->share[i] * child->above[k];
            UNROLLED(j, 4) side[j] += (float)f->side_share[i][j] * fine_sides[4 * f->child[i] + j][k];
        }
        line->local[k] = local, line->below[k] = below, line->above[k] = above;
        UNROLLED(j, 4) sides[j][k] = side[j];
    }
}
