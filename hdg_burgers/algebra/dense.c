/* Small dense matrices, a batch of cells at a time. dense.py documents each function. */

#define AT(m, b, i, j) (m).data[(b) * (m).batch + (i) * (m).row + (j) * (m).column]

typedef struct {
  long batches, rows, columns, inner;
  double scale;
  long adds;
  view out, left, right;
} multiply_arguments;

/* Several rows at once share the loads of `right`, and hide the latency of each sum. */
static inline void multiply_rows(const multiply_arguments a, const int count, long b, long i) {
  for (long j = 0; j < a.columns; j++) {
    lanes sums[4] = {ZERO, ZERO, ZERO, ZERO};
    for (long k = 0; k < a.inner; k++)
      for (int r = 0; r < count; r++) {
        /* The hardware does not foresee this stride, so ask for the next batch. */
        if (j == 0) __builtin_prefetch(&AT(a.left, b + 1, i + r, k), 0, 2);
        sums[r] += AT(a.left, b, i + r, k) * AT(a.right, b, k, j);
      }
    for (int r = 0; r < count; r++)
      AT(a.out, b, i + r, j) = a.scale * sums[r] + (a.adds ? AT(a.out, b, i + r, j) : ZERO);
  }
}

void multiply(const multiply_arguments *given) {
  const multiply_arguments a = *given;
  for (long b = 0; b < a.batches; b++) {
    long i = 0;
    for (; i + 4 <= a.rows; i += 4) multiply_rows(a, 4, b, i);
    for (; i + 2 <= a.rows; i += 2) multiply_rows(a, 2, b, i);
    for (; i < a.rows; i++) multiply_rows(a, 1, b, i);
  }
}

typedef struct {
  long batches, size, pivots;
  lanes *blocks;
} eliminate_arguments;

void eliminate(const eliminate_arguments *a) {
  const long size = a->size;
  for (long b = 0; b < a->batches; b++) {
    lanes *matrix = a->blocks + b * size * size;
    for (long p = 0; p < a->pivots; p++) {
      lanes *restrict pivot_row = matrix + p * size;
      const lanes reciprocal = 1 / pivot_row[p];
      pivot_row[p] = SPREAD(1.0);
      for (long j = 0; j < size; j++) pivot_row[j] *= reciprocal;
      for (long i = 0; i < size; i++) {
        if (i == p) continue;
        lanes *restrict row = matrix + i * size;
        const lanes factor = row[p];
        row[p] = ZERO;
        for (long j = 0; j < size; j++) row[j] -= factor * pivot_row[j];
      }
    }
  }
}

typedef struct {
  long batches, size, components;
  const lanes *packed;
  const int32_t *kinds;
  const lanes *scale;
  lanes *out;
} unpack_arguments;

void unpack_symmetric(const unpack_arguments *a) {
  const long components = a->components;
  const long length = a->size * components;
  for (long b = 0; b < a->batches; b++) {
    lanes *restrict out = a->out + b * length * length;
    const lanes scale = a->scale[b];
    if (components > 1) memset(out, 0, length * length * sizeof *out);
    for (long c = 0; c < components; c++) {
      const lanes *packed = a->packed + a->kinds[b] * (a->size * (a->size + 1) / 2);
      for (long i = c; i < length; i += components)
        for (long j = c; j <= i; j += components)
          out[i * length + j] = out[j * length + i] = scale * *packed++;
    }
  }
}

typedef struct {
  long cells, size;
  view local;
  const int32_t *index;
  double *shared;
} transfer_arguments;

void gather(const transfer_arguments *a) {
  for (long b = 0; b * LANES < a->cells; b++)
    for (long i = 0; i < a->size; i++)
      AT(a->local, b, i, 0) = gathered(a->shared, a->index + (b * a->size + i) * LANES);
}

