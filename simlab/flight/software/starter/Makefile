# Builds the library that the scenario names in software.library.
CFLAGS ?= -O2 -g -Wall -Wextra

libfsw.so: fsw.c simlab.h
	$(CC) $(CFLAGS) -std=c99 -shared -fPIC -o $@ fsw.c -lm
