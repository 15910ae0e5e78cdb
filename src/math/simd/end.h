// Ends what begin_avx2.h or begin_avx512.h has begun.
#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
