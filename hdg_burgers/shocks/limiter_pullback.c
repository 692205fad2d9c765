/* The transposed derivative of the shrinking that shocks/limiter.c did. scaling.h comes before this.

   With the sign s, the fraction kept is (limit - s mean) / distance, and distance = s B (u - mean). */

typedef struct {
  long period, count;
  const double *scalings;
  const lanes *weights;  /* As the limiter has them. */
  const int32_t *kinds;
  double *by_u;
  double *by_bounds;     /* The derivatives by limits that are not this rank's means */
  double *by_shared;     /* are added to these two. */
  double *by_sources;    /* Room for one number a scaling. */
} pullback_arguments;

/* The nodes of the cell and the component whose mean has a place. They are NEXT apart. */
#define NEXT (COMPONENTS * LANES)
static inline double *nodes_at(const pullback_arguments *a, long place) {
  return a->by_u + place / NEXT * NODES * NEXT + place % NEXT;
}

static void add_to_mean(const pullback_arguments *a, long place, double by_mean) {
  const lanes *weights = a->weights + a->kinds[place / NEXT] * (NODES + 1L);
  for (int i = 0; i < NODES; i++) nodes_at(a, place)[i * NEXT] += weights[i][place % LANES] * by_mean;
}

/* A limit from the data is a bound, plus the slack times the distance between the two bounds. */
static void add_to_bounds(const pullback_arguments *a, long place, int side, double by_limit) {
  const long lane = IN_LANES ? place % LANES : 0;
  double *by_low = a->by_bounds + place / NEXT / a->period * 2 * NEXT + place % NEXT / LANES * LANES + lane;
  by_low[0] += SLACK * by_limit;
  by_low[NEXT] += SLACK * by_limit;
  by_low[side * NEXT] += by_limit;
}

void pull_back(const pullback_arguments *a) {
  const scaling *scalings = (const scaling *)a->scalings;
  for (long n = 0; n < a->count; n++) {
    const scaling *v = scalings + n;
    double *by_u = nodes_at(a, v->place);
    double by_kept = 0, total = 0;
    for (int i = 0; i < NODES; i++) {
      by_kept += by_u[i * NEXT] * v->deviation[i];
      total += by_u[i * NEXT];
    }
    /* A cell that had no room is flat, whatever its limit does. */
    const double by_limit = v->kept > 0 && v->distance > 0 ? by_kept / v->distance : 0;
    const double by_extreme = -v->sign * v->kept * by_limit;
    for (int i = 0; i < NODES; i++)
      by_u[i * NEXT] = v->kept * by_u[i * NEXT] + by_extreme * PIECEWISE_BERNSTEIN[(int)v->piece][i];
    add_to_mean(a, v->place, (1 - v->kept) * total - by_extreme - v->sign * v->fraction * by_limit);
    a->by_sources[n] = v->fraction * by_limit;
  }
  /* The limits came from the means before any shrinking, so they are reached after all of it. */
  for (long n = 0; n < a->count; n++) {
    const scaling *v = scalings + n;
    if (v->source >= 0) add_to_mean(a, v->source, v->sign * a->by_sources[n]);
    else if (v->source == FROM_DATA) add_to_bounds(a, v->place, v->sign > 0, a->by_sources[n]);
    else a->by_shared[FROM_SHARED((long)v->source)] += a->by_sources[n];
  }
}
