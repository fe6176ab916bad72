# The addon through cmake-js: `npm run build:cmake`. Sources and flags come from binding.gyp.
cmake_minimum_required(VERSION 3.19)

find_program(NODE node REQUIRED)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS binding.gyp scripts/recipe.mjs)
foreach(part sources flags includes macos)
  execute_process(
    COMMAND ${NODE} ${CMAKE_CURRENT_SOURCE_DIR}/scripts/recipe.mjs ${part}
    OUTPUT_VARIABLE addon_${part}
    COMMAND_ERROR_IS_FATAL ANY)
endforeach()

set(CMAKE_OSX_DEPLOYMENT_TARGET ${addon_macos})
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
project(ecn_rtp LANGUAGES CXX)

add_library(ecn_rtp SHARED ${addon_sources})
set_target_properties(ecn_rtp PROPERTIES PREFIX "" SUFFIX ".node")
target_compile_options(ecn_rtp PRIVATE ${addon_flags})
target_include_directories(ecn_rtp PRIVATE ${addon_includes})
