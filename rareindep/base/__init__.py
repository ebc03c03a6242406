"""What every layer builds on: array types, the machine, threads, compiling, subsets and TSV."""
