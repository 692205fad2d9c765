/* Small dense matrices, a batch of cells at a time. dense.py documents each function. */

/* A batch of matrices. Strides count lanes, so blocks and transposes need no copy. */
typedef struct { lanes *data; long batch, row, column; } matrices;
#define MATRICES(m) lanes *m##_data, long m##_batch, long m##_row, long m##_column
#define VIEW(m) const matrices m = {m##_data, m##_batch, m##_row, m##_column}
#define AT(m, b, i, j) (m).data[(b) * (m).batch + (i) * (m).row + (j) * (m).column]

/* Several rows at once share the loads of `right` and hide the latency of each sum. */
static inline void multiply_rows(const int count, long b, long i, long j, long inner, double scale,
                                 int add, matrices out, matrices left, matrices right) {
  lanes sums[4] = {ZERO, ZERO, ZERO, ZERO};
  for (long k = 0; k < inner; k++)
    for (int r = 0; r < count; r++) {
      /* The hardware does not foresee this stride, so ask for the next batch. */
      if (j == 0) __builtin_prefetch(&AT(left, b + 1, i + r, k), 0, 2);
      sums[r] += AT(left, b, i + r, k) * AT(right, b, k, j);
    }
  for (int r = 0; r < count; r++)
    AT(out, b, i + r, j) = scale * sums[r] + (add ? AT(out, b, i + r, j) : ZERO);
}

void multiply(long batches, long rows, long columns, long inner, double scale, long add,
              MATRICES(out), MATRICES(left), MATRICES(right)) {
  VIEW(out); VIEW(left); VIEW(right);
  for (long b = 0; b < batches; b++) {
    long i = 0;
    for (; i + 4 <= rows; i += 4)
      for (long j = 0; j < columns; j++) multiply_rows(4, b, i, j, inner, scale, add, out, left, right);
    for (; i + 2 <= rows; i += 2)
      for (long j = 0; j < columns; j++) multiply_rows(2, b, i, j, inner, scale, add, out, left, right);
    for (; i < rows; i++)
      for (long j = 0; j < columns; j++) multiply_rows(1, b, i, j, inner, scale, add, out, left, right);
  }
}

void eliminate(long batches, long size, long pivots, lanes *blocks) {
  for (lanes *a = blocks; a < blocks + batches * size * size; a += size * size)
    for (long p = 0; p < pivots; p++) {
      lanes *restrict pivot_row = a + p * size;
      const lanes reciprocal = 1 / pivot_row[p];
      pivot_row[p] = SPREAD(1.0);
      for (long j = 0; j < size; j++) pivot_row[j] *= reciprocal;
      for (long i = 0; i < size; i++) {
        if (i == p) continue;
        lanes *restrict row = a + i * size;
        const lanes factor = row[p];
        row[p] = ZERO;
        for (long j = 0; j < size; j++) row[j] -= factor * pivot_row[j];
      }
    }
}

void unpack_symmetric(long batches, long size, long components, lanes *out, const lanes *matrices,
                      const int32_t *kinds, const lanes *scale) {
  const long length = size * components;
  for (long b = 0; b < batches; b++, out += length * length) {
    if (components > 1) memset(out, 0, length * length * sizeof *out);
    for (long c = 0; c < components; c++) {
      const lanes *packed = matrices + kinds[b] * (size * (size + 1) / 2);
      for (long i = c; i < length; i += components)
        for (long j = c; j <= i; j += components)
          out[i * length + j] = out[j * length + i] = scale[b] * *packed++;
    }
  }
}

void gather(long batches, long size, double *local, long stride, const int32_t *index,
            const double *shared) {
  for (long b = 0; b < batches; b++, local += stride * LANES, index += size * LANES)
    for (long i = 0; i < size * LANES; i++) local[i] = shared[index[i]];
}

void scatter_add(long cells, long size, const double *local, long stride, const int32_t *index,
                 double *shared) {
  for (; cells > 0; cells -= LANES, local += stride * LANES, index += size * LANES) {
    const long used = cells < LANES ? cells : LANES;
    for (long i = 0; i < size * LANES; i += LANES)
      for (long l = 0; l < used; l++) shared[index[i + l]] += local[i + l];
  }
}

void unbatch_permuted(long cells, long size, double scale, double *out, const int32_t *order,
                      MATRICES(blocks)) {
  VIEW(blocks);
  for (long c = 0; c < cells; c++, out += size * size, order += size)
    for (long i = 0; i < size; i++)
      for (long j = 0; j < size; j++)
        out[order[i] * size + order[j]] = scale * AT(blocks, c / LANES, i, j)[c % LANES];
}

void squares(long size, double *sums, const double *a, const double *b, const double *c) {
  double first = 0, second = 0, third = 0;
#pragma omp simd reduction(+ : first, second, third) simdlen(2 * LANES)
  for (long i = 0; i < size; i++)
    first += a[i] * a[i], second += b[i] * b[i], third += (b[i] - c[i]) * (b[i] - c[i]);
  sums[0] = first, sums[1] = second, sums[2] = third;
}

void combine(long size, double *out, long count, const double *const *terms, const double *weights) {
  long i = 0;
  for (; i + 4 * LANES <= size; i += 4 * LANES) {
    lanes sums[4] = {ZERO, ZERO, ZERO, ZERO};
    for (long t = 0; t < count; t++)
      for (int j = 0; j < 4; j++) {
        __builtin_prefetch(terms[t] + i + j * LANES + 128);
        sums[j] += weights[t] * ((const lanes *)(terms[t] + i))[j];
      }
    memcpy(out + i, sums, sizeof sums);
  }
  for (; i < size; i++) {
    double sum = 0;
    for (long t = 0; t < count; t++) sum += weights[t] * terms[t][i];
    out[i] = sum;
  }
}
