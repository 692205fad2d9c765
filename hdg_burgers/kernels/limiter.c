/* Shrinks each cell's polynomial towards its mean. shocks/limiter.py says when, and how far. */

#define SIZE (NODES * COMPONENTS)
#define GREATER(a, b) ((a) > (b) ? (a) : (b))
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define NODE(u, i) (u)[(i) * COMPONENTS]

typedef struct {
  long groups, period;
  double *state;
  const int32_t *outer;     /* Where each cell finds its neighbours' values, or else its own. */
  const lanes *weights;     /* For each kind of batch: those of the nodes in the mean, */
  const int32_t *kinds;     /* and then the jump that counts as smooth, as a share of the spread. */
  lanes *bounds;            /* For each group: minus the least and the greatest value allowed. */
  lanes *spread;
  lanes *means, *jumps;
  lanes *seen;              /* Like the bounds, for the means. */
  int32_t *suspects;        /* Their number, and then the batches and components to look at. */
  const int32_t *vertices, *touch_starts, *touches;  /* Of each cell, and the cells at each. */
  long first_shared, slots;
  double *shared;           /* Like the bounds, at the vertices that other ranks have too. */
  lanes *data, *trigger;    /* Like the bounds: the data's range, and the means that need repair. */
  lanes *next_spread;
  const lanes *active;      /* For each group. A sample with zero here is left as it is. */
} arguments;

/* Minus the least and the greatest Bernstein coefficient, between which the polynomial lies. */
#define ENCLOSE(table, count, loop)                               \
  below = above = SPREAD(-INFINITY);                              \
  loop(p, count) {                                                \
    lanes value = NOTHING;                                        \
    EACH(i, NODES) ADD(value, table[p][i], NODE(u, i));           \
    below = lanes_fmax(below, -value), above = lanes_fmax(above, value); \
  }
#define PLAIN(i, count) for (int i = 0; i < (count); i++)

static inline void widen(const arguments *a, long vertex, long m, double *range) {
  for (long t = a->touch_starts[vertex]; t < a->touch_starts[vertex + 1]; t++) {
    const double mean = ((const double *)a->means)[a->touches[t] + m * LANES];
    range[0] = GREATER(range[0], -mean), range[1] = GREATER(range[1], mean);
  }
}

void survey(const arguments *a) {
  int32_t *next = a->suspects + 1;
  for (long g = 0; g < a->groups; g++)
    for (int m = 0; m < COMPONENTS; m++) {
      const lanes floor = a->bounds[2 * g * COMPONENTS + m], spread = a->spread[g];
      const lanes ceiling = a->bounds[(2 * g + 1) * COMPONENTS + m];
      lanes least = SPREAD(-INFINITY), greatest = least, below, above;
      for (long b = g * a->period; b < (g + 1) * a->period; b++) {
        const lanes *u = (const lanes *)a->state + b * SIZE + m;
        const lanes *weights = a->weights + a->kinds[b] * (NODES + 1L);
        lanes mean = NOTHING, jump = ZERO;
        EACH(i, NODES) mean += weights[i] * NODE(u, i);
        EACH(i, OUTER) {
          const int32_t *outer = a->outer + ((b * OUTER + i) * COMPONENTS + m) * LANES;
          jump = lanes_fmax(jump, lanes_fabs(gathered(a->state, outer) - NODE(u, (int)FACET_NODES[i])));
        }
        ENCLOSE(BERNSTEIN, NODES, EACH)
        a->means[b * COMPONENTS + m] = mean;
        least = lanes_fmax(least, -mean), greatest = lanes_fmax(greatest, mean);
        if (any((jump > weights[NODES] * spread) | (below > floor) | (above > ceiling))) {
          a->jumps[next - a->suspects - 1] = jump;
          *next++ = b * COMPONENTS + m;
        }
      }
      a->seen[2 * g * COMPONENTS + m] = least, a->seen[(2 * g + 1) * COMPONENTS + m] = greatest;
    }
  *a->suspects = next - a->suspects - 1;
  for (long v = a->first_shared; v < a->slots; v++)
    for (int m = 0; m < COMPONENTS; m++) {
      double *range = a->shared + 2 * (v * COMPONENTS + m);
      range[0] = range[1] = -INFINITY;
      widen(a, v, m, range);
    }
}

