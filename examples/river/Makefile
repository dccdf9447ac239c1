# Builds the two kernels beside the configuration, where dimr-run looks for them.
FLAGS := -O2 -Wall -Wextra -Werror -shared -fPIC -fvisibility=hidden

all: libriver.so liblevel_controller.so

libriver.so: kernels/river.c kernels/reach.c kernels/reach.h kernels/bmi.h
	$(CC) -std=c11 $(FLAGS) $(filter %.c,$^) -o $@ -lm

liblevel_controller.so: kernels/level_controller.cpp kernels/bmi.h
	$(CXX) -std=c++17 $(FLAGS) $< -o $@
