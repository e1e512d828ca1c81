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
#include <utility>
#include <vector>

#ifdef __x86_64__
#include <immintrin.h>
#endif

#define HOT [[gnu::always_inline]] inline
#define UNROLLED _Pragma("GCC unroll 16")

namespace KERNEL {

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

constexpr double kInfinity = std::numeric_limits<double>::infinity();

constexpr size_t round_up(size_t count, size_t step) { return (count + step - 1) / step * step; }
// Whole vectors, on every path and in either precision.
constexpr size_t padded(size_t count) { return round_up(count, 16); }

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

// One register's worth of T. Exponents are held as reals, since AVX2 cannot convert 64-bit integers.
template <class T>
struct Simd {
  static constexpr bool kSingle = std::is_same_v<T, float>;
  static constexpr int kLanes = kVectorBytes / sizeof(T);
  static constexpr int kMantissa = std::numeric_limits<T>::digits - 1;
  static constexpr int kBias = std::numeric_limits<T>::max_exponent - 1;
  using Int = std::conditional_t<kSingle, uint32_t, uint64_t>;
  typedef T V __attribute__((vector_size(kVectorBytes)));
  typedef Int IV __attribute__((vector_size(kVectorBytes)));

  HOT static V load(const T* from) {
    V v;
    std::memcpy(&v, from, sizeof v);
    return v;
  }
  HOT static void store(T* to, V v) { std::memcpy(to, &v, sizeof v); }
  HOT static V max(V a, V b) { return a > b ? a : b; }
  HOT static double sum(V v) {
    double total = 0;
    for (int lane = 0; lane < kLanes; ++lane) total += v[lane];
    return total;
  }

  // For v >= 0. Zero gives -kBias.
  HOT static V exponent(V v) {
    return std::bit_cast<V>(std::bit_cast<IV>(v) >> kMantissa | std::bit_cast<Int>(kWhole)) -
           (kWhole + kBias);
  }
  // The inverse, for whole numbers from -kBias, which gives zero.
  HOT static V power_of_two(V exponent) {
    return std::bit_cast<V>(std::bit_cast<IV>(exponent + (kWhole + kBias)) << kMantissa);
  }

  // Gives -infinity for anything but a positive, finite number.
  HOT static V log(V v) {
    const V e = exponent(v * T(M_SQRT2)), m = v * power_of_two(-e);
    const V s = (m - 1) / (m + 1), s2 = s * s;
    V series{};
    UNROLLED for (int k = kSingle ? 4 : 10; k >= 0; --k) series = series * s2 + T(2) / T(2 * k + 1);
    const V result = s * series + e * T(M_LN2);
    return ((v >= std::numeric_limits<T>::min()) & (v < T(1e30))) ? result : V{} - T(kInfinity);
  }

  // For x <= 0: exp(x), or with `LessOne` expm1(x). Not a number counts as minus infinity.
  template <bool LessOne>
  HOT static V exp(V x) {
    x = max(x, V{} - T(kBias * M_LN2));
    const V k = (x * T(M_LOG2E) + T(1.5) * kWhole) - T(1.5) * kWhole, r = x - k * T(M_LN2);
    V series = V{} + T(1) / factorial(kSingle ? 7 : 13);
    UNROLLED for (int n = kSingle ? 6 : 12; n >= 1; --n) series = series * r + T(1) / factorial(n);
    const V scale = power_of_two(k);
    return scale * (series * r) + (LessOne ? scale - 1 : scale);
  }

  // Gives row[codes[lane]] in each lane, for a row of kLanes values.
  HOT static V permute(const T* row, [[maybe_unused]] IV codes) {
#if defined(__AVX512F__)
    if constexpr (kSingle) return _mm512_maskz_permutexvar_ps(0xffff, __m512i(codes), load(row));
#elif defined(__AVX2__)
    if constexpr (kSingle) return _mm256_permutevar8x32_ps(load(row), __m256i(codes));
#endif
    V v;
    for (int lane = 0; lane < kLanes; ++lane) v[lane] = row[codes[lane]];
    return v;
  }
  HOT static IV widen(const uint8_t* bytes) {
#if defined(__AVX512F__)
    if constexpr (kSingle)
      return IV(_mm512_maskz_cvtepu8_epi32(0xffff, _mm_loadu_si128(reinterpret_cast<const __m128i*>(bytes))));
#elif defined(__AVX2__)
    if constexpr (kSingle) return IV(_mm256_cvtepu8_epi32(_mm_loadu_si64(bytes)));
#endif
    IV lanes;
    for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = bytes[lane];
    return lanes;
  }

  // Turns rows into columns: out[k][lane] = table[rows[lane] + k], for the kGroup values that fill 16 bytes.
  // Loads put the rows side by side, so that only the cheap shuffles within 16 bytes are needed.
  static constexpr int kGroup = 16 / sizeof(T);
  HOT static void transpose(const T* table, const uint32_t* rows, V* out) {
    V v[kGroup];
    UNROLLED for (int k = 0; k < kGroup; ++k) v[k] = side_by_side(table, rows + k);
    if constexpr (kSingle) {
      const V a = zip<0>(v[0], v[2]), b = zip<0>(v[1], v[3]), c = zip<1>(v[0], v[2]), d = zip<1>(v[1], v[3]);
      out[0] = zip<0>(a, b), out[1] = zip<1>(a, b), out[2] = zip<0>(c, d), out[3] = zip<1>(c, d);
    } else {
      out[0] = zip<0>(v[0], v[1]), out[1] = zip<1>(v[0], v[1]);
    }
  }

