/* The derivatives of yᵀ(load - scale A x) on each cell. The Python file says by what. */

#define OUTER (WIDTH - NODES)
#define IN_CELL(pointer, j) ((const lanes *)(pointer)->values)[(b * NODES + (j)) * COMPONENTS + m]
#define ON_FACETS(j) ((b * OUTER + (j)) * COMPONENTS + m)

typedef struct {
  long groups, period;
  const lanes *dt;
  const lanes *matrices;  /* For each kind, a lower triangle, row by row. */
  const int32_t *kinds;
  const lanes *scales;
  long batches_for_each_scale;
  const int8_t *on_boundary;
  const int32_t *index;
  const array_pointer *u, *trace, *multipliers, *trace_multipliers;
  OPTIONAL const lanes *dirichlet;
  OPTIONAL lanes *x;
  OPTIONAL lanes *y;
  OPTIONAL lanes *by_nu;
  OPTIONAL lanes *by_values;
  OPTIONAL lanes *by_load;
} pullback_arguments;

INLINE lanes from_trace(const array_pointer *trace, const int32_t *index) {
  return IN_LANES ? *(const lanes *)(trace->values + *index) : gathered(trace->values, index);
}

INLINE void treat(const pullback_arguments *a, long b, int m, mask is_active) {
  lanes x[WIDTH], y[WIDTH], flux[WIDTH];
  EACH(j, NODES) {
    x[j] = IN_CELL(a->u, j);
    y[j] = choose(is_active, IN_CELL(a->multipliers, j), ZERO);
  }
  EACH(j, OUTER) {
    x[NODES + j] = from_trace(a->trace, a->index + ON_FACETS(j) * LANES);
    y[NODES + j] = choose(is_active, from_trace(a->trace_multipliers, a->index + ON_FACETS(j) * LANES), ZERO);
  }
  if (a->on_boundary[b] && a->dirichlet) EACH(j, OUTER) x[NODES + j] += a->dirichlet[ON_FACETS(j)];
  if (a->x) EACH(j, WIDTH) {
    a->x[(b * WIDTH + j) * COMPONENTS + m] = x[j];
    a->y[(b * WIDTH + j) * COMPONENTS + m] = y[j];
  }
  if (a->on_boundary[b] && a->by_load) EACH(j, OUTER) a->by_load[ON_FACETS(j)] += y[NODES + j];
  const int needs_values = a->on_boundary[b] && a->by_values;
  if (!a->by_nu && !needs_values) return;

  const lanes *row = a->matrices + a->kinds[b] * (WIDTH * (WIDTH + 1L) / 2);
  EACH(i, WIDTH) {
    flux[i] = row[i] * y[i];
    EACH(j, i) {
      flux[i] += row[j] * y[j];
      flux[j] += row[j] * y[i];
    }
    row += i + 1;
  }
  if (a->by_nu) EACH(j, WIDTH) a->by_nu[b] -= flux[j] * x[j];
  const lanes scale = a->scales[b / a->batches_for_each_scale];
  if (needs_values) EACH(j, OUTER) a->by_values[ON_FACETS(j)] -= scale * flux[NODES + j];
}

void pull_back_of(const pullback_arguments *a, long g) {
  const mask is_active = a->dt[g] != 0;
  if (!any(is_active) && !a->x) return;
  for (long b = g * a->period; b < (g + 1) * a->period; b++)
    for (int m = 0; m < COMPONENTS; m++) treat(a, b, m, is_active);
}
FOR_ALL_GROUPS(pull_back, pullback_arguments)
