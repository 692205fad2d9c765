/* The linear maps that lie between the kernels of an IMEX step's adjoint. The Python file says which. */

#define SIZE (NODES * COMPONENTS)
/* A group that takes no step is left as it is. */
#define BATCHES(b) if (any(a->dt[g] != 0)) for (long b = g * a->period; b < (g + 1) * a->period; b++)

INLINE void apply(const lanes *restrict matrix, const lanes *restrict x, lanes *restrict out) {
  EACH(m, COMPONENTS) EACH(i, NODES) {
    lanes sum = NOTHING;
    EACH(j, NODES) sum += matrix[i * NODES + j] * x[j * COMPONENTS + m];
    out[i * COMPONENTS + m] = sum;
  }
}

typedef struct {
  long groups, period;
  const lanes *dt;
  const lanes *matrices;
  const int32_t *kinds;
  long count;
  const lanes *const *terms;
  lanes *out;
} multiply_arguments;

void multiply_of(const multiply_arguments *a, long g) {
  BATCHES(b) {
    lanes x[SIZE];
    EACH(i, SIZE) x[i] = a->terms[0][b * SIZE + i];
    for (long t = 1; t < a->count; t++) EACH(i, SIZE) x[i] += a->terms[t][b * SIZE + i];
    apply(a->matrices + a->kinds[b] * (long)NODES * NODES, x, a->out + b * SIZE);
  }
}
FOR_ALL_GROUPS(multiply, multiply_arguments)

typedef struct {
  long groups, period;
  const lanes *dt;
  const lanes *inverses;
  const int32_t *kinds;
  const lanes *by_u;
  const double *by_outer, *halo;
  const int32_t *outer;
  const int8_t *reads_halo;
  lanes *out;
} absorb_arguments;

void absorb_of(const absorb_arguments *a, long g) {
  BATCHES(b) {
    const int32_t *places = a->outer + b * OUTER * LANES;
    lanes x[SIZE];
    EACH(i, SIZE) x[i] = a->by_u[b * SIZE + i];
    if (__builtin_expect(a->reads_halo[b], 0))
      EACH(i, OUTER) x[(int)FACET_DOFS[i]] += gathered_with_halo(a->by_outer, a->halo, places + i * LANES);
    else
      EACH(i, OUTER) x[(int)FACET_DOFS[i]] += IN_LANES ? *(const lanes *)(a->by_outer + places[i * LANES])
                                                       : gathered(a->by_outer, places + i * LANES);
    apply(a->inverses + a->kinds[b] * (long)NODES * NODES, x, a->out + b * SIZE);
  }
}
FOR_ALL_GROUPS(absorb, absorb_arguments)

typedef struct {
  long groups, period;
  const lanes *dt;
  long count;
  const lanes *const *terms;
  const double *weights;
  lanes *out;
} combine_arguments;

void combine_of(const combine_arguments *a, long g) {
  BATCHES(b) {
    lanes x[SIZE];
    EACH(i, SIZE) x[i] = NOTHING;
    for (long t = 0; t < a->count; t++) EACH(i, SIZE) x[i] += a->weights[t] * a->terms[t][b * SIZE + i];
    EACH(i, SIZE) a->out[b * SIZE + i] = a->dt[g] * x[i];
  }
}
FOR_ALL_GROUPS(combine, combine_arguments)

typedef struct {
  long groups, period;
  const lanes *dt;
  const lanes *values;
  lanes *out;
} add_arguments;

void add_of(const add_arguments *a, long g) {
  const mask is_active = a->dt[g] != 0;
  BATCHES(b) EACH(i, SIZE) a->out[b * SIZE + i] += choose(is_active, a->values[b * SIZE + i], ZERO);
}
FOR_ALL_GROUPS(add, add_arguments)
