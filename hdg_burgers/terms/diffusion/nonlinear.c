/* The residual of diffusion on each cell, for a ν that depends on u. The Python file says more. */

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
  OPTIONAL lanes *peaks;          /* Takes about each cell's greatest ν. */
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
    if (a->peaks) a->peaks[b] = lanes_sqrt(lanes_sqrt(lanes_fabs(moments[ALL_FLUXES + 2] * per_volume)));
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
