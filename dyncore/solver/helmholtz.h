/* The preconditioner's coefficients, in single precision. */
typedef float float_column[SLOTS];

/* (H x)_k = local x_k + below (x_k - x_{k-1}) + above (x_k - x_{k+1}) + Σ side (x_k - x beyond).
   The vertical terms are up to 1e8 times the local one, and only as factors of differences do
   they leave it intact in single precision. The four sides are a field of their own. */
typedef struct {
    float_column local, below, above;
} helmholtz_line;
