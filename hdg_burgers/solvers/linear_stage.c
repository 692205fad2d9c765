/* A linear stage, condensed onto the trace. linear_stage.py names the matrices. */

#define SIZE (NODES * COMPONENTS)
#define WIDTH (NODES + OUTER)

typedef struct {
  long groups, period;
  long examples_count;          /* Each group has so many distinct matrices, */
  const int32_t *examples;      /* which are those of these of its batches. */
  const lanes *dt;
  double diagonal;              /* θ = diagonal * dt */
  const lanes *viscosity;       /* For each group. */
  const lanes *diffusion;       /* Lower triangles, row by row. */
  const int32_t *diffusion_kinds;
  const lanes *masses;
  const int32_t *mass_kinds;
  OPTIONAL const lanes *robin;  /* For each batch, what a Robin condition adds to D. */
  OPTIONAL const lanes *derivatives;  /* For each batch, the matrix J. Without it, J = I. */
  int8_t *is_due;               /* For each group: whether more than θ has changed. */
  int8_t *is_stale;             /* Whether its trace system must be factored anew. */
  long *count;                  /* How often a group was set up. */
  lanes *theta, *matrices, *work;
} set_up_arguments;

/* Entry j of a row's first NODES entries times J. */
INLINE lanes times_derivative(const lanes *row, const lanes *J, int j) {
  if (!J) return row[j];
  lanes sum = ZERO;
  for (int k = 0; k < NODES; k++) sum += row[k] * J[k * NODES + j];
  return sum;
}

static void exchange(mask chosen, lanes *first, lanes *second, int count) {
  for (int j = 0; j < count; j++) {
    const lanes kept = first[j];
    first[j] = choose(chosen, second[j], kept);
    second[j] = choose(chosen, kept, second[j]);
  }
}

/* Turns [[A, B], [C, D]] into [[P, E], [R, S]], in place. G starts as the mass matrix. */
INLINE void condense_matrix(lanes (*restrict X)[WIDTH], lanes (*restrict G)[NODES], const lanes *J, lanes theta) {
  for (int i = 0; i < NODES; i++)
    for (int j = 0; j < NODES; j++) G[i][j] += theta * times_derivative(X[i], J, j);

  /* Gauss and Jordan's elimination turns [A, B] into W [A, B]. Without J, G is definite. */
  for (int p = 0; p < NODES; p++) {
    for (int i = p + 1; i < NODES && J; i++) {
      const mask is_greater = lanes_fabs(G[i][p]) > lanes_fabs(G[p][p]);
      exchange(is_greater, G[p], G[i], NODES);
      exchange(is_greater, X[p], X[i], WIDTH);
    }
    const lanes reciprocal = 1 / G[p][p];
    for (int j = p + 1; j < NODES; j++) G[p][j] *= reciprocal;
    for (int j = 0; j < WIDTH; j++) X[p][j] *= reciprocal;
    for (int i = 0; i < NODES; i++) {
      if (i == p) continue;
      const lanes factor = G[i][p];
      for (int j = p + 1; j < NODES; j++) G[i][j] -= factor * G[p][j];
      for (int j = 0; j < WIDTH; j++) X[i][j] -= factor * X[p][j];
    }
  }
  for (int i = 0; i < NODES; i++)
    for (int j = 0; j < WIDTH; j++) X[i][j] = -X[i][j];

  for (int i = NODES; i < WIDTH; i++) {
    lanes *row_of_C = G[0];
    for (int k = 0; k < NODES; k++) row_of_C[k] = theta * times_derivative(X[i], J, k);
    for (int k = 0; k < NODES; k++)
      for (int j = 0; j < WIDTH; j++) X[i][j] += row_of_C[k] * X[k][j];
    for (int j = 0; j < NODES; j++) X[i][j] = -X[i][j];
  }
}

/* A θ that differs by round-off alone is not worth new matrices. */
void set_up_of(const set_up_arguments *a, long g) {
  const lanes wanted = a->diagonal * a->dt[g];
  const mask is_new = (a->dt[g] != 0) & (lanes_fabs(a->theta[g] - wanted) > 1e-9 * a->theta[g]);
  if (!any(is_new) && !a->is_due[g]) return;
  a->theta[g] = choose(is_new, wanted, a->theta[g]);
  a->is_due[g] = 0;
  a->is_stale[g] = 1;
  ++*a->count;

  for (long e = 0; e < a->examples_count; e++) {
    const long b = g * a->period + a->examples[e];
    lanes (*X)[WIDTH] = (void *)(a->matrices + (g * a->examples_count + e) * WIDTH * WIDTH);
    const lanes *packed = a->diffusion + a->diffusion_kinds[b] * (WIDTH * (WIDTH + 1L) / 2);
    for (int i = 0; i < WIDTH; i++)
      for (int j = 0; j <= i; j++) X[i][j] = X[j][i] = a->viscosity[g] * *packed++;
    for (int i = 0; i < OUTER && a->robin; i++)
      for (int j = 0; j < OUTER; j++) X[NODES + i][NODES + j] += a->robin[(b * OUTER + i) * OUTER + j];
    memcpy(a->work, a->masses + a->mass_kinds[b] * (long)NODES * NODES, NODES * NODES * sizeof(lanes));
    if (a->derivatives) condense_matrix(X, (void *)a->work, a->derivatives + b * NODES * NODES, a->theta[g]);
    else condense_matrix(X, (void *)a->work, NULL, a->theta[g]);
  }
}
FOR_ALL_GROUPS(set_up, set_up_arguments)

