"""Whatever joins the layers below: running and analysing, or reading and analysing."""


def __getattr__(name: str) -> object:
    if name != "run_study":
        raise AttributeError(name)
    from openneq.workflows.study import run_study

    return run_study
