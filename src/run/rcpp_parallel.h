// As a system header, so that the deprecation warnings of RcppParallel 5.1.6 stay its own.
#pragma once
#pragma GCC system_header

#include <RcppParallel.h>
