install(TARGETS halex)
if(TARGET halex_program)
  install(TARGETS halex_program)
endif()
