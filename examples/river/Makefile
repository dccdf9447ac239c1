# Builds the kernels beside the configuration, where dimr-run looks for them.
FLAGS := -O2 -Wall -Wextra -Werror -shared -fPIC -fvisibility=hidden
MPICC ?= mpicc
RIVER := kernels/river.c kernels/reach.c kernels/reach.h kernels/partition.h kernels/bmi.h

ifeq ($(OS),Windows_NT)
named = $1.dll
FLAGS += -static
else
named = lib$1.so
endif

all: $(call named,river) $(call named,level_controller)

partitioned: $(call named,river_mpi) $(call named,level_controller)

$(call named,river): $(RIVER) kernels/partition_serial.c
	$(CC) -std=c11 $(FLAGS) $(filter %.c,$^) -o $@ -lm

$(call named,river_mpi): $(RIVER) kernels/partition_mpi.c
	$(MPICC) -std=c11 $(FLAGS) $(filter %.c,$^) -o $@ -lm

$(call named,level_controller): kernels/level_controller.cpp kernels/bmi.h
	$(CXX) -std=c++17 $(FLAGS) $< -o $@
