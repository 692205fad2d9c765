/* Moves values to where a stage looks for what lies beyond a facet. */

typedef struct { long count; const int32_t *index; const double *from; double *to; } copy;

void take(const copy *a) {
  for (long i = 0; i < a->count; i++) a->to[i] = a->from[a->index[i]];
}

typedef struct {
  long facets, points, nodes, components;
  const int32_t *starts;   /* Where each facet's moments start. They are LANES apart. */
  const int32_t *samples;  /* Where its sample's first bound is. */
  const double *moments;   /* At each point: the data's components, and whether it acts there. */
  const double *projection, *weights;
  double *values, *bounds; /* The bounds are minus the least and the greatest data so far. */
} projection;

void project(const projection *a) {
  const long width = a->components + 1;
  for (long f = 0; f < a->facets; f++)
    for (long m = 0; m < a->components; m++) {
      const double *moments = a->moments + a->starts[f];
      double *values = a->values + f * a->nodes * a->components + m;
      double *below = a->bounds + a->samples[f] + m * LANES, *above = below + a->components * LANES;
      for (long i = 0; i < a->nodes; i++) values[i * a->components] = 0;
      for (long q = 0; q < a->points; q++) {
        const double value = moments[(q * width + m) * LANES] / a->weights[q];
        for (long i = 0; i < a->nodes; i++)
          values[i * a->components] += a->projection[i * a->points + q] * value;
        if (moments[(q * width + a->components) * LANES] == 0) continue;
        if (-value > *below) *below = -value;
        if (value > *above) *above = value;
      }
    }
}