void scatter_add(const transfer_arguments *a) {
  for (long b = 0; b * LANES < a->cells; b++) {
    const long left = a->cells - b * LANES;
    const long used = left < LANES ? left : LANES;
    for (long i = 0; i < a->size; i++) {
      const int32_t *index = a->index + (b * a->size + i) * LANES;
      for (long l = 0; l < used; l++) a->shared[index[l]] += AT(a->local, b, i, 0)[l];
    }
  }
}

typedef struct {
  long groups, period;  /* Each group takes so many values. */
  const array_pointer *source;
  const int32_t *index;
  double *out;
} take_arguments;

void take_of(const take_arguments *a, long g) {
  const double *source = a->source->values;
  for (long i = g * a->period; i < (g + 1) * a->period; i++) a->out[i] = source[a->index[i]];
}
FOR_ALL_GROUPS(take, take_arguments)

typedef struct {
  long cells, size;
  double scale;
  view blocks;
  const int32_t *order;
  double *out;
} unbatch_arguments;

void unbatch_permuted(const unbatch_arguments *given) {
  const unbatch_arguments a = *given;
  for (long c = 0; c < a.cells; c++) {
    const int32_t *order = a.order + c * a.size;
    double *out = a.out + c * a.size * a.size;
    for (long i = 0; i < a.size; i++)
      for (long j = 0; j < a.size; j++)
        out[order[i] * a.size + order[j]] = a.scale * AT(a.blocks, c / LANES, i, j)[c % LANES];
  }
}

typedef struct {
  long size;
  const double *x, *y, *z;
  double *sums;
} squares_arguments;

void squares(const squares_arguments *a) {
  const double *x = a->x, *y = a->y, *z = a->z;
  const long size = a->size;
  double of_x = 0, of_y = 0, of_difference = 0;
#pragma omp simd reduction(+ : of_x, of_y, of_difference) simdlen(2 * LANES)
  for (long i = 0; i < size; i++) {
    of_x += x[i] * x[i];
    of_y += y[i] * y[i];
    of_difference += (y[i] - z[i]) * (y[i] - z[i]);
  }
  a->sums[0] = of_x;
  a->sums[1] = of_y;
  a->sums[2] = of_difference;
}

typedef struct {
  long size, count;
  const double *const *terms;
  const double *weights;
  double *out;
} combine_arguments;

void combine(const combine_arguments *given) {
  const combine_arguments a = *given;
  long i = 0;
  for (; i + 4 * LANES <= a.size; i += 4 * LANES) {
    lanes sums[4] = {ZERO, ZERO, ZERO, ZERO};
    for (long t = 0; t < a.count; t++)
      for (int j = 0; j < 4; j++) {
        __builtin_prefetch(a.terms[t] + i + j * LANES + 128);
        sums[j] += a.weights[t] * ((const lanes *)(a.terms[t] + i))[j];
      }
    memcpy(a.out + i, sums, sizeof sums);
  }
  for (; i < a.size; i++) {
    double sum = 0;
    for (long t = 0; t < a.count; t++) sum += a.weights[t] * a.terms[t][i];
    a.out[i] = sum;
  }
}

typedef struct {
  long groups, period;           /* Each group has so many lanes. */
  OPTIONAL const lanes *values;  /* Without them, zeros are copied. */
  long adds;
  lanes *out;
} copy_arguments;

void copy_of(const copy_arguments *a, long g) {
  for (long i = g * a->period; i < (g + 1) * a->period; i++)
    a->out[i] = (a->values ? a->values[i] : ZERO) + (a->adds ? a->out[i] : ZERO);
}
FOR_ALL_GROUPS(copy, copy_arguments)

typedef struct {
  long groups, period;
  const double *values;
  OPTIONAL const double *weights;
  const int32_t *sources, *targets;
  double *out;
} put_arguments;

void put_add_of(const put_arguments *a, long g) {
  for (long i = g * a->period; i < (g + 1) * a->period; i++)
    a->out[a->targets[i]] += (a->weights ? a->weights[i] : 1.0) * a->values[a->sources[i]];
}
FOR_ALL_GROUPS(put_add, put_arguments)
