/* A quick look at how far u's values at one vertex are apart. sensor.py says what it is for. */

#define SIZE (NODES * COMPONENTS)

typedef struct {
  long groups, period, slots;
  const lanes *u;
  const int32_t *vertices;  /* The slot of each corner of each cell. */
  double *first_seen;       /* For each slot and component, one of the values there. */
  lanes *gaps;              /* For each group: the greatest distance from such a value, */
  lanes *ranges;            /* and for each component, minus the least and the greatest nodal value. */
} find_gaps_arguments;

#define AT_CORNER(b, c, m) a->u[(b) * SIZE + (int)CORNER_NODES[c] * COMPONENTS + (m)]

void find_gaps_of(const find_gaps_arguments *a, long g) {
  const long first = g * a->period;
  lanes gap = ZERO;
  for (int m = 0; m < COMPONENTS; m++) {
    double *seen = a->first_seen + m * a->slots;
    lanes below = SPREAD(-INFINITY);
    lanes above = SPREAD(-INFINITY);
    for (long b = first; b < first + a->period; b++) {
      EACH(i, NODES) {
        below = lanes_fmax(below, -a->u[b * SIZE + i * COMPONENTS + m]);
        above = lanes_fmax(above, a->u[b * SIZE + i * COMPONENTS + m]);
      }
      EACH(c, CORNERS) for (int l = 0; l < LANES; l++)
        seen[a->vertices[(b * CORNERS + c) * LANES + l]] = AT_CORNER(b, c, m)[l];
    }
    for (long b = first; b < first + a->period; b++)
      EACH(c, CORNERS) {
        const lanes one_value = gathered(seen, a->vertices + (b * CORNERS + c) * LANES);
        gap = lanes_fmax(gap, lanes_fabs(AT_CORNER(b, c, m) - one_value));
      }
    a->ranges[2 * g * COMPONENTS + m] = below;
    a->ranges[(2 * g + 1) * COMPONENTS + m] = above;
  }
  a->gaps[g] = gap;
}
FOR_ALL_GROUPS(find_gaps, find_gaps_arguments)
