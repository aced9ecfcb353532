"""What knows no economics: errors, named results, text, threads and memory, atomic files, the cache."""
