/* Diffusion with the mean of the two sides for û. explicit.py has the mathematics. */

#define SIZE (NODES * COMPONENTS)
#define WIDTH (NODES + OUTER)
#define SIDES (FACETS * SIDE)  /* The nodes of u on a cell's facets */
#define BLOCK (OUTER / FACETS)
#define ON_SIDES (SIDES * COMPONENTS)
#define IN_LOCAL(j) a->local[(b * WIDTH + (j)) * COMPONENTS + m]
#define PI(i, side) a->projection[(a->kinds[b] * (long)OUTER + (i)) * NODES + (int)FACET_NODES[side]]
#define BATCHES(b) for (long b = g * a->period; b < (g + 1) * a->period; b++)

typedef struct {
  long groups, period;
  const int32_t *outer;     /* Where each cell finds the values beyond its facets. */
  const int8_t *reads_halo;
  const double *halo;
  const int8_t *has_given;  /* For each batch, whether û is given on any of its facets. */
  const lanes *is_free;     /* For each value on a facet: 0 if û is given, and otherwise 1. */
  const int32_t *kinds;
  const lanes *scale;       /* For each group, the factor of the residual. */
  lanes *fluxes;            /* Each cell's residual on its facets. */
  OPTIONAL const lanes *projection;  /* For each kind, Π, unless it is the identity. */
  OPTIONAL const lanes *matrices;    /* For each kind, a lower triangle, row by row. */
  OPTIONAL const array_pointer *stage;
  OPTIONAL const lanes *given;       /* The Dirichlet values */
  OPTIONAL lanes *local;             /* Each cell's u and û, or else its residual */
  OPTIONAL const lanes *source;      /* The moments that the load starts from */
  OPTIONAL lanes *load;
} explicit_arguments;

/* The mean of a cell's value on a facet and its neighbour's. It is zero where û is given. */
INLINE lanes mean_of_sides(const explicit_arguments *a, long b, int i, lanes own, const double *values) {
  const int32_t *places = a->outer + (b * ON_SIDES + i) * LANES;
  const lanes other = IN_LANES           ? *(const lanes *)(values + *places)
                      : a->reads_halo[b] ? gathered_with_halo(values, a->halo, places)
                                         : gathered(values, places);
  const lanes mean = 0.5 * (own + other);
  return a->has_given[b] ? mean * a->is_free[b * ON_SIDES + i] : mean;
}

INLINE void prefetch(const explicit_arguments *a, long b, const double *values) {
  if (!IN_LANES) fetch_ahead(values, a->outer + b * ON_SIDES * LANES, ON_SIDES, a->period - b);
}

/* Sets x to the u and the û of component m. */
INLINE void gather(const explicit_arguments *a, long b, int m, lanes *restrict x) {
  const double *stage = a->stage->values;
  lanes means[SIDES];
  EACH(i, NODES) x[i] = ((const lanes *)stage)[b * SIZE + i * COMPONENTS + m];
  EACH(i, SIDES) means[i] = mean_of_sides(a, b, i * COMPONENTS + m, x[(int)FACET_NODES[i]], stage);
  EACH(i, OUTER) {
    const int first = i / BLOCK * SIDE;
    x[NODES + i] = OUTER == SIDES ? means[i] : NOTHING;
    if (OUTER < SIDES) EACH(j, SIDE) x[NODES + i] += PI(i, first + j) * means[first + j];
  }
  if (a->has_given[b] && a->given) EACH(i, OUTER) x[NODES + i] += a->given[(b * OUTER + i) * COMPONENTS + m];
}

/* The transpose of `gather`, up to the means, which `distribute` takes. */
INLINE void scatter(const explicit_arguments *a, long b, int m, lanes scale, const lanes *restrict residual) {
  EACH(i, NODES) {
    const long place = b * SIZE + i * COMPONENTS + m;
    a->load[place] = (a->source ? a->source[place] : ZERO) - scale * residual[i];
  }
  EACH(i, SIDES) {
    const int first = i / SIDE * BLOCK;
    lanes flux = OUTER == SIDES ? residual[NODES + i] : NOTHING;
    if (OUTER < SIDES) EACH(j, BLOCK) flux += PI(first + j, i) * residual[NODES + first + j];
    a->fluxes[b * ON_SIDES + i * COMPONENTS + m] = flux;
  }
}

void localise_of(const explicit_arguments *a, long g) {
  BATCHES(b) {
    prefetch(a, b, a->stage->values);
    EACH(m, COMPONENTS) {
      lanes x[WIDTH];
      gather(a, b, m, x);
      EACH(j, WIDTH) IN_LOCAL(j) = x[j];
    }
  }
}
FOR_ALL_GROUPS(localise, explicit_arguments)

void subtract_of(const explicit_arguments *a, long g) {
  const lanes scale = a->scale[g];
  BATCHES(b) EACH(m, COMPONENTS) {
    lanes residual[WIDTH];
    EACH(j, WIDTH) residual[j] = IN_LOCAL(j);
    scatter(a, b, m, scale, residual);
  }
}
FOR_ALL_GROUPS(subtract, explicit_arguments)

/* The last two in one pass, with a matrix between them. */
void subtract_product_of(const explicit_arguments *a, long g) {
  const lanes scale = a->scale[g];
  BATCHES(b) {
    const lanes *restrict X = a->matrices + a->kinds[b] * (WIDTH * (WIDTH + 1L) / 2);
    prefetch(a, b, a->stage->values);
    EACH(m, COMPONENTS) {
      lanes x[WIDTH], residual[WIDTH];
      gather(a, b, m, x);
      EACH(i, WIDTH) {
        const lanes *row = X + i * (i + 1) / 2;
        residual[i] = row[i] * x[i];
        EACH(j, i) {
          residual[i] += row[j] * x[j];
          residual[j] += row[j] * x[i];
        }
      }
      scatter(a, b, m, scale, residual);
    }
  }
}
FOR_ALL_GROUPS(subtract_product, explicit_arguments)

/* The transpose of taking the mean: û's residual goes to the two cells that made û. */
void distribute_of(const explicit_arguments *a, long g) {
  const lanes scale = a->scale[g];
  BATCHES(b) {
    prefetch(a, b, (double *)a->fluxes);
    lanes load[SIZE];
    EACH(i, SIZE) load[i] = a->load[b * SIZE + i];
    EACH(i, SIDES) EACH(m, COMPONENTS) {
      const int place = i * COMPONENTS + m;
      const lanes own = a->fluxes[b * ON_SIDES + place];
      load[(int)FACET_NODES[i] * COMPONENTS + m] -= scale * mean_of_sides(a, b, place, own, (double *)a->fluxes);
    }
    EACH(i, SIZE) a->load[b * SIZE + i] = load[i];
  }
}
FOR_ALL_GROUPS(distribute, explicit_arguments)

typedef struct {
  long groups, period;
  const lanes *nu, *eigenvalues;  /* For each cell */
  lanes *rate;                    /* For each group */
} rate_arguments;

void raise_rate_of(const rate_arguments *a, long g) {
  lanes rate = a->rate[g];
  BATCHES(b) rate = lanes_fmax(rate, a->nu[b] * a->eigenvalues[b]);
  a->rate[g] = rate;
}
FOR_ALL_GROUPS(raise_rate, rate_arguments)
