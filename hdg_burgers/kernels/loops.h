/* What the kernels that are made of loops.py's loops have in common. */

#define SIZE (NODES * COMPONENTS)
/* Each kind of batch has |det J| J⁻¹ and |det J|, once or for each point, then one over the cell's
   size, and then the inverse mass: on affine cells, a factor of the reference cell's. */
#define GEOMETRY (METRIC + 1 + (AFFINE ? 1 : NODES * NODES))

/* Fetches the values beyond one batch's facets. In an ensemble, a cell's samples lie together. */
INLINE void gather_outer(lanes *restrict outer, const double *u, const double *halo,
                         const int32_t *places, const int reads_halo) {
  if (__builtin_expect(reads_halo, 0))
    EACH(i, OUTER) outer[i] = gathered_with_halo(u, halo, places + i * LANES);
  else
    EACH(i, OUTER) outer[i] = IN_LANES ? *(const lanes *)(u + places[i * LANES]) : gathered(u, places + i * LANES);
}

/* Defines one step of a sum factorisation: out[a][row][c] = Σⱼ table[row][j] in[a][j][c]. The tables
   of one shape share a function, since inlining each call would take seconds to compile. */
#define DEFINE_ALONG_AXIS(rows, columns)                                                          \
  static __attribute__((noinline, noclone)) void along_axis_##rows##_##columns(                   \
      lanes *restrict out, const double *restrict table, const lanes *restrict in, long before,   \
      long after, int adds) {                                                                     \
    for (long a = 0; a < before; a++)                                                             \
      for (long c = 0; c < after; c++) {                                                          \
        lanes line[columns];                                                                      \
        UNROLLED(j, columns) line[j] = in[(a * columns + j) * after + c];                         \
        UNROLLED(row, rows) {                                                                     \
          lanes *place = out + (a * rows + row) * after + c;                                      \
          lanes sum = table[row * columns] * line[0];                                             \
          UNROLLED(j, columns - 1) sum += table[row * columns + j + 1] * line[j + 1];             \
          *place = adds ? *place + sum : sum;                                                     \
        }                                                                                         \
      }                                                                                           \
  }
#define UNROLLED(i, count) PRAGMA(GCC unroll 32) for (int i = 0; i < (count); i++)
