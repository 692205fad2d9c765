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
