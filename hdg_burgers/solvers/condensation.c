/* A stage's residual, condensed, in one pass over the cells. condensation.py has the terms.
   The factors are `stored` in single or in double precision. */

#define LOCAL (INNER + OUTER)
#define SCALAR (LOCAL / COMPONENTS)
#define BATCHES ((a->cells + LANES - 1) / LANES)
#define WIDE(value) __builtin_convertvector(value, lanes)
#define NARROW(value) __builtin_convertvector(value, stored)

typedef struct {
  long first, count;
  const lanes *blocks;
  lanes *scales;               /* A⁻¹ is stored over this, which frees it of units. */
  stored *forward, *backward;  /* [A⁻¹; -CA⁻¹] and A⁻¹B */
} keep_arguments;

void keep(const keep_arguments *a) {
  const lanes *blocks = a->blocks;
  for (long b = a->first; b < a->first + a->count; b++, blocks += LOCAL * LOCAL) {
    const lanes scale = blocks[0];
    a->scales[b] = scale;
    for (int i = 0; i < LOCAL; i++)
      for (int j = 0; j < INNER; j++)
        a->forward[(b * LOCAL + i) * INNER + j] =
            NARROW(blocks[i * LOCAL + j] / (i < INNER ? scale : SPREAD(1.0)));
    for (int i = 0; i < INNER; i++)
      for (int j = 0; j < OUTER; j++)
        a->backward[(b * INNER + i) * OUTER + j] = NARROW(blocks[i * LOCAL + INNER + j]);
  }
}

typedef struct {
  long cells, trace_size;
  const int32_t *index;
  const lanes *scales;
  const stored *forward;
  const lanes *diffusion;  /* For each kind of batch, a lower triangle, row by row. */
  const int32_t *kinds;
  const lanes *viscosity;
  OPTIONAL const lanes *source;
  OPTIONAL const lanes *load;
  const call *add_form;    /* Adds the rest of one batch's residual. */
  lanes *local;            /* The one batch of u and û that the form reads. */
  lanes *residual;         /* The one batch that it adds to. */
  const double *state;
  long eliminates;
  lanes *out;              /* The cells' residual, or with `eliminates`, A⁻¹ times that. */
  double *condensed;
} condense_arguments;

/* Sets r to a symmetric matrix times x, for one component. */
INLINE void diffuse(const lanes *packed, const lanes *restrict x, lanes *restrict r) {
  EACH(i, SCALAR) {
    const lanes own = x[i * COMPONENTS];
    /* Two sums, which take turns, hide the latency of each. */
    lanes even = NOTHING;
    lanes odd = packed[i] * own;
    EACH(j, i) {
      __builtin_prefetch(packed + j + 32);
      const lanes sum = even + packed[j] * x[j * COMPONENTS];
      even = odd;
      odd = sum;
      r[j * COMPONENTS] += packed[j] * own;
    }
    r[i * COMPONENTS] = even + odd;
    packed += i + 1;
  }
}

static inline void find_residual(const condense_arguments *a, long b) {
  lanes *restrict x = a->local;
  lanes *restrict r = a->residual;
  const double *trace = a->state + BATCHES * INNER * LANES;
  memcpy(x, a->state + b * INNER * LANES, INNER * sizeof *x);
  EACH(i, OUTER) x[INNER + i] = gathered(trace, a->index + (b * OUTER + i) * LANES);
  for (int c = 0; c < COMPONENTS; c++)
    diffuse(a->diffusion + a->kinds[b] * (SCALAR * (SCALAR + 1L) / 2), x + c, r + c);
  const lanes viscosity = a->viscosity[b];
  EACH(i, LOCAL) r[i] *= viscosity;
  if (a->source) EACH(i, INNER) r[i] -= a->source[b * INNER + i];
  if (a->load) EACH(i, OUTER) r[INNER + i] -= a->load[b * OUTER + i];
}

void condense(const condense_arguments *a) {
  const long eliminates = a->eliminates;
  memset(a->condensed, 0, a->trace_size * sizeof *a->condensed);
  for (long b = 0; b < BATCHES; b++) {
    const stored *factors = a->forward + b * LOCAL * INNER;
    lanes *restrict out = a->out + b * INNER;
    for (long i = 0; i < LOCAL * INNER && eliminates; i += 64 / sizeof *factors)
      __builtin_prefetch(factors + i, 0, 2);
    find_residual(a, b);
    a->add_form->run(a->add_form->arguments, b);

    lanes *restrict r = a->residual;
    if (!eliminates) memcpy(out, r, INNER * sizeof *r);
    for (int i = 0; i < LOCAL && eliminates; i++) {
      lanes sum = NOTHING;
      EACH(j, INNER) sum += WIDE(factors[i * INNER + j]) * r[j];
      if (i < INNER) out[i] = sum * a->scales[b];
      else r[i] += sum;
    }
    const long used = a->cells - b * LANES < LANES ? a->cells - b * LANES : LANES;
    const int32_t *index = a->index + b * OUTER * LANES;
    for (int i = 0; i < OUTER; i++)
      for (long l = 0; l < used; l++) a->condensed[index[i * LANES + l]] += r[INNER + i][l];
  }
}

typedef struct {
  long cells;
  const int32_t *index;
  const stored *backward;
  double *correction;
} recover_arguments;

void recover(const recover_arguments *a) {
  const double *trace = a->correction + BATCHES * INNER * LANES;
  lanes *u = (lanes *)a->correction;
  for (long b = 0; b < BATCHES; b++, u += INNER) {
    lanes x[OUTER];
    const stored *factors = a->backward + b * INNER * OUTER;
    EACH(j, OUTER) x[j] = gathered(trace, a->index + (b * OUTER + j) * LANES);
    for (int i = 0; i < INNER; i++) {
      lanes sums[2] = {NOTHING, NOTHING};
      EACH(j, OUTER) {
        if (j % 4 == 0) __builtin_prefetch(factors + i * OUTER + j + 256);
        sums[j % 2] += WIDE(factors[i * OUTER + j]) * x[j];
      }
      u[i] -= sums[0] + sums[1];
    }
  }
}