 private:
  // From here to twice this, the reals are exactly the whole numbers.
  static constexpr T kWhole = T(Int{1} << kMantissa);
  static constexpr T factorial(int n) { return n < 2 ? T(1) : n * factorial(n - 1); }

  HOT static V side_by_side(const T* table, const uint32_t* rows) {
    [[maybe_unused]] const auto group = [&](int k) {
      return reinterpret_cast<const float*>(table + rows[k * kGroup]);
    };
#if defined(__AVX512F__)
    const __m256 low = _mm256_loadu2_m128(group(1), group(0)), high = _mm256_loadu2_m128(group(3), group(2));
    return V(_mm512_maskz_insertf32x8(0xffff, _mm512_castps256_ps512(low), high, 1));
#elif defined(__AVX2__)
    return V(_mm256_loadu2_m128(group(1), group(0)));
#else
    return load(table + rows[0]);
#endif
  }

  // Interleaves the first or the second halves of each group.
  template <int Half>
  HOT static V zip(V a, V b) {
    return zip<Half>(a, b, std::make_index_sequence<kLanes>());
  }
  template <int Half, size_t... Lane>
  HOT static V zip(V a, V b, std::index_sequence<Lane...>) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, zip_source(Lane, Half)...);
#else
    return __builtin_shuffle(a, b, IV{zip_source(Lane, Half)...});
#endif
  }
  static constexpr Int zip_source(size_t lane, int half) {
    return Int(lane % 2 * kLanes + lane / kGroup * kGroup + half * kGroup / 2 + lane % kGroup / 2);
  }
};

// A value for each pattern of a block, in `Width` registers. With two, each entry of a matrix that is loaded
// serves two multiplications, so that the multipliers need not wait for loads.
template <class T, int Width>
struct Pack {
  using S = Simd<T>;
  using Native = typename S::V;
  static constexpr int kWidth = Width, kLanes = Width * S::kLanes;
  Native part[Width];

  HOT static Pack all(T value) {
    Pack out;
    UNROLLED for (int k = 0; k < Width; ++k) out.part[k] = value - Native{};
    return out;
  }
  HOT static Pack load(const T* from) {
    Pack out;
    UNROLLED for (int k = 0; k < Width; ++k) out.part[k] = S::load(from + k * S::kLanes);
    return out;
  }
  template <class U>
  HOT void store(U* to) const {
    UNROLLED for (int k = 0; k < Width; ++k) for (int lane = 0; lane < S::kLanes; ++lane)
        to[k * S::kLanes + lane] = U(part[k][lane]);
  }
  // Adds the registers up.
  HOT Native folded() const {
    Native sum = part[0];
    UNROLLED for (int k = 1; k < Width; ++k) sum += part[k];
    return sum;
  }
  HOT bool any_above(T limit) const {
    bool found = false;
    for (int lane = 0; lane < kLanes; ++lane) found |= part[lane / S::kLanes][lane % S::kLanes] > limit;
    return found;
  }

#define EACH_PART(value)                                          \
  Pack out;                                                       \
  UNROLLED for (int k = 0; k < Width; ++k) out.part[k] = (value); \
  return out
  HOT friend Pack operator+(const Pack& a, const Pack& b) { EACH_PART(a.part[k] + b.part[k]); }
  HOT friend Pack operator-(const Pack& a, const Pack& b) { EACH_PART(a.part[k] - b.part[k]); }
  HOT friend Pack operator*(const Pack& a, const Pack& b) { EACH_PART(a.part[k] * b.part[k]); }
  HOT friend Pack operator/(const Pack& a, const Pack& b) { EACH_PART(a.part[k] / b.part[k]); }
  HOT friend Pack operator*(T a, const Pack& b) { EACH_PART(a * b.part[k]); }
  HOT friend Pack max(const Pack& a, const Pack& b) { EACH_PART(S::max(a.part[k], b.part[k])); }
  HOT friend Pack log(const Pack& a) { EACH_PART(S::log(a.part[k])); }
  HOT friend Pack exp(const Pack& a) { EACH_PART(S::template exp<false>(a.part[k])); }
  HOT friend Pack expm1(const Pack& a) { EACH_PART(S::template exp<true>(a.part[k])); }
  HOT friend Pack exponent(const Pack& a) { EACH_PART(S::exponent(a.part[k])); }
  HOT friend Pack power_of_two(const Pack& a) { EACH_PART(S::power_of_two(a.part[k])); }
  HOT friend Pack if_positive(const Pack& test, const Pack& a, const Pack& b) {
    EACH_PART(test.part[k] > 0 ? a.part[k] : b.part[k]);
  }
#undef EACH_PART
  HOT void operator+=(const Pack& other) { *this = *this + other; }
  HOT void operator*=(const Pack& other) { *this = *this * other; }
};

}  // namespace KERNEL
