/* Finite volumes on the unit interval or square: Godunov's flux between minmod slopes, differences
   of the integrated viscosity, and Heun's method. The laws come as tables in u. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { PERIODIC, DIRICHLET, ROBIN, FLUX };
/* The signals in time: each side's data, the viscosity's factor, and then the source's terms */
enum { VISCOSITY_SIGNAL = 4, FIRST_SOURCE_SIGNAL };

/* reference.py fills this in, and says what each member holds. */
typedef struct {
  long nx, ny, states, extrema, terms, instants, frames, most_steps;
  double least_state, state_spacing, duration, greatest_velocity, greatest_viscosity;
  double *flux, *potential, *reaction, *extreme_states;
  double *face_velocity, *face_viscosity, *column_velocity, *column_viscosity;
  double *kinds, *robin, *shapes, *integrals, *bounds, *u;
} Problem;

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

static inline double between(const double *table, double place, long count) {
  place = lesser(greater(place, 0), count - 1.000001);
  long i = (long)place;
  return table[i] + (place - i) * (table[i + 1] - table[i]);
}

static inline double law(const Problem *p, const double *table, double u) {
  return between(table, (u - p->least_state) * (1 / p->state_spacing), p->states);
}

static inline double minmod(double a, double b) {
  return greater(0, lesser(a, b)) + lesser(0, greater(a, b));
}

static inline double godunov(const Problem *p, double velocity, double left, double right) {
  double sign = left < right ? 1 : -1;
  double factor = sign * velocity;
  double least = lesser(factor * law(p, p->flux, left), factor * law(p, p->flux, right));
  for (long i = 0; i < p->extrema; i++) {
    double state = p->extreme_states[i];
    if ((state - left) * (state - right) < 0) least = lesser(least, factor * law(p, p->flux, state));
  }
  return sign * least;
}

/* The outward flux through a side, with the outward velocity, half a cell from the value u. */
static double outflow(const Problem *p, int side, double data, double u, double velocity,
                      double viscosity, double h) {
  double conductance = 2 * viscosity / h;
  if (p->kinds[side] == FLUX) return data;
  if (p->kinds[side] == DIRICHLET) {
    double drop = law(p, p->potential, u) - law(p, p->potential, data);
    return godunov(p, velocity, u, data) + conductance * drop;
  }
  double a = p->robin[side];
  double on_side = a || data ? (conductance * u + data) / (conductance + a) : u;
  return godunov(p, velocity, u, on_side) + a * on_side - data;
}

/* Adds the fluxes along one row (axis 0) or column (axis 1) of cells to their rates. */
static void add_line(const Problem *p, int axis, long line, const double *signals,
                     const double *state, double *rates) {
  long n = axis ? p->ny : p->nx;
  long stride = axis ? 1 : p->ny;
  long first = axis ? line * p->ny : line;
  int is_periodic = p->kinds[2 * axis] == PERIODIC;
  double values[n + 2], slopes[n], potentials[n], fluxes[n + 1];
  double *u = values + 1;

  for (long i = 0; i < n; i++) u[i] = state[first + i * stride];
  u[-1] = u[is_periodic ? n - 1 : 0];
  u[n] = u[is_periodic ? 0 : n - 1];
  for (long i = 0; i < n; i++) {
    slopes[i] = minmod(u[i] - u[i - 1], u[i + 1] - u[i]);
    potentials[i] = law(p, p->potential, u[i]);
  }
  for (long face = 0; face <= n; face++) {
    double velocity = axis ? p->column_velocity[line] : p->face_velocity[face];
    double viscosity = axis ? p->column_viscosity[line] : p->face_viscosity[face];
    viscosity *= signals[VISCOSITY_SIGNAL];
    long left = face == 0 ? n - 1 : face - 1;
    long right = face == n ? 0 : face;
    if (is_periodic || (0 < face && face < n)) {
      fluxes[face] = godunov(p, velocity, u[left] + slopes[left] / 2, u[right] - slopes[right] / 2);
      fluxes[face] -= viscosity * n * (potentials[right] - potentials[left]);
    } else {
      int side = 2 * axis + (face == n);
      double normal = face == n ? 1 : -1;
      double inner = u[face == n ? left : right];
      fluxes[face] =
          normal * outflow(p, side, signals[side], inner, normal * velocity, viscosity, 1.0 / n);
    }
  }
  for (long i = 0; i < n; i++) rates[first + i * stride] -= n * (fluxes[i + 1] - fluxes[i]);
}

