/* A linear stage, condensed onto the trace. solvers/linear_stage.py names the matrices. */

#define SIZE (NODES * COMPONENTS)

typedef struct {
  long groups, period;
  const lanes *dt;          /* For each group. One whose steps are all zero is skipped. */
  const lanes *theta;
  const lanes *matrices;    /* For each kind: [[P, E], [R, S]]. */
  const int32_t *kinds;
  const int32_t *rows, *columns;  /* Where each cell adds to the trace, and where it reads it. */
  long stride;              /* From one component's trace to the next. Each ends in a spare lane. */
  const double *known;      /* What the boundary data adds to the right-hand side. */
  double *trace;
  lanes *u, *slope;
} arguments;

#define WIDTH (NODES + OUTER)
#define EACH_BATCH(b) \
  for (long b = g * a->period, stop = any(a->dt[g] != 0) ? b + a->period : b; b < stop; b++)

void condense_of(const arguments *a, long g) {
  const long size = (a->stride - LANES) / a->groups;
  for (long start = g * size; start < COMPONENTS * a->stride; start += a->stride)
    memcpy(a->trace + start, a->known + start, size * sizeof *a->trace);
  EACH_BATCH(b) {
    const lanes *R = a->matrices + (a->kinds[b] * (long)WIDTH + NODES) * WIDTH;
    EACH(m, COMPONENTS) EACH(i, OUTER) {
      const int32_t *rows = a->rows + (b * OUTER + i) * LANES;
      double *trace = a->trace + m * a->stride;
      lanes sum = NOTHING;
      EACH(j, NODES) sum += R[i * WIDTH + j] * a->u[b * SIZE + j * COMPONENTS + m];
      if (ALIGNED) *(lanes *)(trace + *rows) += sum;
      else for (int l = 0; l < LANES; l++) trace[rows[l]] += sum[l];
    }
  }
}
FOR_ALL_GROUPS(condense, arguments)

void recover_of(const arguments *a, long g) {
  EACH_BATCH(b) {
    const lanes *P = a->matrices + a->kinds[b] * (long)WIDTH * WIDTH;
    const lanes theta = choose(a->dt[g] != 0, a->theta[g], ZERO);
    EACH(m, COMPONENTS) {
      const double *trace = a->trace + m * a->stride;
      lanes x[WIDTH], *u = a->u + b * SIZE + m;
      EACH(j, NODES) x[j] = u[j * COMPONENTS];
      EACH(j, OUTER) {
        const int32_t *columns = a->columns + (b * OUTER + j) * LANES;
        x[NODES + j] = ALIGNED ? *(const lanes *)(trace + *columns) : gathered(trace, columns);
      }
      EACH(i, NODES) {
        lanes sum = NOTHING;
        EACH(j, WIDTH) sum += P[i * WIDTH + j] * x[j];
        a->slope[b * SIZE + i * COMPONENTS + m] = sum;
        u[i * COMPONENTS] = x[i] + theta * sum;
      }
    }
  }
}
FOR_ALL_GROUPS(recover, arguments)
