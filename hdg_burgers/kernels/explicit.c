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
  const lanes *start = a->start, *load = a->load;
  lanes *restrict result = a->out, *restrict kept = a->slope;
  const double *restrict in = a->in;
  const long terms = a->terms, stop = (g + 1) * a->period;
  lanes weights[terms + 1];
  for (long t = 0; t <= terms; t++) weights[t] = a->weights[t] * a->dt[g];
  for (long b = g * a->period; b < stop; b++) {
    const lanes *metric = a->geometry + a->kinds[b] * (long)GEOMETRY, *mass = metric + METRIC + 1;
    lanes outer[OUTER], r[SIZE], slope[SIZE], out[SIZE], rate = NOTHING;
    EACH(i, OUTER) outer[i] = gathered(in, a->outer + (b * OUTER + i) * LANES);
    EACH(i, SIZE) r[i] = slope[i] = NOTHING;
    integrate((const lanes *)in + b * SIZE, outer, metric, a->fields, b, a->constants, c, r, &rate,
              measures);
#if AFFINE /* The reference cell's inverse mass is in the tables already. */
    if (load) EACH(i, NODES) EACH(m, COMPONENTS) EACH(j, NODES)
      ADD(r[i * COMPONENTS + m], INVERSE_MASS[i][j], load[b * SIZE + j * COMPONENTS + m]);
    EACH(i, SIZE) slope[i] = *mass * r[i];
#else
    if (load) EACH(i, SIZE) r[i] += load[b * SIZE + i];
    EACH(i, NODES) EACH(m, COMPONENTS) EACH(j, NODES)
      slope[i * COMPONENTS + m] += mass[i * NODES + j] * r[j * COMPONENTS + m];
#endif
    EACH(i, SIZE) out[i] = start[b * SIZE + i];
    for (long t = 0; t < terms; t++) EACH(i, SIZE) out[i] += weights[t] * a->slopes[t][b * SIZE + i];
    if (kept) EACH(i, SIZE) kept[b * SIZE + i] = slope[i];
    EACH(i, SIZE) result[b * SIZE + i] = out[i] += weights[terms] * slope[i];
    if (measures) {
      lanes total = NOTHING;
      EACH(i, SIZE) total += out[i];
      poison += 0.0 * total;
      fastest = lanes_fmax(fastest, rate * metric[METRIC]);
    }
  }
  return fastest + poison;
}

void stage_of(const arguments *a, long g) {
  const long size = a->period * SIZE;
  if (any(a->dt[g] != 0) && a->rate) a->rate[g] = run_group(a, g, 1);
  else if (any(a->dt[g] != 0)) run_group(a, g, 0);
  /* Only the last stage, which keeps no slope, has a result that an idle group needs. */
  else if (!a->slope) memcpy(a->out + g * size, a->start + g * size, size * sizeof *a->out);
}
FOR_ALL_GROUPS(stage, arguments)
