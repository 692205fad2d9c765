/* One value for each of LANES cells: the scalar type of every kernel. */
#include <stdint.h>
#include <string.h>

/* Makes glibc declare its vectorised functions, without the unsafe algebra of -ffast-math. */
#ifndef __FAST_MATH__
#define __FAST_MATH__ 1
#endif
#include <math.h>

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

#define ZERO ((lanes){0})
#define SPREAD(value) ((value) - ZERO)

/* A constant of a form. In an ensemble each group of `period` batches may have its own lanes. */
typedef struct { const double *values; long by_group; } parameter;

static inline lanes value_of(parameter p, long entry, long batch, long period) {
  return p.by_group ? ((const lanes *)p.values)[batch / period] : SPREAD(p.values[entry]);
}

static inline lanes choose(mask condition, lanes yes, lanes no) {
  return (lanes)((condition & (mask)yes) | (~condition & (mask)no));
}

/* Compilers do not find these instructions by themselves. A NaN in `a` is passed on. */
#if LANES == 4 && defined(__AVX__)
static inline lanes lanes_fmin(lanes a, lanes b) { return __builtin_ia32_minpd256(b, a); }
static inline lanes lanes_fmax(lanes a, lanes b) { return __builtin_ia32_maxpd256(b, a); }
#else
static inline lanes lanes_fmin(lanes a, lanes b) { return choose(b < a, b, a); }
static inline lanes lanes_fmax(lanes a, lanes b) { return choose(b > a, b, a); }
#endif
static inline lanes lanes_fabs(lanes a) { return (lanes)((mask)a & INT64_MAX); }

#define PRAGMA(text) _Pragma(#text)
#define EACH_LANE_OF(width) PRAGMA(omp simd simdlen(width)) for (int l = 0; l < width; l++)

/* Defines lanes_NAME(a, b), for a function of the C library that reads one or both. */
#define LANEWISE(name, parameters, call)                              \
  static inline __attribute__((optimize("O3"))) lanes lanes_##name parameters { \
    lanes result;                                                     \
    EACH_LANE_OF(LANES) result[l] = call;                             \
    return result;                                                    \
  }
#define UNARY(name) LANEWISE(name, (lanes a), name(a[l]))
#define BINARY(name) LANEWISE(name, (lanes a, lanes b), name(a[l], b[l]))

UNARY(floor) UNARY(sqrt) UNARY(exp) UNARY(log) UNARY(erf)
UNARY(sin) UNARY(cos) UNARY(tan) UNARY(asin) UNARY(acos) UNARY(atan)
UNARY(sinh) UNARY(cosh) UNARY(tanh)
BINARY(pow) BINARY(atan2) BINARY(jn) BINARY(yn)

static inline lanes lanes_whole_power(lanes base, int exponent) {
  lanes result = base;
  while (--exponent) result *= base;
  return result;
}
