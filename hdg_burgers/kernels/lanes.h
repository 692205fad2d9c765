/* One value for each of LANES cells: the scalar type of every kernel. */
#include <stdint.h>
#include <string.h>

/* Makes glibc declare its vectorised functions, without the unsafe algebra of -ffast-math. */
#ifndef __FAST_MATH__
#define __FAST_MATH__ 1
#endif
#include <math.h>

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef float single_lanes __attribute__((vector_size(4 * LANES), aligned(4)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

#define ZERO ((lanes){0})
#define SPREAD(value) ((value) - ZERO)

#include "calls.h"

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
UNARY(sinh) UNARY(cosh) UNARY(asinh) UNARY(acosh) UNARY(atanh)
UNARY(log2) UNARY(log10) UNARY(cbrt) UNARY(erfc)
BINARY(pow) BINARY(atan2) BINARY(jn) BINARY(yn)

/* Older C libraries have no vectorised tanh. Near zero, where the exponentials would cancel, this
   takes Lambert's continued fraction. */
static inline lanes lanes_tanh(lanes z) {
  const lanes growth = lanes_exp(2 * lanes_fmin(z, SPREAD(20.0)));
  const lanes s = z * z;
  const mask is_small = s < 0.125;
  const lanes above = choose(is_small, z * (135135 + s * (17325 + s * (378 + s))), growth - 1);
  const lanes below = choose(is_small, 135135 + s * (62370 + s * (3150 + s * 28)), growth + 1);
  return above / below;
}

/* Tables. A double holds an address exactly, which lets UFL do the arithmetic of indices. */
#define POINTER(address) ((const double *)(intptr_t)(address))

static inline lanes lanes_fetch(lanes address) {
  lanes result;
  for (int l = 0; l < LANES; l++) result[l] = *POINTER(address[l]);
  return result;
}

/* Which interval of an axis holds x. The axis is its number of intervals, and then its points.
   The answer is an interval for any x, even for a NaN. */
static inline lanes lanes_locate(lanes axis, lanes x) {
  const long count = *POINTER(axis[0]);
  const double *points = POINTER(axis[0]) + 1;
  lanes result;
  long low = 0;
  for (int l = 0; l < LANES; l++) {
    if (!(points[low] <= x[l] && x[l] < points[low + 1])) {
      low = 0;
      for (long high = count; high - low > 1;) {
        const long middle = (low + high) / 2;
        if (points[middle] <= x[l]) low = middle;
        else high = middle;
      }
    }
    result[l] = low;
  }
  return result;
}

static inline lanes lanes_record(lanes value) { return value; }
static inline lanes lanes_whole(lanes value) { return value; }

static inline lanes lanes_whole_power(lanes base, int exponent) {
  lanes result = base;
  while (--exponent) result *= base;
  return result;
}

static inline int any(mask condition) {
#if LANES == 4 && defined(__AVX__)
  return __builtin_ia32_movmskpd256((lanes)condition);
#else
  int64_t found = 0;
  for (int l = 0; l < LANES; l++) found |= condition[l];
  return found != 0;
#endif
}

/* A gather is the first to touch the cells ahead, in an order that processors do not foresee. So
   this asks early for what a later batch will gather, and for the places of a still later one.
   `places` starts at the present batch, and has `count` rows for each of the `left` batches. */
static inline void fetch_ahead(const double *values, const int32_t *places, int count, long left) {
  const int near = 8;
  const int far = 32;
  if (left <= far) return;
  for (int i = 0; i < count; i++) __builtin_prefetch(values + places[(near * count + i) * LANES]);
  for (int i = 0; i < count * LANES; i += 16) __builtin_prefetch(places + far * count * LANES + i);
}

static inline lanes gathered(const double *values, const int32_t *index) {
#if LANES == 4
  return (lanes){values[index[0]], values[index[1]], values[index[2]], values[index[3]]};
#else
  return (lanes){values[index[0]], values[index[1]], values[index[2]], values[index[3]],
                 values[index[4]], values[index[5]], values[index[6]], values[index[7]]};
#endif
}

/* A gather in which a negative index ~i stands for the ith value of the halo. */
static __attribute__((noinline, unused)) lanes gathered_with_halo(const double *values,
                                                                  const double *halo,
                                                                  const int32_t *index) {
  lanes result;
  for (int l = 0; l < LANES; l++) result[l] = index[l] < 0 ? halo[~index[l]] : values[index[l]];
  return result;
}

/* The greatest of the lanes, in all of them. A NaN in any is passed on. */
static inline lanes greatest_lane(lanes values) {
  double greatest = values[0];
  for (int l = 1; l < LANES; l++)
    if (values[l] > greatest || values[l] != values[l]) greatest = values[l];
  return SPREAD(greatest);
}

/* In SMALL kernels loops are unrolled, and then the zeros of constant tables cost nothing. */
#define INLINE static inline __attribute__((always_inline))
#define NOTHING (-ZERO) /* Unlike zero, the compiler may drop it from a sum. */
#if SMALL
#define EACH(i, count) PRAGMA(GCC unroll 64) for (int i = 0; i < (count); i++)
#define ADD(sum, factor, value) do { if ((factor) != 0) (sum) += (factor) * (value); } while (0)
#else
#define EACH(i, count) for (int i = 0; i < (count); i++)
#define ADD(sum, factor, value) ((sum) += (factor) * (value))
#endif

/* Several sums at once hide the latency of each. */
#define DOT(factors, count, values, stride)                                 \
  ({                                                                        \
    lanes sums[4] = {NOTHING, NOTHING, NOTHING, NOTHING};                   \
    PRAGMA(GCC unroll 32) for (int i = 0; i < (count); i++)                 \
      ADD(sums[(count) > 6 ? i % 4 : 0], (factors)[i], (values)[i * (stride)]); \
    (sums[0] + sums[1]) + (sums[2] + sums[3]);                              \
  })
