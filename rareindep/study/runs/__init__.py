"""What keeps a results folder true to the data, the config and the code.

Each rule that makes a result takes its settings and a hash of its code as parameters, so Snakemake
reruns a requested file when they change. This folder covers the files that a run does not ask for.
It hashes what each file is made from into its *input hash*, and sets aside those whose input hash
has changed. A new rule is covered once it has the parameter `rareindep_code`.

`snakemake_internals` is the only module that touches Snakemake's private parts.
"""