typedef struct {
  long groups, period;
  const lanes *dt;          /* For each group. One whose steps are all zero is skipped. */
  const lanes *theta;
  const lanes *matrices;    /* For each kind: [[P, E], [R, S]]. */
  const int32_t *kinds;
  const int32_t *rows;      /* Where each cell adds to the trace: nowhere, for a Dirichlet facet. */
  const int32_t *columns;   /* Where it reads the trace, which is zero on Dirichlet facets. */
  const int8_t *has_data;   /* For each batch, whether the next two may be other than zero. */
  const lanes *dirichlet, *load;
  long stride;              /* From one component's trace to the next. Each ends in a spare lane. */
  double *trace;
  const array_pointer *stage;        /* It holds z, and then U. */
  lanes *slope;
} stage_arguments;

#define ON_FACETS(data, b, i, m) (data)[((b) * OUTER + (i)) * COMPONENTS + (m)]

/* The loads, less what the Dirichlet values do to the other facets. */
static __attribute__((noinline)) void add_data(const stage_arguments *a, long b) {
  const lanes *S = a->matrices + (a->kinds[b] * (long)WIDTH + NODES) * WIDTH + NODES;
  for (int m = 0; m < COMPONENTS; m++)
    for (int i = 0; i < OUTER; i++) {
      const int32_t *rows = a->rows + (b * OUTER + i) * LANES;
      lanes sum = ON_FACETS(a->load, b, i, m);
      for (int j = 0; j < OUTER; j++) sum -= S[i * WIDTH + j] * ON_FACETS(a->dirichlet, b, j, m);
      for (int l = 0; l < LANES; l++) a->trace[m * a->stride + rows[l]] += sum[l];
    }
}

void condense_of(const stage_arguments *a, long g) {
  if (!any(a->dt[g] != 0)) return;
  const lanes *u = (const lanes *)a->stage->values;
  const long size = (a->stride - LANES) / a->groups;
  for (int m = 0; m < COMPONENTS; m++)
    memset(a->trace + m * a->stride + g * size, 0, size * sizeof *a->trace);
  for (long b = g * a->period; b < (g + 1) * a->period; b++) {
    const lanes *R = a->matrices + (a->kinds[b] * (long)WIDTH + NODES) * WIDTH;
    EACH(m, COMPONENTS) EACH(i, OUTER) {
      const int32_t *rows = a->rows + (b * OUTER + i) * LANES;
      double *trace = a->trace + m * a->stride;
      lanes sum = NOTHING;
      EACH(j, NODES) sum += R[i * WIDTH + j] * u[b * SIZE + j * COMPONENTS + m];
      if (IN_LANES) *(lanes *)(trace + *rows) += sum;
      else for (int l = 0; l < LANES; l++) trace[rows[l]] += sum[l];
    }
    if (__builtin_expect(a->has_data[b], 0)) add_data(a, b);
  }
}
FOR_ALL_GROUPS(condense, stage_arguments)

/* A sample without a step gets a slope of zero, as its diffusion may be explicit instead. */
void recover_of(const stage_arguments *a, long g) {
  const mask is_active = a->dt[g] != 0;
  if (!any(is_active)) {
    memset(a->slope + g * a->period * SIZE, 0, a->period * SIZE * sizeof(lanes));
    return;
  }
  const lanes theta = choose(is_active, a->theta[g], ZERO);
  lanes *stage = (lanes *)a->stage->values;
  for (long b = g * a->period; b < (g + 1) * a->period; b++) {
    const lanes *P = a->matrices + a->kinds[b] * (long)WIDTH * WIDTH;
    EACH(m, COMPONENTS) {
      const double *trace = a->trace + m * a->stride;
      lanes *u = stage + b * SIZE + m;
      lanes x[WIDTH];
      EACH(j, NODES) x[j] = u[j * COMPONENTS];
      EACH(j, OUTER) {
        const int32_t *columns = a->columns + (b * OUTER + j) * LANES;
        x[NODES + j] = IN_LANES ? *(const lanes *)(trace + *columns) : gathered(trace, columns);
      }
      if (__builtin_expect(a->has_data[b], 0))
        EACH(j, OUTER) x[NODES + j] += ON_FACETS(a->dirichlet, b, j, m);
      EACH(i, NODES) {
        lanes sum = NOTHING;
        EACH(j, WIDTH) sum += P[i * WIDTH + j] * x[j];
        a->slope[b * SIZE + i * COMPONENTS + m] = choose(is_active, sum, ZERO);
        u[i * COMPONENTS] = x[i] + theta * sum;
      }
    }
  }
}
FOR_ALL_GROUPS(recover, stage_arguments)
