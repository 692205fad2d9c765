/* Shrinks each cell's polynomial towards its mean. shocks/limiter.py says when, and how far. */

#define SIZE (NODES * COMPONENTS)
#define GREATER(a, b) ((a) > (b) ? (a) : (b))
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define NODE(u, i) (u)[(i) * COMPONENTS]

typedef struct {
  long groups, period;
  const array_pointer *state;
  const lanes *active;       /* For each group. A sample with zero here is left as it is. */
  const int32_t *outer;      /* Where each cell finds its neighbours' values, or else its own. */
  const int8_t *reads_halo;
  const double *halo;
  const lanes *weights;      /* For each kind of batch: those of the nodes in the mean, */
  const int32_t *kinds;      /* and then the jump that counts as smooth, as a fraction of the spread. */
  const int32_t *vertices;   /* The slot of each corner of each cell. */
  const int32_t *touch_starts, *touches;  /* Where the means of the cells at each vertex are. */
  long first_shared, slots;

  /* Each of these ranges is minus a least value, and then a greatest. */
  double *shared;            /* The means' range at each vertex that other ranks have too. */
  lanes *data;               /* For each group: that of the data, */
  lanes *allowed;            /* the one that u must keep to, */
  lanes *trigger;            /* the one beyond which a mean is repaired, */
  lanes *seen;               /* and that of the means. */

  lanes *spread, *next_spread;
  const lanes *fraction;     /* How far towards its neighbours' means a rough cell may go. */
  lanes *means, *jumps;
  int32_t *troubled;         /* Their number, and then the batches and components to look at. */
  OPTIONAL double *scalings; /* Takes one for each cell that is changed. */
  long *scaling_count;
  long cells;
} limiter_arguments;

#define LOW(g, m) (2 * (g) * COMPONENTS + (m))
#define HIGH(g, m) (LOW(g, m) + COMPONENTS)

/* Minus the least and the greatest Bernstein coefficient, between which the polynomial lies. */
#define ENCLOSE(table, count, loop)                     \
  lanes below = SPREAD(-INFINITY);                      \
  lanes above = SPREAD(-INFINITY);                      \
  loop(p, count) {                                      \
    lanes value = NOTHING;                              \
    EACH(i, NODES) ADD(value, table[p][i], NODE(u, i)); \
    below = lanes_fmax(below, -value);                  \
    above = lanes_fmax(above, value);                   \
  }
#define PLAIN(i, count) for (int i = 0; i < (count); i++)

/* Widens a range by the means of this rank's cells at a vertex. */
static inline void widen(const limiter_arguments *a, long vertex, long m, double *range) {
  for (long t = a->touch_starts[vertex]; t < a->touch_starts[vertex + 1]; t++) {
    const double mean = ((const double *)a->means)[a->touches[t] + m * LANES];
    range[0] = GREATER(range[0], -mean);
    range[1] = GREATER(range[1], mean);
  }
}

INLINE lanes greatest_jump(const limiter_arguments *a, long b, int m, const int reads_halo) {
  const double *state = a->state->values;
  const lanes *u = (const lanes *)state + b * SIZE + m;
  lanes jump = ZERO;
  EACH(i, OUTER) {
    const int32_t *outer = a->outer + ((b * OUTER + i) * COMPONENTS + m) * LANES;
    const lanes beyond = reads_halo ? gathered_with_halo(state, a->halo, outer) : gathered(state, outer);
    jump = lanes_fmax(jump, lanes_fabs(beyond - NODE(u, (int)FACET_NODES[i])));
  }
  return jump;
}

