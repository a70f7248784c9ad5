/* The five scalars that are transported. */
typedef struct {
    column density, wind[3], theta;
} transported;
