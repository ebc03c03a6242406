"""Which labels were compared, in words."""


def describe_classes(case_labels: str, control: object) -> str:
    return f"Cases have the label {case_labels}, and controls the label {control}."


def count_classes(n_cases: int, case_labels: str, n_controls: int, control: object) -> str:
    return (
        f"{n_cases:,} cases with the label {case_labels} and "
        f"{n_controls:,} controls with the label {control}"
    )
