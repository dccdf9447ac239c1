libcatchment.so: catchment.c bmi2.h
	$(CC) -std=c11 -O2 -Wall -Wextra -Werror -shared -fPIC $< -o $@ -lm
