add_executable(spu-spice-worker spice_worker/main.cpp)
target_include_directories(spu-spice-worker PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(spu-spice-worker PRIVATE PkgConfig::NGSPICE)

spu_library(workflows workflows USES fitting apps report)
spu_library(cli cli USES workflows EXTERNAL Boost::program_options)

add_executable(spu cli/main/spu.cpp)
target_link_libraries(spu PRIVATE spu_cli)
add_dependencies(spu spu-spice-worker)

if(MPI_C_FOUND)
  add_executable(spu-mpi cli/main/spu_mpi.cpp)
  target_compile_definitions(spu-mpi PRIVATE OMPI_SKIP_MPICXX MPICH_SKIP_MPICXX)
  target_link_libraries(spu-mpi PRIVATE spu_cli MPI::MPI_C)
  add_dependencies(spu spu-mpi)
endif()
