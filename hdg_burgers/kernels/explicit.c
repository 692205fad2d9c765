/* One explicit stage. explicit.py puts the function `integrate` and its tables before this. */

#define SIZE (NODES * COMPONENTS)
/* Each kind of batch has |det J| J⁻¹ and |det J|, once or for each point, then one over the cell's
   size, and then the inverse mass: on affine cells, a factor of the reference cell's. */
#define GEOMETRY (METRIC + 1 + (AFFINE ? 1 : NODES * NODES))

typedef struct {
  long groups, period;          /* There are so many groups of so many batches. */
  const double *in;             /* The stage's u, and after it the values from beyond this rank. */
  const int32_t *outer;         /* Where in `in` each cell finds the values beyond its facets. */
  const lanes *geometry;
  const int32_t *kinds;
  const lanes *const *fields;
  const parameter *constants;
  const lanes *load;            /* The moments of the source, or NULL. */
  const lanes *dt;              /* For each group. One whose steps are all zero is left as it is. */
  const lanes *start;           /* out = start + dt (Σ weights * slopes + the last weight * E) */
  long terms;
  const lanes *const *slopes;
  const double *weights;
  lanes *out, *slope;           /* E is kept in `slope`, unless that is NULL. */
  lanes *rate;                  /* For each group, or NULL. It is NaN if `out` is not finite. */
} arguments;

INLINE lanes run_group(const arguments *a, const long g, const int measures) {
  lanes c[CONSTANTS + 1], fastest = ZERO, poison = ZERO;
  for (int i = 0; i < CONSTANTS; i++) c[i] = value_of(a->constants[i], 0, g, 1);
  const lanes dt = a->dt[g];
  const double *restrict in = a->in;
  const long terms = a->terms, stop = (g + 1) * a->period;
  for (long b = g * a->period; b < stop; b++) {
    const lanes *metric = a->geometry + a->kinds[b] * (long)GEOMETRY, *mass = metric + METRIC + 1;
    lanes outer[OUTER], r[SIZE], slope[SIZE], sum[SIZE], rate = NOTHING;
    EACH(i, OUTER) outer[i] = gathered(in, a->outer + (b * OUTER + i) * LANES);
    EACH(i, SIZE) r[i] = slope[i] = NOTHING;
    integrate((const lanes *)in + b * SIZE, outer, metric, a->fields, b, a->constants, c, r, &rate,
              measures);
    if (a->load) EACH(i, SIZE) r[i] += a->load[b * SIZE + i];
    EACH(i, NODES) EACH(m, COMPONENTS) {
#if AFFINE
      EACH(j, NODES) ADD(slope[i * COMPONENTS + m], INVERSE_MASS[i][j], r[j * COMPONENTS + m]);
      slope[i * COMPONENTS + m] *= *mass;
#else
      EACH(j, NODES) slope[i * COMPONENTS + m] += mass[i * NODES + j] * r[j * COMPONENTS + m];
#endif
    }
    EACH(i, SIZE) sum[i] = a->weights[terms] * slope[i];
    for (long t = 0; t < terms; t++)
      EACH(i, SIZE) sum[i] += a->weights[t] * a->slopes[t][b * SIZE + i];
    if (a->slope) EACH(i, SIZE) a->slope[b * SIZE + i] = slope[i];
    EACH(i, SIZE) a->out[b * SIZE + i] = a->start[b * SIZE + i] + dt * sum[i];
    if (measures) {
      lanes total = NOTHING;
      EACH(i, SIZE) total += dt * sum[i];
      poison += 0.0 * total;
      fastest = lanes_fmax(fastest, rate * metric[METRIC]);
    }
  }
  return fastest + poison;
}

void stage(const arguments *a) {
  for (long g = 0, size = a->period * SIZE; g < a->groups; g++)
    if (!any(a->dt[g] != 0)) memcpy(a->out + g * size, a->start + g * size, size * sizeof *a->out);
    else if (a->rate) a->rate[g] = run_group(a, g, 1);
    else run_group(a, g, 0);
}
