"""Which numbers differ between two runs, and whether chance can explain it.

`rareindep diff` and the end of every run both come here.

error_models.py   How far each kind of number moves with the seed
snapshot.py       One run's numbers and provenance, as any release stored them
verdicts.py       The test of each number, allowing for how many there are
causes.py         What differs in the settings, the data, the code and the versions
comparison.py     Two runs side by side: changes.tsv and the summary
history.py        What a folder's numbers were before they were last made
"""
