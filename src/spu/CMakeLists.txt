spu_embed(${PROJECT_SOURCE_DIR}/netlists/spukit.lib)

spu_library(base base EXTERNAL ${CMAKE_DL_LIBS} Boost::headers)
set_source_files_properties(base/version.cpp PROPERTIES
  COMPILE_DEFINITIONS SPUKIT_VERSION="${PROJECT_VERSION}")
spu_library(linalg linalg USES base EXTERNAL PkgConfig::OPENBLAS PkgConfig::HIGHWAY)
spu_library(netlist netlist USES base)
# Each file of elements/ is one device, which the reader of netlists finds by this list.
file(GLOB elements CONFIGURE_DEPENDS elements/*.cpp)
target_sources(spu_netlist PRIVATE ${elements})
list(TRANSFORM elements REPLACE ".*/(.+)\\.cpp" "SPU_ELEMENT(\\1)")
list(JOIN elements "\n" elements)
file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/embedded/elements.inc CONTENT "${elements}\n")
spu_library(ngspice ngspice USES netlist)
spu_library(board board USES netlist linalg)
spu_library(signal signal USES board EXTERNAL PkgConfig::FFTW PkgConfig::HIGHWAY)
spu_library(circuit circuit USES signal ngspice EXTERNAL spu_klu)
spu_library(readout readout USES circuit)
spu_library(system system USES readout)
spu_library(tables tables USES signal
  EXTERNAL PkgConfig::ARCHIVES PkgConfig::SNDFILE nlohmann_json::nlohmann_json)
spu_library(documents documents USES tables EXTERNAL nlohmann_json::nlohmann_json)
spu_library(acquire acquire USES documents EXTERNAL Boost::headers)
spu_library(engine engine USES acquire readout EXTERNAL PkgConfig::HIGHWAY)
spu_library(spice spice USES engine)
spu_library(compiler compiler USES readout)
spu_library(apps apps USES compiler engine)
spu_embed(${CMAKE_CURRENT_SOURCE_DIR}/report/page.html)
spu_library(report report USES base linalg)

# These stand on the fits, whose libraries are in fitting/.
spu_library(pages pages USES diagnosis resonator apps report)
spu_library(lab lab USES pages)
spu_library(paper paper USES lab)
