add_executable(spu-fuzz readers_fuzz.cpp)
target_link_libraries(spu-fuzz PRIVATE spu_documents)
target_link_options(spu-fuzz PRIVATE -fsanitize=fuzzer)
