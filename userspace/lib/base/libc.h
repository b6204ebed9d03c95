/* SPDX-License-Identifier: MIT */
/* All that differs between glibc and other C libraries, such as musl. */
#ifndef MEMPOOL_LIBC_H
#define MEMPOOL_LIBC_H

#include <pthread.h>
#include <string.h>
#include <sys/mman.h>

#ifdef __GLIBC__
#include <sys/single_threaded.h>

/* Any other model of thread-local storage may call malloc(). */
#define THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))
#define BRIEF_MUTEX_INITIALIZER PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP
#define is_single_threaded() __libc_single_threaded
/* strerror() may allocate, to translate. */
#define error_text(error) strerrordesc_np(error)
#else
/* musl's dlopen() refuses the model above, and its mutexes all spin. */
#define THREAD_LOCAL __thread
#define BRIEF_MUTEX_INITIALIZER PTHREAD_MUTEX_INITIALIZER
#define is_single_threaded() 0
#define error_text(error) strerror(error)
#endif

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

#endif /* MEMPOOL_LIBC_H */