/* Finds the means, and lists the cells that may need limiting. */
void detect(const limiter_arguments *a) {
  const lanes *state = (const lanes *)a->state->values;
  int32_t count = 0;
  for (long g = 0; g < a->groups; g++)
    for (int m = 0; m < COMPONENTS; m++) {
      const lanes floor = a->allowed[LOW(g, m)];
      const lanes ceiling = a->allowed[HIGH(g, m)];
      const lanes spread = a->spread[g];
      lanes least = SPREAD(-INFINITY);
      lanes greatest = SPREAD(-INFINITY);
      for (long b = g * a->period; b < (g + 1) * a->period; b++) {
        const lanes *u = state + b * SIZE + m;
        const lanes *weights = a->weights + a->kinds[b] * (NODES + 1L);
        const int32_t *places = a->outer + b * OUTER * COMPONENTS * LANES;
        if (!IN_LANES) fetch_ahead(a->state->values, places, OUTER * COMPONENTS, a->period - b);
        lanes mean = NOTHING;
        EACH(i, NODES) mean += weights[i] * NODE(u, i);
        const lanes jump = __builtin_expect(a->reads_halo[b], 0) ? greatest_jump(a, b, m, 1)
                                                                 : greatest_jump(a, b, m, 0);
        ENCLOSE(BERNSTEIN, NODES, EACH)
        a->means[b * COMPONENTS + m] = mean;
        least = lanes_fmax(least, -mean);
        greatest = lanes_fmax(greatest, mean);
        if (any((jump > weights[NODES] * spread) | (below > floor) | (above > ceiling))) {
          a->jumps[count] = jump;
          a->troubled[++count] = b * COMPONENTS + m;
        }
      }
      a->seen[LOW(g, m)] = least;
      a->seen[HIGH(g, m)] = greatest;
    }
  a->troubled[0] = count;

  for (long v = a->first_shared; v < a->slots; v++)
    for (int m = 0; m < COMPONENTS; m++) {
      double *range = a->shared + 2 * (v * COMPONENTS + m);
      range[0] = range[1] = -INFINITY;
      widen(a, v, m, range);
    }
}

/* In a single run all the lanes belong to one sample. */
static inline lanes of_sample(lanes values) { return IN_LANES ? values : greatest_lane(values); }

/* The distance between a least and a greatest value, or else the size of their round-off. */
static inline lanes extent(lanes below, lanes above) {
  return lanes_fmax(below + above, 1e-10 * lanes_fabs(above));
}

/* Sets the ranges that follow from the data's. Returns whether any mean needs repair. */
int set_ranges(const limiter_arguments *a) {
  int needs_repair = 0;
  for (long g = 0; g < a->groups; g++) {
    for (long i = LOW(g, 0); i < LOW(g + 1, 0); i++) {
      a->seen[i] = of_sample(a->seen[i]);
      a->data[i] = of_sample(a->data[i]);
    }
    a->next_spread[g] = ZERO;
    for (int m = 0; m < COMPONENTS; m++) {
      const long low = LOW(g, m);
      const long high = HIGH(g, m);
      const lanes width = extent(a->data[low], a->data[high]);
      a->next_spread[g] = lanes_fmax(a->next_spread[g], extent(a->seen[low], a->seen[high]));
      for (long i = low; i <= high; i += COMPONENTS) {
        a->allowed[i] = a->data[i] + SLACK * width;
        a->trigger[i] = choose(a->active[g] != 0, a->data[i] + REPAIRED_BEYOND * width, SPREAD(INFINITY));
        needs_repair |= any(a->seen[i] > a->trigger[i]);
      }
    }
  }
  return needs_repair;
}

/* The range of the means of the cells that share a vertex with one cell. */
static inline void range_around(const limiter_arguments *a, long b, int l, long m, double *range) {
  range[0] = range[1] = -INFINITY;
  for (int c = 0; c < CORNERS; c++) {
    const long v = a->vertices[(b * CORNERS + c) * LANES + l];
    if (v < a->first_shared) widen(a, v, m, range);
    else for (int side = 0; side < 2; side++)
      range[side] = GREATER(range[side], a->shared[2 * (v * COMPONENTS + m) + side]);
  }
}

