// Eigen, for the small decompositions of the parameter layers. Its warnings are not ours to fix.
#pragma once
#pragma GCC system_header

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/SVD>
