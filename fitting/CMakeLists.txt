spu_library(fitting . USES spice EXTERNAL Ceres::ceres Boost::headers)
