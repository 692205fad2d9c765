/* Pulls back through Σ T(t) X. source.py puts the function `factors` before this. It gives the
   FACTORS functions T, and then SLOPES derivatives of those by the inputs. */

typedef struct {
  long groups, period, cells;
  long nodes, components, component;
  const parameter *constants;
  const lanes *by_load;
  const lanes *moments;        /* Those of the X: (batches, nodes, FACTORS). */
  OPTIONAL lanes *by_moments;  /* The derivatives by them are added here. */
  const int32_t *owners;       /* For each slope, its T, */
  lanes *const *sums;          /* and where each group adds to the derivative by its input. */
} pullback_arguments;

void pull_back_of(const pullback_arguments *a, long g) {
  lanes c[CONSTANTS + 1], values[FACTORS + SLOPES], by_factors[FACTORS] = {0};
  for (int i = 0; i < CONSTANTS; i++) c[i] = value_of(a->constants[i], 0, g, 1);
  factors(values, c, a->constants);
  lanes lane;
  for (int l = 0; l < LANES; l++) lane[l] = l;

  for (long b = g * a->period; b < (g + 1) * a->period; b++) {
    const mask is_cell = lane < (double)(a->cells - b * LANES);
    for (long i = b * a->nodes; i < (b + 1) * a->nodes; i++) {
      const lanes weight = choose(is_cell, a->by_load[i * a->components + a->component], ZERO);
      for (int j = 0; j < FACTORS && SLOPES; j++) by_factors[j] += weight * a->moments[i * FACTORS + j];
      for (int j = 0; j < FACTORS && a->by_moments; j++) a->by_moments[i * FACTORS + j] += weight * values[j];
    }
  }
  for (int s = 0; s < SLOPES; s++) {
    const lanes weight = by_factors[a->owners[s]];
    a->sums[s][g] += choose(weight != 0, weight * values[FACTORS + s], ZERO);
  }
}
FOR_ALL_GROUPS(pull_back, pullback_arguments)
