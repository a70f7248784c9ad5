/* What a term puts into a column, as the monitor counts it. */
#include "../elements/metric.h"

typedef struct {
    double energy, angular_momentum;
} input;

/* The whole mass over the dry air's: f_m on level k, and in layer k. */
static inline double level_weight(const moisture *wet, int k)
{
    return MOIST ? wet->gas[k] / wet->force[k] : 1;
}

static inline double layer_weight(const moisture *wet, int k)
{
    return (level_weight(wet, k) + level_weight(wet, k + 1)) / 2;
}
