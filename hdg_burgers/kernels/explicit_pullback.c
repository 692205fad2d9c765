/* The derivatives of (w, R(u)), where R holds the moments that explicit.c divides by the mass.
   explicit_pullback.py puts the function `integrate` and its tables before this. */

#define AHEAD 48

typedef struct {
  long groups, period;          /* The first members are those of explicit.c. */
  const lanes *dt;
  const array_pointer *stage;
  const double *halo;
  const int32_t *outer;
  const int8_t *reads_halo;
  const lanes *geometry;
  const int32_t *kinds;
  const field *fields;
  const parameter *constants;
  long terms;                   /* w = dt Σ weights * adjoints */
  const lanes *const *adjoints;
  const double *weights;
  OPTIONAL lanes *by_load;      /* Takes w. */
  lanes *by_u, *by_outer;       /* Take the derivatives by u, and by the values beyond the facets. */
  lanes *by_numbers;            /* Those by the constants are added to these two. */
  lanes *const *by_tables;
} pullback_arguments;

void pull_back_of(const pullback_arguments *a, long g) {
  const double *restrict stage = a->stage->values;
  const int is_idle = !any(a->dt[g] != 0);
  lanes c[CONSTANTS + 1];
  for (int i = 0; i < CONSTANTS; i++) c[i] = value_of(a->constants[i], 0, g, 1);
  lanes weights[a->terms + 1];
  for (long t = 0; t < a->terms; t++) weights[t] = a->weights[t] * a->dt[g];

  for (long b = g * a->period; b < (g + 1) * a->period; b++) {
    lanes outer[OUTER], by_outer[OUTER], w[SIZE], r[SIZE];
    EACH(i, SIZE) w[i] = r[i] = NOTHING;
    EACH(i, OUTER) by_outer[i] = NOTHING;
    if (!is_idle) {
      /* The stage was stored long ago, and is in no cache. */
      EACH(i, SIZE) __builtin_prefetch((const lanes *)stage + b * SIZE + AHEAD + i);
      for (long t = 0; t < a->terms; t++) EACH(i, SIZE) w[i] += weights[t] * a->adjoints[t][b * SIZE + i];
      gather_outer(outer, stage, a->halo, a->outer + b * OUTER * LANES, a->reads_halo[b]);
      integrate((const lanes *)stage + b * SIZE, outer, w, a->geometry + a->kinds[b] * (long)GEOMETRY,
                a->fields, b, a->constants, c, r, by_outer, a->by_numbers + b * NUMBERS, a->by_tables);
    }
    if (a->by_load) EACH(i, SIZE) a->by_load[b * SIZE + i] = w[i];
    EACH(i, SIZE) a->by_u[b * SIZE + i] = r[i];
    EACH(i, OUTER) a->by_outer[b * OUTER + i] = by_outer[i];
  }
}
FOR_ALL_GROUPS(pull_back, pullback_arguments)
