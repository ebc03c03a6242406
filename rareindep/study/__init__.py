"""What any study needs: its config, downloads, data sets, simulations, report and runs.

It imports nothing of `paper`. The workflow hands it the paper's parts as arguments.

runs/         Keeps a results folder true to its inputs, and starts and stops the jobs
report/       The tables and figures of data sets and studies, the numbers, the PDF and the page
changes/      Compares two runs' numbers. A new kind of number needs an `ErrorModel`
download/     Finds or fetches a raw file
simulation/   Splits replications into jobs, and sums them up
datasets/     Parses, cleans, tests and screens a data set
config/       From the user's config to checked, typed settings

The files beside them are what all jobs share: logs, stored files, hashes, locks, random streams and
the user's code.
"""
