/* Sparse matrices of BLOCK x BLOCK blocks. sparse.py documents the layout and each function. */

#define AREA (BLOCK * BLOCK)
#undef EACH
#define EACH(i) for (int i = 0; i < BLOCK; i++)
#define LOWER(i) for (long p = starts[i]; p < starts[(i) + 1]; p++)
#define DIAGONAL(i) ((long)starts[2 * rows - 1 - (i)])
#define UPPER(i) for (long p = DIAGONAL(i) + 1; p < starts[2 * rows - (i)]; p++)
#define PATTERN_OF(a)                   \
  const long rows = (a)->rows;          \
  const int32_t *starts = (a)->starts;  \
  const int32_t *columns = (a)->columns

/* One column of a block. Lanes beyond BLOCK hold what follows in memory, and are never stored. */
typedef float column __attribute__((vector_size(4 * WIDTH), aligned(4)));

static inline column times(const float *block, const float *x) {
  column sums[2] = {-(column){0}, -(column){0}};
  for (int ahead = 0; ahead < AREA; ahead += 16) __builtin_prefetch(block + 512 + ahead);
  PRAGMA(GCC unroll 16) EACH(j) sums[j % 2] += *(const column *)(block + j * BLOCK) * x[j];
  return sums[0] + sums[1];
}

/* Far from a residual its effect underflows, and some processors then take a hundred times as long. */
#ifdef __SSE__
static inline void restore(const unsigned *flags) { __builtin_ia32_ldmxcsr(*flags); }
#define FLUSH_TO_ZERO                                                             \
  const unsigned flags __attribute__((cleanup(restore))) = __builtin_ia32_stmxcsr(); \
  __builtin_ia32_ldmxcsr(flags | 0x8040)
#else
#define FLUSH_TO_ZERO
#endif

typedef struct {
  long cells, facets;
  const int32_t *places;
  const double *matrices;
  float *values;
} assembly_arguments;

void add_cells(const assembly_arguments *a) {
  const long cells = a->cells;
  const long facets = a->facets;
  const long size = facets * BLOCK;
  const int32_t *places = a->places;
  const double *matrices = a->matrices;
  float *values = a->values;
  for (long c = 0; c < cells; c++, matrices += size * size)
    for (long f = 0; f < facets; f++)
      for (long g = 0; g < facets; g++, places++) {
        if (*places < 0) continue;
        float *block = values + (long)*places * AREA;
        EACH(j) EACH(i) block[j * BLOCK + i] += matrices[(f * BLOCK + i) * size + g * BLOCK + j];
      }
}

typedef struct {
  long rows;
  const int32_t *starts, *columns;
  const float *values, *x;
  float *y;
} product_arguments;

void subtract_product(const product_arguments *a) {
  PATTERN_OF(a);
  const float *values = a->values;
  const float *x = a->x;
  float *restrict y = a->y;
  FLUSH_TO_ZERO;
  for (long i = 0; i < rows; i++) {
    column sum = {0};
    LOWER(i) sum += times(values + p * AREA, x + (long)columns[p] * BLOCK);
    EACH(k) y[i * BLOCK + k] -= sum[k];
  }
  for (long i = rows - 1; i >= 0; i--) {
    column sum = times(values + DIAGONAL(i) * AREA, x + i * BLOCK);
    UPPER(i) sum += times(values + p * AREA, x + (long)columns[p] * BLOCK);
    EACH(k) y[i * BLOCK + k] -= sum[k];
  }
}

/* target = keep * target + sign * left * right. `target` may be `left`. */
static void multiply_blocks(float *target, float keep, float sign, const float *left, const float *right) {
  static column product[BLOCK];
  EACH(j) product[j] = times(left, right + j * BLOCK);
  EACH(j) EACH(i) target[j * BLOCK + i] = keep * target[j * BLOCK + i] + sign * product[j][i];
}

static void invert_block(float *block) {
  static double a[BLOCK][BLOCK];
  EACH(j) EACH(i) a[j][i] = block[j * BLOCK + i];
  EACH(p) {
    const double reciprocal = 1 / a[p][p];
    a[p][p] = 1;
    EACH(i) a[p][i] *= reciprocal;
    EACH(j) {
      if (j == p) continue;
      const double factor = a[j][p];
      a[j][p] = 0;
      EACH(i) a[j][i] -= factor * a[p][i];
    }
  }
  EACH(j) EACH(i) block[j * BLOCK + i] = a[j][i];
}

