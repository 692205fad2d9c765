/* Sparse L D Lᵀ, for one matrix or for one in each lane. cholesky.py documents the layout.
   A `number` is a double in the first case, and `lanes` in the second. */

#define WIDTH (NODES + OUTER)
#if IN_LANES
#define ENTRY(cell, k) a->matrices[a->kinds[g * a->cells + (cell)] * (long)WIDTH * WIDTH + (k)]
#else
#define ENTRY(cell, k) \
  a->matrices[a->kinds[(cell) / LANES] * (long)WIDTH * WIDTH + (k)][(cell) % LANES]
#endif

typedef struct {
  long groups, size, cells;
  const int32_t *starts, *rows;                  /* By column, the diagonal first. */
  const int32_t *row_starts, *columns, *places;  /* The same by row, without the diagonal. */
  const lanes *matrices;                         /* Those of the cells, by kind. */
  const int32_t *kinds;
  const int32_t *targets;                        /* Where each of a cell's entries goes, or -1. */
  const int8_t *is_fixed;
  int8_t *is_stale;                              /* For each group: whether its matrices are new. */
  number *values, *work;
} factor_arguments;

void factor_of(const factor_arguments *a, long g) {
  if (!a->is_stale[g]) return;
  a->is_stale[g] = 0;
  const int32_t *starts = a->starts;
  const int32_t *rows = a->rows;
  const int32_t *targets = a->targets;
  number *restrict work = a->work;
  number *restrict L = a->values + g * starts[a->size];

  memset(L, 0, starts[a->size] * sizeof *L);
  for (long c = 0; c < a->cells; c++)
    for (int i = 0; i < OUTER; i++)
      for (int j = 0; j < OUTER; j++, targets++)
        if (*targets >= 0) L[*targets] += ENTRY(c, (NODES + i) * WIDTH + NODES + j);

  for (long k = 0; k < a->size; k++) {
    for (long p = starts[k]; p < starts[k + 1]; p++) work[rows[p]] = L[p];
    for (long e = a->row_starts[k]; e < a->row_starts[k + 1]; e++) {
      const long j = a->columns[e];
      const long first = a->places[e];
      const number multiplier = L[first] / L[starts[j]];
      for (long p = first; p < starts[j + 1]; p++) work[rows[p]] -= L[p] * multiplier;
    }
    const number reciprocal = 1 / (work[k] + (double)a->is_fixed[k]);
    L[starts[k]] = reciprocal;
    for (long p = starts[k] + 1; p < starts[k + 1]; p++) L[p] = work[rows[p]] * reciprocal;
  }
}
FOR_ALL_GROUPS(factor, factor_arguments)

typedef struct {
  long groups, size, components;
  long stride;          /* From one component's values to the next. */
  const int32_t *starts, *rows;
  const number *values;
  const lanes *active;  /* A group whose lanes are all zero is skipped. */
  double *x;
} solve_arguments;

void solve_of(const solve_arguments *a, long g) {
  if (!any(a->active[g] != 0)) return;
  const int32_t *starts = a->starts;
  const int32_t *rows = a->rows;
  const number *restrict L = a->values + g * starts[a->size];
  for (long m = 0; m < a->components; m++) {
    number *restrict x = (number *)(a->x + m * a->stride) + g * a->size;
    for (long k = 0; k < a->size; k++) {
      const number pivot = x[k];
      for (long p = starts[k] + 1; p < starts[k + 1]; p++) x[rows[p]] -= L[p] * pivot;
    }
    for (long k = a->size - 1; k >= 0; k--) {
      number sum = x[k] * L[starts[k]];
      for (long p = starts[k] + 1; p < starts[k + 1]; p++) sum -= L[p] * x[rows[p]];
      x[k] = sum;
    }
  }
}
FOR_ALL_GROUPS(solve, solve_arguments)