static void euler_step(const Problem *p, double dt, const double *signals, double *u,
                       double *rates) {
  long cells = p->nx * p->ny;
  for (long i = 0; i < cells; i++) rates[i] = law(p, p->reaction, u[i]);
  for (long term = 0; term < p->terms; term++)
    for (long i = 0; i < cells; i++)
      rates[i] += signals[FIRST_SOURCE_SIGNAL + term] * p->shapes[term * cells + i];
  for (long row = 0; row < p->ny; row++) add_line(p, 0, row, signals, u, rates);
  if (p->ny > 1)
    for (long column = 0; column < p->nx; column++) add_line(p, 1, column, signals, u, rates);
  for (long i = 0; i < cells; i++) u[i] += dt * rates[i];
}

/* One over the longest monotone step, for states in one interval of the tables. */
static double stiffness_of(const Problem *p, long i) {
  int is_plane = p->ny > 1;
  double speed = fabs(p->flux[i + 1] - p->flux[i]) * p->greatest_velocity;
  double viscosity = fabs(p->potential[i + 1] - p->potential[i]) * p->greatest_viscosity;
  double rate = fabs(p->reaction[i + 1] - p->reaction[i]);
  double convection = (is_plane ? 2.7 : 1.8) * speed * p->nx;
  double diffusion = (is_plane ? 6 : 3) * viscosity * p->nx * p->nx;
  return (convection + diffusion + 2 * rate) / p->state_spacing;
}

/* Fills the frames after the first, and widens the bounds. Returns 0 if it has to give up. */
int solve(Problem *p) {
  long cells = p->nx * p->ny;
  long signal_count = FIRST_SOURCE_SIGNAL + p->terms;
  double signals[signal_count];
  double *stage = malloc(2 * cells * sizeof(double));
  double *rates = stage + cells;
  double stiffness = 3 * p->nx / p->duration;
  /* The intervals of the tables from `low` to before `high` are counted in the stiffness. */
  long low = (long)((p->bounds[0] - p->least_state) / p->state_spacing);
  long high = low;
  double time = 0;
  int is_sound = 1;

  for (long frame = 1; frame <= p->frames && is_sound; frame++) {
    double *u = memcpy(p->u + frame * cells, p->u + (frame - 1) * cells, cells * sizeof(double));
    double end = p->duration * frame / p->frames;
    while (time < end) {
      double first = (p->bounds[0] - p->least_state) / p->state_spacing - 1;
      double last = (p->bounds[1] - p->least_state) / p->state_spacing + 1;
      is_sound = first > 1 && last < p->states - 2;
      if (!is_sound) break;
      while (low > first) stiffness = greater(stiffness, stiffness_of(p, --low));
      while (high < last) stiffness = greater(stiffness, stiffness_of(p, high++));
      is_sound = stiffness * p->duration < p->most_steps;
      if (!is_sound) break;

      double steps_left = ceil((end - time) * stiffness);
      double next = steps_left > 1 ? time + (end - time) / steps_left : end;
      /* A step feels the mean of each signal, so it misses no pulse. */
      for (long i = 0; i < signal_count; i++) {
        const double *integral = p->integrals + i * p->instants;
        double scale = (p->instants - 1) / p->duration;
        double gain = between(integral, next * scale, p->instants);
        signals[i] = (gain - between(integral, time * scale, p->instants)) / (next - time);
      }
      memcpy(stage, u, cells * sizeof(double));
      euler_step(p, next - time, signals, stage, rates);
      euler_step(p, next - time, signals, stage, rates);
      for (long i = 0; i < cells; i++) {
        u[i] = (u[i] + stage[i]) / 2;
        p->bounds[0] = lesser(p->bounds[0], u[i]);
        p->bounds[1] = greater(p->bounds[1], u[i]);
      }
      time = next;
    }
  }
  free(stage);
  return is_sound;
}
