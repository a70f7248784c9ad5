/* What the vertical and horizontal steps share. Of the FIELDS fields that move together, the
   first LAYER_FIELDS are means over layers, and the others are values on levels. */
#include "column.h"

#define ON_LEVELS(field) ((field) >= LAYER_FIELDS)

typedef struct {
    double length;        /* of one substep, in seconds */
    double substeps;
    double clip[FIELDS];  /* nonzero for a field that may gain no new extremum */
} split_step;

/* For a linear tendency A, three-stage SSP Runge-Kutta is s - hA(s - h/2 A(s - h/3 A(s))).
   What the last A acts on is the mean of s over the substep, which the fluxes carry. */
static const double STAGE_FRACTION[3] = {1.0 / 3, 1.0 / 2, 1.0};

/* With LOGARITHM the first field is the logarithm of a density, so that its value on a face is
   positive however fast it falls. */
static inline double face_density(double first_field)
{
    return LOGARITHM ? exp(first_field) : first_field;
}
