# Builds the kernels beside the configuration, where dimr-run looks for them.
FLAGS := -O2 -Wall -Wextra -Werror -shared -fPIC -fvisibility=hidden
MPICC ?= mpicc
RIVER := kernels/river.c kernels/reach.c kernels/reach.h kernels/partition.h kernels/bmi.h

all: libriver.so liblevel_controller.so

partitioned: libriver_mpi.so liblevel_controller.so

libriver.so: $(RIVER) kernels/partition_serial.c
	$(CC) -std=c11 $(FLAGS) $(filter %.c,$^) -o $@ -lm

libriver_mpi.so: $(RIVER) kernels/partition_mpi.c
	$(MPICC) -std=c11 $(FLAGS) $(filter %.c,$^) -o $@ -lm

liblevel_controller.so: kernels/level_controller.cpp kernels/bmi.h
	$(CXX) -std=c++17 $(FLAGS) $< -o $@
