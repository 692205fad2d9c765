/* The parts of an explicit diffusion that pass values between cells. eddy.py says what for. */

#define SIZE (NODES * COMPONENTS)
#define ON_FACETS (OUTER * COMPONENTS)
#define LOCAL (SIZE + ON_FACETS)

typedef struct {
  long groups, period, cells;
  OPTIONAL const array_pointer *stage;
  const int32_t *kinds;
  const lanes *projection;  /* For each kind, Π. */
  const int32_t *index;     /* Where each cell's values on its facets lie in `sums`. */
  const lanes *shares;      /* For each of those, a cell's share in û: 1/2, 1, or 0 if û is given. */
  OPTIONAL const lanes *given;
  lanes *local;             /* Each cell's u and û, or else its residual */
  double *sums;
  OPTIONAL lanes *load;
} eddy_arguments;

#define BATCHES(b) for (long b = g * a->period; b < (g + 1) * a->period; b++)

/* Sums the values of a facet's two sides. */
void add_sides_of(const eddy_arguments *a, long g) {
  for (long i = g * a->period * ON_FACETS * LANES; i < (g + 1) * a->period * ON_FACETS * LANES; i++)
    a->sums[a->index[i]] = 0;
  BATCHES(b) {
    const int used = a->cells - b * LANES < LANES ? a->cells - b * LANES : LANES;
    EACH(i, ON_FACETS) for (int l = 0; l < used; l++)
      a->sums[a->index[(b * ON_FACETS + i) * LANES + l]] += a->local[b * LOCAL + SIZE + i][l];
  }
}
FOR_ALL_GROUPS(add_sides, eddy_arguments)

INLINE lanes share_of_sum(const eddy_arguments *a, long place) {
  return a->shares[place] * gathered(a->sums, a->index + place * LANES);
}

/* Sets each cell's u, and puts Πu in the place of û. */
void project_of(const eddy_arguments *a, long g) {
  BATCHES(b) {
    const lanes *restrict u = (const lanes *)a->stage->values + b * SIZE;
    const lanes *restrict P = a->projection + a->kinds[b] * (long)OUTER * NODES;
    lanes *restrict local = a->local + b * LOCAL;
    EACH(i, SIZE) local[i] = u[i];
    EACH(m, COMPONENTS) EACH(i, OUTER) {
      lanes sum = NOTHING;
      EACH(j, NODES) sum += P[i * NODES + j] * u[j * COMPONENTS + m];
      local[SIZE + i * COMPONENTS + m] = sum;
    }
  }
}
FOR_ALL_GROUPS(project, eddy_arguments)

void average_of(const eddy_arguments *a, long g) {
  BATCHES(b) EACH(i, ON_FACETS)
    a->local[b * LOCAL + SIZE + i] = share_of_sum(a, b * ON_FACETS + i) + a->given[b * ON_FACETS + i];
}
FOR_ALL_GROUPS(average, eddy_arguments)

/* The transpose of the last two: û's residual goes to the cells that made û. */
void distribute_of(const eddy_arguments *a, long g) {
  BATCHES(b) {
    const lanes *restrict P = a->projection + a->kinds[b] * (long)OUTER * NODES;
    lanes on_facets[ON_FACETS];
    EACH(i, ON_FACETS) on_facets[i] = share_of_sum(a, b * ON_FACETS + i);
    EACH(m, COMPONENTS) EACH(j, NODES) {
      lanes sum = a->local[b * LOCAL + j * COMPONENTS + m];
      EACH(i, OUTER) sum += P[i * NODES + j] * on_facets[i * COMPONENTS + m];
      a->load[b * SIZE + j * COMPONENTS + m] -= sum;
    }
  }
}
FOR_ALL_GROUPS(distribute, eddy_arguments)
