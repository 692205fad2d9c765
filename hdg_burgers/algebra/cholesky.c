/* Sparse L D Lᵀ, for one matrix or for one in each lane. A `number` is a double in the first case,
   and `lanes` in the second. L is stored by column, and 1/D takes the place of its diagonal.

   The BLOCK columns of one facet have the same rows below their diagonal block. That part of a
   column is its tail, and the tails of a block are worked on together. */

#define WIDTH (NODES + OUTER)
#if IN_LANES
#define ENTRY(cell, k) a->matrices[a->kinds[g * a->cells + (cell)] * (long)WIDTH * WIDTH + (k)]
#else
#define ENTRY(cell, k) \
  a->matrices[a->kinds[(cell) / LANES] * (long)WIDTH * WIDTH + (k)][(cell) % LANES]
#endif

/* Where the tail of a block's cth column starts, and the length of the block's tails. */
#define TAIL(first, c) (starts[(first) + (c)] + BLOCK - (c))
#define LENGTH(first) (starts[(first) + 1] - TAIL(first, 0))

typedef struct {
  long groups, size, cells;
  const int32_t *starts, *rows;                  /* By column, the diagonal first. */
  const int32_t *row_starts, *columns;           /* For each block of rows, the blocks to its left, */
  const int32_t *places;                         /* and where in their tails it starts. */
  const lanes *matrices;                         /* Those of the cells, by kind. */
  const int32_t *kinds;
  const int32_t *targets;                        /* Where each of a cell's entries goes, or -1. */
  const int8_t *is_fixed;
  int8_t *is_stale;                              /* For each group: whether its matrices are new. */
  number *values;
  number *work;                                  /* A block of columns, by row. */
} factor_arguments;

/* Takes from `work` what the block of columns from `first` on adds to it. */
static inline void eliminate(const factor_arguments *a, const number *restrict L, long first,
                             long place, number *restrict work) {
  const int32_t *starts = a->starts;
  const number *tails[BLOCK];
  number multipliers[BLOCK][BLOCK];
  EACH(j, BLOCK) {
    const number pivot = 1 / L[starts[first + j]];
    tails[j] = L + TAIL(first, j);
    EACH(c, BLOCK) multipliers[j][c] = tails[j][place + c] * pivot;
  }
  const int32_t *rows = a->rows + TAIL(first, 0);
  for (long t = place; t < LENGTH(first); t++)
    EACH(c, BLOCK) {
      number sum = work[rows[t] * BLOCK + c];
      EACH(j, BLOCK) sum -= tails[j][t] * multipliers[j][c];
      work[rows[t] * BLOCK + c] = sum;
    }
}

/* Turns the cth column of `work` into one of L, with the columns before it in its block. */
static inline void finish(const factor_arguments *a, number *restrict L, long first, long c,
                          number *restrict work) {
  const int32_t *starts = a->starts;
  const int32_t *rows = a->rows;
  const long k = first + c;
  for (long j = first; j < k; j++) {
    const long in_row = starts[j] + k - j;
    const number multiplier = L[in_row] / L[starts[j]];
    for (long p = in_row; p < starts[j + 1]; p++) work[rows[p] * BLOCK + c] -= L[p] * multiplier;
  }
  const number reciprocal = 1 / (work[k * BLOCK + c] + (double)a->is_fixed[k]);
  L[starts[k]] = reciprocal;
  for (long p = starts[k] + 1; p < starts[k + 1]; p++) L[p] = work[rows[p] * BLOCK + c] * reciprocal;
}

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

  for (long first = 0; first < a->size; first += BLOCK) {
    for (long c = 0; c < BLOCK; c++)
      for (long p = starts[first + c]; p < starts[first + c + 1]; p++) work[rows[p] * BLOCK + c] = L[p];
    for (long e = a->row_starts[first / BLOCK]; e < a->row_starts[first / BLOCK + 1]; e++)
      eliminate(a, L, a->columns[e], a->places[e], work);
    for (long c = 0; c < BLOCK; c++) finish(a, L, first, c, work);
  }
}
FOR_ALL_GROUPS(factor, factor_arguments)

typedef struct {
  long groups, size;
  long stride;          /* From one component's values to the next. */
  const int32_t *starts, *rows;
  const number *values;
  const lanes *active;  /* A group whose lanes are all zero is skipped. */
  double *x;
} solve_arguments;

#define X(m, row) ((number *)(x + (m) * stride))[row]
#define WITHIN(first, row, column) L[starts[(first) + (column)] + (row) - (column)]

/* All the components are solved in one pass, since reading L is most of the work. */
void solve_of(const solve_arguments *a, long g) {
  if (!any(a->active[g] != 0)) return;
  const int32_t *starts = a->starts;
  const long stride = a->stride;
  const number *restrict L = a->values + g * starts[a->size];
  double *restrict x = (double *)((number *)a->x + g * a->size);
  number own[COMPONENTS][BLOCK];

  for (long first = 0; first < a->size; first += BLOCK) {
    const int32_t *rows = a->rows + TAIL(first, 0);
    EACH(m, COMPONENTS) EACH(c, BLOCK) {
      own[m][c] = X(m, first + c);
      EACH(j, c) own[m][c] -= WITHIN(first, c, j) * own[m][j];
      X(m, first + c) = own[m][c];
    }
    for (long t = 0; t < LENGTH(first); t++)
      EACH(m, COMPONENTS) {
        number sum = X(m, rows[t]);
        EACH(c, BLOCK) sum -= L[TAIL(first, c) + t] * own[m][c];
        X(m, rows[t]) = sum;
      }
  }

  for (long first = a->size - BLOCK; first >= 0; first -= BLOCK) {
    const int32_t *rows = a->rows + TAIL(first, 0);
    EACH(m, COMPONENTS) EACH(c, BLOCK) own[m][c] = X(m, first + c) * L[starts[first + c]];
    for (long t = 0; t < LENGTH(first); t++)
      EACH(m, COMPONENTS) EACH(c, BLOCK) own[m][c] -= L[TAIL(first, c) + t] * X(m, rows[t]);
    EACH(m, COMPONENTS) EACH(from_last, BLOCK) {
      const int c = BLOCK - 1 - from_last;
      EACH(j, from_last) own[m][c] -= WITHIN(first, c + 1 + j, c) * own[m][c + 1 + j];
      X(m, first + c) = own[m][c];
    }
  }
}
FOR_ALL_GROUPS(solve, solve_arguments)
