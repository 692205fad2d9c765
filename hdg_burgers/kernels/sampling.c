/* One frame of each sample: u at some points, in single precision. */

#if ALIGNED
typedef lanes number;
#define WIDTH LANES
#define LANE(x, l) (x)[l]
#else
typedef double number;
#define WIDTH 1
#define LANE(x, l) (x)
#endif
#define AT(first, i, m) (*(const number *)((first) + ((i) * COMPONENTS + (m)) * LANES))

typedef struct {
  long groups, group_size;        /* A group's part of the state has so many doubles. */
  long points, cells, frames;     /* `out` has so many frames for each sample. */
  const int32_t *starts;          /* Each point's terms. */
  const int32_t *firsts;          /* For each term, where its cell's first value is, */
  const double *weights;          /* and the weights of the nodes. */
  const int32_t *cell_firsts;
  const double *volumes;
  float *out;
  number *sums;                   /* For each group: the squares of u's highest modes, and of u. */
} arguments;

void sample(const arguments *a, const double *state, long frame) {
  const long size = a->points * COMPONENTS, stride = a->frames * size;
  for (long g = 0; g < a->groups; g++, state += a->group_size) {
    float *out = a->out + g * WIDTH * stride + frame * size;
    number rough = {0}, whole = {0};
    for (long p = 0; p < a->points; p++)
      EACH(m, COMPONENTS) {
        number value = {0};
        for (long t = a->starts[p]; t < a->starts[p + 1]; t++)
          EACH(i, NODES) value += a->weights[t * NODES + i] * AT(state + a->firsts[t], i, m);
        for (int l = 0; l < WIDTH; l++) out[l * stride + p * COMPONENTS + m] = LANE(value, l);
      }
    for (long c = 0; c < a->cells; c++)
      EACH(m, COMPONENTS) {
        const double *first = state + a->cell_firsts[c];
        number high = {0}, all = {0};
        EACH(j, MODES) {
          number mode = {0};
          EACH(i, NODES) ADD(mode, HIGHEST[j][i], AT(first, i, m));
          high += mode * mode;
        }
        EACH(i, NODES) all += AT(first, i, m) * AT(first, i, m);
        rough += a->volumes[c] * high, whole += a->volumes[c] * all;
      }
    a->sums[2 * g] += rough, a->sums[2 * g + 1] += whole;
  }
}
