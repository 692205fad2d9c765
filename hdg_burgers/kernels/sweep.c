/* A stage's residual, condensed, in one pass over the cells. solvers/condensation.py has the terms. */

#define LOCAL (INNER + OUTER)
#define SCALAR (LOCAL / COMPONENTS)
#if SINGLE
typedef float stored __attribute__((vector_size(4 * LANES), aligned(4)));
#else
typedef lanes stored;
#endif
#define WIDE(value) __builtin_convertvector(value, lanes)

typedef void kernel(long, lanes *, const lanes *, const lanes *const *, const long *,
                    const parameter *, long, long);

typedef struct {
  long cells, trace_size;
  const int32_t *index;
  lanes *scales;                 /* A⁻¹ is stored times this, which frees it of units. */
  stored *forward, *backward;    /* [A⁻¹; -CA⁻¹] and A⁻¹B */
  const lanes *diffusion;        /* For each kind of batch, a lower triangle, row by row. */
  const int32_t *kinds;
  const lanes *viscosity, *source, *load;  /* The last two may be NULL. */
  kernel *add_form;              /* The rest of the residual, and its arguments. */
  long field_count, coordinate_size;
  const lanes *const *fields;
  const long *strides;
  const lanes *coordinates;
  const parameter *constants;
  lanes *local;                  /* The one batch of u and û that the form reads. */
  double *condensed;
} arguments;

#define BATCHES ((a->cells + LANES - 1) / LANES)

void keep(const arguments *a, long first, long count, const lanes *blocks) {
  for (long b = first; b < first + count; b++, blocks += LOCAL * LOCAL) {
    const lanes scale = a->scales[b] = blocks[0];
    for (int i = 0; i < LOCAL; i++)
      for (int j = 0; j < INNER; j++)
        a->forward[(b * LOCAL + i) * INNER + j] =
            __builtin_convertvector(blocks[i * LOCAL + j] / (i < INNER ? scale : SPREAD(1.0)), stored);
    for (int i = 0; i < INNER; i++)
      for (int j = 0; j < OUTER; j++)
        a->backward[(b * INNER + i) * OUTER + j] = __builtin_convertvector(blocks[i * LOCAL + INNER + j], stored);
  }
}

static inline void residual(const arguments *a, long b, const double *state, lanes *restrict r) {
  lanes *restrict x = a->local;
  const double *trace = state + BATCHES * INNER * LANES;
  memcpy(x, state + b * INNER * LANES, INNER * sizeof *x);
  EACH(i, OUTER) x[INNER + i] = gathered(trace, a->index + (b * OUTER + i) * LANES);
  for (int c = 0; c < COMPONENTS; c++) {
    const lanes *packed = a->diffusion + a->kinds[b] * (SCALAR * (SCALAR + 1L) / 2);
    EACH(i, SCALAR) {
      const lanes own = x[i * COMPONENTS + c];
      lanes even = NOTHING, odd = packed[i] * own;
      EACH(j, i) {
        __builtin_prefetch(packed + j + 32);
        const lanes sum = even + packed[j] * x[j * COMPONENTS + c];
        even = odd, odd = sum;
        r[j * COMPONENTS + c] += packed[j] * own;
      }
      r[i * COMPONENTS + c] = even + odd;
      packed += i + 1;
    }
  }
  EACH(i, LOCAL) r[i] *= a->viscosity[b];
  if (a->source) EACH(i, INNER) r[i] -= a->source[b * INNER + i];
  if (a->load) EACH(i, OUTER) r[INNER + i] -= a->load[b * OUTER + i];
  const lanes *fields[a->field_count + 1];
  for (long f = 0; f < a->field_count; f++) fields[f] = a->fields[f] + b * a->strides[f];
  a->add_form(1, r, a->coordinates + b * a->coordinate_size, fields, a->strides, a->constants, b, 1);
}

/* The cells' part goes to `out`: the residual itself, or with `eliminates`, A⁻¹ times that. */
void condense(const arguments *a, const double *state, lanes *out, long eliminates) {
  memset(a->condensed, 0, a->trace_size * sizeof *a->condensed);
  for (long b = 0; b < BATCHES; b++, out += INNER) {
    lanes r[LOCAL];
    const stored *factors = a->forward + b * LOCAL * INNER;
    for (long i = 0; i < LOCAL * INNER && eliminates; i += 64 / sizeof *factors)
      __builtin_prefetch(factors + i, 0, 2);
    residual(a, b, state, r);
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

void recover(const arguments *a, double *correction) {
  const double *trace = correction + BATCHES * INNER * LANES;
  lanes *u = (lanes *)correction;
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
