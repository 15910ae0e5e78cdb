// Eigen's incomplete gamma and beta functions. Its warnings are not ours to fix.
#pragma once
#pragma GCC system_header

#include <unsupported/Eigen/SpecialFunctions>