typedef struct {
  long rows;
  const int32_t *starts, *columns;
  float *values;
  long first_shared;
} factor_arguments;

static long place_of(const factor_arguments *a, long i, long j) {
  PATTERN_OF(a);
  if (i == j) return DIAGONAL(i);
  LOWER(i) if (columns[p] == j) return p;
  UPPER(i) if (columns[p] == j) return p;
  return -1;
}

void factor_private(const factor_arguments *a) {
  PATTERN_OF(a);
  float *values = a->values;
  const long first_shared = a->first_shared;
  for (long i = 0; i < rows; i++) {
    LOWER(i) {
      const long k = columns[p];
      if (k >= first_shared) break;
      float *multiplier = values + p * AREA;
      multiply_blocks(multiplier, 0, 1, multiplier, values + DIAGONAL(k) * AREA);
      UPPER(k) {
        const long place = place_of(a, i, columns[p]);
        if (place >= 0) multiply_blocks(values + place * AREA, 1, -1, multiplier, values + p * AREA);
      }
    }
    if (i < first_shared) invert_block(values + DIAGONAL(i) * AREA);
  }
}

void factor_shared(const factor_arguments *a) {
  PATTERN_OF(a);
  float *values = a->values;
  const long first_shared = a->first_shared;
  for (long i = first_shared; i < rows; i++) {
    LOWER(i) if (columns[p] >= first_shared) memset(values + p * AREA, 0, AREA * sizeof *values);
    UPPER(i) memset(values + p * AREA, 0, AREA * sizeof *values);
    invert_block(values + DIAGONAL(i) * AREA);
  }
}

typedef struct {
  long rows;
  const int32_t *starts, *columns;
  const float *values;
  float *x;
} solve_arguments;

void solve_lower(const solve_arguments *a) {
  PATTERN_OF(a);
  const float *values = a->values;
  float *x = a->x;
  FLUSH_TO_ZERO;
  for (long i = 0; i < rows; i++) {
    column sum = {0};
    LOWER(i) sum += times(values + p * AREA, x + (long)columns[p] * BLOCK);
    EACH(k) x[i * BLOCK + k] -= sum[k];
  }
}

void solve_upper(const solve_arguments *a) {
  PATTERN_OF(a);
  const float *values = a->values;
  float *x = a->x;
  FLUSH_TO_ZERO;
  for (long i = rows - 1; i >= 0; i--) {
    column sum = {0};
    float rest[BLOCK];
    UPPER(i) sum += times(values + p * AREA, x + (long)columns[p] * BLOCK);
    EACH(k) rest[k] = x[i * BLOCK + k] - sum[k];
    sum = times(values + DIAGONAL(i) * AREA, rest);
    EACH(k) x[i * BLOCK + k] = sum[k];
  }
}

typedef struct {
  long rows;
  const int32_t *vertices;
  const float *weights;
  float *fine;
  double *coarse;
} transfer_arguments;

#define NODES (BLOCK / COMPONENTS)
#define EACH_CORNER(a)                                      \
  const int32_t *vertices = (a)->vertices;                  \
  const float *restrict weights = (a)->weights;             \
  float *restrict fine = (a)->fine;                         \
  double *restrict coarse = (a)->coarse;                    \
  for (long i = 0; i < (a)->rows; i++, vertices += CORNERS) \
    for (int c = 0; c < CORNERS && *vertices >= 0; c++)     \
      for (int m = 0; m < COMPONENTS; m++)
#define FINE(k) fine[i * BLOCK + (k) * COMPONENTS + m]
#define COARSE coarse[(long)vertices[c] * COMPONENTS + m]

void to_vertices(const transfer_arguments *a) {
  EACH_CORNER(a) {
    float sum = 0;
    for (int k = 0; k < NODES; k++) sum += weights[k * CORNERS + c] * FINE(k);
    COARSE += sum;
  }
}

void from_vertices(const transfer_arguments *a) {
  EACH_CORNER(a) {
    for (int k = 0; k < NODES; k++) FINE(k) += weights[k * CORNERS + c] * (float)COARSE;
  }
}
