/* Projects values at a facet's points onto its polynomials, and notes their range. */

typedef struct {
  long groups, facets;     /* Each group has so many facets. */
  long points, nodes, components;
  const int32_t *starts;   /* Where each facet's moments start. They are LANES apart. */
  const int32_t *samples;  /* Where its sample's first bound is. */
  const double *moments;   /* At each point: the components, and whether they are the data's. */
  const double *projection, *weights;
  double *values;
  double *bounds;          /* Minus the least and the greatest data so far. */
  double *extremes;        /* The same of this side alone, which no limiter changes. */
} projection_arguments;

void project_of(const projection_arguments *a, long g) {
  const long width = a->components + 1;
  for (long f = g * a->facets; f < (g + 1) * a->facets; f++)
    for (long m = 0; m < a->components; m++) {
      const double *moments = a->moments + a->starts[f];
      double *values = a->values + f * a->nodes * a->components + m;
      double *below = a->bounds + a->samples[f] + m * LANES;
      double *above = below + a->components * LANES;
      double *least = a->extremes + a->samples[f] + m * LANES;
      double *greatest = least + a->components * LANES;
      for (long i = 0; i < a->nodes; i++) values[i * a->components] = 0;
      for (long q = 0; q < a->points; q++) {
        const double value = moments[(q * width + m) * LANES] / a->weights[q];
        for (long i = 0; i < a->nodes; i++)
          values[i * a->components] += a->projection[i * a->points + q] * value;
        if (moments[(q * width + a->components) * LANES] == 0) continue;
        if (-value > *below) *below = -value;
        if (value > *above) *above = value;
        if (-value > *least) *least = -value;
        if (value > *greatest) *greatest = value;
      }
    }
}
FOR_ALL_GROUPS(project, projection_arguments)
