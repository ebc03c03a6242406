# Plain text with $maths$, filled from the settings with Jinja, so that a caption states the run's own.
tables:
  complexity: >-
    Work needed by each statistic, with all $n$ rows (RIT) and with $s$ controls per case (BIT), for $p$
    features. BIT also reads the input once.
  classical: >-
    Study 1: how often the classical tests reject at level {{ simulations.alpha }}, as the sample
    grows and as the cases grow. From {{ simulations.replications | grouped }} replications.
  first_order: >-
    Study 2, first order: how often RIT and BIT reject at level {{ simulations.alpha }} under the
    normal limit, with $n$ = {{ simulations.first_order.rescaled.n | grouped }}.
    From {{ simulations.replications | grouped }} replications.
  second_order: >-
    Study 2, second order: how often RIT and BIT reject at level {{ simulations.alpha }} under the
    normal limit (upper tail), with $n$ = {{ simulations.second_order.rescaled.n | grouped }} and
    {{ simulations.second_order.design.features }} features.
    From {{ simulations.replications | grouped }} replications.
  dataset: >-
    {{ entry.title }}{% if entry.stand_in %}, on a synthetic stand-in of
    {{ entry.stand_in.rows | grouped }} rows and not the real data{% endif %}: each feature group
    tested against the label, with every control (RIT) and with $s$ controls per case.
  cleanings: >-
    {{ entry.title }}{% if entry.stand_in %}, on a synthetic stand-in{% endif %}: each test with every
    control, under each cleaning of the rows.
  features: >-
    {{ entry.title }}: what each feature group holds.{% if entry.stand_in %} This run's values are
    synthetic.{% endif %}
  screen: >-
    {{ entry.title }}{% if entry.stand_in %}, on a synthetic stand-in{% endif %}: each {{ "group" if entry.screen.groups else "column" }} tested
    on its own, with p-values adjusted over the whole table ({{ entry.screen.adjust }}).
  study: >-
    {{ study.title }}: how often each test rejects at level {{ study.alpha }} on {{ study.data }}{% if study.fixed %}
    ({{ study.fixed }}){% endif %}{% if study.s %}, with every control and with $s$ controls per case{% endif %}.
    From {{ study.replications | grouped }} replications.
figures:
  study: >-
    {{ study.title }}: each statistic's mean, and how often its test rejects, on
    {{ study.data }}{% if study.fixed %} ({{ study.fixed }}){% endif %}. From {{ study.replications | grouped }} replications.
    A bar is one standard deviation of a statistic, or one standard error of a rate.
  screen: >-
    {{ entry.title }}{% if entry.stand_in %}, on a synthetic stand-in{% endif %}: the strongest rows
    of the screen, with p-values adjusted over the whole table ({{ entry.screen.adjust }}).
  rare_events: >-
    More controls shrink the correlation (top) and add little power (bottom). Dashed: the share $p_n$ of
    cases stays at {{ simulations.introduction.fixed_share }}. Solid: their number stays at
    {{ simulations.introduction.fixed_n1 }}. From {{ simulations.replications | grouped }} replications.
  classical: >-
    Study 1: the power of the classical tests levels off as rows are added (left) and rises as cases
    are added (right). From {{ simulations.replications | grouped }} replications; bars are one standard
    error.
  subsampling: >-
    Study 2: BIT's power approaches RIT's (dotted) as $s$ grows, with
    $n$ = {{ simulations.first_order.rescaled.n | grouped }} for first order and
    {{ simulations.second_order.rescaled.n | grouped }} for second.
    From {{ simulations.replications | grouped }} replications; bars are one standard error.
  timing: >-
    Measured time of a test with the normal limit on one thread, with
    {{ timing.first_order.n1 | grouped }} cases for first order and
    {{ timing.second_order.n1 | grouped }} for second. The slopes are fitted on the log scales: 1 means time in
    proportion to $n$, and 2 to its square. BIT's time includes one reading of all $n$ rows,
    which dominates at small $s$.
  dataset: >-
    {{ entry.title }}{% if entry.stand_in %}, on a synthetic stand-in of
    {{ entry.stand_in.rows | grouped }} rows and not the real data{% endif %}: the statistic with
    its 95% interval, its p-value and its time against $s$. A p-value under an arrow is only an upper
    bound.{% if entry.cleanings | length > 1 %} Cleaning:
    {{ entry.cleanings[entry.show].name }}.{% endif %}
  drivers: >-
    {% if entry.paper %}Beyond the paper. {% endif %}{{ entry.title }}{% if entry.stand_in %}, on a
    synthetic stand-in and not the real data{% endif %}: what drives
    {% if entry.groups | length > most_groups %}the {{ most_groups }} groups with the smallest
    p-values{% else %}each group{% endif %}. Its statistic $T$ is split over the features (left) and
    over the cases (right), whose rows are counted from 0. The AUC is the chance that a case is above
    a control. Contributions are for ranking, and are no tests.{% if entry.cleanings | length > 1 %}
    Cleaning: {{ entry.cleanings[entry.show].name }}.{% endif %}
  comparison: >-
    This run ({{ simulations.replications | grouped }} replications) against the printed numbers of
    tables 2 to 6. A rate agrees within {{ comparison.standard_errors }} standard errors of the
    difference, and a statistic within {{ "%g" % (100 * comparison.relative) }}% beyond its rounding.
    Results on synthetic stand-ins are never compared.
  extensions/size: >-
    True size of each p-value method over its level (upper tail), from
    {{ extensions.size.relabellings | grouped }} relabellings of {{ extensions.size.n | grouped }}
    simulated rows. Above 1, a true null is rejected too often. Ties can force a size below the
    level; ratios under 0.1 are drawn at 0.1.
  extensions/centring: >-
    Size of the imbalanced Kendall test ($m = 2$) on exponential data, where its null mean is not 0.
    $n$ = {{ extensions.centring.n | grouped }}; {{ extensions.centring.replications | grouped }}
    replications.
  extensions/variance: >-
    Simulated null variance of $T$ over that of theorems 1 and 3 (one rare class) and of theorem 5 and
    corollary 2 (several), on normal data. $n$ = {{ extensions.variance.n | grouped }};
    {{ extensions.variance.replications | grouped }} replications; bars are one standard error.
  extensions/power: >-
    Power predicted by proposition 1 and simulated in example 1, with
    $n$ = {{ extensions.power.n | grouped }}. From {{ extensions.power.replications | grouped }} replications.
  extensions/local_power: >-
    Limiting and simulated power with $s$ = {{ extensions.local_power.s }} when the share of shifted
    cases is $\Delta_0$ over the square root of their number.
    From {{ extensions.local_power.replications | grouped }} replications.
  extensions/classes: >-
    Multi-BIT with $s$ = {{ extensions.classes.s }} when two rare classes shift in opposite directions.
    Shift 0 gives the size. In the paper's sum (dashed) first-order shifts cancel and the smaller
    class dominates; the default quadratic form (solid) has neither fault. From {{ extensions.classes.replications | grouped }} replications.