/* In a single run all the lanes belong to one sample. */
static inline lanes of_sample(lanes values) {
  for (int l = 0; l < LANES && !ALIGNED; l++) values = lanes_fmax(values, SPREAD(values[l]));
  return values;
}

/* The distance between a least and a greatest value, or else the size of their round-off. */
static inline lanes extent(lanes below, lanes above) {
  return lanes_fmax(below + above, 1e-10 * lanes_fabs(above));
}

int conclude(const arguments *a) {
  int needs_repair = 0;
  for (long g = 0; g < a->groups; g++) {
    a->next_spread[g] = ZERO;
    for (long i = 2 * g * COMPONENTS; i < 2 * (g + 1) * COMPONENTS; i++)
      a->seen[i] = of_sample(a->seen[i]), a->data[i] = of_sample(a->data[i]);
    for (long low = 2 * g * COMPONENTS, high = low + COMPONENTS; low < (2 * g + 1) * COMPONENTS; low++, high++) {
      a->next_spread[g] = lanes_fmax(a->next_spread[g], extent(a->seen[low], a->seen[high]));
      for (long i = low; i <= high; i += COMPONENTS) {
        a->bounds[i] = a->data[i] + SLACK * extent(a->data[low], a->data[high]);
        const lanes trigger = a->data[i] + REPAIRED_BEYOND * extent(a->data[low], a->data[high]);
        a->trigger[i] = choose(a->active[g] != 0, trigger, SPREAD(INFINITY));
        needs_repair |= any(a->seen[i] > a->trigger[i]);
      }
    }
  }
  return needs_repair;
}

void limit(const arguments *a) {
  for (long s = 0; s < *a->suspects; s++) {
    const long b = a->suspects[s + 1] / COMPONENTS, m = a->suspects[s + 1] % COMPONENTS;
    const long g = b / a->period;
    lanes *u = (lanes *)a->state + b * SIZE + m, below, above;
    lanes floor = a->bounds[2 * g * COMPONENTS + m], ceiling = a->bounds[(2 * g + 1) * COMPONENTS + m];
    const lanes mean = a->means[b * COMPONENTS + m], jump = a->jumps[s];
    const lanes smooth = a->weights[a->kinds[b] * (NODES + 1L) + NODES] * a->spread[g];
    for (int l = 0; l < LANES; l++) {
      if (!(jump[l] > smooth[l])) continue;
      double range[2] = {-INFINITY, -INFINITY};
      for (int c = 0; c < CORNERS; c++) {
        const long v = a->vertices[(b * CORNERS + c) * LANES + l];
        if (v < a->first_shared) widen(a, v, m, range);
        else for (int side = 0; side < 2; side++)
          range[side] = GREATER(range[side], a->shared[2 * (v * COMPONENTS + m) + side]);
      }
      if (jump[l] <= GENTLE * (range[0] + range[1])) continue;
      floor[l] = LESSER(floor[l], REACH * (range[0] + mean[l]) - mean[l]);
      ceiling[l] = LESSER(ceiling[l], REACH * (range[1] - mean[l]) + mean[l]);
    }
    ENCLOSE(PIECEWISE_BERNSTEIN, PIECEWISE, PLAIN)
    const lanes one = SPREAD(1.0);
    const lanes up = choose(above > ceiling, (ceiling - mean) / (above - mean), one);
    const lanes down = choose(below > floor, (floor + mean) / (below + mean), one);
    /* A mean beyond the bounds leaves no room, whatever the quotient says. */
    const lanes kept = choose((mean >= ceiling) | (-mean >= floor), ZERO, lanes_fmin(up, down));
    EACH(i, NODES) NODE(u, i) = choose((kept < 1) & (a->active[g] != 0), mean + kept * (NODE(u, i) - mean), NODE(u, i));
  }
  for (long g = 0; g < a->groups; g++)
    a->spread[g] = choose(a->active[g] != 0, a->next_spread[g], a->spread[g]);
}
