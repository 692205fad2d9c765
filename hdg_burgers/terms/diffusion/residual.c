/* The residual of diffusion on each cell, for a ν that varies, and the linear maps of its pullback. */

#define SIZE (NODES * COMPONENTS)
#define LOCAL (WIDTH * COMPONENTS)
#define ALL_FLUXES (FLUXES * COMPONENTS)

typedef struct {
  long groups, period;
  const lanes *local;             /* Each cell's u and û */
  const int32_t *kinds;
  const lanes *flux;              /* For each kind, the map to q, */
  const lanes *stabilisation;     /* and S_h. */
  const call *add_form;           /* It reads one batch of u and q, and adds to one of moments: */
  lanes *u, *q, *moments;         /* (ν q, r), and then the integrals of 1, ν and ν⁴. */
  OPTIONAL const lanes *penalty;  /* ν̄. Without it, each cell takes its mean of ν. */
  OPTIONAL lanes *greatest_nu;    /* Takes about each cell's greatest ν. */
  lanes *residual;
} residual_arguments;

void evaluate_of(const residual_arguments *a, long g) {
  for (long b = g * a->period; b < (g + 1) * a->period; b++) {
    const lanes *restrict x = a->local + b * LOCAL;
    const lanes *restrict Q = a->flux + a->kinds[b] * (long)FLUXES * WIDTH;
    const lanes *restrict S = a->stabilisation + a->kinds[b] * (long)WIDTH * WIDTH;
    memcpy(a->u, x, SIZE * sizeof *x);
    EACH(m, COMPONENTS) EACH(i, FLUXES) {
      lanes sum = NOTHING;
      EACH(j, WIDTH) sum += Q[i * WIDTH + j] * x[j * COMPONENTS + m];
      a->q[(int)PLACES[i][m]] = sum;
    }
    memset(a->moments, 0, (ALL_FLUXES + 3) * sizeof *x);
    a->add_form->run(a->add_form->arguments, b);

    const lanes *restrict moments = a->moments;
    const lanes per_volume = 1 / moments[ALL_FLUXES];
    const lanes penalty = a->penalty ? a->penalty[b] : moments[ALL_FLUXES + 1] * per_volume;
    if (a->greatest_nu) a->greatest_nu[b] = lanes_sqrt(lanes_sqrt(lanes_fabs(moments[ALL_FLUXES + 2] * per_volume)));
    EACH(m, COMPONENTS) EACH(j, WIDTH) {
      lanes stabilised = NOTHING;
      lanes weighted = NOTHING;
      EACH(i, WIDTH) stabilised += S[j * WIDTH + i] * x[i * COMPONENTS + m];
      EACH(i, FLUXES) weighted += Q[i * WIDTH + j] * moments[(int)PLACES[i][m]];
      a->residual[b * LOCAL + j * COMPONENTS + m] = weighted + penalty * stabilised;
    }
  }
}
FOR_ALL_GROUPS(evaluate, residual_arguments)

/* The maps before and after the form that residual_pullback.py differentiates. q = Q x. */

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
