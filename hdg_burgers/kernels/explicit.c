/* One explicit stage. explicit.py puts the function `integrate` and its tables before this. */

typedef struct {
  long groups, period;          /* There are so many groups of so many batches. */
  const lanes *dt;              /* For each group. One whose steps are all zero is skipped. */
  const array_pointer *stage;            /* The u at which the slope E is evaluated. */
  const double *halo;           /* Values from other ranks, and from beyond the boundary. */
  const int32_t *outer;         /* Where each cell finds the values beyond its facets. */
  const int8_t *reads_halo;     /* For each batch, whether any of those is in the halo. */
  const lanes *geometry;
  const int32_t *kinds;
  const field *fields;
  const parameter *constants;
  OPTIONAL const lanes *load;   /* The moments of the source. */
  const array_pointer *start;            /* out = start + dt (Σ weights * slopes + own_weight * E) */
  long terms;
  const lanes *const *slopes;
  const double *weights;
  double own_weight;
  const array_pointer *out;
  OPTIONAL lanes *slope;        /* Takes E. */
  OPTIONAL lanes *rate;         /* For each group, one over the stable step. NaN if `out` is. */
  OPTIONAL const int8_t *keeps_totals;  /* For each batch, whether the next is wanted. */
  OPTIONAL lanes *totals;       /* Takes the cell's integral against 1, and then each facet's. */
} stage_arguments;

INLINE lanes run_group(const stage_arguments *a, const long g, const int measures) {
  const double *restrict stage = a->stage->values;
  const lanes *start = (const lanes *)a->start->values;
  const lanes *load = a->load;
  lanes *restrict result = (lanes *)a->out->values;
  lanes *restrict kept = a->slope;
  const long terms = a->terms;
  const long stop = (g + 1) * a->period;

  lanes c[CONSTANTS + 1];
  for (int i = 0; i < CONSTANTS; i++) c[i] = value_of(a->constants[i], 0, g, 1);
  lanes weights[terms + 1];
  for (long t = 0; t < terms; t++) weights[t] = a->weights[t] * a->dt[g];
  const lanes own_weight = a->own_weight * a->dt[g];

  lanes fastest = ZERO;
  lanes poison = ZERO; /* It stays zero while all the results are finite. */
  for (long b = g * a->period; b < stop; b++) {
    const lanes *metric = a->geometry + a->kinds[b] * (long)GEOMETRY;
    const lanes *mass = metric + METRIC + 1;
    lanes outer[OUTER], r[SIZE], slope[SIZE], out[SIZE];
    lanes rate = NOTHING;
    lanes totals[COLUMNS * COMPONENTS];
    EACH(i, COLUMNS * COMPONENTS) totals[i] = NOTHING;

    const int32_t *places = a->outer + b * OUTER * LANES;
    if (!IN_LANES) fetch_ahead(stage, places, OUTER, stop - b);
    gather_outer(outer, stage, a->halo, places, a->reads_halo[b]);
    EACH(i, SIZE) r[i] = slope[i] = NOTHING;
    integrate((const lanes *)stage + b * SIZE, outer, metric, a->fields, b, a->constants, c, r,
              totals, &rate, measures);
    if (HAS_TOTALS && a->keeps_totals[b])
      EACH(i, COLUMNS * COMPONENTS) a->totals[b * COLUMNS * COMPONENTS + i] = totals[i];

#if AFFINE /* The reference cell's inverse mass is in the tables already. */
    if (load) EACH(i, NODES) EACH(m, COMPONENTS) EACH(j, NODES)
      ADD(r[i * COMPONENTS + m], INVERSE_MASS[i][j], load[b * SIZE + j * COMPONENTS + m]);
    EACH(i, SIZE) slope[i] = *mass * r[i];
#else
    if (load) EACH(i, SIZE) r[i] += load[b * SIZE + i];
    EACH(i, NODES) EACH(m, COMPONENTS) EACH(j, NODES)
      slope[i * COMPONENTS + m] += mass[i * NODES + j] * r[j * COMPONENTS + m];
#endif
    if (kept) EACH(i, SIZE) kept[b * SIZE + i] = slope[i];

    EACH(i, SIZE) out[i] = start[b * SIZE + i];
    for (long t = 0; t < terms; t++) EACH(i, SIZE) out[i] += weights[t] * a->slopes[t][b * SIZE + i];
    EACH(i, SIZE) out[i] += own_weight * slope[i];
    EACH(i, SIZE) result[b * SIZE + i] = out[i];

    if (measures) {
      lanes total = NOTHING;
      EACH(i, SIZE) total += out[i];
      poison += 0.0 * total;
      fastest = lanes_fmax(fastest, rate * metric[METRIC]);
    }
  }
  return fastest + poison;
}

void stage_of(const stage_arguments *a, long g) {
  if (!any(a->dt[g] != 0)) return;
  if (a->rate) a->rate[g] = run_group(a, g, 1);
  else run_group(a, g, 0);
}
FOR_ALL_GROUPS(stage, stage_arguments)