/* Which of the means around a cell is the greatest, or with a sign of -1 the least. */
static long source_around(const limiter_arguments *a, long b, int l, long m, int sign) {
  double range[2];
  range_around(a, b, l, m, range);
  long source = FROM_DATA;
  for (int c = 0; c < CORNERS; c++) {
    const long v = a->vertices[(b * CORNERS + c) * LANES + l];
    for (long t = a->touch_starts[v]; t < a->touch_starts[v + 1]; t++) {
      const long place = a->touches[t] + m * LANES;
      if (sign * ((const double *)a->means)[place] == range[sign > 0]) return place;
    }
    const long shared = 2 * (v * COMPONENTS + m) + (sign > 0);
    if (v >= a->first_shared && a->shared[shared] == range[sign > 0]) source = FROM_SHARED(shared);
  }
  return source;
}

static void note_scaling(const limiter_arguments *a, long b, int l, long m, int sign, double kept,
                         int is_from_data) {
  const lanes *u = (const lanes *)a->state->values + b * SIZE + m;
  scaling *noted = (scaling *)a->scalings + (*a->scaling_count)++;
  *noted = (scaling){.place = (b * COMPONENTS + m) * LANES + l, .sign = sign, .kept = kept};
  noted->source = is_from_data ? FROM_DATA : source_around(a, b, l, m, sign);
  noted->fraction = is_from_data ? 1 : a->fraction[b / a->period][l];
  PLAIN(i, NODES) noted->deviation[i] = NODE(u, i)[l] - a->means[b * COMPONENTS + m][l];
  PLAIN(p, PIECEWISE) {
    double distance = 0;
    PLAIN(i, NODES) distance += sign * PIECEWISE_BERNSTEIN[p][i] * noted->deviation[i];
    if (distance > noted->distance) noted->piece = p;
    noted->distance = GREATER(noted->distance, distance);
  }
}

void limit(const limiter_arguments *a) {
  lanes *state = (lanes *)a->state->values;
  *a->scaling_count = 0;
  for (long s = 0; s < a->troubled[0]; s++) {
    const long b = a->troubled[s + 1] / COMPONENTS;
    const long m = a->troubled[s + 1] % COMPONENTS;
    const long g = b / a->period;
    const lanes mean = a->means[b * COMPONENTS + m];
    const lanes jump = a->jumps[s];
    const lanes smooth = a->weights[a->kinds[b] * (NODES + 1L) + NODES] * a->spread[g];
    lanes *u = state + b * SIZE + m;
    lanes floor = a->allowed[LOW(g, m)];
    lanes ceiling = a->allowed[HIGH(g, m)];
    for (int l = 0; l < LANES; l++) {
      if (!(jump[l] > smooth[l])) continue;
      double range[2];
      range_around(a, b, l, m, range);
      if (jump[l] <= GENTLE * (range[0] + range[1])) continue;
      floor[l] = LESSER(floor[l], a->fraction[g][l] * (range[0] + mean[l]) - mean[l]);
      ceiling[l] = LESSER(ceiling[l], a->fraction[g][l] * (range[1] - mean[l]) + mean[l]);
    }

    ENCLOSE(PIECEWISE_BERNSTEIN, PIECEWISE, PLAIN)
    const lanes one = SPREAD(1.0);
    const lanes up = choose(above > ceiling, (ceiling - mean) / (above - mean), one);
    const lanes down = choose(below > floor, (floor + mean) / (below + mean), one);
    /* A mean beyond the bounds leaves no room, whatever the quotient says. */
    const lanes kept = choose((mean >= ceiling) | (-mean >= floor), ZERO, lanes_fmin(up, down));
    const mask shrinks = (kept < 1) & (a->active[g] != 0);
    for (int l = 0; l < LANES && a->scalings; l++) {
      if (!shrinks[l] || b * LANES + l >= a->cells) continue;
      if (up[l] < down[l]) note_scaling(a, b, l, m, 1, kept[l], ceiling[l] == a->allowed[HIGH(g, m)][l]);
      else note_scaling(a, b, l, m, -1, kept[l], floor[l] == a->allowed[LOW(g, m)][l]);
    }
    EACH(i, NODES) NODE(u, i) = choose(shrinks, mean + kept * (NODE(u, i) - mean), NODE(u, i));
  }
  for (long g = 0; g < a->groups; g++)
    a->spread[g] = choose(a->active[g] != 0, a->next_spread[g], a->spread[g]);
}
