/* One frame of each sample: u at some points, in single precision.
   A `number` is `lanes` in an ensemble, and a double in a single run. */

#if IN_LANES
#define WIDTH LANES
#define LANE(x, l) (x)[l]
#else
#define WIDTH 1
#define LANE(x, l) (x)
#endif
#define AT(first, i, m) (*(const number *)((first) + ((i) * COMPONENTS + (m)) * LANES))

typedef struct {
  long groups, group_size;        /* A group's part of the state has so many doubles. */
  long points, cells, frames;     /* `out` has so many frames for each sample. */
  const int32_t *starts;          /* The evaluation matrix: each row's first block, */
  const int32_t *firsts;          /* and for each block, where its cell's first value is, */
  const double *weights;          /* and the weights of the nodes. */
  const int32_t *cell_firsts;
  const double *volumes;
  const double *state;
  long frame;
  float *out;
  number *rough_squares;          /* For each group: those of u's highest modes, over all frames. */
  number *squares;                /* For each frame and group: those of u. */
} sample_arguments;

void sample_of(const sample_arguments *a, long g) {
  const double *state = a->state + g * a->group_size;
  const long size = a->points * COMPONENTS;
  const long stride = a->frames * size;
  float *out = a->out + g * WIDTH * stride + a->frame * size;
  for (long p = 0; p < a->points; p++)
    EACH(m, COMPONENTS) {
      number value = {0};
      for (long t = a->starts[p]; t < a->starts[p + 1]; t++)
        EACH(i, NODES) value += a->weights[t * NODES + i] * AT(state + a->firsts[t], i, m);
      for (int l = 0; l < WIDTH; l++) out[l * stride + p * COMPONENTS + m] = LANE(value, l);
    }

  number rough = {0};
  number whole = {0};
  for (long c = 0; c < a->cells; c++)
    EACH(m, COMPONENTS) {
      const double *first = state + a->cell_firsts[c];
      number high = {0};
      number all = {0};
      EACH(j, MODES) {
        number mode = {0};
        EACH(i, NODES) ADD(mode, HIGHEST[j][i], AT(first, i, m));
        high += mode * mode;
      }
      EACH(i, NODES) all += AT(first, i, m) * AT(first, i, m);
      rough += a->volumes[c] * high;
      whole += a->volumes[c] * all;
    }
  a->rough_squares[g] += rough;
  a->squares[a->frame * a->groups + g] = whole;
}
FOR_ALL_GROUPS(sample, sample_arguments)
