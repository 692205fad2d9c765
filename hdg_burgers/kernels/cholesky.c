/* Sparse L D Lᵀ, for one matrix or for one in each lane. cholesky.py documents the layout. */

#if ALIGNED
typedef lanes number;
#define ENTRY(cell, k) matrices[kinds[g * cells + (cell)] * (long)WIDTH * WIDTH + (k)]
#else
typedef double number;
#define ENTRY(cell, k) matrices[kinds[(cell) / LANES] * (long)WIDTH * WIDTH + (k)][(cell) % LANES]
#endif
#define WIDTH (NODES + OUTER)

typedef struct {
  long size, groups, components, stride;
  const int32_t *starts, *rows;             /* By column, the diagonal first. */
  const int32_t *row_starts, *columns, *places;  /* The same entries by row, without the diagonal. */
  number *values;
  const lanes *active;                      /* A group whose lanes are all zero is skipped. */
  double *x;
} factors;

void factor(const factors *f, long g, long cells, const lanes *matrices, const int32_t *kinds,
            const int32_t *targets, const int8_t *is_fixed, number *work) {
  const int32_t *starts = f->starts, *rows = f->rows;
  number *L = f->values + g * starts[f->size];
  memset(L, 0, starts[f->size] * sizeof *L);
  for (long c = 0; c < cells; c++)
    for (int i = 0; i < OUTER; i++)
      for (int j = 0; j < OUTER; j++, targets++)
        if (*targets >= 0) L[*targets] += ENTRY(c, (NODES + i) * WIDTH + NODES + j);
  for (long k = 0; k < f->size; k++) {
    for (long p = starts[k]; p < starts[k + 1]; p++) work[rows[p]] = L[p];
    for (long e = f->row_starts[k]; e < f->row_starts[k + 1]; e++) {
      const long j = f->columns[e], first = f->places[e];
      const number factor = L[first] / L[starts[j]];
      for (long p = first; p < starts[j + 1]; p++) work[rows[p]] -= L[p] * factor;
    }
    const number reciprocal = L[starts[k]] = 1 / (work[k] + (double)is_fixed[k]);
    for (long p = starts[k] + 1; p < starts[k + 1]; p++) L[p] = work[rows[p]] * reciprocal;
  }
}

void solve_of(const factors *f, long g) {
  const int32_t *starts = f->starts, *rows = f->rows;
  const number *restrict L = f->values + g * starts[f->size];
  for (long m = 0; m < f->components && any(f->active[g] != 0); m++) {
    number *restrict x = (number *)(f->x + m * f->stride) + g * f->size;
    for (long k = 0; k < f->size; k++) {
      const number pivot = x[k];
      for (long p = starts[k] + 1; p < starts[k + 1]; p++) x[rows[p]] -= L[p] * pivot;
    }
    for (long k = f->size - 1; k >= 0; k--) {
      number sum = x[k] * L[starts[k]];
      for (long p = starts[k] + 1; p < starts[k + 1]; p++) sum -= L[p] * x[rows[p]];
      x[k] = sum;
    }
  }
}
FOR_ALL_GROUPS(solve, factors)
