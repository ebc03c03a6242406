"""Which labels were compared, in words."""


def describe_classes(case_labels: str, control: object) -> str:
    return f"Cases have the label {case_labels}, and controls the label {control}."
