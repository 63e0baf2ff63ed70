spu_library(fitting ${CMAKE_CURRENT_SOURCE_DIR} USES spice EXTERNAL Ceres::ceres Boost::headers)
