/* A constant ν as an explicit term, in two passes over the cells. weak_diffusion.py says more. */

#define SIZE (NODES * COMPONENTS)
#define ON_FACETS (OUTER * COMPONENTS)
#define WIDTH (NODES + OUTER)

typedef struct {
  long batches;
  const int32_t *outer;          /* Where each cell finds the values beyond its facets. */
  const int8_t *reads_halo;
  const double *halo;
  const int8_t *has_given;       /* For each batch, whether û is given on any of its facets. */
  const lanes *is_free, *given;  /* For each value on a facet: 1 or 0, and û where it is 0. */
  const array_pointer *stage;
  const int32_t *kinds;
  const lanes *matrices;         /* For each kind, a lower triangle, row by row. */
  OPTIONAL const lanes *source;  /* The moments that the load starts from. */
  lanes *fluxes;                 /* Each cell's residual on its facets. */
  lanes *load;
} weak_arguments;

/* The mean of a cell's value on a facet and its neighbour's. It is zero where û is given. */
INLINE lanes mean_of_sides(const weak_arguments *a, long b, int i, lanes own, const double *values) {
  const int32_t *places = a->outer + (b * ON_FACETS + i) * LANES;
  const lanes other =
      a->reads_halo[b] ? gathered_with_halo(values, a->halo, places) : gathered(values, places);
  const lanes mean = 0.5 * (own + other);
  return a->has_given[b] ? mean * a->is_free[b * ON_FACETS + i] : mean;
}

void diffuse(const weak_arguments *a) {
  for (long b = 0; b < a->batches; b++) {
    const lanes *restrict u = (const lanes *)a->stage->values + b * SIZE;
    const lanes *restrict X = a->matrices + a->kinds[b] * (WIDTH * (WIDTH + 1L) / 2);
    fetch_ahead(a->stage->values, a->outer + b * ON_FACETS * LANES, ON_FACETS, a->batches - b);
    EACH(m, COMPONENTS) {
      lanes x[WIDTH], residual[WIDTH];
      EACH(i, NODES) x[i] = u[i * COMPONENTS + m];
      EACH(i, OUTER)
        x[NODES + i] = mean_of_sides(a, b, i * COMPONENTS + m, x[(int)FACET_NODES[i]], a->stage->values);
      if (a->has_given[b]) EACH(i, OUTER) x[NODES + i] += a->given[b * ON_FACETS + i * COMPONENTS + m];

      EACH(i, WIDTH) {
        const lanes *row = X + i * (i + 1) / 2;
        residual[i] = row[i] * x[i];
        EACH(j, i) {
          residual[i] += row[j] * x[j];
          residual[j] += row[j] * x[i];
        }
      }
      EACH(i, NODES) {
        const long place = b * SIZE + i * COMPONENTS + m;
        a->load[place] = (a->source ? a->source[place] : ZERO) - residual[i];
      }
      EACH(i, OUTER) a->fluxes[b * ON_FACETS + i * COMPONENTS + m] = residual[NODES + i];
    }
  }
}

/* The transpose of taking the mean: û's residual goes to the two cells that made û. */
void distribute(const weak_arguments *a) {
  for (long b = 0; b < a->batches; b++) {
    fetch_ahead((double *)a->fluxes, a->outer + b * ON_FACETS * LANES, ON_FACETS, a->batches - b);
    lanes load[SIZE];
    EACH(i, SIZE) load[i] = a->load[b * SIZE + i];
    EACH(i, OUTER) EACH(m, COMPONENTS) {
      const int place = i * COMPONENTS + m;
      const lanes own = a->fluxes[b * ON_FACETS + place];
      load[(int)FACET_NODES[i] * COMPONENTS + m] -= mean_of_sides(a, b, place, own, (double *)a->fluxes);
    }
    EACH(i, SIZE) a->load[b * SIZE + i] = load[i];
  }
}
