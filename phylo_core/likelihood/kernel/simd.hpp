// Vectors of the widest kind that this build may use, and the arithmetic that they lack.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <new>
#include <type_traits>
#include <vector>

#ifdef __x86_64__
#include <immintrin.h>
#endif

#define HOT [[gnu::always_inline]] inline

namespace KERNEL {

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Rounds a count up to whole vectors, on every path and in either precision.
constexpr size_t padded(size_t count) { return (count + 15) / 16 * 16; }

template <class T>
struct CacheAligned {
  using value_type = T;
  CacheAligned() = default;
  template <class U>
  CacheAligned(const CacheAligned<U>&) {}
  T* allocate(size_t count) {
    return static_cast<T*>(::operator new(count * sizeof(T), std::align_val_t{64}));
  }
  void deallocate(T* memory, size_t) { ::operator delete(memory, std::align_val_t{64}); }
  bool operator==(const CacheAligned&) const = default;
};

template <class T>
using Buffer = std::vector<T, CacheAligned<T>>;

// Slow rate classes underflow harmlessly, but arithmetic on denormals is a hundred times slower.
class FlushDenormals {
#ifdef __x86_64__
 public:
  FlushDenormals() { _mm_setcsr(saved_ | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(saved_); }

 private:
  unsigned saved_ = _mm_getcsr();
#endif
};

template <class T>
struct Simd {
  static constexpr bool kSingle = std::is_same_v<T, float>;
  static constexpr int kLanes = kVectorBytes / sizeof(T);
  static constexpr int kMantissa = std::numeric_limits<T>::digits - 1;
  static constexpr int kBias = std::numeric_limits<T>::max_exponent - 1;
  using Int = std::conditional_t<kSingle, int32_t, int64_t>;
  typedef T V __attribute__((vector_size(kVectorBytes)));
  typedef Int IV __attribute__((vector_size(kVectorBytes)));
  typedef double Wide __attribute__((vector_size(kLanes * sizeof(double))));
  typedef uint8_t Bytes __attribute__((vector_size(kLanes)));

  HOT static V load(const T* from) {
    V v;
    std::memcpy(&v, from, sizeof v);
    return v;
  }
  HOT static void store(T* to, V v) { std::memcpy(to, &v, sizeof v); }
  template <class Vector>
  HOT static Vector max(Vector a, Vector b) {
    return a > b ? a : b;
  }
  template <class Vector>
  HOT static double sum(const Vector& v) {
    double total = 0;
    for (int lane = 0; lane < kLanes; ++lane) total += v[lane];
    return total;
  }

  // For v >= 0. Zero gives -kBias.
  HOT static IV exponent(V v) { return (std::bit_cast<IV>(v) >> kMantissa) - kBias; }
  // The inverse: -kBias gives zero.
  HOT static V power_of_two(IV exponent) { return std::bit_cast<V>((exponent + kBias) << kMantissa); }

  // Gives -infinity for anything but a positive, finite number.
  HOT static V log(V v) {
    const IV e = exponent(v * T(M_SQRT2));
    const V m = v * power_of_two(-e);
    const V s = (m - 1) / (m + 1), s2 = s * s;
    V series{};
    for (int k = kSingle ? 4 : 10; k >= 0; --k) series = series * s2 + T(2) / T(2 * k + 1);
    const V result = s * series + __builtin_convertvector(e, V) * T(M_LN2);
    return ((v >= std::numeric_limits<T>::min()) & (v < T(1e30))) ? result : V{} - T(kInfinity);
  }

  // For x <= 0.
  HOT static V expm1(V x) {
    x = max(x, V{} - T(80));
    const IV k = __builtin_convertvector(x * T(M_LOG2E) - T(0.5), IV);
    const V r = x - __builtin_convertvector(k, V) * T(M_LN2);
    V series = V{} + 1;
    for (int n = kSingle ? 7 : 13; n >= 2; --n) series = series * (r * (T(1) / T(n))) + 1;
    const V scale = power_of_two(k);
    return scale * (series * r) + (scale - 1);
  }

  // One taxon's characters in a block of patterns.
  struct Codes {
    const uint8_t* bytes = nullptr;
    IV lanes{};
    Codes() = default;
    HOT explicit Codes(const uint8_t* from) : bytes(from) {
#if defined(__AVX512F__)
      const __m128i* source = reinterpret_cast<const __m128i*>(from);
      lanes = IV(kSingle ? _mm512_maskz_cvtepu8_epi32(0xffff, _mm_loadu_si128(source))
                         : _mm512_maskz_cvtepu8_epi64(0xff, _mm_loadl_epi64(source)));
#elif defined(__AVX2__)
      lanes = IV(kSingle ? _mm256_cvtepu8_epi32(_mm_loadu_si64(from))
                         : _mm256_cvtepu8_epi64(_mm_loadu_si32(from)));
#endif
    }
  };

  // Gives row[code] in each lane: by permutes where the row's `Width` is known and small enough.
  template <int Width>
  HOT static V lookup(const T* row, const Codes& codes) {
    if constexpr (kVectorBytes == 16 || Width == 0 || Width > 4 * kLanes) {
      V v;
      for (int lane = 0; lane < kLanes; ++lane) v[lane] = row[codes.bytes[lane]];
      return v;
    } else if constexpr (Width > kLanes) {
      constexpr int kHalf = Width / 2;
      return (codes.lanes & kHalf) != 0 ? lookup<kHalf>(row + kHalf, codes) : lookup<kHalf>(row, codes);
    } else {
      return permute<Width>(row, codes.lanes);
    }
  }

 private:
  template <int Width>
  HOT static V permute([[maybe_unused]] const T* row, [[maybe_unused]] IV index) {
#if defined(__AVX512F__)
    if constexpr (!kSingle) {
      return _mm512_maskz_permutexvar_pd(0xff, __m512i(index), _mm512_load_pd(row));
    } else if constexpr (Width == 8) {
      return _mm512_maskz_permutexvar_ps(0xffff, __m512i(index),
                                         _mm512_maskz_broadcast_f32x8(0xffff, _mm256_load_ps(row)));
    } else {
      return _mm512_maskz_permutexvar_ps(0xffff, __m512i(index), _mm512_load_ps(row));
    }
#elif defined(__AVX2__)
    // AVX2 permutes 32-bit lanes only, so a double moves as its two halves.
    if constexpr (!kSingle) index = (index << 1) + (index << 33) + (Int{1} << 32);
    return V(_mm256_permutevar8x32_ps(__m256(load(row)), __m256i(index)));
#else
    return V{};
#endif
  }
};

}  // namespace KERNEL
