/* The linear maps around the form that viscosity.py differentiates. q = Q x is linear in x. */

#define SIZE (NODES * COMPONENTS)
#define LOCAL (WIDTH * COMPONENTS)
#define ALL_FLUXES (FLUXES * COMPONENTS)
#define Q(i, j) a->flux[(a->kinds[b] * (long)FLUXES + (i)) * WIDTH + (j)]
#define S(i, j) a->stabilisation[(a->kinds[b] * (long)WIDTH + (i)) * WIDTH + (j)]
#define AT(values, j) a->values[b * LOCAL + (j) * COMPONENTS + m]
#define FLUX_AT(values, i) a->values[b * ALL_FLUXES + (int)PLACES[i][m]]

typedef struct {
  long batches;
  const int32_t *kinds;
  const lanes *flux, *stabilisation, *volumes;
  const lanes *x, *y;
  lanes *q, *p;    /* Take Q x and Q y. */
  lanes *density;  /* Takes -yᵀS x over the cell's volume. */
} spread_arguments;

void spread(const spread_arguments *a) {
  for (long b = 0; b < a->batches; b++) {
    lanes stabilised = ZERO;
    EACH(m, COMPONENTS) {
      EACH(i, FLUXES) {
        lanes q = NOTHING, p = NOTHING;
        EACH(j, WIDTH) q += Q(i, j) * AT(x, j);
        EACH(j, WIDTH) p += Q(i, j) * AT(y, j);
        FLUX_AT(q, i) = q;
        FLUX_AT(p, i) = p;
      }
      EACH(i, WIDTH) {
        lanes row = NOTHING;
        EACH(j, WIDTH) row += S(i, j) * AT(x, j);
        stabilised += row * AT(y, i);
      }
    }
    a->density[b] = -stabilised / a->volumes[b];
  }
}

typedef struct {
  long batches;
  const int32_t *kinds;
  const lanes *flux, *stabilisation, *volumes;
  const lanes *y;
  const lanes *by_u, *by_q;
  OPTIONAL const lanes *penalty;  /* ν̄. Without it, */
  const lanes *integrals;         /* each cell takes the mean of ν from this. */
  long stabilises;                /* Whether ν̄ S y belongs to the residual. */
  lanes *residual;
} collect_arguments;

void collect(const collect_arguments *a) {
  for (long b = 0; b < a->batches; b++) {
    const lanes penalty = a->penalty ? a->penalty[b] : a->integrals[b] / a->volumes[b];
    EACH(m, COMPONENTS) EACH(j, WIDTH) {
      lanes sum = j < NODES ? -a->by_u[b * SIZE + j * COMPONENTS + m] : ZERO;
      EACH(i, FLUXES) sum -= Q(i, j) * FLUX_AT(by_q, i);
      lanes stabilised = ZERO;
      if (a->stabilises) EACH(i, WIDTH) stabilised += S(j, i) * AT(y, i);
      AT(residual, j) = sum + penalty * stabilised;
    }
  }
}
