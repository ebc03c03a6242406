# The paper at its own settings, but for the p53 data. The reference run has these settings.
datasets:
  p53: null
